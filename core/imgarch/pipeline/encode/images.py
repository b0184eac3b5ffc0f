"""The run's coders, applied to one raster at a time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from imgarch.container.model import PLAIN, Part, Profile
from imgarch.container.plain import encode_plain, estimate_plain
from imgarch.container.stores import OpenFile
from imgarch.errors import UnsupportedError, UsageError
from imgarch.extension.calls import encode_embedded
from imgarch.extension.coders import Coder, EmbeddedCoder, Request, SteppedCoder
from imgarch.extension.kinds import Objective
from imgarch.extension.registry import installed
from imgarch.pipeline.allocate.allocation import exact_trial_limit
from imgarch.pipeline.allocate.images import LEAST_BYTES, UNLIMITED
from imgarch.pipeline.encode.candidates import Candidates, Content
from imgarch.pipeline.encode.floors import Floors
from imgarch.pipeline.encode.members import CodedImage
from imgarch.pipeline.encode.streams.base import CodedStream
from imgarch.pipeline.encode.streams.embedded import EmbeddedStream
from imgarch.pipeline.encode.streams.stepped import SteppedStreams
from imgarch.values.layout import Layout
from imgarch.values.raster import Raster

# A curve is an estimate, so a stream goes on to this share of the loss that `--quality` allows.
_PAST_QUALITY = 0.85
_PAST_EQUAL_SHARE, _PAST_AIM, _BACKSTOP = 1.05, 1.15, 3.0
_PLAIN_REACH = _DRAWN_REACH = 4
_NOT_WORTH_A_CODER = 64
# Up to so many pixels, looking at the loss after each pass costs more than stopping early saves.
_TOO_SMALL_TO_WATCH = 80 * 80
LOSS_GROWTH = {"visual": 0.35}
"""By measure: among the images of one allocation, loss goes as about this power of the rate."""


@dataclass(frozen=True)
class Depth:
    """How far a first encode goes, in bytes per pixel."""

    equal: float
    """The set's mean rate."""
    most: float
    budget: int = UNLIMITED
    enough_loss: Mapping[tuple[str, int], float] = field(default_factory=dict)
    """By measure and sample depth: a loss that an image at the mean rate is unlikely to beat."""

    @classmethod
    def blind(cls, budget: int, pixels: int) -> "Depth":
        """For when no sample has shown how deep to go."""
        rate = budget / max(pixels, 1)
        return cls(rate, 2 * rate, budget)

    def request(self, pixels: float, measure: str, bits: int) -> Request:
        loss = self.enough_loss.get((measure, bits), 0.0) if pixels > _TOO_SMALL_TO_WATCH else 0.0
        growth = LOSS_GROWTH.get(measure, 0.0) if loss else 0.0
        # Where the loss foretells the cut, the limit is only a backstop.
        most = max(self.most, _BACKSTOP * self.equal) if growth else self.most
        limit = min(int(most * pixels) + 8 * LEAST_BYTES, max(self.budget, LEAST_BYTES))
        enough = int(_PAST_EQUAL_SHARE * self.equal * pixels)
        return Request(limit, measure, False, enough, loss, enough_growth=growth)


UNBUDGETED = Depth(1 / 16, 1.0)
"""Where only `--quality` says how far to go."""


def uncuttable(part: Part) -> Part:
    return replace(part, profile=replace(part.profile, cuttable=False), curve=b"", floor=0)


