"""The passes over each bit plane, written once for the encoder and the decoder.

A plane tests the most active coefficients first, because they repay a bit best. Refinement comes
where its own return ranks, and the last pass sweeps up the inactive rest a word at a time.
"""

from typing import Any, NamedTuple

import numpy as np

from imgarch import Floats, Sizes
from imgarch.toolkit import lanes
from imgarch.toolkit.arithmetic import CERTAIN, code
from imgarch.toolkit.bits import END, Bits
from imgarch.toolkit.jit import inline, inner, kernel, prefetch
from imgarch.toolkit.lifting import Reals
from imgarch.toolkit.tracking import Ledger, credit
from imgarch_plugins.coders.context.deep.network import Deep
from imgarch_plugins.coders.context.lattice import (
    CLASS,
    LARGEST,
    NEGATIVE,
    WORD,
    Lattice,
    Row,
    cell_of,
    row_of,
    whole_word,
    word_mask,
)
from imgarch_plugins.coders.context.model import (
    BAND_MEANS,
    REFINEMENT,
    REFINING,
    SIGN,
    SIGNIFICANCE,
    WORD_MEANS,
    Model,
    code_by_mean,
    stir,
)
from imgarch_plugins.coders.context.neighbours import RIGHT, SECOND
from imgarch_plugins.coders.context.questions import (
    answer,
    ask,
    tell_insignificant,
    tell_moved,
    tell_next_plane,
)

PASSES = 4
"""In each plane of a fast stream."""
SWEEPING = 3
"""The pass that goes down to this activity also sweeps up what is left."""
GO_ON = CERTAIN - 256
"""The probability that another pass follows."""
COMPLETE = 2
"""What `ended` becomes once a decoder has read that none does."""

_VALUES_PER_LINE = 16


class Walk(NamedTuple):
    bits: Bits
    lattice: Lattice
    model: Model
    values: Reals
    """The flat pyramid: all of it in the encoder, and the bits read so far in the decoder."""
    originals: Reals
    """What an encoder's errors are counted from. In an aimed stream, `values` are not these."""
    now: Any
    """The `plane`, its `threshold`, and the `stage`: the pass that comes next. See `new_walk`."""
    ledger: Ledger
    costs: Reals
    """By cell, times its band's: squared error in the samples per squared error in `values`."""
    notes: Any
    """None, except in training."""
    deep: Deep | None
    """The networks that stand in for the model's own, at the greatest effort."""


@kernel
def run_passes(walk: Walk, count: int, ends: Sizes, errors: Floats) -> int:
    """Run up to `count` passes, and say how many began. Log where each ends, and bands' errors."""
    now, bands = walk.now, walk.lattice.bands
    for done in range(count):
        follows = code(walk.bits, True, GO_ON)
        if follows != 1:
            if follows != END:
                walk.bits.state.ended = COMPLETE
            return done
        if now.stage == len(walk.model.schedule):
            next_plane(walk)
        for index in range(len(bands)):
            band = bands[index]
            if now.plane >= band.lowest_plane and (band.awake or wakes(walk, band)):
                if not walk.model.schedule[now.stage]:
                    _refinement_pass(walk, band)
                else:
                    _significance_pass(walk, band)
            errors[done, index] = band.error
        ends[done] = walk.bits.state.position >> 3
        now.stage += 1
        if walk.bits.state.ended:
            return done + 1
    return count


@inner
def next_plane(walk: Walk) -> None:
    """Halve the threshold, which doubles all that is measured against it."""
    now, lattice = walk.now, walk.lattice
    now.plane, now.threshold, now.stage = now.plane - 1, now.threshold / 2, 0
    reach = 0
    for index in range(len(lattice.bands)):
        band = lattice.bands[index]
        if band.awake:
            reach = max(reach, band.reach)
            if now.plane >= band.lowest_plane:
                _open_plane(lattice, band)
    tell_next_plane(walk, reach)
    for start in range(0, reach, WORD):
        known, activity = (
            lanes.load(lattice.known, start, WORD),
            lanes.load(lattice.activity, start, WORD),
        )
        classes = lanes.masked(known, LARGEST)
        # Class 1 rises by one and the others by two, as far as the largest.
        rise = lanes.at_most(lanes.at_most(classes, 2 * CLASS), lanes.toggled(classes, LARGEST))
        lanes.store(lattice.known, start, lanes.plus(known, rise))
        lanes.store(lattice.activity, start, lanes.saturating_plus(activity, activity))


