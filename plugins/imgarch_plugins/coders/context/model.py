"""Probabilities, in integers alone: a small network where it pays, and running means elsewhere.

Each neighbour adds a row of weights, chosen by its place, magnitude and sign, to the network's
hidden layer, so that layer takes no multiplications. The output weights for signs, which differ
most from one image to the next, go on learning as it is coded.
"""

from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgarch.toolkit import lanes
from imgarch.toolkit.arithmetic import CERTAIN, code
from imgarch.toolkit.bits import END, Bits
from imgarch.toolkit.jit import inline
from imgarch_plugins.coders.context.lattice import (
    NEGATIVE,
    Lattice,
    Row,
    parent_taps,
    phase_of,
    stirred_start,
)
from imgarch_plugins.coders.context.neighbours import (
    DEPTHS,
    OWN_STIRS,
    OWN_TAPS,
    PARENT_TAPS,
    STIRRED_WIDTH,
    STIRS,
)
from imgarch_plugins.coders.context.version import VERSION

HIDDEN, STATES = 32, 16
HIDDEN_ONE, HIDDEN_MOST, WEIGHT_ONE = 32, 255, 1 << 12
PER_UNIT = 1 / (HIDDEN_ONE * WEIGHT_ONE)

# Why the network is asked. The first few occasions are the numbers of the significance passes.
REFINING = 4
RESIDUE = 5
"""Estimating an insignificant coefficient; 1 more if this plane has yet to test it."""
OCCASIONS = 7
# What it is asked. The estimating occasions have heads of their own, after these.
SIGNIFICANCE, SIGN, REFINEMENT, FIRST_ESTIMATE = range(4)
HEADS = FIRST_ESTIMATE + OCCASIONS - RESIDUE

# A network's rows: one for each state of each tap, then for occasions, then for activity.
# A parent's rows depend on which of its four children is asking.
OCCASION_ROWS = (OWN_TAPS + 4 * PARENT_TAPS) * STATES
ACTIVITY_ROWS = OCCASION_ROWS + DEPTHS * OCCASIONS
ACTIVITY_CLASSES = np.array([(a**4).bit_length() for a in range(256)], np.uint8)
ROWS = ACTIVITY_ROWS + int(ACTIVITY_CLASSES[-1]) + 1

# Running means, for each network and depth: by activity, then for words, then for bands.
QUIET = 44
"""Below this activity, significance is too rare to be worth the network's time."""
WORD_MEANS, BAND_MEANS, MEANS = QUIET, QUIET + 4, QUIET + 8
RESTLESS = {1: 100, 2: 14}
"""By version: an insignificant coefficient that is less active is estimated as zero."""

_LOGIT_SHIFT, _LOGIT_MOST = 10, 1408  # Logits are in 128ths.
_LEARNING_SHIFT, _MEAN_SHIFT = 8, 8


