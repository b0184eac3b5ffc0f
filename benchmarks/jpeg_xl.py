"""The held-out camera photos against JPEG XL by Butteraugli's 3-norm, at the same total bytes.

It needs libjxl's `butteraugli_main`. JPEG XL has effort 7, and one distance for the set.
"""

import sys
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import Image

from harness import Scorecard, corpus_argument, size_at
from looks import our_decodes

sys.path.append(str(Path(__file__).parents[1] / "training"))
from butteraugli import three_norm

BPP = 0.7
SHRINKING = 2
"""This takes out most of the cameras' own JPEG artefacts."""


def jpeg_xl(images: list[np.ndarray], budget: int) -> list[bytes]:
    distance = 2.0
    for _ in range(4):
        files = [imagecodecs.jpegxl_encode(image, distance=distance, effort=7) for image in images]
        distance *= (sum(map(len, files)) / budget) ** 1.2
    return files


def main() -> None:
    card, images = Scorecard(), []
    for path in sorted((corpus_argument(__doc__) / "camera").glob("*.jpg"))[::5]:
        with Image.open(path) as image:
            images.append(np.asarray(image.convert("RGB").reduce(SHRINKING)))
    files = jpeg_xl(images, sum(size_at(image, BPP) for image in images))
    theirs = np.mean(list(map(three_norm, images, map(imagecodecs.jpegxl_decode, files))))
    card.note("JPEG XL's mean 3-norm", theirs)
    for coder in ("context", "context:effort=max"):
        ours = map(three_norm, images, our_decodes(images, sum(map(len, files)), coder))
        card.at_most(f"{coder} / JPEG XL", np.mean(list(ours)) / theirs, 0.95)
    card.finish()


if __name__ == "__main__":
    main()