@inner
def _open_plane(lattice: Lattice, band: Any) -> None:
    for y in range(band.height):
        row = row_of(band, y)
        for word in range(band.words):
            significant, present = (
                word_mask(lattice.known, row, word, CLASS),
                whole_word(band, word),
            )
            lattice.untested[np.uint64(row.words + word)] = present & ~significant
            lattice.unrefined[np.uint64(row.words + word)] = present & significant


@inline
def wakes(walk: Walk, band: Any) -> bool:
    """A band sleeps through the planes above its largest coefficient."""
    if walk.now.stage:
        return False
    parent, context = walk.lattice.bands[band.parent], 3
    if band.parent >= 0:
        context = min(1 + parent.top_plane - walk.now.plane, 3) if parent.awake else 0
    truth = band.peak >= walk.now.threshold
    if code_by_mean(walk.bits, walk.model, band, BAND_MEANS + context, truth) != 1:
        return False
    band.awake, band.top_plane = 1, walk.now.plane
    _open_plane(walk.lattice, band)
    return True


@inner
def _significance_pass(walk: Walk, band: Any) -> None:
    lattice, least = walk.lattice, walk.model.schedule[walk.now.stage]
    swept = -1 if least == SWEEPING else 0
    for y in range(band.height):
        row = row_of(band, y)
        for word in range(band.words):
            slot = np.uint64(row.words + word)
            prefetch(lattice.activity, (row.start + WORD * word + 3 * band.stride,))
            # New coefficients stir their neighbours, so the word is looked at again.
            while True:
                untested = lattice.untested[slot]
                active = untested & word_mask(lattice.activity, row, word, least)
                if not active | untested & swept:
                    break
                if active:
                    _fetch_below(walk, band, row, WORD * word)
                    settled = _test_each(walk, band, row, WORD * word, active)
                else:
                    settled = _test_together(walk, band, row, WORD * word, untested)
                lattice.untested[slot] = untested ^ settled
                if walk.bits.state.ended:
                    return


@inline
def _fetch_below(walk: Walk, band: Any, row: Row, left: int) -> None:
    """Where a word has work, the one below it will too, and at places too scattered to foresee."""
    _fetch_values(walk, row.values + band.pitch + left)
    for relative in range(RIGHT, SECOND + 1):
        start = row.start + band.relatives[relative] + 2 * band.stride + left
        prefetch(walk.lattice.activity, (start,))
        prefetch(walk.lattice.known, (start,))
    children = band.child_start + (2 * row.y + 2) * band.child_stride + 2 * left
    for start in (children, children + band.child_stride):
        prefetch(walk.lattice.activity, (start,))
        prefetch(walk.lattice.activity, (start + WORD,))


@inline
def _fetch_values(walk: Walk, start: int) -> None:
    for x in range(0, WORD, _VALUES_PER_LINE):
        prefetch(walk.values, (start + x,))


@inline
def _test_each(walk: Walk, band: Any, row: Row, left: int, chosen: int) -> int:
    """Test the chosen coefficients. Give a mask of those settled before the stream ends."""
    bits, model, rest = walk.bits, walk.model, chosen
    while rest:
        x = left + lanes.lowest_bit(rest)
        activity = walk.lattice.activity[np.uint64(row.start + x)]
        truth = abs(source(walk, row, x)) >= walk.now.threshold
        if activity < walk.now.quiet:
            decision = code_by_mean(bits, model, band, activity, truth)
            if decision == 1:
                hidden = ask(walk, band, row, x, walk.now.stage, 0)
        else:
            hidden = ask(walk, band, row, x, walk.now.stage, 0)
            decision = answer(walk, band, SIGNIFICANCE, hidden, truth)
        if decision and (decision == END or not _code_sign(walk, band, row, x, hidden)):
            break
        if not decision:
            tell_insignificant(walk, row, x)
        rest &= rest - 1
    return chosen ^ rest


@inline
def _test_together(walk: Walk, band: Any, row: Row, left: int, chosen: int) -> int:
    """Settle inactive coefficients as far as the first that is significant."""
    rest = from_first_significant(walk, band, row, left, chosen)
    if rest and not walk.bits.state.ended:
        x = left + lanes.lowest_bit(rest)
        if _code_sign(walk, band, row, x, ask(walk, band, row, x, walk.now.stage, 0)):
            rest &= rest - 1
    return chosen ^ rest


