"""Members whose bytes are still being decided."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import TypeAlias

from imgarch.container.model import Entry, Part, Region
from imgarch.pipeline.allocate.images import Cut, Image, Member
from imgarch.pipeline.encode.candidates import Content
from imgarch.pipeline.encode.streams.base import CodedStream
from imgarch.values.layout import Layout
from imgarch.values.raster import Raster

Rasters: TypeAlias = Callable[[], Iterator[Raster]]
"""Reads a picture afresh, and gives a raster for each of its member's slots."""

_LEAST_INDEX_BYTES_PER_PART = 9
_LEAST_MAP = 1 / 16


@dataclass(eq=False, slots=True)
class CodedImage(Image):
    """An image with its bytes, and the `Cut` that it was last given."""

    stream: CodedStream
    exact: Part | None = None
    """The smallest exact coding found, used when `size` reaches it."""
    size: int = 0
    equal_size: int = 0
    guarded_size: int = 0
    is_map: bool = False
    content: Content = Content()  # noqa: RUF009
    unaimed: CodedStream | None = None
    """The stream that the cut was chosen by, if an aimed one may have replaced it."""

    @property
    def cut(self) -> Cut:
        return Cut(self.size, self.equal_size, self.guarded_size)

    @property
    def is_exact(self) -> bool:
        return self.size >= self.exact_size

    def become(self, copy: "CodedImage") -> None:
        """Take on what was done to a copy."""
        for name in (each.name for each in fields(self)):
            setattr(self, name, getattr(copy, name))

    def offer_exact(self, part: Part) -> None:
        if part.size < self.exact_size:
            self.exact, self.exact_size, self.most = part, part.size, min(self.most, part.size)

    def part(self) -> Part:
        if self.exact and self.is_exact:
            return self.exact
        return replace(self.stream.part(self.size), floor=min(self.floor, self.size))


@dataclass(eq=False, slots=True)
class PendingMember:
    """One member. `slots` line up with the regions of `entry`'s frames."""

    entry: Entry
    slots: list[CodedImage | Part] = field(default_factory=list)
    original: Entry | None = None
    """The member as it would be if its file, or its earlier coding, were kept as it is."""
    hoped_size: int | None = None
    """What recompressing `original` might bring it to, until that has been tried."""
    load: Rasters | None = None
    """None for a member that is only being kept."""
    left_behind: tuple[str, ...] = ()
    second_hand: bool = False
    """Its picture was decoded from a lossy member, so no coding of it is exact."""
    history: bytes = b""
    """A digest of its input and of all that has been done to it, by which a run resumes."""

    @property
    def images(self) -> list[CodedImage]:
        return [slot for slot in self.slots if isinstance(slot, CodedImage)]

    @property
    def seen(self) -> list[CodedImage]:
        """The images whose quality is the member's: all but maps."""
        return [image for image in self.images if not image.is_map]

    def images_by_frame(self) -> Iterator[list[CodedImage]]:
        slots = iter(self.slots)
        for frame in self.entry.pages:
            own = [next(slots) for _ in frame.regions()]
            yield [slot for slot in own if isinstance(slot, CodedImage)]

    @property
    def fixed_bytes(self) -> int:
        """Stream bytes that are not open to the solver."""
        if self.entry.stored:
            return self.entry.size
        return sum(slot.size for slot in self.slots if isinstance(slot, Part))

    def keep_original(self) -> None:
        assert self.original is not None
        assert self.hoped_size is None
        self.entry, self.slots = self.original, list(self.original.parts)
        self.original, self.load, self.left_behind, self.second_hand = None, None, (), False

    def offer(self, original: Entry, lowers_most: bool = True) -> None:
        """Make this the way to keep it as it is, whose size is where its images' curves end."""
        self.original, self.hoped_size, left = original, None, original.size
        for slot in self.slots if lowers_most else ():
            if isinstance(slot, CodedImage):
                only_exact = slot.floor >= slot.most
                slot.most = min(slot.exact_size, max(left, 1))
                slot.floor = slot.most if only_exact else min(slot.floor, slot.most)
            left -= slot.size if isinstance(slot, Part) else slot.least

    def drop_maps(self) -> None:
        entry, names = self.entry, [frame.extra for frame in self.entry.frames if frame.extra]
        del self.slots[sum(1 for frame in entry.pages for _ in frame.regions()) :]
        self.entry = replace(entry, frames=entry.pages, left_behind=(*entry.left_behind, *names))
        self.left_behind += tuple(names)

    def keep_exact(self, image: CodedImage) -> None:
        """By an exact coding or as the whole file, whichever is the end of its curve."""
        image.size = image.most
        if image.exact and image.is_exact:
            self.slots[self.slots.index(image)] = image.exact
        else:
            self.keep_original()

    def finished(self, part_of: Callable[[CodedImage], Part]) -> Entry:
        parts = [part_of(slot) if isinstance(slot, CodedImage) else slot for slot in self.slots]
        if self.second_hand:
            parts = [replace(part, exact=False) for part in parts]
        return self.entry.with_parts(parts)


def claim(region: Region, frame: Layout, picture: Layout, is_map: bool) -> float:
    """The pixels that a part stands for. However small a map is, it changes the whole picture."""
    pixels = region.own * region.layout.samples / frame.channels
    return pixels * max(_LEAST_MAP * picture.pixels / frame.pixels, 1) if is_map else pixels


def images_of(members: Iterable[PendingMember]) -> list[CodedImage]:
    return [image for member in members for image in member.images]


def for_allocation(members: Sequence[PendingMember]) -> list[Member]:
    uses = Counter(blob for member in members for blob in set(member.entry.blobs))

    def beside_streams(entry: Entry, parts: int) -> int:
        own_metadata = sum(blob.cost for blob in set(entry.blobs) if uses[blob] <= 1)
        return own_metadata + _LEAST_INDEX_BYTES_PER_PART * parts

    def file_size(member: PendingMember) -> int | None:
        if (file := member.original) is None:
            return None
        as_it_is = (member.hoped_size or file.size) + beside_streams(file, max(1, len(file.parts)))
        return as_it_is - member.fixed_bytes - beside_streams(member.entry, len(member.slots))

    return [
        Member(m.images, m.load is not None, file_size(m), m.hoped_size is None) for m in members
    ]
