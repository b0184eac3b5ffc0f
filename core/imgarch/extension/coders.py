"""The kinds of coder."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from imgarch.extension.plugin import Plugin
from imgarch.values.curve import Curve
from imgarch.values.layout import Layout
from imgarch.values.picture import Picture
from imgarch.values.raster import Raster, Samples


@dataclass(frozen=True, slots=True)
class Request:
    """What is asked of an embedded coder. A coder may ignore everything but `max_bytes`.

    Later releases may add fields, which it may ignore too.
    """

    max_bytes: int
    measure: str = "mse"
    """The loss to minimise and to track: an objective's `measure`. Take one that you do not
    know as "mse"."""
    reversible: bool = False
    """The full stream must be exact, and as short as it can be. See `Coder.reversible`."""
    enough_bytes: int = 0
    enough_loss: float = 0.0
    """The coder may stop once it has written `enough_bytes` and its loss is below this."""
    aim_bytes: int | None = None
    """Where the stream will be cut. Given only to a coder that `aims`."""
    enough_growth: float = 0.0
    """Past `enough_bytes`, the loss that is enough grows as this power of the length."""

    def enough_loss_at(self, size: int) -> float:
        return float(
            self.enough_loss * max(size / max(self.enough_bytes, 1), 1) ** self.enough_growth
        )


@dataclass(frozen=True, slots=True)
class Encoded:
    """An embedded stream and what its coder learned while writing it."""

    stream: bytes
    complete: bool
    """A larger limit would give no more bytes."""
    curve: Curve | None = None
    """From 0 bytes to the stream's end. Unless it is in the measure requested, the core
    measures one by decoding prefixes."""
    pass_ends: tuple[int, ...] = ()
    """Stream lengths at which the coder's passes end."""


class Coder(Plugin, ABC):
    """Turns a raster of one or three channels into a stream, and back."""

    version: ClassVar[int] = 1
    """Of the stream format, from 1 to 255. A reader refuses a newer one than it has."""
    objective: ClassVar[str] = "psnr"
    """The objective used when the user names none."""
    reversible: ClassVar[bool] = False
    """It honours `Request.reversible`, and so works with `--lossless`."""

    def refusal(self, layout: Layout) -> str | None:
        """Why a raster of this layout cannot be coded, or None if it can."""
        return None

    def for_version(self, version: int) -> "Coder":
        """The coder that decodes streams of this or an earlier `version`."""
        return self

    @abstractmethod
    def decode(self, stream: bytes, layout: Layout) -> Samples:
        """Samples of `layout.shape` and `layout.dtype`, within the layout's range.

        It runs on an instance with default options, so the stream must carry any that matter.
        The bytes may be hostile: return some picture or raise `ArchiveError`.
        """

    def decode_reduced(self, stream: bytes, layout: Layout, reduce: int) -> Samples | None:
        """Nearly the means of `decode`'s blocks of side 2**reduce, in `layout.reduced(reduce)`.

        None if the coder has no quicker way to them than to decode and average.
        """
        return None


class EmbeddedCoder(Coder):
    """A coder whose stream decodes when cut at any byte, even at 0."""

    aims: ClassVar[bool] = False
    """It does better when told where the cut will be, and is worth a second encode."""

    @abstractmethod
    def encode(self, raster: Raster, request: Request) -> Encoded | bytes:
        """The first `request.max_bytes` bytes of the raster's stream, or all if it is shorter.

        Plain bytes that stop short of the limit are taken to be the whole stream, so a coder that
        stops early must return `Encoded`. Leave the raster as it is.
        """


class SteppedCoder(Coder):
    """A coder that gives one stream for each setting, to be kept whole."""

    settings: ClassVar[range]
    """Consecutive whole numbers. A higher one gives a longer, better stream."""
    settings_per_doubling: ClassVar[float]
    """Roughly how far the setting must rise to double a stream. It guides the search."""
    bounded: ClassVar[bool] = False
    """Its setting is minus the largest error that any sample may have, so its last is 0 and is
    exact on every machine. It then works with `--lossless` and `--max-error`."""

    def first_setting(self, layout: Layout, size: int) -> int:
        """A guess, among `settings`, at the one that gives `size` bytes."""
        return self.settings[len(self.settings) // 2]

    @abstractmethod
    def encode(self, raster: Raster, setting: int, measure: str) -> bytes:
        """The stream at `setting`, tuned for `measure` where the coder knows how."""


class FileCoder(SteppedCoder):
    """A stepped coder whose streams are ordinary image files, so `arch export` can use it."""

    extensions: ClassVar[tuple[str, ...]]
    """Lower case, with the dot. Written files get the first."""

    @abstractmethod
    def adapt(self, picture: Picture) -> tuple[Picture, list[str]]:
        """A one-frame picture as the format can hold it, and what that lost, such as "alpha".

        The result is grey or RGB, in a layout that has no `refusal`.
        """

    @abstractmethod
    def encode_file(self, picture: Picture, setting: int, measure: str) -> bytes:
        """A whole file for an adapted picture, with its alpha and metadata.

        `decode` reads it too, and gives the samples without alpha.
        """

    @property
    def animates(self) -> bool:
        """Whether the frames of an animation are to be `joined`."""
        return False

    def joined(self, files: Sequence[bytes], durations_us: Sequence[int], loops: int) -> bytes:
        """One animation of files from `encode_file`. What it adds to their sizes must not depend
        on their settings."""
        raise NotImplementedError