@inline
def from_first_significant(walk: Walk, band: Any, row: Row, left: int, chosen: int) -> int:
    """Is any of these significant, and which is the first? Give those not shown to be less."""
    truths = _significant_ahead(walk, row.values + left) if walk.bits.state.writing else 0
    count = lanes.count_bits(chosen)
    context = WORD_MEANS + (count > 12) + (count > 40) + (count > 63)
    decision = code_by_mean(walk.bits, walk.model, band, context, truths & chosen != 0)
    if decision != 1:
        return chosen if decision == END else 0
    rest = chosen
    while count > 1 and not code(walk.bits, truths & rest & -rest != 0, CERTAIN // count):
        rest, count = rest & rest - 1, count - 1
    return rest


@inline
def _significant_ahead(walk: Walk, start: int) -> int:
    if start + WORD <= len(walk.values):
        return int(lanes.reaching(lanes.load(walk.values, start, WORD), walk.now.threshold))
    truths = 0
    for i in range(len(walk.values) - start):
        truths |= int(abs(walk.values[start + i]) >= walk.now.threshold) << i
    return truths


@inline
def _code_sign(walk: Walk, band: Any, row: Row, x: int, hidden: Any) -> bool:
    """Finish a newly significant coefficient, unless the stream ends first."""
    threshold, value = walk.now.threshold, source(walk, row, x)
    negative = answer(walk, band, SIGN, hidden, value < 0)
    if negative == END:
        return False
    walk.lattice.known[np.uint64(row.start + x)] = CLASS + NEGATIVE * negative
    stir(walk.model, walk.lattice, band, row, x)
    tell_moved(walk, band, row, x, (3 - _is_last_but_one(walk)) * (1 - 2 * negative))
    if walk.bits.state.writing:
        credit_move(walk, band, row, x, 0.0, usual_magnitude(band, 1, threshold))
    else:
        walk.values[np.uint64(row.values + x)] = threshold * (1 - 2 * negative)
    return True


@inner
def _refinement_pass(walk: Walk, band: Any) -> None:
    unrefined = walk.lattice.unrefined
    for y in range(band.height):
        row = row_of(band, y)
        for word in range(band.words):
            slot = np.uint64(row.words + word)
            rest = unrefined[slot]
            if rest:
                _fetch_values(walk, row.values + band.pitch + WORD * word)
            while rest:
                if not _refine(walk, band, row, WORD * word + lanes.lowest_bit(rest)):
                    return
                rest &= rest - 1
                unrefined[slot] = rest


@inline
def _refine(walk: Walk, band: Any, row: Row, x: int) -> bool:
    threshold, here = walk.now.threshold, np.uint64(row.start + x)
    state, magnitude = walk.lattice.known[here], abs(source(walk, row, x))
    steps = int(magnitude / threshold) if walk.bits.state.writing else 0
    hidden = ask(walk, band, row, x, REFINING, state & NEGATIVE)
    upper = answer(walk, band, REFINEMENT, hidden, steps & 1 != 0)
    if upper == END:
        return False
    # Only the first refinement tells two classes apart.
    walk.lattice.known[here] = state + CLASS * (upper & (state < 3 * CLASS))
    halves = 2 * upper - 1 - _is_last_but_one(walk)
    tell_moved(walk, band, row, x, -halves if state & NEGATIVE else halves)
    if walk.bits.state.writing:
        before = usual_magnitude(band, steps >> 1, 2 * threshold)
        after = usual_magnitude(band, steps, threshold)
        credit_move(walk, band, row, x, before, after)
    else:
        walk.values[np.uint64(row.values + x)] += (
            upper * threshold * (-1 if state & NEGATIVE else 1)
        )
    return True


@inline
def usual_magnitude(band: Any, steps: int, step: float) -> float:
    """Where a magnitude tends to lie that is from `steps` to `steps + 1` times `step`."""
    within = (0.43 if steps == 1 else 0.48) * (step - band.quantum)
    return float(steps * step + within - band.overstated)


@inline
def _is_last_but_one(walk: Walk) -> int:
    """There the evidence of an aimed stream gives up most of what its indices overstate."""
    return int(walk.now.plane == walk.now.last + 1)


@inline
def source(walk: Walk, row: Row, x: int) -> float:
    """The coefficient, which only an encoder has."""
    if walk.bits.state.writing:
        return float(np.float64(walk.values[np.uint64(row.values + x)]))
    return 0.0


@inline
def credit_move(walk: Walk, band: Any, row: Row, x: int, before: float, after: float) -> None:
    """Note that the decoder's idea of a magnitude has gone from `before` to `after`."""
    magnitude = abs(np.float64(walk.originals[np.uint64(row.values + x)]))
    gain = (after - before) * (2 * magnitude - before - after)
    band.error -= gain
    credit(walk.ledger, walk.bits, gain * band.cost * walk.costs[cell_of(band, row.y, x)])
