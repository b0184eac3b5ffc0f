"""The visual loss of a stream so far, foretold from its pyramid's errors without decoding it."""

import numpy as np

from imgarch import Floats, Layout
from imgarch.toolkit.visibility import eight_bit_scale
from imgarch_plugins.coders.context.lattice import Bands

GROUPS = 6
"""Lightness at levels 1, 2, 3 and the rest; then blue; then red."""

# Fitted by training/visual_loss.py. For each group: a factor, a power of its mean squared error,
# and a power of the threshold, which stands for how unevenly that error is spread.
TERMS = np.array(
    [
        [0.256, 0.153, 0.14, 0.0, 0.137, 0.042],
        [0.48, 0.62, 0.583, 0.677, 0.395, 0.745],
        [0.325, 0.415, 0.433, 0.052, 0.335, 0.0],
    ]
)
HIDING = 0.346
"""Contrast hides more than the map allows for: so many octaves of loss for each of its mean."""


def symptoms(
    layout: Layout, bands: Bands, errors: Floats, thresholds: Floats, octaves: float
) -> Floats:
    """For each row of band errors: groups' errors and the threshold, at 8 bits; and `octaves`."""
    groups = np.where(bands["channel"], 3 + bands["channel"], bands["depth"])
    scale = eight_bit_scale(layout)
    means = np.maximum(errors, 0) @ np.eye(GROUPS)[groups] * (scale / layout.pixels)
    return np.column_stack([means, thresholds * scale**0.5, np.full(len(means), octaves)])


def loss(symptoms: Floats, terms: Floats = TERMS, hiding: float = HIDING) -> Floats:
    factors, error_powers, threshold_powers = terms
    parts = symptoms[:, :GROUPS] ** error_powers * symptoms[:, GROUPS, None] ** threshold_powers
    return np.asarray(parts @ factors * 2 ** (-hiding * symptoms[:, -1]))
