"""Fit the visual loss to SSIMULACRA2, then the `context` coder's forecast to that loss.

Both tables are printed, with their errors in points on images that they were not fitted on.
"""

import argparse
import io
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.optimize import least_squares, nnls

import corpus
from imgarch import Raster, Request
from imgarch.toolkit import visibility
from imgarch_plugins.coders.context import Context, visual_loss
from imgarch_plugins.coders.context.encoder import Encoder
from imgarch_plugins.visual import LOSS_TO_POINTS
from quick_ssimulacra2 import Reference

CHECKED = 5
"""One image in this many checks a fit, and is then fitted on with the others."""


def points(loss: np.ndarray) -> np.ndarray:
    return 100 - 10 * np.maximum(loss, 0) ** LOSS_TO_POINTS


def decodings(image: np.ndarray, index: int, rng: np.random.Generator) -> list[np.ndarray]:
    """By our coder under both measures, and by one standard codec."""
    raster, found = Raster.of(image), []
    for measure in ("visual", "visual", "mse"):
        size = int(raster.layout.pixels / 8 * np.exp(rng.uniform(np.log(0.15), np.log(2.5))))
        stream = Context().encode(raster, Request(size, measure)).stream
        found.append(Context().decode(stream, raster.layout))
    file, codec = io.BytesIO(), ("JPEG", "WEBP", "JPEG", "AVIF")[index % 4]
    Image.fromarray(image).save(file, codec, quality=int(rng.uniform(20, 92)), speed=8)
    return [*found, np.asarray(Image.open(file).convert("RGB"))]


def fit_judge(images: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    rows = []
    for index, image in enumerate(images):
        raster, reference = Raster.of(image), Reference(image)
        judge = visibility.Judge(raster)
        for decoded in map(Raster.of, decodings(image, index, rng)):
            plain = visibility.SQUARED_ERROR_WEIGHT * raster.mse(decoded)
            rows.append(
                [index, reference.score(decoded.samples), plain, *judge.terms(decoded).flat]
            )
    table = np.array([row for row in rows if 0 < row[1] < 99])
    checks, scores, plain, terms = (
        table[:, 0] % CHECKED == 0,
        table[:, 1],
        table[:, 2],
        table[:, 3:],
    )
    losses = ((100 - scores) / 10) ** (1 / LOSS_TO_POINTS)

    def solve(chosen: np.ndarray) -> np.ndarray:
        care = chosen * losses**-0.6
        return nnls(terms * care[:, None], (losses - plain) * care)[0]

    report("judge", (points(terms @ solve(~checks) + plain) - scores)[checks & (scores > 40)])
    return solve(np.ones_like(checks)).reshape(visibility.WEIGHTS.shape)


def fit_forecast(images: list[np.ndarray]) -> np.ndarray:
    rows = []
    for index, image in enumerate(images):
        raster = Raster.of(image[:, :, 1] if index % 13 == 1 else image)
        encoder = Encoder(raster, Request(raster.layout.pixels // 3, "visual"))
        encoder.run()
        stream, judge = encoder.finish().stream, visibility.Judge(raster)
        sizes, symptoms = encoder.symptoms()
        for end in range(len(sizes) - 2 - index % 3, max(len(sizes) - 22, 0), -5):
            decoded = Raster(Context().decode(stream[: sizes[end]], raster.layout), 8)
            rows.append([index, judge(decoded), *symptoms[end]])
    table = np.array([row for row in rows if 0.2 < row[1] < 60])
    checks, losses, symptoms = table[:, 0] % CHECKED == 0, table[:, 1], table[:, 2:]

    def foretold(terms: np.ndarray) -> np.ndarray:
        return visual_loss.loss(symptoms, terms[:-1].reshape(3, -1), terms[-1])

    def solve(chosen: np.ndarray) -> np.ndarray:
        def misses(terms: np.ndarray) -> np.ndarray:
            return np.log(foretold(terms) / losses)[chosen]

        counts = [visual_loss.GROUPS] * 3 + [1]
        start, least = (np.repeat(row, counts) for row in ([0.05, 0.5, 0.3, 0.05], [0, 0.3, 0, 0]))
        found = least_squares(misses, start, bounds=(least, 1.5), loss="soft_l1", f_scale=0.2)
        return found.x

    misses = points(foretold(solve(~checks))) - points(losses)
    report("forecast", misses[checks & (points(losses) > 40)])
    return solve(np.ones_like(checks))


def report(what: str, misses: np.ndarray) -> None:
    print(f"# {what}, above 40 points: bias {misses.mean():.2f}, deviation {misses.std():.2f}")


def rounded(table: np.ndarray) -> list[object]:
    return np.vectorize(lambda value: float(f"{value:.3g}"))(table).tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--judge", action="store_true", help="the loss too, which moves all points")
    arguments = parser.parse_args()
    images = corpus.pictures(arguments.corpus)
    if arguments.judge:
        visibility.WEIGHTS[:] = fit_judge(images, np.random.default_rng(0))
        print(f"WEIGHTS = np.array({rounded(visibility.WEIGHTS)})")
    terms = fit_forecast(images).round(3)
    print(f"TERMS = np.array({terms[:-1].reshape(3, -1).tolist()})\nHIDING = {terms[-1]}")


if __name__ == "__main__":
    main()
