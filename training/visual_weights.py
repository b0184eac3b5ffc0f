"""Fit the band weights and the masking of visual streams, and print the tables.

It starts from the tables in the package. For each group of entries in turn, images are coded at
fixed sizes with the group nudged either way, and it moves towards the parabola's lowest point.
Better is mostly SSIMULACRA2. That is blind to fine colour and kind to strong masking, so squared
error and Butteraugli have a say as well. It needs libjxl's `butteraugli_main`.
"""

import argparse
import math
from pathlib import Path

import numpy as np

import corpus
from butteraugli import three_norm
from imgarch import Raster, Request
from imgarch_plugins.coders.context import Context, masking, visual_transform
from imgarch_plugins.visual import LOSS_TO_POINTS
from quick_ssimulacra2 import Reference

SQUARED_ERROR_SAY, BUTTERAUGLI_SAY = 0.15, 0.3
SCORES = 50, 85
"""The qualities that matter."""

TABLES = {
    "WEIGHTS": visual_transform.WEIGHTS,
    "DIAGONAL_WEIGHTS": visual_transform.DIAGONAL_WEIGHTS,
    "PRECISION": masking.PRECISION,
    "SHARES": masking.SHARES,
    "ONSETS": masking.ONSETS,
    "STRENGTHS": masking.STRENGTHS,
}
GROUPS = [
    *(("WEIGHTS", np.s_[0, levels], 0.25) for levels in (0, 1, 2, np.s_[3:])),
    *(("WEIGHTS", np.s_[c, at], 0.5) for c in (1, 2) for at in (np.s_[:2], np.s_[2:4], np.s_[4:])),
    *(("DIAGONAL_WEIGHTS", levels, 0.3) for levels in (0, 1, np.s_[2:])),
    *(("STRENGTHS", scale, 0.06) for scale in range(4)),
    ("ONSETS", np.s_[:], 1.0),
    *(("SHARES", np.s_[0, levels], 0.25) for levels in (0, 1, np.s_[2:])),
    *(("SHARES", channel, 0.4) for channel in (1, 2)),
    ("PRECISION", 0, 0.6),
]
"""Each is a table, some of its entries, and how far they are nudged."""


def distance(score: float) -> float:
    """SSIMULACRA2's own scale before its last curve. It falls about as squared error does."""
    return max((100 - score) / 10, 0.1) ** (1 / LOSS_TO_POINTS)


def decoded(raster: Raster, size: int) -> np.ndarray:
    stream = Context().encode(raster, Request(size, "visual")).stream
    return Context().decode(stream, raster.layout)


class Trial:
    """One image, at a size that gives it roughly some score."""

    def __init__(self, image: np.ndarray, score: float) -> None:
        self.raster, self.reference = Raster.of(image), Reference(image)
        usual = self.raster.layout.pixels // 16
        shortfall = distance(self.reference.score(decoded(self.raster, usual))) / distance(score)
        self.size = int(usual * np.clip(shortfall**0.75, 0.25, 4))

    def badness(self) -> float:
        samples = decoded(self.raster, self.size)
        looks, mse = distance(self.reference.score(samples)), self.raster.mse(Raster(samples, 8))
        others = SQUARED_ERROR_SAY * math.log(mse + 0.5)
        others += BUTTERAUGLI_SAY * math.log(three_norm(self.raster.samples, samples) + 0.01)
        return math.sqrt(self.size) * (math.log(looks) + others)


def fit(images: list[np.ndarray], names: list[str], rng: np.random.Generator) -> None:
    trials = [Trial(image, rng.uniform(*SCORES)) for image in images]
    here = sum(trial.badness() for trial in trials)
    for name, entries, nudge in (group for group in GROUPS if group[0] in names):
        table, start, sides = TABLES[name], TABLES[name].copy(), []
        for direction in (1, -1):
            table[entries] = start[entries] + direction * nudge
            sides.append(sum(trial.badness() for trial in trials) - here)
        slope, bend = (sides[0] - sides[1]) / 2, sides[0] + sides[1]
        bend = max(bend, abs(slope), 1e-9)
        move = -0.8 * slope / bend
        table[entries] = start[entries] + move * nudge
        here += move * (slope + move * bend / 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--images", type=int, default=30, help="how many each round uses")
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--format", action="store_true", help="also the tables that decoders have")
    arguments = parser.parse_args()
    images, rng = corpus.pictures(arguments.corpus), np.random.default_rng(0)
    names = list(TABLES) if arguments.format else ["ONSETS", "STRENGTHS"]
    for _ in range(arguments.rounds):
        chosen = rng.permutation(len(images))[: arguments.images]
        fit([images[index] for index in chosen], names, rng)
    for name in names:
        print(f"{name} = np.array({TABLES[name].round(3).tolist()})")


if __name__ == "__main__":
    main()
