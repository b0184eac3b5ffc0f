"""What training is told of each question that the coder puts to a network."""

from typing import Any

import numpy as np

from imgarch.toolkit.jit import inline
from imgarch_plugins.coders.context.deep.taps import SLOTS
from imgarch_plugins.coders.context.lattice import NEGATIVE, Row, parent_taps, phase_of, waiting_at
from imgarch_plugins.coders.context.neighbours import OWN_TAPS, PARENT_TAPS

NOTE = np.dtype(
    [
        ("states", "u1", (OWN_TAPS + PARENT_TAPS,)),
        ("value", "f4"),  # The coefficient over the threshold.
        *((name, "u1") for name in ("network", "depth", "occasion", "activity", "phase")),
    ],
    align=True,
)
DEEP_NOTE = np.dtype(
    [
        ("window", "i2", (SLOTS,)),
        ("value", "f4"),
        ("original", "f4"),
        *((name, "u1") for name in ("network", "depth", "stage", "flip", "waiting")),
    ],
    align=True,
)


@inline
def take_note(notes: Any, walk: Any, band: Any, row: Row, x: int, occasion: int, flip: int) -> None:
    """Without `notes`, this compiles to nothing."""
    if notes is not None:
        note, here = notes[walk.now.noted % len(notes)], row.start + x
        walk.now.noted += 1
        parents = parent_taps(band, row, x)
        for tap in range(OWN_TAPS + PARENT_TAPS):
            place = here + band.taps[tap] if tap < OWN_TAPS else parents[tap - OWN_TAPS]
            note.states[tap] = (walk.lattice.known[place] ^ flip) // NEGATIVE
        note.value = walk.values[row.values + x] / walk.now.threshold * (-1 if flip else 1)
        note.network, note.depth, note.occasion = band.network, band.depth, occasion
        note.activity, note.phase = walk.lattice.activity[here], phase_of(row, x)


@inline
def take_deep_note(
    notes: Any, walk: Any, band: Any, row: Row, x: int, stage: int, flip: int
) -> None:
    """Once `notes` is full, each question so far has the same chance of being in it."""
    if notes is not None:
        walk.now.noted += 1
        index = walk.now.noted - 1
        if index >= len(notes):
            index = (index * index * 2654435761 >> 13 & 0xFFFFFFFFFF) % walk.now.noted
        if index < len(notes):
            note = notes[index]
            for slot in range(SLOTS):
                note.window[slot] = walk.deep.evidence.window[slot]
            note.value = walk.values[row.values + x] / walk.now.threshold
            note.network, note.depth, note.stage = band.network, band.depth, stage
            note.original = walk.originals[row.values + x] / walk.now.threshold
            note.waiting = waiting_at(walk.lattice, row, x)
            note.flip = flip != 0
