"""Train the model of the `context` coder, and write it into the package.

The coder runs over the corpus and notes each question that it puts to a network. The networks are
fitted to the answers in floating point, and rounded. New weights are a new version of the stream.
"""

import argparse
from pathlib import Path

import numpy as np

import corpus
from activity import fit_stirs
from descent import fit_networks
from imgarch import Raster, Request
from imgarch_plugins.coders.context import model
from imgarch_plugins.coders.context.encoder import Encoder
from imgarch_plugins.coders.context.estimates import estimate
from imgarch_plugins.coders.context.neighbours import DEPTHS, NETWORKS, STIRRED_WIDTH, STIRS
from imgarch_plugins.coders.context.notes import NOTE
from imgarch_plugins.coders.context.walks import advance

WEIGHTS = Path(model.__file__).with_name("weights")
RATES = {"plain": (0.15, 2.5), "visual": (0.2, 2.0), "reversible": (4.0, 24.0)}
"""By family: the bits per pixel that it is trained for."""
SCHEDULES = {
    "plain": (44, 14, 0, 3),
    "visual": (44, 14, 3, 0),
    "reversible": (44, 14, 0, 3),
}
NOTES_PER_IMAGE = 90_000


def untrained(family: str) -> dict[str, np.ndarray]:
    means = np.full((NETWORKS, DEPTHS, model.MEANS), 0.02)
    means[:, :, : model.QUIET] = 0.55 * np.arange(model.QUIET) / (np.arange(model.QUIET) + 64)
    means[:, :, model.BAND_MEANS :] = 0.02, 0.3, 0.5, 0.5
    return {
        "rows": np.zeros((NETWORKS, model.ROWS, model.HIDDEN), np.int16),
        "stirs": np.ones((NETWORKS, STIRS, STIRRED_WIDTH), np.uint8),
        "schedule": np.array(SCHEDULES[family]),
        "heads": np.zeros((NETWORKS, DEPTHS, model.HEADS, model.HIDDEN), np.int16),
        "means": (means * 2**32).astype(np.int64),
    }


def install(family: str, arrays: dict[str, np.ndarray]) -> None:
    np.savez_compressed(WEIGHTS / model.in_version(family), **arrays)
    model.stored.cache_clear()
    model.trained.cache_clear()


def start(image: np.ndarray, index: int, family: str, rng: np.random.Generator) -> Encoder:
    """An encoder for some variant of an image, at some rate."""
    image = image.transpose(1, 0, 2) if index % 2 else image
    if family == "reversible":
        image = image[128:384, 128:384]
    image = image[:, :, 1] if index % 13 == 0 else image
    bpp = np.exp(rng.uniform(*np.log(RATES[family])))
    size = int(bpp * image.shape[0] * image.shape[1] / 8)
    measure = "visual" if family == "visual" else "mse"
    return Encoder(Raster.of(image), Request(size, measure, family == "reversible"))


def thresholds(
    images: list[np.ndarray], family: str, rng: np.random.Generator
) -> list[tuple[Encoder, float]]:
    encoders = [start(image, index, family, rng) for index, image in enumerate(images)]
    for encoder in encoders:
        advance(encoder.walk, encoder.header.passes)
    least = 4.0 if family == "reversible" else 0.0
    return [(encoder, max(least, 1.4 * encoder.walk.now.threshold)) for encoder in encoders]


def collect(
    images: list[np.ndarray], family: str, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Notes in a random order, and the running means as encodes tend to leave them."""
    notebook, kept, means = np.empty(8_000_000, NOTE), [], []
    for index, image in enumerate(images):
        encoder = start(image, index, family, rng)
        walk = encoder.walk._replace(notes=notebook)
        advance(walk, encoder.header.passes)
        estimate(walk, encoder.steps)
        noted = min(int(walk.now.noted), len(notebook))
        kept.append(notebook.take(rng.permutation(noted)[:NOTES_PER_IMAGE]))
        means.append(walk.model.means)
    notes = np.concatenate(kept)
    return notes.take(rng.permutation(len(notes))), np.mean(means, axis=0).astype(np.int64)


def train(images: list[np.ndarray], family: str, sweeps: int) -> None:
    rng, arrays = np.random.default_rng(0), untrained(family)
    install(family, arrays)
    arrays["stirs"] = fit_stirs(thresholds(images[:80], family, rng))
    for some, count in ((images[:20], 1), (images, sweeps)):
        install(family, arrays)
        notes, means = collect(some, family, rng)
        arrays["means"] = means.reshape(arrays["means"].shape)
        arrays["rows"], arrays["heads"] = fit_networks(notes, count, rng)
    install(family, arrays)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--family", choices=RATES, action="append", help="by default, all")
    parser.add_argument("--sweeps", type=int, default=3)
    arguments = parser.parse_args()
    images = corpus.pictures(arguments.corpus)
    for family in arguments.family or RATES:
        train(images, family, arguments.sweeps)


if __name__ == "__main__":
    main()
