"""The encoder's choice of indices: the path through the trellis with the least error plus rate.

An index is priced by how common it is among the picture's coefficients that are as active. Activity
counts neighbours on every side, so the price includes what an index does to those coded after it.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgarch import Sizes
from imgarch.toolkit import lanes
from imgarch.toolkit.jit import inline, kernel
from imgarch.toolkit.lifting import Reals
from imgarch_plugins.coders.context.deep.trellis import AFTER_ZEROS, NEXT, STATES, level
from imgarch_plugins.coders.context.lattice import Bands, row_of

PRICED = 12
"""Larger indices cost what the last of these does."""
CLASS_OF = np.array([int(2 * np.log2(1 + activity)) for activity in range(256)], np.uint8)
CLASSES = int(CLASS_OF[-1]) + 1

# Paths' costs are in 16 bits, and wrap around: only their differences count, and those stay small.
_UNIT, _DEAREST, _BARRED = 1024, 3000, 8192
_FEW_ZEROS = 10
_BEFORE = np.argsort(NEXT, axis=0)
_from_even, _from_odd = (lanes.shuffle(tuple(states)) for states in _BEFORE.T.tolist())
_SHIFTED_BEFORE = (_BEFORE[:, 0] & 1).astype(np.int16)
_AT_START = np.where(np.arange(STATES), _BARRED, 0).astype(np.int16)


class Search(NamedTuple):
    bands: Bands
    activity: NDArray[np.uint8]
    targets: Reals
    """The flat pyramid to come close to."""
    chosen: Reals
    """The middle of each index's interval, with its sign: what the passes code."""
    step: float
    prices: Reals
    """By class, quantiser and index: in squared steps."""
    counts: Sizes
    """By band, and then like `prices`."""
    turns: Sizes
    """For each coefficient of a band and each state: whether the best way into it is odd."""
    costs: NDArray[np.int16]
    """Room for two sets of the states' costs."""
    negligible: Reals
    """By class: the size under which no path would pay for anything but a zero."""


class _Target(NamedTuple):
    size: float
    """In steps."""
    kind: int
    pair: int
    """The even one of the two indices that it may have, or -1 if it may have any."""


@kernel
def choose(search: Search, number: int, stride: int, tied: bool) -> float:
    """Fill a band's `chosen` and `counts`, and give its largest choice.

    Only one row in `stride` is looked at. If `tied`, indices keep all but their lowest bit.
    """
    band = search.bands[number]
    _go_forward(search, band, stride, tied)
    return _go_back(search, band, stride, tied, search.counts[number])


@inline
def _go_forward(search: Search, band: Any, stride: int, tied: bool) -> None:
    costs, shifted = lanes.load(_AT_START, 0, STATES), lanes.load(_SHIFTED_BEFORE, 0, STATES)
    zeros = 0
    for y in range(0, band.height, stride):
        row = row_of(band, y)
        for x in range(band.width):
            target = _target(search, row, x, tied)
            if not target.pair and target.size < search.negligible[np.uint64(target.kind)]:
                search.turns[np.uint64(y * band.width + x)], zeros = 0, zeros + 1
                continue
            costs, zeros = _after_zeros(search, costs, zeros), 0
            even = lanes.plus(_from_even(costs), _branches(search, target, 0, shifted))
            odd = lanes.plus(_from_odd(costs), _branches(search, target, 1, shifted))
            excess = lanes.minus(odd, even)
            search.turns[np.uint64(y * band.width + x)] = lanes.reaching(excess, 1 << 15)
            costs = lanes.plus(even, lanes.at_most(excess, 0))
    lanes.store(search.costs, 0, _after_zeros(search, costs, zeros))


@inline
def _after_zeros(search: Search, costs: Any, count: int) -> Any:
    """Zeros only permute the states, and all but state 0 lie on one cycle."""
    if count <= _FEW_ZEROS:
        for _ in range(count):
            costs = _from_even(costs)
        return costs
    lanes.store(search.costs, 0, costs)
    targets = AFTER_ZEROS[count % (STATES - 1)]
    for state in range(STATES):
        search.costs[np.uint64(STATES + targets[state])] = search.costs[state]
    return lanes.load(search.costs, STATES, STATES)


@inline
def _go_back(search: Search, band: Any, stride: int, tied: bool, counts: Sizes) -> float:
    state = largest = 0
    for other in range(STATES):
        if np.int16(search.costs[other] - search.costs[state]) < 0:
            state = other
    for y in range((band.height - 1) // stride * stride, -1, -stride):
        row = row_of(band, y)
        for x in range(band.width - 1, -1, -1):
            parity = search.turns[np.uint64(y * band.width + x)] >> state & 1
            state, target = _BEFORE[state, parity], _target(search, row, x, tied)
            index, place = _cheapest(search, target, state & 1, parity)[0], row.values + x
            search.chosen[place] = np.copysign((index + 0.5) * search.step, search.targets[place])
            counts[target.kind, state & 1, min(index, PRICED - 1)] += 1
            largest = max(largest, index)
    return (largest + 0.5) * search.step


@inline
def _target(search: Search, row: Any, x: int, tied: bool) -> _Target:
    place, per_step = np.uint64(row.values + x), 1 / search.step
    size = abs(search.targets[place]) * per_step
    pair = int(abs(search.chosen[place]) * per_step) & ~1 if tied else -int(size >= 0.5)
    return _Target(size, CLASS_OF[search.activity[np.uint64(row.start + x)]], pair)


@inline
def _branches(search: Search, target: _Target, parity: int, shifted: Any) -> Any:
    """For each state, the cost of the way into it that has this parity."""
    plain = min(int(_UNIT * _cheapest(search, target, 0, parity)[1]), _DEAREST)
    other = min(int(_UNIT * _cheapest(search, target, 1, parity)[1]), _DEAREST)
    return lanes.plus(lanes.times(shifted, other - plain), plain)


@inline
def _cheapest(search: Search, target: _Target, shifted: int, parity: int) -> tuple[int, float]:
    """The best index of one parity in one quantiser, and its cost."""
    if target.pair >= 0:
        return target.pair + parity, _cost(search, target, shifted, target.pair + parity)
    below = int(target.size + 0.5 * shifted)
    nearest = below + ((below ^ parity) & 1)
    lower = max(nearest - 2, parity)
    first, second = _cost(search, target, shifted, nearest), _cost(search, target, shifted, lower)
    return (nearest, first) if first < second else (lower, second)


@inline
def _cost(search: Search, target: _Target, shifted: int, index: int) -> float:
    kind, column = np.uint64(target.kind), np.uint64(min(index, PRICED - 1))
    error = target.size - level(index, shifted)
    return float(error * error + search.prices[kind, np.uint64(shifted), column])
