"""single.md: one stream behind a short header."""

import zlib
from collections.abc import Callable

from . import context, predictive, screen
from .basics import Array, Cursor, Layout, RefusedError, require
from .spiht import Spiht

CODERS: dict[tuple[str, int], Callable[[bytes, Layout], Array]] = {
    ("context", 1): context.decode,
    ("context", 2): context.decode,
    ("predictive", 1): predictive.decode,
    ("screen", 1): screen.decode,
    ("spiht", 1): Spiht.decode,
}


def decode(data: bytes) -> Array:
    """Samples, indexed by row, column and channel."""
    cursor = Cursor(data)
    require(cursor.take(2) == b"\x89\x61", "not an image")
    tag, version, byte = int.from_bytes(cursor.take(3), "little"), cursor.byte(), cursor.byte()
    require(byte < 64, "reserved bits")
    height, width = cursor.number(), cursor.number()
    require(1 <= height * width <= 2**25, "a size past its limit")
    layout = Layout(height, width, 3 if byte & 32 else 1, (byte & 15) + 1, bool(byte & 16))
    for (name, known_version), coder in CODERS.items():
        if (zlib.crc32(name.encode()) & 0xFFFFFF, known_version) == (tag, version):
            return coder(cursor.rest(), layout)
    raise RefusedError("an unknown coder, or an unknown version of one")
