"""The loss that the measure "visual" names: how much a decoding's error shows (docs/visual.md).

At five scales, the error's local variance is divided by the original's, since contrast hides error.
Means and 4-norms of that are weighted to follow SSIMULACRA2; the 4-norms punish local failures.
"""

import numpy as np

from imgarch.toolkit import perceptual
from imgarch.toolkit.contrast import ContrastMeter
from imgarch.toolkit.differences import mean_squared_error
from imgarch.toolkit.jit import kernel
from imgarch.toolkit.lifting import Reals
from imgarch.toolkit.transform import strips_of
from imgarch.values.layout import Layout
from imgarch.values.raster import Floats, Raster

SCALES = 5
TERMS = 3
"""The mean of masked error, its 4-norm, and the 4-norm of the error's bare amplitude."""

# Fitted by training/visual_loss.py: by channel, scale and term.
WEIGHTS = np.array(
    [
        [
            [6.69, 2.92, 0.232],
            [29.8, 3.12, 0.0],
            [215.0, 0.0, 0.0],
            [207.0, 17.3, 0.0],
            [0.0, 35.3, 0.0],
        ],
        [
            [0.0, 0.549, 0.0163],
            [0.0, 0.0, 0.0],
            [0.0, 0.0, 0.0],
            [0.0, 23.3, 0.0],
            [10.6, 0.0, 1.08],
        ],
        [[0.0, 0.0, 0.0], [0.0, 2.3, 0.0], [0.0, 0.518, 0.0], [0.0, 0.0, 0.0], [0.0, 0.0, 0.0]],
    ]
)

SQUARED_ERROR_WEIGHT = 0.002
"""Variances miss a shift of the whole picture, so plain error counts a little too."""
_UNMASKED = 40.0  # The variance, at 8 bits, below which contrast hides nothing.


class Judge:
    """Gives the loss of any decoding of one raster."""

    def __init__(self, reference: Raster) -> None:
        self._reference, self._scale = reference, eight_bit_scale(reference.layout)

    def __call__(self, decoded: Raster) -> float:
        terms = self.terms(decoded)
        mse = mean_squared_error(self._reference.samples, decoded.samples)
        plain = SQUARED_ERROR_WEIGHT * self._scale * mse
        return float((terms * WEIGHTS[: len(terms)]).sum() + plain)

    def terms(self, decoded: Raster) -> Floats:
        """Both pictures go through all the scales a strip at a time, so no plane is ever whole."""
        layout, unmasked = self._reference.layout, np.float32(_UNMASKED / self._scale)
        scales = [_Scale((layout.channels, layout.height, layout.width), unmasked)]
        while len(scales) < SCALES:
            scales.append(_Scale(scales[-1].halved_shape, unmasked))
        strips = (strips_of(raster, 1 << SCALES) for raster in (self._reference, decoded))
        for pair in zip(*strips, strict=True):
            original, errors = map(perceptual.planes_of, pair)
            errors -= original
            for scale in scales:
                original, errors = scale.add(original, errors)
        terms = np.stack([scale.means() for scale in scales], axis=1)
        return np.asarray((terms * [1, 1, self._scale**2]) ** [1, 0.25, 0.25])


def eight_bit_scale(layout: Layout) -> float:
    """Turns a squared error into that of the same picture at 8 bits."""
    return (256 / (layout.peak + 1)) ** 2


class _Scale:
    """Sums the terms at one scale."""

    def __init__(self, shape: tuple[int, int, int], unmasked: np.float32) -> None:
        self._masks, self._errors = ContrastMeter(*shape), ContrastMeter(*shape)
        self._unmasked, self.halved_shape = unmasked, self._masks.shape
        self._sums = np.zeros((shape[0], TERMS, self.halved_shape[2]))

    def add(self, original: Reals, errors: Reals) -> tuple[Reals, Reals]:
        """Count a strip, and give it at the next scale."""
        masks, found = self._masks(original), self._errors(errors)
        _sum_columns(found.variance, masks.variance, self._unmasked, self._sums)
        return masks.mean, found.mean

    def means(self) -> Floats:
        """By channel and term."""
        return np.asarray(self._sums.mean(axis=2) / self.halved_shape[1])


@kernel
def _sum_columns(errors: Reals, masks: Reals, unmasked: np.float32, sums: Floats) -> None:
    for channel in range(len(errors)):
        means, fourths, bare = sums[channel, 0], sums[channel, 1], sums[channel, 2]
        for y in range(errors.shape[1]):
            line, mask = errors[channel, y], masks[channel, y]
            for x in range(len(line)):
                error = line[x]
                # An error far stronger than the picture shows little more for being stronger still.
                shown = np.float64(error / (mask[x] + unmasked + np.float32(0.25) * error))
                means[x] += shown
                fourths[x] += (shown * shown) * (shown * shown)
                bare[x] += np.float64(error) * np.float64(error)
