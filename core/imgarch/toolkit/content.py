"""A cheap look at what kind of picture a raster is."""

import numpy as np

from imgarch.toolkit.sampling import Mosaic
from imgarch.values.raster import Raster

_ROWS = 48
# Of neighbouring pixels, the share that are equal, and the share that are a sharp edge.
_MOSTLY_FLAT, _FLAT, _SHARP = 0.65, 0.3, 0.002
_RUN, _IN_RUNS = 8, 0.14


def looks_drawn(raster: Raster) -> bool:
    """Whether it has flat colour with sharp edges, as text, charts and screenshots do.

    A photograph may be partly flat where it is burnt out, but its edges rise over several pixels.
    """
    samples, layout = raster.samples, raster.layout
    if layout.width < 4 or isinstance(raster, Mosaic):
        return False
    rows = samples[:: 1 + layout.height // _ROWS].astype(np.int32)
    steps = np.abs(rows[:, 1:] - rows[:, :-1]).max(axis=2)
    flat = steps == 0
    if not _FLAT <= flat.mean() < _MOSTLY_FLAT:
        return bool(flat.mean() >= _MOSTLY_FLAT)
    if layout.channels == 1 and layout.width > _RUN:
        # In a grey photograph neighbours are often equal by chance, but seldom many in a row.
        runs = np.lib.stride_tricks.sliding_window_view(flat, _RUN, axis=1).all(axis=2)
        if runs.mean() < _IN_RUNS:
            return False
    steep = steps > (int(rows.max()) - int(rows.min())) // 16
    sharp = (steep[:, 1:] & flat[:, :-1]) | (steep[:, :-1] & flat[:, 1:])
    return bool(sharp.mean() >= _SHARP)
