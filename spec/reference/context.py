"""context.md, "Header": the three families of the default coder."""

from contextlib import suppress
from typing import NamedTuple

from . import context_visual, wavelets
from .arithmetic import Decoder
from .basics import Array, Cursor, EndedError, Layout, require
from .context_aimed import AimedDecoder
from .context_filter import filtered
from .context_max import DeepDecoder
from .context_passes import PyramidDecoder


class Kind(NamedTuple):
    top: int
    last: int
    x: int
    f: int

    def open(
        self, decoder: Decoder, family: str, layout: Layout, header: wavelets.Header
    ) -> PyramidDecoder:
        if self.x == 131:
            return AimedDecoder(decoder, family, layout, header, self.last, self.f)
        return (DeepDecoder if self.x % 2 else PyramidDecoder)(
            decoder, family, 1 + self.x // 2, layout, header
        )


def decode(stream: bytes, layout: Layout) -> Array:
    cursor = Cursor(stream)
    try:
        header = wavelets.read_header(cursor, layout)
        byte = cursor.byte()
        x, top = cursor.byte() if byte >= 128 else 0, (byte & 63) - 12
        known = (1,) if header.reversible else (1, 2, 3, 131)
        require(byte < 128 or x in known, "an unknown context header")
        last, f = (top - cursor.byte(), cursor.byte()) if x == 131 else (-12, 0)
        family = decode_visual if byte & 64 else decode_unmasked
        return family(cursor, layout, header, Kind(top, last, x, f))
    except EndedError:  # inside the header
        return wavelets.uncentre(wavelets.zeros(layout), layout)


def decode_unmasked(cursor: Cursor, layout: Layout, header: wavelets.Header, kind: Kind) -> Array:
    require(kind.last >= -12, "a last plane below the lowest")
    family, last = ("reversible", 0) if header.reversible else ("plain", kind.last)
    picture = kind.open(Decoder(cursor.rest()), family, layout, header)
    with suppress(EndedError):
        picture.read_planes(kind.top, last)
    planes = wavelets.to_planes(picture.pyramid(), layout, header)
    if isinstance(picture, DeepDecoder) and not header.reversible and not picture.complete:
        planes = filtered(planes, picture, "plain", wavelets.CDF_97)
    return wavelets.to_samples(planes, layout, header)


def decode_visual(cursor: Cursor, layout: Layout, header: wavelets.Header, kind: Kind) -> Array:
    before_map, blue, red = cursor.byte(), cursor.signed_byte(), cursor.signed_byte()
    require(not header.reversible and not any(header.rotation), "not the visual wavelet header")
    require(kind.top - before_map >= kind.last >= -12, "a map after the last plane")

    decoder = Decoder(cursor.rest())
    picture = kind.open(decoder, "visual", layout, header)
    map_layout, map_header = context_visual.map_shape(layout)
    masking = PyramidDecoder(decoder, "plain", 1, map_layout, map_header)
    with suppress(EndedError):
        picture.read_planes(kind.top, kind.top - before_map + 1)
        masking.read_planes(map_header.levels + 3, 0)
        picture.read_planes(kind.top - before_map, kind.last)
    cells = context_visual.to_map(masking.pyramid(), layout)
    planes = context_visual.to_planes(picture.pyramid(), cells, layout, header.levels)
    if isinstance(picture, DeepDecoder) and not picture.complete and not masking.complete:
        planes = filtered(planes, picture, "visual", context_visual.STEPS)
    return context_visual.to_samples(planes, layout, blue, red)
