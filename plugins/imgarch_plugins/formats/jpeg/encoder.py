"""Encoding JPEG with libjpeg-turbo, tables that scale smoothly and a dead zone."""

import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial

import numpy as np

from imgarch import Floats, Picture
from imgarch_plugins.formats.common import Array
from imgarch_plugins.formats.matching import Trial
from imgarch_plugins.formats.quiet import quiet

SETTINGS = range(705)
_SETTINGS_PER_OCTAVE = 64
_UNIT_SETTING = 256
"""The setting at which a table is used as it stands."""
_FINE_STEP = 12
_FINEST_DEAD_ZONE = 3
_FREQUENCY = np.hypot(*np.indices((8, 8))).ravel()
# Steps round up from the highest frequency down, so a flat table changes one entry at a time.
_ROUNDING = (np.argsort(np.argsort(_FREQUENCY, kind="stable")) + 0.5) / 64
_BUFFER_LOCK = threading.Lock()


@dataclass(frozen=True, slots=True)
class Recipe:
    """A step is `first * (1 + rise * frequency)`, for luma and then for chroma."""

    luma: tuple[float, float]
    chroma: tuple[float, float]
    dead_zone: float
    price: float
    """The MSE that one bit a pixel must save, at the unit setting, to justify full chroma."""

    def tables(self, subsampled: bool) -> Floats:
        """The steps for luma and chroma at the unit setting, row by row."""
        tables = np.array(
            [first * (1 + rise * _FREQUENCY) for first, rise in (self.luma, self.chroma)]
        )
        # A subsampled block covers four times the pixels, so its errors count four times.
        tables[1] *= 1 if subsampled else 2
        return tables


RECIPES = {
    "mse": Recipe((40, 0.03), (24, 0.03), 0.12, 200),
    "ssim": Recipe((28, 0.25), (18, 0.25), 0.15, 200),
    "visual": Recipe((14, 0.9), (12, 0.9), 0.1, 300),
}
_BY_EYE = Recipe((11, 1.25), (11, 1.25), 0.18, 0)
"""For writing a decoded picture again, which is smoother than a camera's."""
_MATCHED_SETTINGS = SETTINGS[192::4]
_CHROMA_COST = 12
"""Full chroma takes about as many bytes as this many settings do."""


def matched(picture: Picture, samples: Array) -> bytes:
    """A small JPEG of grey, RGB or CMYK (0 for no ink) that loses little more of `picture`."""
    import imagecodecs

    samples = np.atleast_3d(samples)
    trial, channels = Trial(picture, samples, grainy=True), samples.shape[2]
    recipe = _BY_EYE if trial.by_eye else RECIPES["mse"]
    sizes: dict[tuple[int, bool], int] = {}

    def round_trip(crops: Array, setting: int, subsampled: bool = False) -> Array:
        file = tuned(crops, recipe, scale_of(setting), subsampled, False)
        sizes[setting, subsampled] = len(file)
        if channels == 4:
            return np.asarray(255 - imagecodecs.jpeg8_decode(file, outcolorspace="CMYK"))
        return imagecodecs.jpeg8_decode(file)

    passing, settings = [], _MATCHED_SETTINGS
    if channels == 3:
        halved = trial.first_passing(settings, partial(round_trip, subsampled=True))
        if halved is not None:
            passing.append((halved, True))
            rival = halved - _CHROMA_COST
            worthwhile = trial.passes(round_trip(trial.samples, rival))
            settings = range(settings.start, rival + 1 if worthwhile else 0, settings.step)
    if (full := trial.first_passing(settings, round_trip)) is not None:
        passing.append((full, False))
    setting, subsampled = min(passing, key=sizes.__getitem__, default=(SETTINGS[-1], False))
    return tuned(samples, recipe, scale_of(setting), subsampled, True)


def scale_of(setting: int) -> float:
    return float(2 ** ((_UNIT_SETTING - setting) / _SETTINGS_PER_OCTAVE))


def tuned(
    samples: Array, recipe: Recipe, scale: float, subsampled: bool, progressive: bool
) -> bytes:
    tables = np.floor(recipe.tables(subsampled) * scale + _ROUNDING).clip(1, 255)
    if samples.shape[2] == 4:
        return coded(samples, tables[:1], False, progressive)
    # With steps this fine, rounding the edited samples would undo the edit.
    if tables.mean() < _FINEST_DEAD_ZONE:
        return coded(samples, tables, subsampled, progressive)
    from imgarch_plugins.formats.jpeg import deadzone

    planes = deadzone.prepared(samples, tables, subsampled, recipe.dead_zone)
    return coded(planes, tables, subsampled, progressive, "YCbCr")


def coded(
    samples: Array, tables: Array, subsampled: bool, progressive: bool, colour: str = "RGB"
) -> bytes:
    from PIL import Image

    (height, width, channels), file = samples.shape, io.BytesIO()
    mode = {1: "L", 3: colour, 4: "CMYK"}[channels]
    with (
        quiet(),
        _buffer_of(2 * samples.size)
        if tables.mean() < _FINE_STEP or channels == 4
        else nullcontext(),
    ):
        Image.frombytes(mode, (width, height), np.ascontiguousarray(samples).data).save(
            file,
            "JPEG",
            qtables=tables[:channels].clip(1, 255).astype(int).tolist(),
            subsampling="4:2:0" if subsampled else "4:4:4",
            optimize=True,
            progressive=progressive,
        )
    return file.getvalue()


@contextmanager
def _buffer_of(size: int) -> Iterator[None]:
    """Pillow fails if an optimised JPEG outgrows two bytes a pixel, as finely coded noise does."""
    from PIL import ImageFile

    with _BUFFER_LOCK:
        usual = ImageFile.MAXBLOCK
        ImageFile.MAXBLOCK = usual + size
        try:
            yield
        finally:
            ImageFile.MAXBLOCK = usual
