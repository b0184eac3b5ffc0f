"""An aimed stream's last plane: one pass in raster order, so that the trellis can be followed."""

from typing import Any

import numpy as np

from imgarch.toolkit import lanes
from imgarch.toolkit.bits import END
from imgarch.toolkit.jit import inline, inner, kernel
from imgarch_plugins.coders.context.deep.trellis import AFTER_ZEROS, NEXT, level
from imgarch_plugins.coders.context.lattice import CLASS, NEGATIVE, WORD, Row, row_of, word_mask
from imgarch_plugins.coders.context.model import REFINEMENT, SIGN, SIGNIFICANCE, stir
from imgarch_plugins.coders.context.passes import (
    Walk,
    credit_move,
    from_first_significant,
    next_plane,
    source,
    usual_magnitude,
    wakes,
)
from imgarch_plugins.coders.context.questions import answer, ask, tell_insignificant, tell_moved


@kernel
def settle_bands(walk: Walk, first: int, end: int) -> None:
    """Run the pass over some of the bands. They must come in order."""
    if not first:
        next_plane(walk)
    walk.now.stage = 0
    for index in range(first, end):
        band = walk.lattice.bands[index]
        if band.awake or wakes(walk, band):
            _settle_band(walk, band)
    walk.now.stage = 1


@inner
def _settle_band(walk: Walk, band: Any) -> None:
    lattice, state = walk.lattice, 0
    for y in range(band.height):
        row = row_of(band, y)
        for word in range(band.words):
            slot = np.uint64(row.words + word)
            while lattice.untested[slot] | lattice.unrefined[slot]:
                waiting = lattice.untested[slot] | lattice.unrefined[slot]
                active = word_mask(lattice.activity, row, word, walk.now.quiet)
                asked = lattice.unrefined[slot] | waiting & active
                # The run of quiet coefficients before the next that is worth a question.
                quiet, found = waiting & (asked & -asked) - 1, 0
                if quiet:
                    found = from_first_significant(walk, band, row, WORD * word, quiet)
                    lattice.untested[slot] ^= quiet ^ found
                    state = AFTER_ZEROS[lanes.count_bits(quiet ^ found), state]
                if found | asked:
                    bit = lanes.lowest_bit(found | asked)
                    lattice.shifted[slot] |= (state & 1) << bit
                    odd = _settle(walk, band, row, WORD * word + bit, state & 1, found != 0)
                    if odd == END:
                        lattice.shifted[slot] &= ~(1 << bit)
                        return
                    lattice.untested[slot] &= ~(1 << bit)
                    lattice.unrefined[slot] &= ~(1 << bit)
                    state = NEXT[state, odd]


@inline
def _settle(walk: Walk, band: Any, row: Row, x: int, shifted: int, known_odd: bool) -> int:
    """Code an index's lowest bit, and its sign if that is new. Give the bit, or `END`."""
    step, here, writing = walk.now.threshold, np.uint64(row.start + x), walk.bits.state.writing
    known, value = walk.lattice.known[here], source(walk, row, x)
    index, negative = int(abs(value) / step), int(known & NEGATIVE != 0)
    hidden = ask(walk, band, row, x, 0, known & NEGATIVE)
    head = REFINEMENT if known else SIGNIFICANCE
    odd = 1 if known_odd else answer(walk, band, head, hidden, index & 1 != 0)
    if odd == END:
        return END
    if not known:
        if not odd:
            tell_insignificant(walk, row, x)
            return 0
        negative = answer(walk, band, SIGN, hidden, value < 0)
        if negative == END:
            return END
        walk.lattice.known[here] = CLASS + NEGATIVE * negative
        stir(walk.model, walk.lattice, band, row, x)
    sign = 1 - 2 * negative
    if 2 * odd - shifted:
        tell_moved(walk, band, row, x, sign * (2 * odd - shifted))
    if writing:
        before = usual_magnitude(band, index >> 1, 2 * step) if known else 0.0
        credit_move(walk, band, row, x, before, step * level(index, shifted))
    else:
        walk.values[np.uint64(row.values + x)] += sign * odd * step
    return odd
