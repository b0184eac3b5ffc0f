"""Allocation: from curves, floors and a budget to lengths, and to requests for what it lacks.

Nothing here reads a picture or changes its arguments. `pipeline/plan.py` serves the requests.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from imgarch.pipeline.allocate.exactness import leaps, within_a_leap
from imgarch.pipeline.allocate.images import Cut, Image, Member
from imgarch.pipeline.allocate.lengths import Lengths, lengths_of
from imgarch.pipeline.allocate.method import Method

DOUBT = 10 ** (-0.4 / 10)
"""Estimates of a ratio of errors along one curve are good to 0.4 dB."""

# A stream this near its end is encoded further with those that ran out, which saves a round.
_NEARLY = 1.15
# Below this error, at 8 bits, an exact coding may be within reach.
_NEAR_EXACT_MSE = 1.0
# An exact coding only counts once it is affordable, so a trial gives up not far beyond that.
_TRIAL_REACH = 1.3


class Work(Enum):
    """What can be requested, with its name in a progress bar."""

    ENCODE_FURTHER = "Encoding further"
    TRY_EXACT = "Coding exactly"
    RECOMPRESS = "Recompressing"
    STORE_FILE = "Storing"
    KEEP_EXACT = "Keeping exactly"
    CHECK_LOSS = "Checking losses"


class Request(NamedTuple):
    work: Work
    member: int
    image: Image | None = None


@dataclass(frozen=True)
class Allocation:
    cuts: Mapping[Image, Cut]
    requests: Sequence[Request]
    """All for one kind of work. The cuts are provisional until there are none."""
    checks: Sequence[Request]
    """Real decodes, which are worth their time only once the cuts have stopped moving."""


def allocate(
    members: Sequence[Member], budget: int, method: Method, retired: Mapping[Image, int] = {}
) -> Allocation:
    images = [image for member in members for image in member.images]
    lengths = lengths_of(images, budget, method, retired)
    # Each rule trusts the cuts only if those before it ask for nothing.
    for rule in (_curves_that_ran_out, _nearly_exact, _files_no_dearer, _leaps):
        if requests := rule(members, lengths, method):
            unpriced = [
                r.member for r in requests if _takes_file(r) and not members[r.member].priced
            ]
            pricing = [Request(Work.RECOMPRESS, member) for member in dict.fromkeys(unpriced)]
            return Allocation(lengths.cuts, pricing or requests, ())
    return Allocation(lengths.cuts, (), _losses_in_doubt(members, lengths, method))


def is_no_dearer(member: Member, size_of: Callable[[Image], int]) -> bool:
    """Whether its file as it is would cost no more than its images at these sizes."""
    return member.file_size is not None and member.file_size <= sum(map(size_of, member.images))


def exact_trial_limit(image: Image, cut: Cut) -> int:
    """How long an exact coding may be, and still matter."""
    whole = image.drawn or cut.size == image.end or within_a_leap(image, cut)
    return image.most if whole else min(int(_TRIAL_REACH * cut.size), image.most)


def _takes_file(request: Request) -> bool:
    if request.work is Work.KEEP_EXACT and request.image:
        return request.image.most < request.image.exact_size
    return request.work is Work.STORE_FILE


def _curves_that_ran_out(members: Sequence[Member], lengths: Lengths, _: Method) -> list[Request]:
    def unsure(image: Image, cut: Cut, margin: float = 1.0) -> bool:
        stream = image.stream
        if not stream.cuttable:
            return cut.size < image.exact_size and stream.unsure(cut.size, cut.guarded)
        return stream.end < image.most and stream.unsure(max(int(margin * cut.size), cut.equal))

    if not _requests(Work.ENCODE_FURTHER, members, lengths, unsure):
        return []
    return _requests(Work.ENCODE_FURTHER, members, lengths, lambda i, cut: unsure(i, cut, _NEARLY))


def _nearly_exact(members: Sequence[Member], lengths: Lengths, _: Method) -> list[Request]:
    """Near the top of a curve, the reversible path is cheaper than going on.

    It often beats the file itself and plain coding too, and unlike them it can be cut again.
    """

    def near(image: Image, cut: Cut) -> bool:
        return image.inexact_within < cut.size and (
            image.drawn
            or cut.size == image.end < image.most
            or image.mse(cut.size) < _NEAR_EXACT_MSE * image.layout.mse_scale
        )

    return _requests(Work.TRY_EXACT, members, lengths, near)


def _files_no_dearer(members: Sequence[Member], lengths: Lengths, _: Method) -> list[Request]:
    return [
        Request(Work.STORE_FILE, number)
        for number, member in enumerate(members)
        if is_no_dearer(member, lambda image: lengths.cuts[image].size)
    ]


def _leaps(members: Sequence[Member], lengths: Lengths, method: Method) -> list[Request]:
    return [Request(Work.KEEP_EXACT, *leap) for leap in leaps(members, lengths, method)]


def _losses_in_doubt(members: Sequence[Member], lengths: Lengths, method: Method) -> list[Request]:
    """Wherever the estimated `--max-loss` floor might bind."""

    def doubtful(image: Image, cut: Cut) -> bool:
        unchecked = image.loss_floor is None and image.stream.cuttable
        guarded = method.limits.max_loss_of(image) is not None
        if not (unchecked and guarded and cut.size < min(cut.equal, image.exact_size)):
            return False
        return image.mse(cut.size) > method.limits.worst_mse(image, image.mse(cut.equal)) * DOUBT

    return _requests(Work.CHECK_LOSS, members, lengths, doubtful)


def _requests(
    work: Work, members: Sequence[Member], lengths: Lengths, wanted: Callable[[Image, Cut], bool]
) -> list[Request]:
    return [
        Request(work, number, image)
        for number, member in enumerate(members)
        if member.renewable
        for image in member.images
        if wanted(image, lengths.cuts[image])
    ]
