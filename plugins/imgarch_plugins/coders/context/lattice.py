"""What is known of each coefficient so far, laid out so that its neighbours are quick to reach.

Each band lies in a flat array with a margin of zeros, so a neighbour is a fixed offset away and no
edge needs a test.
"""

from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from imgarch import Layout, Sizes
from imgarch.toolkit import lanes
from imgarch.toolkit.bands import bands_of, low_length
from imgarch.toolkit.jit import inline
from imgarch.toolkit.transform import Transform
from imgarch_plugins.coders.context.neighbours import (
    DEPTHS,
    OWN_STIRS,
    SECOND,
    STIRRED_LEFT,
    STIRRED_ROWS,
    TAPS,
)

WORD = 64
"""Coefficients along a row that are scanned at once, one to each bit of a mask."""

# A byte of `known` is 0 until its coefficient is significant. Then it is a class of magnitude from
# 1 to 7 and a sign, scaled so that the processor can index a network's rows with it directly.
NEGATIVE, CLASS, LARGEST = 8, 16, 112

_MARGIN_ROWS, _MARGIN_COLUMNS = 3, 4
_FIELDS = (
    "channel index level network depth height width"
    " start stride reach"  # In `known` and `activity`. It stirs nothing past `reach`.
    " parent parent_start parent_stride child_start child_stride"
    " first_word words"  # In the masks.
    " origin pitch"  # In the flattened pyramid.
    " cells cell_stride cell_shift"  # In the flattened steps and costs.
    " lowest_plane top_plane awake"
)
_BAND = np.dtype(
    [
        *((name, "i8") for name in _FIELDS.split()),
        ("relatives", "i8", (SECOND + 1,)),
        ("taps", "i8", (len(TAPS[0]),)),
        ("stirred", "i8", (len(STIRRED_ROWS[0]),)),
        *((name, "f8") for name in ("quantum", "overstated", "cost", "peak", "error")),
    ],
    align=True,
)
Bands: TypeAlias = NDArray[Any]


class Lattice(NamedTuple):
    bands: Bands
    """In coding order. Empty ones are left out."""
    known: NDArray[np.uint8]
    activity: NDArray[np.uint8]
    """A weighted sum of the neighbours' magnitudes, relative to the threshold."""
    untested: Sizes
    """A bit for each insignificant coefficient that this plane has yet to test."""
    unrefined: Sizes
    """A bit for each significant coefficient that this plane has yet to refine."""
    shifted: Sizes
    """A bit for each that an aimed stream's last pass has settled with the shifted quantiser."""


class Row(NamedTuple):
    """Where a row of a band starts in each array."""

    y: int
    start: int
    parents: int
    values: int
    words: int


def empty_lattice(transform: Transform) -> Lattice:
    bands, size, words = plan(*transform.layout.shape, transform.levels)
    known, activity = np.zeros((2, size), np.uint8)
    masks = np.zeros((3, words), np.int64)
    return Lattice(bands.view(np.uint8).copy().view(_BAND), known, activity, *masks)


def confine(bands: Bands, layout: Layout, dropped: int) -> NDArray[np.bool_]:
    """Let a decoder hold a pyramid without its `dropped` finest levels. Says which bands those are.

    They must still be read, so their values all go to one spare row after the pyramid.
    """
    kept = layout.reduced(dropped)
    unwanted: NDArray[np.bool_] = (bands["level"] <= dropped) & (bands["index"] > 0)
    top, left = np.divmod(bands["origin"] % layout.pixels, layout.width)
    origins = (bands["channel"] * kept.height + top) * kept.width + left
    bands["origin"] = np.where(unwanted, kept.samples, origins)
    bands["pitch"] = np.where(unwanted, 0, kept.width)
    return unwanted


def band_places(transform: Transform) -> tuple[Sizes, Sizes]:
    """Indices that put one of the transform's tables, by channel and band, in coding order."""
    bands = plan(*transform.layout.shape, transform.levels)[0]
    return bands["channel"], bands["index"]


def _band_order(height: int, width: int, channels: int, levels: int) -> list[tuple[int, int]]:
    bands = bands_of(height, width, levels)
    present = [i for i, band in enumerate(bands) if band.height and band.width]
    pairs = [(channel, i) for i in present for channel in range(channels)]
    return sorted(pairs, key=lambda pair: (_generation(pair[1]), *pair))


@inline
def row_of(band: Any, y: int) -> Row:
    """`parents` is the upper of the two nearest rows in the parent band."""
    return Row(
        y,
        band.start + y * band.stride,
        band.parent_start + (y - 1 >> 1) * band.parent_stride,
        band.origin + y * band.pitch,
        band.first_word + y * band.words,
    )


@inline
def parent_taps(band: Any, row: Row, x: int) -> tuple[int, int, int, int]:
    upper = row.parents + (x >> 1)
    lower = upper + band.parent_stride
    return upper, lower - 1, lower, lower + 1


@inline
def phase_of(row: Row, x: int) -> int:
    return 2 * (row.y & 1) + (x & 1)


