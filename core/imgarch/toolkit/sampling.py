"""A small stand-in for a large picture, on which to try a coding before paying for it."""

import numpy as np

from imgarch.values.raster import Raster, Samples

# Patches lie on a grid of this side, so a block coder sees the very blocks of the picture.
_SIDE = 64
_ACROSS = 8
_LEAST_PIXELS = 1 << 20
_SHARE, _LEAST_PATCHES, _MOST_PATCHES = 1 / 24, 32, 128
_GOLDEN = (5**0.5 - 1) / 2


class Mosaic(Raster):
    """Patches of a photograph. Whatever is chosen by content must not be swayed by their seams."""


def mosaic(samples: Samples) -> Samples | None:
    """Evenly scattered patches, side by side. None if the picture is too small to be worth it."""
    down, across = len(samples) // _SIDE, samples.shape[1] // _SIDE
    if down * across * _SIDE**2 < _LEAST_PIXELS:
        return None
    count = int(min(max(_SHARE * down * across, _LEAST_PATCHES), _MOST_PATCHES))
    order = np.arange(count - count % _ACROSS)
    tops = ((order + 0.5) / len(order) * down).astype(int) * _SIDE
    lefts = ((order + 0.5) * _GOLDEN % 1 * across).astype(int) * _SIDE
    patches = [samples[y : y + _SIDE, x : x + _SIDE] for y, x in zip(tops, lefts, strict=True)]
    return np.vstack([np.hstack(patches[at : at + _ACROSS]) for at in order[::_ACROSS]])


def without_seams(patches: Samples) -> Samples:
    """A mosaic less its patches' rims, into which a decoder smears the colours next door."""
    cells = patches.reshape(-1, _SIDE, _ACROSS, _SIDE, patches.shape[2])[:, 1:-1, :, 1:-1]
    return cells.reshape(-1, _ACROSS * (_SIDE - 2), patches.shape[2])
