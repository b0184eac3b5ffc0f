"""What the encoder and decoder share: the header, and the start of a walk."""

from __future__ import annotations

import struct
from dataclasses import dataclass, replace

import numpy as np

from imgarch import ArchiveError, Floats, Layout, Sizes
from imgarch.toolkit.bits import Bits
from imgarch.toolkit.jit import record
from imgarch.toolkit.lifting import Reals
from imgarch.toolkit.tracking import idle_ledger
from imgarch.toolkit.transform import Transform
from imgarch.toolkit.wavelets import CDF_97
from imgarch_plugins.coders.context.deep import network
from imgarch_plugins.coders.context.deep.last_pass import settle_bands
from imgarch_plugins.coders.context.deep.trellis import OVERSTATED, Step
from imgarch_plugins.coders.context.lattice import band_places, empty_lattice
from imgarch_plugins.coders.context.model import QUIET, RESTLESS, fresh_model, in_version
from imgarch_plugins.coders.context.passes import PASSES, Walk, run_passes
from imgarch_plugins.coders.context.version import VERSION
from imgarch_plugins.coders.context.visual_transform import VisualTransform

LOWEST_PLANE = -12
UNIFORM = np.ones(1, np.float32)
"""The steps or costs of a stream that has no map."""

_PLANE, _VISUAL, _EXTENDED = 0x3F, 0x40, 0x80
_AIMED = 0x83  # The extension of an aimed stream, which is deep and of version 2.
_NO_PLANE = -99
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
    step: Step | None = None
    """Of an aimed stream's trellis."""

    @classmethod
    def read(cls, stream: bytes, layout: Layout) -> tuple[Header, int] | None:
        """The header that a stream starts with, and its length; None if it is cut short."""
        found = Transform.read(stream, layout)
        if found is None or len(stream) == found[1]:
            return None
        transform, start = found
        flags, top = stream[start], (stream[start] & _PLANE) + LOWEST_PLANE
        extension = stream[start + 1 : start + 2] if flags & _EXTENDED else b""
        kind = int.from_bytes(extension)
        known = not extension or 0 < kind < 2 * version_for(transform)
        known |= kind == _AIMED and not transform.reversible
        if not known or not (transform.reversible or transform.wavelet == CDF_97):
            raise ArchiveError(_DAMAGED)
        start += 1 + bool(flags & _EXTENDED)
        middle = start + 2 * (kind == _AIMED)
        end = middle + (_VISUAL_FIELDS.size if flags & _VISUAL else 0)
        if len(stream) < end:
            return None
        step = Step(top - stream[start], stream[start + 1]) if kind == _AIMED else None
        header = cls(transform, top, 0, bool(kind & 1), 1 + (kind >> 1 & 1), step)
        if flags & _VISUAL:
            unmasked, blue, red = _VISUAL_FIELDS.unpack_from(stream, middle)
            visual = VisualTransform(layout, transform.levels, tints=(blue, red))
            if visual.header != transform.header:
                raise ArchiveError(_DAMAGED)
            header = replace(header, transform=visual, unmasked=unmasked)
        last = step.plane if step else LOWEST_PLANE
        if not LOWEST_PLANE <= last <= top - header.unmasked:
            raise ArchiveError(_DAMAGED)
        return header, end

    def __bytes__(self) -> bytes:
        transform, flags, fields = self.transform, self.top - LOWEST_PLANE, b""
        if self.step:
            fields = bytes([_AIMED, self.top - self.step.plane, self.step.fraction])
        elif extension := 2 * (self.version - 1) + self.deep:
            fields = bytes([extension])
        flags |= _EXTENDED * bool(fields)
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
        if self.step:
            return self.per_plane * (self.top - self.step.plane) + 1
        lowest = 0 if self.transform.reversible else LOWEST_PLANE
        return self.per_plane * max(0, self.top + 1 - lowest)


def version_for(transform: Transform) -> int:
    """The newest that a transform's streams have."""
    return 1 if transform.reversible else VERSION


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
    family, version = family_of(transform), min(version, version_for(transform))
    model, networks = fresh_model(in_version(family, version)), None
    if deep:
        name = in_version(f"{family}-max", version)
        model, networks = network.deepened(model, name, transform, lattice)
    now = record(
        plane=0,
        last=_NO_PLANE,
        threshold=0.0,
        stage=len(model.schedule),
        quiet=network.QUIET if deep else QUIET,
        restless=network.RESTLESS if deep else RESTLESS[version],
        noted=0,
    )
    values = pyramid.reshape(-1)
    return Walk(bits, lattice, model, values, values, now, idle_ledger(), UNIFORM, None, networks)


def begin(walk: Walk, top: int, step: Step | None = None) -> None:
    walk.now.plane, walk.now.threshold = top + 1, 2.0 ** (top + 1)
    if step:
        walk.now.last, walk.now.threshold = step.plane, step.size * 2 ** (top + 1 - step.plane)
        walk.lattice.bands["overstated"] = OVERSTATED * step.size


def passes_before_last(walk: Walk) -> int:
    """Until an aimed stream's last pass; in any other, more than it has."""
    return int(len(walk.model.schedule) * (walk.now.plane - walk.now.last) - walk.now.stage)


def advance(walk: Walk, count: int) -> tuple[Sizes, Floats]:
    """Run up to `count` passes. Give where each ended, and the bands' squared errors there."""
    bands, state = walk.lattice.bands, walk.bits.state
    ends, errors = np.empty(count, np.int64), np.empty((count, len(bands)))
    before_last = passes_before_last(walk)
    ordinary = min(count, before_last)
    done = run_passes(walk, ordinary, ends, errors) if ordinary > 0 else 0
    if done == before_last < count and not state.ended:
        settle_bands(walk, 0, len(bands))
        ends[done], errors[done] = state.position >> 3, bands["error"]
        done += 1
    return ends[:done], errors[:done]