@inline
def stirred_start(band: Any, row: Row, x: int, which: int) -> int:
    """Where one of the runs starts whose activity a new coefficient raises."""
    if which < OWN_STIRS:
        return int(row.start + x + band.stirred[which])
    lower = (which - OWN_STIRS) & 1
    if which < OWN_STIRS + 2:
        return int(row.parents + lower * band.parent_stride + (x >> 1) - STIRRED_LEFT)
    return int(band.child_start + (2 * row.y + lower) * band.child_stride + 2 * x - STIRRED_LEFT)


@inline
def word_mask(values: NDArray[np.uint8], row: Row, word: int, least: int) -> int:
    """The coefficients of a word whose byte in `values` is `least` or more."""
    return int(lanes.reaching(lanes.load(values, row.start + WORD * word, WORD), least))


@inline
def waiting_at(lattice: Lattice, row: Row, x: int) -> int:
    """1 if this plane has yet to test or refine the coefficient, and otherwise 0."""
    word = row.words + x // WORD
    return int((lattice.untested[word] | lattice.unrefined[word]) >> x % WORD & 1)


@inline
def shifted_at(lattice: Lattice, row: Row, x: int) -> int:
    return int(lattice.shifted[np.uint64(row.words + (x >> 6))] >> (x & WORD - 1) & 1)


@inline
def whole_word(band: Any, word: int) -> int:
    """The bits of a word that stand for coefficients."""
    left = band.width - WORD * word
    return -1 if left >= WORD else int((1 << left) - 1)


@inline
def cell_of(band: Any, y: int, x: int) -> np.uint64:
    shift = band.cell_shift
    return np.uint64(band.cells + (y >> shift) * band.cell_stride + (x >> shift))


def _generation(index: int) -> int:
    """0 for the low band, 1 for the coarsest details, and so on."""
    return (index + 2) // 3


@lru_cache(maxsize=64)
def plan(height: int, width: int, channels: int, levels: int) -> tuple[Bands, int, int]:
    """The table of bands, and the lengths of `known` and of the masks."""
    shapes, order = bands_of(height, width, levels), _band_order(height, width, channels, levels)
    # Absent parents and children point at a first row, in which nothing is ever known.
    nowhere, size, words = _MARGIN_COLUMNS, 2 * width + WORD, 0
    starts, strides, ends = {}, [], []
    for generation in range(levels + 1):
        level = min(levels, levels + 1 - generation)
        strides.append(low_length(width, level) + _MARGIN_COLUMNS)
        size += _MARGIN_ROWS * strides[-1] + _MARGIN_COLUMNS
        members = range(max(3 * generation - 2, 0), 3 * generation + 1)
        # A spare slot stands in for absent siblings and channels.
        spare = [(-1, generation)] if channels == 1 or not generation else []
        for key in [(channel, index) for channel in range(channels) for index in members] + spare:
            starts[key] = size
            size += (low_length(height, level) + _MARGIN_ROWS) * strides[-1]
        ends.append(size)

    rows, numbers = [], {key: number for number, key in enumerate(order)}
    for channel, index in order:
        shape, generation, orientation = shapes[index], _generation(index), (index - 1) % 3
        start, stride = starts[channel, index], strides[generation]
        parent, child = (channel, index - 3), (channel, index + 3)
        has_parent, has_child = generation > 1, 0 < generation < levels
        # In the order of the names in `neighbours`.
        absent = starts.get((-1, generation), 0)
        relatives = [
            start,
            *(starts[channel, index - orientation + i] if index else absent for i in range(3)),
            *(starts.get((other, index), absent) for other in range(3) if other != channel),
        ]
        network = 3 * min(channel, 1) + orientation
        fields = {
            "channel": channel,
            "index": index,
            "level": shape.level,
            "network": network,
            "depth": min(shape.level, DEPTHS) - 1 if index else DEPTHS - 1,
            "height": shape.height,
            "width": shape.width,
            "start": start,
            "stride": stride,
            "reach": ends[min(generation + 1, levels)],
            "parent": numbers.get(parent, -1) if has_parent else -1,
            "parent_start": starts[parent] if has_parent else nowhere,
            "parent_stride": strides[generation - 1] if has_parent else 0,
            "child_start": starts[child] if has_child else nowhere,
            "child_stride": strides[generation + 1] if has_child else 0,
            "first_word": words,
            "words": -(-shape.width // WORD),
            "origin": (channel * height + shape.rows.start) * width + shape.columns.start,
            "pitch": width,
            "cell_shift": 62,
            "relatives": [relative - start for relative in relatives],
            "taps": [relatives[r] - start + y * stride + x for r, y, x in TAPS[network]],
            "stirred": [
                relatives[r] - start + y * stride - STIRRED_LEFT
                for r, y in STIRRED_ROWS[orientation]
            ],
        }
        rows.append(tuple(fields.get(name, 0) for name in _BAND.names or ()))
        words += -(-shape.width // WORD) * shape.height
    return np.array(rows, _BAND), size + WORD, words
