"""From the bits that a walk has reached to the likeliest value of every coefficient."""

import math
from typing import Any

import numpy as np

from imgarch.toolkit import lanes
from imgarch.toolkit.jit import inline, kernel
from imgarch.toolkit.lifting import Reals
from imgarch_plugins.coders.context.deep.trellis import level
from imgarch_plugins.coders.context.lattice import (
    CLASS,
    WORD,
    Row,
    cell_of,
    row_of,
    shifted_at,
    whole_word,
    word_mask,
)
from imgarch_plugins.coders.context.passes import Walk, usual_magnitude
from imgarch_plugins.coders.context.questions import offset, residue


@kernel
def estimate(walk: Walk, steps: Reals) -> None:
    """Replace `walk.values` by their estimates, each multiplied by its cell of `steps`."""
    lattice, writing = walk.lattice, walk.bits.state.writing
    for index in range(len(lattice.bands)):
        band = lattice.bands[index]
        for y in range(band.height if band.awake or writing else 0):
            row = row_of(band, y)
            for word in range(band.words):
                present, left = whole_word(band, word), WORD * word
                significant = present & word_mask(lattice.known, row, word, CLASS)
                active = 0
                if band.awake and not band.quantum:
                    active = present & word_mask(lattice.activity, row, word, walk.now.restless)
                _estimate_magnitudes(walk, band, row, word, significant, steps)
                _estimate_residues(walk, band, row, word, active & ~significant, steps)
                if writing:
                    _forget(walk.values, row.values + left, present & ~significant & ~active)


@inline
def _forget(values: Reals, start: int, mask: int) -> None:
    while mask:
        values[np.uint64(start + lanes.lowest_bit(mask))] = 0
        mask &= mask - 1


@inline
def likeliest(walk: Walk, band: Any, row: Row, x: int, waiting: int) -> float:
    """One coefficient's estimate. It is `waiting` if this plane has yet to deal with it."""
    here = np.uint64(row.start + x)
    if walk.lattice.known[here]:
        return _significant(walk, band, row, x, waiting)
    if band.awake and walk.lattice.activity[here] >= walk.now.restless:
        return _insignificant(walk, band, row, x, waiting)
    return 0.0


@inline
def usual(walk: Walk, band: Any, row: Row, x: int, waiting: int) -> float:
    """A significant coefficient as the ledger counts it, with no network asked."""
    value = walk.values[np.uint64(row.values + x)]
    step = max(walk.now.threshold * (1 + waiting), band.quantum)
    # An encoder has the whole value, and a decoder just these bits of it. If the stream is aimed,
    # their sum may have been rounded down a little.
    steps = int((abs(value) + band.overstated / 3) / step)
    if walk.now.plane == walk.now.last and not waiting:
        return math.copysign(step * level(steps, shifted_at(walk.lattice, row, x)), value)
    return math.copysign(usual_magnitude(band, steps, step), value)


@inline
def _estimate_magnitudes(
    walk: Walk, band: Any, row: Row, word: int, chosen: int, steps: Reals
) -> None:
    unrefined = walk.lattice.unrefined[np.uint64(row.words + word)]
    while chosen:
        bit = lanes.lowest_bit(chosen)
        chosen &= chosen - 1
        x = WORD * word + bit
        value = _significant(walk, band, row, x, unrefined >> bit & 1)
        walk.values[np.uint64(row.values + x)] = value * steps[cell_of(band, row.y, x)]


@inline
def _estimate_residues(
    walk: Walk, band: Any, row: Row, word: int, chosen: int, steps: Reals
) -> None:
    untested = walk.lattice.untested[np.uint64(row.words + word)]
    while chosen:
        bit = lanes.lowest_bit(chosen)
        chosen &= chosen - 1
        x = WORD * word + bit
        value = _insignificant(walk, band, row, x, untested >> bit & 1)
        walk.values[np.uint64(row.values + x)] = value * steps[cell_of(band, row.y, x)]


@inline
def _significant(walk: Walk, band: Any, row: Row, x: int, waiting: int) -> float:
    value = usual(walk, band, row, x, waiting)
    if band.quantum:
        return float(np.rint(value / band.quantum) * band.quantum)
    shift = walk.now.threshold * (1 + waiting) * offset(walk, band, row, x, waiting)
    return math.copysign(abs(value) + shift, value)


@inline
def _insignificant(walk: Walk, band: Any, row: Row, x: int, waiting: int) -> float:
    """What the signs around a coefficient say of it."""
    return float(residue(walk, band, row, x, waiting) * walk.now.threshold * (1 + waiting))
