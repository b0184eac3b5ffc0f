"""The `jpeg` coder: libjpeg-turbo, with quantisation tables that scale smoothly."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from imgarch import Floats, Layout, Picture, Raster, option
from imgarch.toolkit.sampling import Mosaic, mosaic, without_seams
from imgarch_plugins.coders.standard.base import TunableCoder, pillow_encode, require
from imgarch_plugins.formats import jpeg
from imgarch_plugins.formats.common import Array
from imgarch_plugins.formats.fitting import Capacity
from imgarch_plugins.formats.jpeg import encoder, integrity, segments

_MOST_SCANS = 32
_HUFFMAN_FRAMES = (0xC0, 0xC2)


@dataclass(frozen=True)
class JpegCoder(TunableCoder):
    """JPEG, with optimised Huffman codes and tables that suit the objective."""

    name = "jpeg"
    title = "JPEG"
    extensions = jpeg.Jpeg.extensions[:4]
    capacity = replace(jpeg.CAPACITY, cmyk=False)
    settings = encoder.SETTINGS
    settings_per_doubling = 72
    half_bpp_setting = 250

    progressive: bool = option(True, "several scans, which is usually smaller")

    def capacity_for(self, picture: Picture) -> Capacity:
        return replace(jpeg.capacity_for(picture), cmyk=False)

    def encode_file(self, picture: Picture, setting: int, measure: str) -> bytes:
        capacity = self.capacity_for(picture)
        (samples,), tune = capacity.arrays(picture), self.tuning(measure)
        scale, scans = encoder.scale_of(setting), self.progressive
        colour = samples.shape[2] == 3
        if tune == "default":
            encoded = encoder.coded(samples, np.rint(_annex_k() * scale), colour, scans)
        elif not colour:
            encoded = encoder.tuned(samples, encoder.RECIPES[tune], scale, False, scans)
        else:
            sample = samples if isinstance(picture.frames[0].raster, Mosaic) else mosaic(samples)
            encoded = _with_best_chroma(samples, sample, encoder.RECIPES[tune], scale, scans)
        return jpeg.with_blobs(encoded, capacity.kept_blobs(picture), jfif=True)

    def stripped(self, file: bytes) -> bytes:
        return jpeg.with_blobs(file, {}, jfif=False)

    def checked_decode(self, stream: bytes, layout: Layout) -> Array:
        import imagecodecs

        parts = segments.split(stream)[0]
        header = integrity.Header.of(parts)
        require(Layout(header.height, header.width, len(header.sampling), header.bits) == layout)
        require(header.marker in _HUFFMAN_FRAMES and parts[-1].marker == segments.EOI)
        # Every scan costs a pass over the image, however few bytes it has.
        require(sum(part.marker == segments.SOS for part in parts) <= _MOST_SCANS)
        return imagecodecs.jpeg8_decode(segments.join(part for part in parts if not part.kind))


def _with_best_chroma(
    samples: Array, sample: Array | None, recipe: encoder.Recipe, scale: float, scans: bool
) -> bytes:
    """Subsampled or not, whichever costs less. A large picture is judged by a mosaic."""
    import imagecodecs

    tried = samples if sample is None else sample
    files = {s: encoder.tuned(tried, recipe, scale, s, scans) for s in (True, False)}

    def cost(subsampled: bool) -> float:
        """Error and bytes together, at the recipe's price."""
        pair = tried, imagecodecs.jpeg8_decode(files[subsampled])
        original, decoded = (Raster.of(a if sample is None else without_seams(a)) for a in pair)
        rate = 8 * len(files[subsampled]) / (tried.size // 3)
        return original.mse(decoded) + recipe.price * scale**2 * rate

    best = min(files, key=cost)
    return files[best] if tried is samples else encoder.tuned(samples, recipe, scale, best, scans)


@cache
def _annex_k() -> Floats:
    """The standard's example tables, which libjpeg uses unscaled at quality 50."""
    import io

    from PIL.JpegImagePlugin import JpegImageFile

    file = pillow_encode(np.zeros((1, 1, 3), np.uint8), "JPEG", quality=50)
    return np.array(list(JpegImageFile(io.BytesIO(file)).quantization.values()), float)
