"""Encodes every input, after a small sample has shown how deep that needs to go."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from statistics import median

from imgarch.archive.formats import read_picture, reading
from imgarch.errors import UnsupportedError
from imgarch.execution.scratch import key_of
from imgarch.execution.workers import Workers
from imgarch.pipeline.allocate.lengths import lengths_of
from imgarch.pipeline.allocate.method import Method
from imgarch.pipeline.encode.files import EncodedFile, FileEncoder, is_current
from imgarch.pipeline.encode.images import LOSS_GROWTH, UNBUDGETED, Depth
from imgarch.pipeline.encode.members import PendingMember, images_of
from imgarch.pipeline.encode.tasks import ImageTasks
from imgarch.pipeline.inputs.sources import Source, unreadable
from imgarch.text import some_of
from imgarch.values.budget import Budget
from imgarch.values.layout import MAX_PART_PIXELS
from imgarch.values.report import Notes

_SAMPLE = 8
_SAMPLE_DEPTH = 2.25
# From this share of the files' size, a budget may well hold them all exactly.
_NEARLY_EXACT = 0.65


def encode_all(
    sources: Sequence[Source],
    budget: Budget | None,
    encoder: FileEncoder,
    method: Method,
    tasks: ImageTasks,
    notes: Notes,
    fits: Callable[[list[PendingMember]], bool],
) -> list[PendingMember]:
    """Members for `sources`, which will share `budget` with those that `tasks` has.

    They are all exact if such members are what `fits`.
    """
    kept, workers, scratch = tasks.members, tasks.workers, tasks.scratch
    pictures = [source for source in sources if source.format]
    others, policy = [s.name for s in sources if not s.format], encoder.settings.metadata
    if others and policy != "keep":
        cause = f"--metadata {policy} was not applied to files that are not images"
        notes.compromise(some_of(others), cause, "they keep all their metadata")
    sample = _sample_of(pictures)
    results: dict[str, EncodedFile | OSError] = {}
    keys: dict[str, bytes] = {}

    def encode(stage: str, some: Sequence[Source], depth: Depth | None) -> list[PendingMember]:
        # A stream of another depth is as good, so a file that is added or changed costs no other.
        own = [key_of(s.name, str(s.path), s.size, s.mtime_ns, depth is None) for s in some]
        found = scratch.each(workers, stage, partial(encoder.encode, depth), some, own, is_current)
        for source, key, result in zip(some, own, found, strict=True):
            results[source.name], keys[source.name] = result, key
            if notes.strict:
                tell(source)
        return [r.member for s in some if isinstance(r := results[s.name], EncodedFile)]

    def tell(source: Source) -> PendingMember | None:
        if isinstance(result := results[source.name], OSError):
            unreadable(source.path, result, notes)
            return None
        result.settle(keys[source.name], source.path, notes)
        return result.member

    settings = encoder.settings
    if settings.lossless or budget is None:
        encode("Encoding", sources, None if settings.lossless else UNBUDGETED)
        return list(filter(None, map(tell, sources)))

    pixels = _total_pixels(pictures, workers) + sum(m.entry.pixels for m in kept)
    source_bytes = sum(s.size for s in sources) + sum(m.entry.source_size for m in kept)
    total, exact = budget.bytes(pixels, source_bytes), []
    if total >= sum(m.entry.size for m in kept) + _NEARLY_EXACT * sum(s.size for s in sources):
        exact = encode("Coding exactly", sources, None)
        if fits(exact):
            return list(filter(None, map(tell, sources)))

    rate = total / max(pixels, 1)
    depth = Depth(rate, _SAMPLE_DEPTH * rate, budget=total)
    depth = _learned(depth, encode("Sampling", sample, depth), _detail(sample, pictures), method)
    rest, sampled = pictures if exact else sources, {source.name for source in sample}
    encode("Encoding", [source for source in rest if source.name not in sampled], depth)
    members = list(filter(None, map(tell, sources)))
    prices = {member.entry.name: member.entry for member in exact if member.entry.stored}
    for member in members:
        if member.original and member.entry.name in prices:
            member.offer(prices[member.entry.name])
    return members


def _sample_of(pictures: list[Source]) -> list[Source]:
    sample = pictures[:: max(1, -(-len(pictures) // _SAMPLE))]
    # An odd one out would keep a second thread waiting.
    return sample[: len(sample) // 2 * 2] if len(sample) < len(pictures) else sample


def _total_pixels(pictures: list[Source], workers: Workers) -> int:
    """Roughly. A JPEG's header will do; other files may have many frames, so a few are read."""
    stated = {s.name: s.pixels for s in pictures if s.format and s.format.name == "jpeg"}
    others = [source for source in pictures if not stated.get(source.name)]
    sample = _sample_of(others)
    seen = sum(workers.all("Looking", _pixels, sample)) if sample else 0
    return sum(stated.values()) + seen * len(others) // max(len(sample), 1)


def _pixels(source: Source) -> int:
    assert source.format is not None
    if source.pixels > MAX_PART_PIXELS:
        return source.pixels  # It is slow to read, and unlikely to have more frames.
    try:
        with reading(source.path, source.pixels):
            picture = read_picture(source.format, source.path.read_bytes())
    except (OSError, UnsupportedError):
        return 0
    return sum(frame.raster.layout.pixels for frame in picture.frames)


def _detail(sample: list[Source], pictures: list[Source]) -> float:
    """The sample's likely rate over the set's. The files' own rates tell part of it."""
    if len({s.format and s.format.name for s in pictures}) != 1:
        return 1.0
    ours, all_ = (
        sum(s.size for s in some) / max(sum(s.pixels for s in some), 1)
        for some in (sample, pictures)
    )
    return min(max(math.sqrt(ours / max(all_, 1e-9)), 2 / 3), 3 / 2)


def _learned(depth: Depth, sample: list[PendingMember], detail: float, method: Method) -> Depth:
    """Allocate the sample its likely bytes, and go a little beyond what most of it took."""
    images, rate = images_of(sample), depth.equal
    room = int(detail * rate * sum(image.pixels for image in images))
    if not images or room <= sum(image.least for image in images):
        return depth
    cuts = lengths_of(images, room, method.rehearsal).cuts
    losses: dict[tuple[str, int], list[float]] = {}
    for image in images:
        size, measure = max(cuts[image].size, 1), image.objective.measure
        to_mean_rate = (rate * image.pixels / size) ** LOSS_GROWTH.get(measure, 0.0)
        loss = float(image.stream.curve.at(size).loss[0]) * to_mean_rate
        losses.setdefault((measure, image.layout.bits), []).append(loss)
    # Encoding a few images twice is cheaper than taking all as deep as the greediest.
    rates = sorted(cuts[image].size / image.pixels for image in images)
    return replace(
        depth,
        most=max(1.25 * rates[3 * (len(rates) - 1) // 4], 1.75 * rate),
        enough_loss={key: _unlikely_loss(seen) for key, seen in losses.items()},
    )


def _unlikely_loss(seen: list[float]) -> float:
    """The more the sample's losses vary, the further below their least the set's will reach."""
    return 0.9 * min(seen) ** 1.5 / median(seen) ** 0.5 if min(seen) else 0.0
