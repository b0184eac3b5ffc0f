"""context.md, "Header": the three families of the default coder."""

from contextlib import suppress

from . import context_visual, wavelets
from .arithmetic import Decoder
from .basics import Array, Cursor, EndedError, Layout, require
from .context_filter import filtered
from .context_max import DeepDecoder
from .context_passes import PyramidDecoder


def decode(stream: bytes, layout: Layout) -> Array:
    cursor = Cursor(stream)
    try:
        header = wavelets.read_header(cursor, layout)
        byte = cursor.byte()
        extension = cursor.byte() if byte >= 128 else 0
        require(byte < 128 or 1 <= extension <= 3, "an unknown context header")
        version, deep = 1 + extension // 2, extension % 2 == 1
        family = decode_visual if byte & 64 else decode_unmasked
        return family(cursor, layout, header, (byte & 63) - 12, deep, version)
    except EndedError:  # inside the header
        return wavelets.uncentre(wavelets.zeros(layout), layout)


def decode_unmasked(
    cursor: Cursor, layout: Layout, header: wavelets.Header, top: int, deep: bool, version: int
) -> Array:
    family, last = ("reversible", 0) if header.reversible else ("plain", -12)
    picture = (DeepDecoder if deep else PyramidDecoder)(
        Decoder(cursor.rest()), family, version, layout, header
    )
    with suppress(EndedError):
        picture.read_planes(top, last)
    planes = wavelets.to_planes(picture.pyramid(), layout, header)
    if deep and not header.reversible and not picture.complete:
        planes = filtered(planes, picture, "plain", wavelets.CDF_97)
    return wavelets.to_samples(planes, layout, header)


def decode_visual(
    cursor: Cursor, layout: Layout, header: wavelets.Header, top: int, deep: bool, version: int
) -> Array:
    before_map, blue, red = cursor.byte(), cursor.signed_byte(), cursor.signed_byte()
    require(not header.reversible and not any(header.rotation), "not the visual wavelet header")
    require(top - before_map >= -12, "a map after the last plane")

    decoder = Decoder(cursor.rest())
    picture = (DeepDecoder if deep else PyramidDecoder)(decoder, "visual", version, layout, header)
    map_layout, map_header = context_visual.map_shape(layout)
    masking = PyramidDecoder(decoder, "plain", 1, map_layout, map_header)
    with suppress(EndedError):
        picture.read_planes(top, top - before_map + 1)
        masking.read_planes(map_header.levels + 3, 0)
        picture.read_planes(top - before_map, -12)
    cells = context_visual.to_map(masking.pyramid(), layout)
    planes = context_visual.to_planes(picture.pyramid(), cells, layout, header.levels)
    if deep and not picture.complete and not masking.complete:
        planes = filtered(planes, picture, "visual", context_visual.STEPS)
    return context_visual.to_samples(planes, layout, blue, red)
