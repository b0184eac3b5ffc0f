"""The images that anything may be fitted on, and those that are held out."""

from pathlib import Path

import numpy as np
from PIL import Image

TILE = 512
_SHRINKING = 2.3
"""Camera JPEGs are made smaller by this or more, which removes their artefacts."""


def pictures(corpus: Path) -> list[np.ndarray]:
    """Four fifths of `mixed/`, tiles of `large/` and of four fifths of `camera/`, shuffled."""
    mixed = sorted((corpus / "mixed").glob("*.png"))
    found = [_read(path) for index, path in enumerate(mixed) if index % 5]
    if not found:
        raise SystemExit(f"no images in {corpus / 'mixed'}")
    for image in map(_read, sorted((corpus / "large").glob("*.png"))):
        found += _tiles(image)
    for index, path in enumerate(sorted((corpus / "camera").glob("*.jpg"))):
        found += _tiles(_shrunk(path)) if index % 5 else []
    return [found[index] for index in np.random.default_rng(0).permutation(len(found))]


def _tiles(image: np.ndarray) -> list[np.ndarray]:
    """They cover it evenly, and may overlap a little."""
    rows, columns = (
        np.linspace(0, side - TILE, round(side / TILE) * (side >= TILE)).astype(int)
        for side in image.shape[:2]
    )
    return [image[y : y + TILE, x : x + TILE].copy() for y in rows for x in columns]


def _shrunk(path: Path) -> np.ndarray:
    image = Image.fromarray(_read(path))
    scale = max(_SHRINKING, min(image.size) / (2 * TILE))
    width, height = (int(side / scale) for side in image.size)
    return np.asarray(image.resize((width, height), Image.Resampling.LANCZOS))


def _read(path: Path) -> np.ndarray:
    with Image.open(path) as image:
        return np.asarray(image.convert("RGB"))
