"""Turns the errors of images into the qualities that a report gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from imgarch.container.model import Entry, Index
from imgarch.extension.kinds import Objective
from imgarch.pipeline.allocate.images import UNLIMITED, Stream
from imgarch.pipeline.encode.members import CodedImage, PendingMember
from imgarch.pipeline.write.checking import Measured
from imgarch.values.layout import EXACT_MSE
from imgarch.values.report import Loss, MemberReport, Quality


@dataclass(frozen=True)
class Scale:
    unit: str
    poor: float
    drastic: float
    """A loss of more than this is not made lightly."""

    @property
    def poor_in_words(self) -> str:
        return f"{self.poor:g} {self.unit}"


POINTS, DECIBELS = Scale("points", 30, 10), Scale("dB", 25, 2)


@dataclass(frozen=True)
class Grade:
    """An image's quality in points, or as PSNR where its objective has none."""

    value: float
    scale: Scale

    @classmethod
    def of(cls, objective: Objective, psnr: float, score: float) -> "Grade":
        return cls(score, POINTS) if objective.unit == POINTS.unit else cls(psnr, DECIBELS)

    @property
    def is_poor(self) -> bool:
        return self.value < self.scale.poor

    def __str__(self) -> str:
        return f"{self.value:.1f} {self.scale.unit}"


@dataclass(frozen=True)
class Decline:
    """What a rewrite does to the quality of an earlier member."""

    name: str
    before: Grade | None
    """None if it was exact, or if `after` is measured against its earlier decode."""
    after: Grade
    drop: float


def grade_of(images: Sequence[CodedImage], size_of: Callable[[CodedImage], int]) -> Grade:
    return Grade.of(images[0].objective, *qualities(images, lambda s: estimated(s, size_of(s))))


def declines(
    before: Sequence[Entry], after: Index, members: Sequence[PendingMember]
) -> list[Decline]:
    """The worst first. Each page of a member counts as an image."""
    old, new = ({entry.name: entry for entry in entries} for entries in (before, after.entries))
    found = []
    for member in members:
        name = member.entry.name
        if (
            name not in old
            or new[name].exact
            or not (member.load or new[name].size < old[name].size)
        ):
            continue
        for images in filter(None, member.images_by_frame()):
            then = grade_of(images, lambda image: UNLIMITED if member.load else image.end)  # noqa: B023
            now, known = grade_of(images, lambda s: s.size), not (member.load or old[name].exact)
            found.append(Decline(name, then if known else None, now, then.value - now.value))
    return sorted(found, key=lambda decline: -decline.drop / decline.after.scale.drastic)


def estimated(image: CodedImage, size: int, stream: Stream | None = None) -> tuple[float, float]:
    """MSE and loss from the curve, or from another `stream`'s."""
    if size >= image.most:
        return 0.0, 0.0
    point = (stream or image.stream).curve.at(size)
    return float(point.mse[0]), float(point.loss[0])


def qualities(
    images: Sequence[CodedImage], errors: Callable[[CodedImage], tuple[float, float]]
) -> tuple[float, float]:
    """PSNR over all of a member's channels and frames together, and its mean score."""
    found = [(image, *errors(image)) for image in images]
    first, pixels = images[0], [image.pixels for image in images]
    relative = np.average([mse / image.layout.peak**2 for image, mse, _ in found], weights=pixels)
    mse = float(relative) * first.layout.peak**2 or EXACT_MSE * first.layout.mse_scale
    psnr = first.layout.psnr(mse)
    if first.objective.measure == "mse":
        return psnr, first.objective.score(mse, first.layout)
    alike = [(s, loss) for s, _, loss in found if s.objective.spec == first.objective.spec]
    scores = [image.objective.score(loss, image.layout) for image, loss in alike]
    return psnr, float(np.average(scores, weights=[image.pixels for image, _ in alike]))


def member_report(entry: Entry, member: PendingMember, measured: Measured) -> MemberReport:
    basics = entry.name, entry.state, entry.size, entry.source_size, entry.pixels
    images = member.seen
    if entry.exact or not images:
        return MemberReport(*basics)
    psnr, score = qualities(images, lambda s: measured.get(s) or estimated(s, s.size))
    return MemberReport(*basics, psnr, score, images[0].objective.spec, images[0] in measured)


def summarise(
    reports: Sequence[MemberReport], images: Sequence[CodedImage], objective: str
) -> tuple[Quality, ...]:
    """Quality under each objective in use, `objective` first."""
    in_use = dict.fromkeys(report.objective for report in reports if report.objective)
    found = []
    for spec in sorted(in_use, key=lambda spec: spec != objective):
        group = [report for report in reports if report.objective == spec]
        rivals = [image for image in images if image.objective.spec == spec and not image.is_map]
        pixels = np.array([report.pixels for report in group], float)
        scores = np.array([report.score for report in group], float)
        psnrs = np.array([report.psnr for report in group], float)
        gain = _overall(rivals, lambda s: s.size) - _overall(rivals, lambda s: s.equal_size)
        found.append(
            Quality(
                objective=spec,
                unit=rivals[0].objective.unit,
                members=len(group),
                mean=float(np.average(scores, weights=pixels)),
                worst=float(scores.min()),
                mean_psnr=float(np.average(psnrs, weights=pixels)),
                gain=gain if len(rivals) > 1 and rivals[0].equal_size else None,
                measured=all(report.measured for report in group),
            )
        )
    return tuple(found)


def losses(
    before: Sequence[Entry], after: Index, members: Sequence[PendingMember]
) -> tuple[Loss, ...]:
    """What each member of `before` has given up by being cut, or recoded from an exact copy."""
    old, new = ({entry.name: entry for entry in entries} for entries in (before, after.entries))
    found = []
    for member in members:
        name, images = member.entry.name, member.seen
        if name not in old or new[name].exact or not images:
            continue
        given, unit = old[name].size - new[name].size, images[0].objective.unit
        if old[name].exact:
            found.append(Loss(name, given, None, unit))
        elif given > 0 and not member.load:
            _, then = qualities(images, lambda image: estimated(image, image.end))
            _, now = qualities(images, lambda image: estimated(image, image.size))
            found.append(Loss(name, given, then - now, unit))
    return tuple(found)


def _overall(images: Sequence[CodedImage], size_of: Callable[[CodedImage], int]) -> float:
    """An aimed stream says nothing of what other lengths would have given."""
    objective = images[0].objective
    scores = [objective.score(estimated(s, size_of(s), s.unaimed)[1], s.layout) for s in images]
    return objective.overall(np.array(scores), np.array([s.pixels * s.weight for s in images]))
