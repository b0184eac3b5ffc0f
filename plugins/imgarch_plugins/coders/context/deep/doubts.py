"""How far each coefficient may be from its estimate, and so how far the filter may move it."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from imgarch import Layout
from imgarch.toolkit import lanes
from imgarch.toolkit.jit import inline, kernel
from imgarch_plugins.coders.context.deep.network import PASSES
from imgarch_plugins.coders.context.deep.trellis import COARSENESS
from imgarch_plugins.coders.context.lattice import WORD, Lattice, row_of
from imgarch_plugins.coders.context.passes import Walk

Doubts: TypeAlias = NDArray[np.uint8]
"""A class for each coefficient of a pyramid."""

DOUBTED_LEVELS = 4
"""The filter sees too little of coarser levels to tell their coefficients apart."""

# A band's classes: significant, then insignificant by rising activity. Each of those comes twice:
# once this plane has dealt with the coefficient, and before. Coarser levels are class 0. Then all
# come again, for the two quantisers of an aimed stream's last pass.
_BY_ACTIVITY = (2 + 2 * np.searchsorted([3, 14, 44, 120], np.arange(256), "right")).astype(np.uint8)
_PER_BAND = int(_BY_ACTIVITY[-1]) + 2
SETTLED = 2 * DOUBTED_LEVELS * _PER_BAND
CLASSES = 1 + 2 * SETTLED


def doubts_of(walk: Walk, layout: Layout) -> Doubts:
    doubts = np.zeros((layout.channels, layout.height, layout.width), np.uint8)
    _classify(walk.lattice, walk.now, doubts.reshape(-1))
    return doubts


def coarseness_of(walk: Walk) -> float:
    """The quantiser's step, taken to fall smoothly from pass to pass."""
    now, bands = walk.now, walk.lattice.bands
    if now.plane == now.last:
        return float(COARSENESS * now.threshold * (1 + _share_waiting(walk.lattice)))
    return float(now.threshold * 2 ** (1 - (now.stage - 0.5) / PASSES) - bands["overstated"][0])


@inline
def standing_of(now: Any, waiting: int, shifted: int) -> int:
    return SETTLED + shifted if now.plane == now.last and not waiting else waiting


@inline
def doubt_of(band: Any, known: int, activity: int, standing: int) -> int:
    first = 1 + (DOUBTED_LEVELS * min(band.channel, 1) + band.level - 1) * _PER_BAND
    return int(first + _BY_ACTIVITY[activity] * (known == 0) + standing)


@kernel
def _share_waiting(lattice: Lattice) -> float:
    """Of the first channel's coefficients."""
    waiting = total = 0
    for index in range(len(lattice.bands)):
        band = lattice.bands[index]
        if not band.channel:
            total += band.height * band.width
            for word in range(band.first_word, band.first_word + band.height * band.words):
                waiting += lanes.count_bits(lattice.untested[word] | lattice.unrefined[word])
    return waiting / total


@kernel
def _classify(lattice: Lattice, now: Any, doubts: Doubts) -> None:
    for index in range(len(lattice.bands)):
        band = lattice.bands[index]
        if band.level > DOUBTED_LEVELS or not band.index:
            continue
        for y in range(band.height):
            row = row_of(band, y)
            line = doubts[row.values : row.values + band.width]
            if not band.awake:
                line[:] = doubt_of(band, 0, 0, standing_of(now, 0, 0))
                continue
            known, activity = lattice.known[row.start :], lattice.activity[row.start :]
            for word in range(band.words):
                waiting = lattice.untested[row.words + word] | lattice.unrefined[row.words + word]
                left, shifted = WORD * word, lattice.shifted[row.words + word]
                for x in range(np.uint64(left), np.uint64(min(left + WORD, len(line)))):
                    standing = standing_of(now, waiting & 1, shifted & 1)
                    line[x] = doubt_of(band, known[x], activity[x], standing)
                    waiting, shifted = waiting >> 1, shifted >> 1