def _logistic() -> NDArray[np.uint16]:
    power, upper = 1 << 48, []
    for _ in range(_LOGIT_MOST + 1):
        upper.append(min((CERTAIN << 48) // ((1 << 48) + power), CERTAIN - 1))
        power = power * 65026 >> 16  # exp(-1/128)
    return np.array([CERTAIN - p for p in upper[:0:-1]] + upper, np.uint16)


_LOGISTIC = _logistic()


class Model(NamedTuple):
    rows: NDArray[np.int16]
    stirs: NDArray[np.uint8]
    """For each network, what a new coefficient adds to each neighbour's activity."""
    schedule: NDArray[np.int64]
    """For each pass, the activity that earns a test of significance, or 0 to refine."""
    heads: NDArray[np.int16]
    means: NDArray[np.int64]
    """Probabilities out of 2³²."""


def in_version(name: str, version: int = VERSION) -> str:
    """What a file of weights is called in one version of the stream."""
    return name if version == 1 else f"{name}-{version}"


@cache
def stored(name: str) -> dict[str, NDArray[Any]]:
    """One of the files that training made. Its arrays must not be changed."""
    path = resources.files(__package__) / "weights" / f"{name}.npz"
    with path.open("rb") as file, np.load(file) as arrays:
        return dict(arrays)


@cache
def trained(name: str) -> Model:
    """What training/networks.py made for one kind of stream. It must not be changed."""
    rows, stirs, schedule, heads, means = (stored(name)[n].reshape(-1) for n in Model._fields)
    return Model(aligned(rows), stirs, schedule, heads, means)


def fresh_model(name: str) -> Model:
    model = trained(name)
    return model._replace(heads=aligned(model.heads), means=model.means.copy())


def aligned(values: NDArray[Any]) -> NDArray[Any]:
    copy = lanes.aligned_zeros(values.shape, values.dtype)
    copy[:] = values
    return copy


@inline
def hidden_layer(
    model: Model, lattice: Lattice, band: Any, row: Row, x: int, occasion: int, flip: int
) -> Any:
    """The network's view of a coefficient. A `flip` of `NEGATIVE` turns every sign over."""
    known, here, first = lattice.known, row.start + x, band.network * ROWS
    activity = ACTIVITY_CLASSES[lattice.activity[np.uint64(here)]]
    sums = lanes.plus(
        _weights(model, first + OCCASION_ROWS + band.depth * OCCASIONS + occasion, 0),
        _weights(model, first + ACTIVITY_ROWS + activity, 0),
    )
    for tap in range(OWN_TAPS):
        state = known[np.uint64(here + band.taps[tap])] ^ flip
        sums = lanes.plus(sums, _weights(model, first + tap * STATES, state))
    first += (OWN_TAPS + PARENT_TAPS * phase_of(row, x)) * STATES
    parents = parent_taps(band, row, x)
    for tap in range(PARENT_TAPS):
        state = known[np.uint64(parents[tap])] ^ flip
        sums = lanes.plus(sums, _weights(model, first + tap * STATES, state))
    return lanes.at_most(lanes.at_least(sums, 0), HIDDEN_MOST)


@inline
def output(model: Model, band: Any, head: int, hidden: Any) -> int:
    """A head's answer, in units of 1 / (`HIDDEN_ONE` × `WEIGHT_ONE`)."""
    weights = lanes.load(model.heads, _head_start(band, head), HIDDEN)
    if head == SIGN:
        # Lanes that LLVM knows to be positive from another block lose it the 16-bit multiply.
        return -int(lanes.dot(weights, lanes.times(hidden, -1)))
    return int(lanes.dot(weights, hidden))


@inline
def probability_of(logit: int) -> int:
    index = min(max(logit, -_LOGIT_MOST), _LOGIT_MOST) + _LOGIT_MOST
    return int(np.int64(_LOGISTIC[np.uint64(index)]))


@inline
def code_by_network(
    bits: Bits, model: Model, band: Any, head: int, hidden: Any, truth: bool
) -> int:
    """Code a decision at the probability that a head gives."""
    probability = probability_of(output(model, band, head, hidden) >> _LOGIT_SHIFT)
    decision = code(bits, truth, probability)
    if head == SIGN and decision != END:
        start = _head_start(band, head)
        surprise = (decision << 16) - probability + 256 >> 9
        change = lanes.plus(lanes.times(hidden, surprise), (1 << _LEARNING_SHIFT - 1) - 1)
        change = lanes.shifted_down(change, _LEARNING_SHIFT)
        lanes.store(model.heads, start, lanes.plus(lanes.load(model.heads, start, HIDDEN), change))
    return decision


@inline
def code_by_mean(bits: Bits, model: Model, band: Any, context: int, truth: bool) -> int:
    """Code a decision at the running mean of those in its context."""
    index = np.uint64((band.network * DEPTHS + band.depth) * MEANS + context)
    mean = model.means[index]
    decision = code(bits, truth, max(mean >> 16, 1))
    model.means[index] = mean + ((0xFFFFFFFF if decision == 1 else 0) - mean >> _MEAN_SHIFT)
    return decision


@inline
def stir(model: Model, lattice: Lattice, band: Any, row: Row, x: int) -> None:
    """Raise the activity around a coefficient that has just become significant."""
    first = band.network * STIRS * STIRRED_WIDTH
    # In one loop, LLVM would not unroll them.
    for which in range(OWN_STIRS):
        _stir_run(model, lattice, stirred_start(band, row, x, which), first, which)
    for which in range(OWN_STIRS, STIRS):
        _stir_run(model, lattice, stirred_start(band, row, x, which), first, which)


@inline
def _stir_run(model: Model, lattice: Lattice, start: int, first: int, which: int) -> None:
    added = lanes.load(model.stirs, first + which * STIRRED_WIDTH, STIRRED_WIDTH)
    before = lanes.load(lattice.activity, start, STIRRED_WIDTH)
    lanes.store(lattice.activity, start, lanes.saturating_plus(before, added))


@inline
def _weights(model: Model, first: int, state: int) -> Any:
    return lanes.load(model.rows, first * HIDDEN + state * (HIDDEN // NEGATIVE), HIDDEN)


@inline
def _head_start(band: Any, head: int) -> int:
    return int(((band.network * DEPTHS + band.depth) * HEADS + head) * HIDDEN)
