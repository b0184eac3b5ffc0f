"""More pictures from the same corpus, and deep walks over them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from PIL import Image

from imgarch import Raster, Request
from imgarch_plugins.coders.context.deep.aiming import AimedEncoder
from imgarch_plugins.coders.context.encoder import Encoder

RATES = {
    "plain": (0.12, 2.2),
    "visual": (0.2, 2.0),
}
"""By family: the bits per pixel that it is trained for."""
_AIMED_SHARE, _CUT_SHARE = 0.8, 0.15
"""Of all streams, those that are aimed; of these, those that are cut short of their aim."""


def requests(
    images: list[np.ndarray], family: str, count: int, rng: np.random.Generator
) -> Iterator[tuple[Raster, Request]]:
    """Some variant of an image, at some rate."""
    for index in rng.permutation(max(count, len(images)))[:count]:
        raster = Raster.of(np.ascontiguousarray(_variant(images[index % len(images)], rng)))
        size = np.exp(rng.uniform(*np.log(RATES[family]))) * raster.layout.pixels / 8
        yield raster, Request(int(size), "visual" if family == "visual" else "mse")


def encoders(
    images: list[np.ndarray], family: str, count: int, rng: np.random.Generator
) -> Iterator[tuple[Raster, Encoder]]:
    """Deep ones for `requests`, ready to run."""
    for raster, request in requests(images, family, count, rng):
        if rng.random() > _AIMED_SHARE:
            yield raster, AimedEncoder(raster, request)
            continue
        aim = request.max_bytes
        limit = aim * rng.uniform(0.2, 1) if rng.random() < _CUT_SHARE else 2 * aim
        encoder = AimedEncoder(raster, replace(request, max_bytes=2 * aim, aim_bytes=aim))
        state = encoder.walk.bits.state
        state.limit = min(state.limit, 8 * int(limit))
        yield raster, encoder


def _variant(image: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Perhaps smaller, grey or in other colours; then shifted, flipped and turned."""
    if rng.random() < 0.3:
        side = int(rng.uniform(0.55, 0.95) * len(image))
        image = np.asarray(Image.fromarray(image).resize((side, side), Image.Resampling.LANCZOS))
    if (chance := rng.random()) < 0.05:
        image = image[:, :, 1]
    elif chance < 0.25:
        image = image[:, :, rng.permutation(3)]
    side = len(image) // 8 * 8 - 8
    top, left = rng.integers(len(image) - side + 1, size=2)
    image = image[top : top + side, left : left + side]
    image = image[:: rng.choice([-1, 1]), :: rng.choice([-1, 1])]
    return image.swapaxes(0, 1) if rng.random() < 0.5 else image
