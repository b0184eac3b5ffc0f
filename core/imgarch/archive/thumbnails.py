"""A member as a small picture for a screen."""

import html
import io
import math
from base64 import b64encode
from dataclasses import replace
from functools import lru_cache
from typing import cast

import numpy as np
from PIL import Image, ImageCms

from imgarch.archive.views import WHOLE, View
from imgarch.container.model import Entry
from imgarch.extension.coders import FileCoder
from imgarch.extension.registry import installed
from imgarch.text import printable
from imgarch.values.layout import Layout
from imgarch.values.picture import Frame, Picture
from imgarch.values.raster import Raster, Samples

_BITS_THAT_SHOW = 3.0
"""For each pixel of a thumbnail."""
_LEAST_BITS = 8 * 5120  # A visual stream spends some of its first bytes on its map.
_LONGEST_WEBP = 16383
_CLIPPED = 0.001  # The share of measurements at each end that may be black or white.


def enough_for(entry: Entry, frame: int, side: int) -> tuple[View, Layout | None]:
    """The least of a frame that fills a thumbnail, and the frame's layout where that is less."""
    if entry.stored or entry.shown_layout or not -len(entry.pages) <= frame < len(entry.pages):
        return WHOLE, None
    page = entry.pages[frame]
    layout = page.layout
    scale = max(layout.height, layout.width) / side
    if scale <= 1 or page.wide or page.labels or layout.bits < 8:
        return WHOLE, None
    bpp = max(_BITS_THAT_SHOW / scale**2, _LEAST_BITS / layout.pixels)
    return View(bpp, int(scale).bit_length() - 1), layout


def displayed(picture: Picture, layout: Layout | None, side: int) -> Samples:
    """The first frame in 8-bit sRGB, in the proportions of `layout`, within `side`."""
    frame = picture.frames[0]
    height, width = (layout or frame.raster.layout).shape[:2]
    if "palette" not in {**picture.metadata, **frame.metadata}:
        frame = _stretched(frame)
    # WebP holds just what a screen shows: 8 bits of RGB, and alpha.
    webp = cast(FileCoder, installed().coder("webp"))
    thinned = max(frame.raster.layout.shape[:2]) > _LONGEST_WEBP
    shown, _ = webp.adapt(replace(picture, frames=(_thinned(frame) if thinned else frame,)))
    samples, alpha = shown.frames[0].raster.samples, shown.frames[0].alpha
    image = Image.fromarray(np.dstack([samples, alpha.samples]) if alpha else samples)
    scale = min(side / max(height, width), 1)
    size = max(round(width * scale), 1), max(round(height * scale), 1)
    # The last row and column of a reduced picture may stand for only part of a block.
    block = 2 ** round(math.log2(max(height, width) / max(frame.raster.layout.shape[:2])))
    box = (0, 0, width / block, height / block) if layout and not thinned else None
    image = image.resize(size, Image.Resampling.LANCZOS, box, reducing_gap=3)
    if transform := _to_srgb(shown.metadata.get("icc", b""), image.mode):
        image = transform.apply(image)
    return np.array(image)


def as_figure(samples: Samples | None, caption: str) -> str:
    """As HTML."""
    picture = ""
    if samples is not None:
        Image.fromarray(samples).save(file := io.BytesIO(), "PNG")
        picture = f'<img alt="" src="data:image/png;base64,{b64encode(file.getvalue()).decode()}">'
    return f"<figure>{picture}<figcaption>{html.escape(printable(caption))}</figcaption></figure>"


def _thinned(frame: Frame) -> Frame:
    step = -(-max(frame.raster.layout.shape[:2]) // _LONGEST_WEBP)

    def thinned(raster: Raster) -> Raster:
        return Raster(np.ascontiguousarray(raster.samples[::step, ::step]), raster.bits)

    return replace(frame, raster=thinned(frame.raster), alpha=frame.alpha and thinned(frame.alpha))


def _stretched(frame: Frame) -> Frame:
    """Measurements and labels use any part of their range, so that part is spread over 8 bits."""
    layout = frame.raster.layout
    if frame.colour not in ("grey", "bands") or not (layout.bits > 8 or frame.exact):
        return frame
    values = frame.raster.samples[:, :, :1].astype(np.float32)
    valid = np.isfinite(values) & (values != frame.nodata)
    probes = values[valid][:: max(1, layout.pixels >> 18)].astype(np.float64)
    clipped = _CLIPPED * (layout.bits > 8)
    low, high = np.quantile(probes, [clipped, 1 - clipped]) if probes.size else (0, 0)
    if low == high:
        low, high = min(layout.lowest, low), max(layout.highest, high)
    shades = (np.where(valid, values, low) - low) * (255 / (high - low))
    alpha = frame.alpha and Raster((frame.alpha.samples * (255 / layout.peak)).astype(np.uint8), 8)
    return Frame(Raster(np.rint(shades.clip(0, 255)).astype(np.uint8), 8), "grey", alpha)


@lru_cache(maxsize=16)
def _to_srgb(profile: bytes, mode: str) -> ImageCms.ImageCmsTransform | None:
    if profile[16:20] != b"RGB " or b"sRGB IEC61966" in profile:
        return None
    try:
        screen, flags = ImageCms.createProfile("sRGB"), ImageCms.Flags.NOCACHE
        return ImageCms.buildTransform(io.BytesIO(profile), screen, mode, mode, flags=flags)
    except ImageCms.PyCMSError:
        return None
