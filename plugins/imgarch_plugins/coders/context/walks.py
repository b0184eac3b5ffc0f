"""What the encoder and decoder share: the header, and the start of a walk."""

from __future__ import annotations

import struct
from dataclasses import dataclass

import numpy as np

from imgarch import ArchiveError, Floats, Layout, Sizes
from imgarch.toolkit.bits import Bits
from imgarch.toolkit.jit import record
from imgarch.toolkit.lifting import Reals
from imgarch.toolkit.tracking import idle_ledger
from imgarch.toolkit.transform import Transform
from imgarch.toolkit.wavelets import CDF_97
from imgarch_plugins.coders.context import VERSION
from imgarch_plugins.coders.context.deep import network
from imgarch_plugins.coders.context.lattice import band_places, empty_lattice
from imgarch_plugins.coders.context.model import QUIET, RESTLESS, fresh_model, in_version
from imgarch_plugins.coders.context.passes import PASSES, Walk, run_passes
from imgarch_plugins.coders.context.visual_transform import VisualTransform

LOWEST_PLANE = -12
UNIFORM = np.ones(1, np.float32)
"""The steps or costs of a stream that has no map."""

_PLANE, _VISUAL, _EXTENDED = 0x3F, 0x40, 0x80
_VISUAL_FIELDS = struct.Struct("Bbb")
_DAMAGED = "the context header is damaged, or from a newer imgarch"


@dataclass(frozen=True)
class Header:
    transform: Transform
    top: int
    """The first plane."""
    unmasked: int = 0
    """In a visual stream, the planes that come before its map."""
    deep: bool = False
    """The stream was made with `effort=max`."""
    version: int = VERSION

    @classmethod
    def read(cls, stream: bytes, layout: Layout) -> tuple[Header, int] | None:
        """The header that a stream starts with, and its length; None if it is cut short."""
        found = Transform.read(stream, layout)
        if found is None or len(stream) == found[1]:
            return None
        transform, start = found
        flags, top = stream[start], (stream[start] & _PLANE) + LOWEST_PLANE
        extension = stream[start + 1 : start + 2] if flags & _EXTENDED else b""
        version, deep = 1 + (int.from_bytes(extension) >> 1), bool(int.from_bytes(extension) & 1)
        unknown = extension == b"\0" or version > VERSION
        if unknown or not (transform.reversible or transform.wavelet == CDF_97):
            raise ArchiveError(_DAMAGED)
        start += 1 + bool(flags & _EXTENDED)
        end = start + (_VISUAL_FIELDS.size if flags & _VISUAL else 0)
        if len(stream) < end:
            return None
        if not flags & _VISUAL:
            return cls(transform, top, 0, deep, version), end
        unmasked, blue, red = _VISUAL_FIELDS.unpack_from(stream, start)
        visual = VisualTransform(layout, transform.levels, tints=(blue, red))
        if visual.header != transform.header or top - unmasked < LOWEST_PLANE:
            raise ArchiveError(_DAMAGED)
        return cls(visual, top, unmasked, deep, version), end

    def __bytes__(self) -> bytes:
        transform, flags, fields = self.transform, self.top - LOWEST_PLANE, b""
        if extension := 2 * (self.version - 1) + self.deep:
            flags, fields = flags | _EXTENDED, bytes([extension])
        if isinstance(transform, VisualTransform):
            flags |= _VISUAL
            fields += _VISUAL_FIELDS.pack(self.unmasked, *transform.tints)
        return transform.header + bytes([flags]) + fields

    @property
    def per_plane(self) -> int:
        """The passes in each plane."""
        return network.PASSES if self.deep else PASSES

    @property
    def passes(self) -> int:
        """The most that the stream can have."""
        lowest = 0 if self.transform.reversible else LOWEST_PLANE
        return self.per_plane * max(0, self.top + 1 - lowest)


def family_of(transform: Transform) -> str:
    """Which trained model codes a transform's pyramids."""
    if isinstance(transform, VisualTransform):
        return "visual"
    return "reversible" if transform.reversible else "plain"


def new_walk(
    transform: Transform, pyramid: Reals, bits: Bits, deep: bool = False, version: int = VERSION
) -> Walk:
    """A walk with nothing known. `begin` gives it its first plane."""
    lattice = empty_lattice(transform)
    bands, places = lattice.bands, band_places(transform)
    bands["cost"], bands["quantum"] = transform.costs[places], transform.quanta[places]
    bands["lowest_plane"] = np.log2(bands["quantum"]) if transform.reversible else LOWEST_PLANE
    family = family_of(transform)
    model, networks = fresh_model(in_version(family, version)), None
    if deep:
        name = in_version(f"{family}-max", version)
        model, networks = network.deepened(model, name, transform, lattice)
    now = record(
        plane=0,
        threshold=0.0,
        stage=len(model.schedule),
        quiet=network.QUIET if deep else QUIET,
        restless=network.RESTLESS if deep else RESTLESS,
        noted=0,
    )
    values = pyramid.reshape(-1)
    return Walk(bits, lattice, model, values, now, idle_ledger(), UNIFORM, None, networks)


def begin(walk: Walk, top: int) -> None:
    walk.now.plane, walk.now.threshold = top + 1, 2.0 ** (top + 1)


def advance(walk: Walk, count: int) -> tuple[Sizes, Floats]:
    """Run up to `count` passes. Give where each ended, and the bands' squared errors there."""
    ends, errors = np.empty(count, np.int64), np.empty((count, len(walk.lattice.bands)))
    done = run_passes(walk, count, ends, errors) if count else 0
    return ends[:done], errors[:done]
