"""What the decoder's networks gain, on a few squares: the whole would double an encode's time."""

from dataclasses import replace

import numpy as np

from imgarch import Raster, Samples
from imgarch.toolkit.jit import kernel
from imgarch.toolkit.lifting import Reals
from imgarch.toolkit.transform import Transform
from imgarch_plugins.coders.context.deep.doubts import (
    DOUBTED_LEVELS,
    Doubts,
    coarseness_of,
    doubt_of,
    standing_of,
)
from imgarch_plugins.coders.context.deep.restoration import is_filtered, restored
from imgarch_plugins.coders.context.estimates import likeliest, usual
from imgarch_plugins.coders.context.lattice import cell_of, row_of, shifted_at, waiting_at
from imgarch_plugins.coders.context.passes import Walk

_SIDE, _EDGE, _SHARE, _MOST_SQUARES = 64, 6, 1 / 16, 24
_CANDIDATES = 8  # Squares looked at for each that is probed.
_STRIDES = np.array([0.7548776662, 0.5698402910])  # Roberts' sequence spreads them evenly.


class Probes:
    def __init__(self, raster: Raster, transform: Transform) -> None:
        layout = replace(raster.layout, height=_SIDE, width=_SIDE)
        self._whole = transform
        self._square = replace(transform, layout=layout, levels=DOUBTED_LEVELS)
        self._crops = {
            (top, left): Raster(
                np.ascontiguousarray(raster.samples[top : top + _SIDE, left : left + _SIDE]),
                raster.bits,
            )
            for top, left in _corners(raster)
        }

    def share_left(self, walk: Walk, steps: Reals, by_ledger: bool) -> float:
        """Of the squared error that the ledger, or else an unfiltered decode, finds here."""
        if self._whole.reversible:
            return 1.0
        before = after = 1e-9
        square, filtering = self._square, is_filtered(walk, self._whole)
        for (top, left), crop in self._crops.items():
            pyramids = np.array([square.forward(crop)] * 2)
            doubts = np.zeros(pyramids.shape[1:], np.uint8)
            _spoil(walk, steps, top, left, pyramids, doubts)
            counted, estimated = pyramids
            before += _error(crop, square.inverse(counted if by_ledger else estimated.copy()))
            if filtering:
                after += _error(crop, restored(square, estimated, doubts, coarseness_of(walk)))
            else:
                after += _error(crop, square.inverse(estimated))
        return after / before


def _error(crop: Raster, decoded: Samples) -> int:
    """Away from the square's edges, where it differs from the picture and the filter sees less."""
    errors = np.subtract(crop.samples, decoded, dtype=np.int64)[_EDGE:-_EDGE, _EDGE:-_EDGE]
    return int(np.square(errors).sum())


def _corners(raster: Raster) -> list[tuple[int, int]]:
    """Squares from across the range of detail, short of blank ones, which hold no error."""
    layout = raster.layout
    room = np.array([layout.height, layout.width]) - _SIDE >> DOUBTED_LEVELS
    if room.min() < 0:
        return []
    count = min(int(_SHARE * layout.pixels / _SIDE**2) + 1, _MOST_SQUARES)
    places = (0.5 + np.arange(_CANDIDATES * count)[:, None] * _STRIDES) % 1 * (room + 1)
    corners = places.astype(np.int64) << DOUBTED_LEVELS
    squares = np.array([raster.samples[y : y + _SIDE : 4, x : x + _SIDE] for y, x in corners])
    details = np.abs(np.diff(squares.astype(np.int32), axis=2)).sum(axis=(1, 2, 3)) ** 0.5
    order = np.argsort(details, kind="stable")
    totals = np.cumsum(details[order])
    chosen = order[np.searchsorted(totals, (np.arange(count) + 0.5) / count * totals[-1])]
    return [(top, left) for top, left in corners[chosen].tolist()]


@kernel
def _spoil(walk: Walk, steps: Reals, top: int, left: int, pyramids: Reals, doubts: Doubts) -> None:
    """Give two copies of a square's pyramid the picture's errors: as counted, and as estimated."""
    lattice = walk.lattice
    for index in range(len(lattice.bands)):
        band = lattice.bands[index]
        if band.level > DOUBTED_LEVELS or not band.index:
            continue
        side, orientation = _SIDE >> band.level, band.network % 3
        for down in range(side):
            row = row_of(band, (top >> band.level) + down)
            for across in range(side):
                x = (left >> band.level) + across
                here, waiting = row.start + x, waiting_at(lattice, row, x)
                value, step = walk.originals[row.values + x], steps[cell_of(band, row.y, x)]
                i, j = down + side * (orientation != 0), across + side * (orientation != 1)
                counted = usual(walk, band, row, x, waiting) if lattice.known[here] else 0.0
                estimated = likeliest(walk, band, row, x, waiting)
                pyramids[0, band.channel, i, j] += (counted - value) * step
                pyramids[1, band.channel, i, j] += (estimated - value) * step
                activity = lattice.activity[here] * band.awake
                standing = standing_of(walk.now, waiting, shifted_at(lattice, row, x))
                doubts[band.channel, i, j] = doubt_of(band, lattice.known[here], activity, standing)
