"""Says why images came out poor, and finds a budget at which none would."""

import math
from bisect import bisect_left
from collections.abc import Sequence

from imgarch.container.model import Index
from imgarch.pipeline.allocate.forecast import GROWTH, sizes_meeting
from imgarch.pipeline.allocate.method import Method
from imgarch.pipeline.encode.members import CodedImage, images_of
from imgarch.pipeline.encode.tasks import ImageTasks, encode_further
from imgarch.pipeline.write.scoring import POINTS, Grade, grade_of
from imgarch.text import byte_size, counted, some_of
from imgarch.values.raster import Raster
from imgarch.values.report import MemberReport

# The advice aims this share of a drastic loss above "poor", since curves are estimates.
_MARGIN = 0.4
_FIRST_TRY_PIXELS_A_BYTE, _MOST_TRIES = 32, 8
_WORST, _OTHERS = 64, 192
# A forecast of a curve is trusted up to this many times its length.
_FAR = 1.5
# What takes this much of an archive is named as the cause.
_HEAVY = 0.3


def on_poor_images(
    reports: Sequence[MemberReport], index: Index, size: int, method: Method, tasks: ImageTasks
) -> str | None:
    """It may encode further, so the members no longer describe `index` afterwards."""
    graded = [
        (Grade.of(member.seen[0].objective, report.psnr, report.score), member)
        for report, member in zip(reports, tasks.members, strict=True)
        if report.score is not None and report.psnr is not None
    ]
    if not (poor := [pair for pair in graded if pair[0].is_poor]):
        return None
    poor.sort(key=lambda pair: (pair[0].scale is not POINTS, pair[0].value))
    limits = " or ".join(dict.fromkeys(grade.scale.poor_in_words for grade, _ in poor))
    names = some_of([member.entry.name for _, member in poor])
    pixels = max(1, sum(entry.pixels for entry in index.entries))
    cause = heaviest(index, size) or f"the budget gives only {8 * size / pixels:.2g} bpp"
    starved = [image for _, member in poor for image in member.seen]
    tasks.run("Finding a budget", _encode_until_fair, [i for i in starved if _needed(i) is None])
    helped = [image for image in starved if _needed(image) is not None]
    remedy = "no budget helps" if poor[0][1].load else "no budget helps without the originals"
    if helped:
        remedy = f"--budget {_rounded_up(size + _bytes_lacking(helped, method, tasks))} would do"
        remedy += ", except for those that no budget helps" * (len(helped) < len(starved))
    count = counted(len(poor), "image")
    return (
        f"{count} under {limits}, which is poor, down to {poor[0][0]} ({names}): {cause}; {remedy}"
    )


def heaviest(index: Index, size: int) -> str:
    """A clause on what takes up the room, where that is not the lossy images."""
    entries = index.entries
    weights = {
        "metadata": {e.name: sum(blob.cost for blob in set(e.blobs)) for e in entries},
        "files that cannot be coded": {e.name: e.size for e in entries if not e.pixels},
        "alpha, masks and labels, which stay exact": {
            e.name: e.size if e.recognised else e.size_always_exact for e in entries
        },
        "images that are kept exactly": {
            e.name: e.size - e.size_always_exact
            for e in entries
            if e.pixels and e.exact and not e.recognised
        },
    }
    totals = {what: sum(sizes.values()) for what, sizes in weights.items()}
    totals["metadata"] = sum(blob.cost for blob in index.blobs)
    what = max(totals, key=totals.__getitem__)
    if totals[what] < _HEAVY * size:
        return ""
    name = max(weights[what], key=weights[what].__getitem__)
    return f"{byte_size(totals[what])} is {what} (most in {name})"


def _needed(image: CodedImage) -> int | None:
    """The length from which it is safely not poor, if its curve goes that far."""
    sizes = image.stream.curve.sizes.tolist()

    def clears(size: int, margin: float) -> bool:
        grade = grade_of([image], lambda _: size)
        return grade.value >= grade.scale.poor + margin * grade.scale.drastic

    if (point := bisect_left(sizes, True, key=lambda s: clears(s, _MARGIN))) < len(sizes):
        first = sizes[point - 1] if point else 0
        return bisect_left(range(sizes[point]), True, first, key=lambda s: clears(s, _MARGIN))
    return sizes[-1] if clears(sizes[-1], 0) and not image.stream.unsure(sizes[-1]) else None


def _encode_until_fair(image: CodedImage, raster: Raster) -> None:
    stream = image.stream
    for _ in range(_MOST_TRIES):
        if _needed(image) is None and stream.unsure(stream.end):
            size = max(stream.end, raster.layout.pixels // _FIRST_TRY_PIXELS_A_BYTE)
            stream.explore(raster, size, image.most)


def _bytes_lacking(starved: list[CodedImage], method: Method, tasks: ImageTasks) -> int:
    """Forecast an allocation among the worst and a sample of the rest."""
    images, worst = images_of(tasks.members), dict.fromkeys(starved[:_WORST])
    rest = [image for image in images if image not in worst]
    sample = rest[:: 1 + len(rest) // _OTHERS]
    stands_for = sum(i.pixels for i in rest) / max(sum(i.pixels for i in sample), 1)
    held, tried = sum(image.size for image in images), [*worst, *sample]
    needs = [_needed(image) or 0 for image in tried]
    sizes = sizes_meeting(tried, needs, method)
    # A curve may steepen after its end, so one far short of an equal share is in doubt too.
    rate = sum(sizes) / sum(image.pixels for image in tried)
    reaches = {i: max(size, int(rate * i.pixels)) for i, size in zip(tried, sizes, strict=True)}
    far = {i: size for i, size in reaches.items() if size > _FAR * i.stream.end}
    for image, size in far.items():
        image.size = size
    if tasks.run("Checking that budget", encode_further, far):
        sizes = sizes_meeting(tried, needs, method)
    total = sum(sizes[: len(worst)]) + stands_for * sum(sizes[len(worst) :])
    return max(int(GROWTH * total) - held, 0)


def _rounded_up(size: int) -> str:
    """To two digits, as a budget is written."""
    step = 10 ** max(len(str(size)) - 2, 0)
    size = math.ceil(size / step) * step
    units = (("TB", 10**12), ("GB", 10**9), ("MB", 10**6), ("kB", 10**3), ("", 1))
    return next(f"{size / scale:g}{unit}" for unit, scale in units if size >= scale)