class ImageEncoder:
    def __init__(
        self,
        coders: Sequence[Coder],
        floors: Floors,
        spool: OpenFile,
        *,
        exact: bool = True,
    ) -> None:
        """With no `coders`, content chooses. Without `exact`, plain coding will not do."""
        self._exact = exact
        self.candidates = Candidates(tuple(coders))
        self.floors = floors
        self._spool = spool

    def encode(
        self,
        raster: Raster,
        objective: Objective,
        pixels: float,
        weight: float,
        depth: Depth,
        most: int,
        content: Content = Content(),  # noqa: B008
    ) -> CodedImage:
        """Encode a raster for the first time. No stream longer than `most` is of use."""
        request = depth.request(pixels, objective.measure, raster.bits)
        request = replace(request, max_bytes=min(request.max_bytes, most))
        if self.floors.quality and objective.measure == "visual":
            loss = min(request.enough_loss or math.inf, _PAST_QUALITY * self.floors.loss)
            request = replace(
                request,
                enough_loss=loss if depth.budget == UNLIMITED or request.enough_loss else 0.0,
                enough_growth=0.0,
            )
        expected = min(int(depth.equal * pixels), most)
        if self.floors.max_error is None:
            first = self._able(raster.layout, content, objective)[0]
            stream = self._stream(first, objective, raster, request, expected)
        else:
            stream = self._bounded(objective, raster, None if depth is UNBUDGETED else expected)
        image = CodedImage(stream, objective, raster.layout, pixels, weight, most=most)
        image.content, image.inexact_within = content, UNLIMITED if content.lossy else -1
        if content.drawn and not content.lossy and not self.candidates.named:
            image.drawn = True
            self.try_exact(image, raster, min(most, _DRAWN_REACH * request.max_bytes))
        self._set_floor(image, raster)
        self._offer_plain(image, raster, _PLAIN_REACH * max(request.max_bytes, image.floor))
        return image

    def plain(self, raster: Raster) -> Part:
        data = self._spool.append(encode_plain(raster))
        return Part(PLAIN, data, data.size, raster.bits, exact=True)

    def rigid(self, raster: Raster, content: Content) -> Part:
        """An exact coding that no edit, by any release, will cut."""
        plain = self.plain(raster)
        if plain.size < _NOT_WORTH_A_CODER:
            return plain
        found = self._exact_codings(raster, installed().objective("psnr"), content, plain.size)
        return uncuttable(min([plain, *found], key=lambda part: part.size))

    def smallest_exact(
        self, raster: Raster, objective: Objective, content: Content, most: int
    ) -> Part | None:
        """None if nothing exact looks like fitting in `most` bytes."""
        found = self._exact_codings(raster, objective, content, most)
        if self._exact and estimate_plain(raster) < 1.1 * min([most, *(p.size for p in found)]):
            found.append(self.plain(raster))
        return min(found, key=lambda part: part.size, default=None)

    def _exact_codings(
        self, raster: Raster, objective: Objective, content: Content, most: int
    ) -> list[Part]:
        found: list[Part] = []
        for coder in self.candidates.exact(content):
            if coder.refusal(raster.layout):
                continue
            if isinstance(coder, SteppedCoder):
                data = self._spool.append(coder.encode(raster, 0, objective.measure))
                profile = Profile(coder.name, coder.version, False, objective.spec)
                found.append(Part(profile, data, data.size, raster.bits, exact=True))
            else:
                assert isinstance(coder, EmbeddedCoder)
                limit = min([most, *(part.size for part in found)])
                request = Request(limit, objective.measure, reversible=True)
                # A trial that does not fit is worth neither a curve nor room in the spool.
                if (encoded := encode_embedded(coder, raster, request)).complete:
                    stream = EmbeddedStream(coder, objective, self._spool, raster, request, encoded)
                    found.append(self._whole(stream, raster))
        return found

    def try_exact(self, image: CodedImage, raster: Raster, limit: int) -> None:
        """Look for an exact coding of up to `limit` bytes."""
        part = self.smallest_exact(raster, image.objective, image.content, limit)
        image.inexact_within = (
            UNLIMITED if part and (part.size <= limit or _is_stepped(part)) else limit
        )
        if part:
            image.offer_exact(part)
        stream, end = image.stream, image.stream.end
        whole = stream.cuttable and end < image.most and not stream.unsure(end)
        if whole and not stream.real_mse(raster, end):
            image.offer_exact(self._whole(stream, raster))

    def try_exact_at_cut(self, image: CodedImage, raster: Raster) -> None:
        self.try_exact(image, raster, exact_trial_limit(image, image.cut))

    def has_rivals(self, image: CodedImage) -> bool:
        free = self.floors.max_error is None and not image.is_exact
        return free and len(self._able(image.layout, image.content, image.objective)) > 1

    def choose_coder(self, image: CodedImage, raster: Raster) -> None:
        """Give the image to whichever coder does best with the bytes that it has."""
        request = Request(min(2 * max(image.size, image.equal_size), image.most))
        rivals = self._able(image.layout, image.content, image.objective)[1:]
        streams = [self._stream(c, image.objective, raster, request, image.size) for c in rivals]
        self._contest(image, raster, streams)

    def can_aim(self, image: CodedImage) -> bool:
        stream = image.stream
        return isinstance(stream, EmbeddedStream) and stream.coder.aims and not image.is_exact

    def aim(self, image: CodedImage, raster: Raster) -> None:
        """Encode again, now that the cut is known."""
        assert isinstance(image.stream, EmbeddedStream)
        depth = int(_PAST_AIM * max(image.size, image.equal_size))
        request = Request(depth, aim_bytes=image.size)
        aimed = EmbeddedStream(image.stream.coder, image.objective, self._spool, raster, request)
        image.unaimed = image.stream
        self._contest(image, raster, [aimed])
        image.size = min(image.size, image.end)

    def _contest(self, image: CodedImage, raster: Raster, rivals: list[CodedStream]) -> None:
        ranked = sorted([image.stream, *rivals], key=lambda s: s.real_loss(raster, image.size))
        for stream in ranked[: ranked.index(image.stream)]:
            floor = self._floor(stream, raster, image.size)
            if floor is not None:
                image.stream, image.floor, image.loss_floor = stream, floor, None
                return

    def _stream(
        self, coder: Coder, objective: Objective, raster: Raster, request: Request, expected: int
    ) -> CodedStream:
        if isinstance(coder, SteppedCoder):
            guess = not self.floors
            return SteppedStreams(coder, objective, self._spool, raster, expected, guess=guess)
        assert isinstance(coder, EmbeddedCoder)
        return EmbeddedStream(coder, objective, self._spool, raster, request)

    def _floor(self, stream: CodedStream, raster: Raster, most: int) -> int | None:
        """The length that meets the floors; None if it would be over `most`."""
        floor = 0
        for bound in self.floors.bounds(raster):
            reached = stream.reach(raster, bound, most)
            if reached is None or reached > most:
                return None
            floor = max(floor, reached)
        return floor

    def _whole(self, stream: CodedStream, raster: Raster) -> Part:
        """A stream that ends exact, with the floor that a later cut must keep to."""
        end = stream.end
        floor = self._floor(stream, raster, end)
        return replace(stream.part(end), exact=True, floor=end if floor is None else floor)

    def _set_floor(self, image: CodedImage, raster: Raster) -> None:
        floor = self._floor(image.stream, raster, image.most)
        if floor is None or (floor and image.mse(floor) < raster.layout.mse_scale):
            if image.inexact_within < image.most:
                self.try_exact(image, raster, image.most)
        elif self.floors.quality and image.inexact_within < floor:
            self.try_exact(image, raster, min(floor, image.most))
        if floor is None and image.most == UNLIMITED:
            curve = image.stream.curve
            if self.floors.quality:
                raise UsageError(f"this coder cannot give every image {self.floors}; ask for less")
            best = raster.layout.psnr(float(curve.mse[-1]))
            raise UsageError(f"--min-psnr is above the {best:.1f} dB that this coder can reach")
        image.floor = image.most if floor is None else min(floor, image.most)

    def _offer_plain(self, image: CodedImage, raster: Raster, reach: int) -> None:
        if self._exact and estimate_plain(raster) < min(reach, image.most):
            image.offer_exact(self.plain(raster))

    def _bounded(self, objective: Objective, raster: Raster, expected: int | None) -> CodedStream:
        coder = _willing(self.candidates.bounded(), raster.layout)[0]
        assert isinstance(coder, SteppedCoder)
        bound = int(min(self.floors.max_error or 0, raster.layout.peak))
        return SteppedStreams(coder, objective, self._spool, raster, expected, bound)

    def _able(self, layout: Layout, content: Content, objective: Objective) -> list[Coder]:
        return _willing(self.candidates.lossy(layout, content, objective), layout)


def _willing(coders: list[Coder], layout: Layout) -> list[Coder]:
    if not (able := [coder for coder in coders if not coder.refusal(layout)]):
        raise UnsupportedError(f"{coders[0].name}: {coders[0].refusal(layout)}")
    return able


def _is_stepped(part: Part) -> bool:
    """Such a coding is whole whatever its length, so trying again with more room finds no other."""
    return not part.profile.cuttable and part.profile != PLAIN
