"""The deep model: three layers of integers, under heads that go on learning from the image.

Most of a coefficient's neighbours are zero, so the wide first layer adds one row of weights for
each that is not, chosen by its sign and scaled by its magnitude.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgarch.toolkit import lanes
from imgarch.toolkit.arithmetic import code
from imgarch.toolkit.bits import END, Bits
from imgarch.toolkit.jit import inline, inner
from imgarch.toolkit.transform import Transform
from imgarch_plugins.coders.context.deep.evidence import TESTED, Evidence, fill_window, no_evidence
from imgarch_plugins.coders.context.deep.taps import (
    MOST_TAPS,
    SHARED,
    SLOTS,
    slots_of,
    taps_of,
)
from imgarch_plugins.coders.context.lattice import WORD, Lattice, Row
from imgarch_plugins.coders.context.model import HIDDEN, Model, aligned, probability_of, stored
from imgarch_plugins.coders.context.neighbours import DEPTHS

WIDE, PASSES = 96, 7
LAST_BUT_ONE, LAST, STAGES = PASSES + 1, 2 * PASSES + 2, 2 * PASSES + 6
"""Stages count a plane's passes. In an aimed stream, the last two planes have their own."""
HEADS = 7
"""Those of the fast model, then two for where in its interval a magnitude lies."""
FIRST_OFFSET = 5
QUIET, RESTLESS = 3, 20
"""As in the fast model, which these networks repay asking far more often than."""

POSITIVE, NEGATIVE, INSIGNIFICANT, POLARITIES = 0, 1, 2, 3
"""A tap's rows."""

# Bits after the point.
AMOUNT_BITS, ROW_BITS, UNIT_BITS, LAYER_BITS, HEAD_BITS = 4, 6, 8, 8, 11
UNIT_MOST = (16 << UNIT_BITS) - 1
_SPARE_BITS = 12  # Heads learn by steps far finer than they are read with.
_LOGIT_BITS = 7
_LEARNING_SHIFTS = (8, 7, 9)

MAGNITUDE_MOST = 511
AMOUNTS = np.array([math.isqrt(16 * m + 36) - 6 for m in range(MAGNITUDE_MOST + 1)], np.int16)
"""What a magnitude multiplies its row by: itself while it is small, then more like its root."""
AMOUNTS[TESTED] = 8

# LLVM keeps a vector in registers only if its length is a power of 2.
_FRONT, _BACK = 64, WIDE - 64
_PAIR_WEIGHTS, _LAYER_WEIGHTS = 2 * HIDDEN, (WIDE + HIDDEN) * HIDDEN


class Weights(NamedTuple):
    rows: NDArray[np.int16]
    starts: NDArray[np.int16]
    """The first layer's biases, by depth and stage."""
    layers: NDArray[np.int16]
    """The second and the third, by pair of inputs, then output, then input of the pair."""
    biases: NDArray[np.int32]
    floors: NDArray[np.int16]
    """By network and slot: the least magnitude that counts."""
    firsts: NDArray[np.int32]
    """By network and slot: where the tap's rows start."""


class Deep(NamedTuple):
    weights: Weights
    heads: NDArray[np.int32]
    evidence: Evidence
    units: NDArray[np.int16]
    """A layer's input, in memory so that each pair can be broadcast from there."""


def deepened(model: Model, name: str, transform: Transform, lattice: Lattice) -> tuple[Model, Deep]:
    """The fast model, for its activity, with another schedule and means; and the networks."""
    arrays = stored(name)
    model = model._replace(schedule=arrays["schedule"], means=arrays["means"].flatten())
    heads = aligned(arrays["heads"][list(SHARED)].astype(np.int32).reshape(-1) << _SPARE_BITS)
    evidence = no_evidence(transform, lattice, arrays["stamps"].reshape(-1))
    units = lanes.aligned_zeros((WIDE,), np.int16)
    return model, Deep(trained_weights(name), heads, evidence, units)


@cache
def trained_weights(name: str) -> Weights:
    arrays = stored(name)
    floors = np.full((len(SHARED), SLOTS), -1, np.int16)  # Unsigned, no magnitude reaches this.
    firsts = np.zeros((len(SHARED), SLOTS), np.int32)
    for network, shared in enumerate(SHARED):
        slots = slots_of(network)
        floors[network, slots] = [tap.least for tap in taps_of(network)]
        firsts[network, slots] = (shared * MOST_TAPS + np.arange(len(slots))) * POLARITIES * WIDE
    layers = np.concatenate([arrays["second"], arrays["third"]], axis=1)[list(SHARED)]
    starts = np.pad(arrays["starts"], [(0, 0), (0, 0), (0, STAGES), (0, 0)])[:, :, :STAGES]
    return Weights(
        aligned(arrays["rows"].astype(np.int16).reshape(-1)),
        aligned(starts[list(SHARED)].reshape(-1)),
        aligned(layers.reshape(len(SHARED), -1, 2, HIDDEN).swapaxes(2, 3).reshape(-1)),
        aligned(arrays["biases"][list(SHARED)].reshape(-1)),
        aligned(floors.reshape(-1)),
        firsts.reshape(-1),
    )


