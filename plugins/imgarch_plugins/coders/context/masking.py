"""The map of a visual stream: how much error each 8×8 cell of the picture can hide.

The encoder may draw any map. It travels as a small picture of its own, through the same passes.
"""

import numpy as np

from imgarch import Layout
from imgarch.toolkit.bands import low_length, usual_levels
from imgarch.toolkit.bits import Bits
from imgarch.toolkit.contrast import Contrast, contrast, halved
from imgarch.toolkit.lifting import Reals
from imgarch.toolkit.transform import Transform
from imgarch_plugins.coders.context.estimates import estimate
from imgarch_plugins.coders.context.lattice import Bands
from imgarch_plugins.coders.context.passes import PASSES
from imgarch_plugins.coders.context.survey import survey
from imgarch_plugins.coders.context.walks import UNIFORM, advance, begin, new_walk

CELL_LEVEL, MASKED_LEVELS = 3, 5
MOST_OCTAVES = 4

# Fitted by training/visual_weights.py. The format's part: the octaves by which the map is scaled up
# to be coded, and the share of it that applies to each channel and level.
PRECISION = np.array([0.48])
SHARES = np.array(
    [[0.58, 0.83, 0.82, 1.01, 0.96], [0.21, 0.21, 0.01, 0.01, 0.01], [0.46, 0.46, 0.46, 0.46, 0.46]]
)
# The encoder's part, by scale: the variance at which masking sets in, in octaves, and its strength.
ONSETS = np.array([6.07, 5.07, 5.57, 5.57])
STRENGTHS = np.array([0.062, 0.009, 0.243, -0.014])


def draw_map(finest: Contrast, layout: Layout) -> Reals:
    """Octaves by which each cell's quantiser may be coarser than a flat area's.

    `finest` is the contrast of the picture's lightness.
    """
    (plane, variance), scale = finest, ((layout.peak + 1) / 256) ** 2
    octaves = np.zeros(_map_shape(layout), np.float32)
    for level, (onset, strength) in enumerate(zip(ONSETS, STRENGTHS, strict=True), start=1):
        if level > 1:
            plane, variance = contrast(plane)
        least = np.float32(scale * 2**onset)
        exposure = least / (least + variance)
        for _ in range(level, CELL_LEVEL):
            exposure = halved(exposure)
        if level > CELL_LEVEL:
            exposure = exposure.repeat(2, 0).repeat(2, 1)[: len(octaves), : octaves.shape[1]]
        octaves -= np.float32(strength) * np.log2(exposure)
    return np.clip(octaves, 0, MOST_OCTAVES)


def code_map(bits: Bits, layout: Layout, octaves: Reals | None = None) -> Reals:
    """Write a map, or read one. Give it as the decoder has it."""
    shape = _map_shape(layout)
    transform = Transform(Layout(*shape), usual_levels(*shape))
    pyramid, precision = transform.zeros(), np.float32(2 ** PRECISION[0])
    walk, top = new_walk(transform, pyramid, bits, version=1), transform.levels + 3
    if octaves is not None:
        pyramid[0] = octaves * precision
        transform.analyse(pyramid)
        survey(walk, UNIFORM)
    begin(walk, top)
    advance(walk, PASSES * (top + 1))
    estimate(walk, UNIFORM)
    return np.asarray(np.clip(transform.synthesise(pyramid)[0] / precision, 0, MOST_OCTAVES))


def masked(bands: Bands) -> np.ndarray[tuple[int], np.dtype[np.bool_]]:
    """Which bands the map scales: the finer details."""
    chosen = bands["level"] <= MASKED_LEVELS
    chosen[: bands["channel"].max() + 1] = False
    return np.asarray(chosen)


def lay_out(
    bands: Bands, octaves: Reals, colour_costs: Reals | None = None, dropped: int = 0
) -> tuple[Reals, Reals]:
    """Point each band at its cells. Give the cells' steps, and with `colour_costs` their costs.

    The `dropped` finest levels get no cells, and must not be estimated.
    """
    channels = int(bands["channel"].max()) + 1
    steps, costs, firsts, strides, size = [], [], [], [], 0
    for level in range(1, MASKED_LEVELS + 2):
        if level > CELL_LEVEL:
            octaves = halved(octaves)
            if colour_costs is not None:
                colour_costs = np.array([halved(plane) for plane in colour_costs])
        if level > MASKED_LEVELS or level <= dropped:
            step = np.ones((channels, 1, 1), np.float32)
            if colour_costs is not None:
                colour_costs = colour_costs.mean(axis=(1, 2), keepdims=True)
        else:
            # NumPy vectorises `exp` on every processor, and `exp2` on few.
            shares = np.log(2) * SHARES[:channels, level - 1, None, None]
            step = np.exp(shares.astype(np.float32) * octaves)
        steps.append(step.reshape(-1))
        if colour_costs is not None:
            costs.append((colour_costs * step * step).reshape(-1))
        firsts.append(size + np.arange(channels) * step[0].size)
        strides.append(step.shape[2])
        size += step.size
    column = np.where(masked(bands), bands["level"] - 1, MASKED_LEVELS)
    bands["cells"] = np.array(firsts)[column, bands["channel"]]
    bands["cell_stride"] = np.array(strides)[column]
    shifts = np.maximum(CELL_LEVEL - bands["level"], 0)
    bands["cell_shift"] = np.where(masked(bands), shifts, bands["cell_shift"])
    return np.concatenate(steps), np.concatenate(costs) if costs else UNIFORM


def _map_shape(layout: Layout) -> tuple[int, int]:
    return low_length(layout.height, CELL_LEVEL), low_length(layout.width, CELL_LEVEL)
