"""context-max.md, "The filter"."""

import numpy as np

from . import wavelets
from .basics import Array, ceil_div
from .context_max import DeepDecoder, wrapped
from .context_model import BandState, weights


def filtered(planes: Array, picture: DeepDecoder, family: str, steps: wavelets.Steps) -> Array:
    """The planes of a deep stream that is neither reversible nor complete."""
    levels = max(band.band.level for band in picture.bands)
    awake = any(band.woke_in is not None for band in picture.bands)
    if picture.layout.bits > 8 or levels < 4 or not awake or not 0 <= picture.plane <= 8:
        return planes
    stored = weights("filter", picture.version)
    arrays = {name.removeprefix(f"{family}_"): array for name, array in stored.items()}
    step = picture.coarseness()
    classes = np.zeros(planes.shape, int)
    for band in picture.bands:
        if band.band.side != wavelets.LOW and band.band.level <= 4:
            band.band.of(classes)[:] = doubts(band) + picture.standing(band)
    advice = wavelets.analyse(network(64 * planes / step, arrays) * step / 1024, 4, steps)
    return planes + wavelets.synthesise(advice * arrays["gains"][classes], 4, steps)


def doubts(band: BandState) -> Array:
    first = 1 + 12 * (4 * min(band.band.channel, 1) + band.band.level - 1)
    if band.woke_in is None:
        return np.full(band.classes.shape, first + 2)
    reached = sum(band.activity >= least for least in (3, 14, 44, 120))
    k: Array = first + 2 * np.where(band.classes, 0, 1 + reached)
    return k


def network(planes: Array, arrays: dict[str, Array]) -> Array:
    channels, height, width = planes.shape
    rows, columns = ceil_div(height, 2), ceil_div(width, 2)
    padded = np.pad(planes, [(0, 0), (2, 2 + height % 2), (2, 2 + width % 2)], "edge")
    padded = np.pad(np.rint(padded).clip(-32767, 32767), [(0, 3 - channels), (0, 0), (0, 0)])
    inputs = padded.astype(np.int64).reshape(3, rows + 2, 2, columns + 2, 2)
    inputs = inputs.transpose(1, 3, 0, 2, 4).reshape(rows + 2, columns + 2, 12)

    def convolve(framed: Array, weights: Array, biases: Array) -> Array:
        terms = (framed[i : i + rows, j : j + columns] @ weights[i, j] for i, j in np.ndindex(3, 3))
        return wrapped(biases + sum(terms), 32)

    def inner(layer: Array, b: int) -> Array:
        framed = np.pad(layer, [(1, 1), (1, 1), (0, 0)])
        return convolve(framed, arrays["inner"][b], arrays["inner_biases"][b]) >> 10

    f = (convolve(inputs, arrays["first"], arrays["first_biases"]) >> 8).clip(-512, 512)
    for b in (0, 2, 4, 6):
        f = (f + inner(inner(f, b).clip(0, 32767), b + 1)).clip(-32767, 32767)
    outputs = (wrapped(f @ arrays["last"] + arrays["last_biases"], 32) >> 10).clip(-32767, 32767)
    advice: Array = outputs.reshape(rows, columns, 3, 2, 2).transpose(2, 0, 3, 1, 4)
    return advice.reshape(3, 2 * rows, 2 * columns)[:channels, :height, :width]