@inline
def stage_of(now: Any, shifted: int) -> int:
    if now.plane == now.last:
        return int(LAST + 2 * now.stage + shifted)
    return int(now.stage + LAST_BUT_ONE * (now.plane == now.last + 1))


@inner
def last_layer(
    deep: Deep, band: Any, row: Row, x: int, activity: int, stage: int, flip: bool
) -> Any:
    """The network's view of a coefficient. A `flip` turns every sign over."""
    weights = deep.weights
    fill_window(deep.evidence, band, row, x, -activity if flip else activity)
    _first_layer(deep, band, stage, flip)
    first, biases = band.network * _LAYER_WEIGHTS, band.network * 2 * HIDDEN
    sums = lanes.load(weights.biases, biases, HIDDEN)
    lanes.store(deep.units, 0, _layer(deep, WIDE, first, sums))
    sums = lanes.load(weights.biases, biases + HIDDEN, HIDDEN)
    return _layer(deep, HIDDEN, first + WIDE * HIDDEN, sums)


@inline
def expectation(deep: Deep, band: Any, head: int, hidden: Any) -> float:
    return _output(deep, _head_start(band, head), hidden) / (1 << UNIT_BITS + HEAD_BITS)


@inline
def code_by_head(bits: Bits, deep: Deep, band: Any, head: int, hidden: Any, truth: bool) -> int:
    """Code a decision at the probability that a head gives, and step the head down its gradient."""
    start = _head_start(band, head)
    logit = _output(deep, start, hidden) >> UNIT_BITS + HEAD_BITS - _LOGIT_BITS
    probability = probability_of(logit)
    decision = code(bits, truth, probability)
    if decision != END:
        change = lanes.times(lanes.widened(hidden), (decision << 16) - probability >> 1)
        change = lanes.shifted_down(change, _LEARNING_SHIFTS[head])
        lanes.store(deep.heads, start, lanes.plus(lanes.load(deep.heads, start, HIDDEN), change))
    return decision


@inline
def _first_layer(deep: Deep, band: Any, stage: int, flip: bool) -> None:
    weights, rows, window = deep.weights, deep.weights.rows, deep.evidence.window
    slots = band.network * SLOTS
    start = ((band.network * DEPTHS + band.depth) * STAGES + stage) * WIDE
    front = lanes.load(weights.starts, start, _FRONT)
    back = lanes.load(weights.starts, start + _FRONT, _BACK)
    for left in range(0, SLOTS, WORD):
        magnitudes = lanes.magnitudes(lanes.load(window, left, WORD))
        counted = lanes.reaching(magnitudes, lanes.load(weights.floors, slots + left, WORD))
        while counted:
            slot = left + lanes.lowest_bit(counted)
            counted &= counted - 1
            value = int(np.int64(window[np.uint64(slot)]))
            polarity = INSIGNIFICANT if value == TESTED else (value < 0) ^ flip
            first = weights.firsts[np.uint64(slots + slot)] + polarity * WIDE
            amount = AMOUNTS[np.uint64(min(abs(value), MAGNITUDE_MOST))]
            front = lanes.plus(front, lanes.times(lanes.load(rows, first, _FRONT), amount))
            back = lanes.plus(back, lanes.times(lanes.load(rows, first + _FRONT, _BACK), amount))
    lanes.store(deep.units, 0, _rectified(front, AMOUNT_BITS + ROW_BITS - UNIT_BITS))
    lanes.store(deep.units, _FRONT, _rectified(back, AMOUNT_BITS + ROW_BITS - UNIT_BITS))


@inline
def _layer(deep: Deep, inputs: int, first: int, sums: Any) -> Any:
    for i in range(0, inputs, 2):
        weights = lanes.load(deep.weights.layers, first + i * HIDDEN, _PAIR_WEIGHTS)
        sums = lanes.plus(sums, lanes.pair_sums(weights, lanes.load(deep.units, i, 2)))
    return lanes.narrowed(_rectified(sums, LAYER_BITS))


@inline
def _rectified(sums: Any, shift: int) -> Any:
    return lanes.at_most(lanes.at_least(lanes.shifted_down(sums, shift), 0), UNIT_MOST)


@inline
def _output(deep: Deep, start: int, hidden: Any) -> int:
    head = lanes.shifted_down(lanes.load(deep.heads, start, HIDDEN), _SPARE_BITS)
    return int(lanes.dot(lanes.narrowed(head), hidden))


@inline
def _head_start(band: Any, head: int) -> int:
    return int(((band.network * DEPTHS + band.depth) * HEADS + head) * HIDDEN)
