"""context-max.md, "Passes" to "The pyramid": the deep model."""

import math
from collections import defaultdict
from functools import cache

import numpy as np

from . import wavelets
from .arithmetic import Decoder
from .basics import Array, Layout
from .context_model import LOGISTIC, REFINEMENT, SIGN, SIGNIFICANCE, BandState, weights
from .context_passes import PyramidDecoder

SETS = (0, 0, 1, 2, 2, 3)
PHASES = {"right": (0, 1), "lower": (1, 0), "diagonal": (1, 1), "guide": (0, 0)}
ORIENTATIONS = ("right", "lower", "diagonal")


def wrapped(values: Array, bits: int) -> Array:
    half = 1 << bits - 1
    return np.asarray((values + half) % (2 * half) - half)


@cache
def taps(network: int) -> list[tuple[str, int, int]]:
    own, chroma = ORIENTATIONS[network % 3], network >= 3
    if own == "lower":
        return [
            (source, i, j) if source == "derived" else (source.replace("lower", "right"), j, i)
            for source, i, j in taps(network - 1)
        ]
    reaches = {"own": 20 if chroma else 36} | {name: 13 for name in ORIENTATIONS if name != own}
    reaches |= {"first": 8 * chroma, "second": 8 * chroma, "guide": 18, "parent": 4}
    found, (u0, v0) = [], PHASES[own]
    for source, reach in reaches.items():
        u, v = PHASES.get(source, (u0, v0))
        for i in range(-3, 4):
            for j in range(-3, 4):
                if (2 * i + u - u0) ** 2 + (2 * j + v - v0) ** 2 <= reach:
                    found.append((source, i, j))
    found += [("child", i, j) for i in (0, 1) for j in (0, 1)]
    return found + [("derived", 0, j) for j in range(5 if chroma else 1)]


class Evidence:
    def __init__(self, stamps: Array) -> None:
        self.stamps = stamps
        self.middles: dict[tuple[BandState | None, int, int], int] = {}
        self.guides: defaultdict[tuple[int, int, int, int], int] = defaultdict(int)

    def start_plane(self) -> None:
        self.middles = {k: 2 * max(-8192, min(m & ~1, 8192)) for k, m in self.middles.items()}
        for place in self.guides:
            self.guides[place] = 2 * self.guides[place] % 65536

    def move(self, band: BandState, y: int, x: int, n: int) -> None:
        self.middles[band, y, x] = self.middle(band, y, x) + 4 * n
        channel, level, o = band.band[:3]
        for f in (1, 2):
            if o != wavelets.LOW and level - f >= 1:
                top, left = ((2 * y + (o != 0)) << f - 1) - 7, ((2 * x + (o != 1)) << f - 1) - 7
                for (i, j), stamp in np.ndenumerate(self.stamps[o, f - 1]):
                    self.guides[channel, level - f, top + i, left + j] += n * int(stamp)

    def middle(self, band: BandState | None, y: int, x: int) -> int:
        return self.middles.get((band, y, x), 0)

    def relief(self, band: BandState, y: int, x: int, i: int, j: int) -> int:
        channel, level = band.band[:2]
        there = self.guides.get((channel, level, y + i, x + j), 0)
        here = self.guides.get((channel, level, y, x), 0)
        return ((there - here + 8 + 32768) % 65536 - 32768) >> 4

    def value(self, band: BandState, y: int, x: int, source: str, i: int, j: int) -> int:
        if source == "guide":
            return self.relief(band, y, x, i, j)
        if source == "derived":
            if not j:
                return int(band.activity[y, x])
            return self.loan(band, band.kin["first" if j < 3 else "second"], y, x, j % 2 == 0)
        y, x = {"parent": (y >> 1, x >> 1), "child": (2 * y, 2 * x)}.get(source, (y, x))
        return self.middle(band.kin.get(source), y + i, x + j)

    def loan(self, band: BandState, other: BandState, y: int, x: int, by_guides: bool) -> int:
        def sample(owner: BandState, i: int, j: int) -> int:
            if by_guides:
                return self.relief(owner, y, x, i, j)
            return max(-2047, min(self.middle(owner, y + i, x + j) & ~1, 2047))

        if not (m := self.middle(other, y, x) & ~1):
            return 0
        pairs = [
            (sample(band, i, j), sample(other, i, j)) for i in range(-2, 3) for j in range(-3, 5)
        ]
        product, power = sum(a * b for a, b in pairs), sum(b * b for _, b in pairs)
        return max(-2047, min(m * product // (power + 64), 2047))


class DeepDecoder(PyramidDecoder):
    def __init__(
        self, decoder: Decoder, family: str, version: int, layout: Layout, header: wavelets.Header
    ) -> None:
        super().__init__(decoder, family, version, layout, header)
        arrays = weights(f"{family}-max", version)
        self.arrays = {name: array.astype(np.int64) for name, array in arrays.items()}
        self.model.schedule = self.arrays["schedule"].tolist()
        self.model.means = self.arrays["means"]
        self.heads = self.arrays["heads"][list(SETS)] << 12
        self.evidence = Evidence(self.arrays["stamps"])

    def start_plane(self, plane: int) -> None:
        super().start_plane(plane)
        self.evidence.start_plane()

    def test(self, band: BandState, y: int, x: int, number: int) -> int:
        significant = self.by_head(band, y, x, SIGNIFICANCE, number)
        if not significant:
            self.evidence.middles[band, y, x] = 1
        return significant

    def by_head(self, band: BandState, y: int, x: int, head: int, occasion: int) -> int:
        h = self.hidden(band, y, x, self.stage(band, y, x, ended=False))
        z = max(-1408, min(self.output(band, head, h) >> 12, 1408))
        p = LOGISTIC[z] if z >= 0 else 65536 - LOGISTIC[-z]
        d = self.decoder.decide(p)
        w = self.heads[band.network, band.depth, head]
        w[:] = wrapped(w + ((h * ((65536 * d - p) >> 1)) >> (8, 7, 9)[head]), 32)
        if head == SIGN:
            self.move(band, y, x, 3, d)
        elif head == REFINEMENT:
            self.move(band, y, x, 1 if d else -1, band.negative[y, x])
        return d

    def stage(self, band: BandState, y: int, x: int, ended: bool) -> int:
        return self.passes if ended else self.passes - 1

    def move(self, band: BandState, y: int, x: int, n: int, negative: int) -> None:
        self.evidence.move(band, y, x, -n if negative else n)

    def hidden(self, band: BandState, y: int, x: int, stage: int) -> Array:
        rows, starts, second, third, biases = (
            self.arrays[name][SETS[band.network]]
            for name in ("rows", "starts", "second", "third", "biases")
        )
        first = starts[band.depth, stage].copy()
        for t, (source, i, j) in enumerate(taps(band.network)):
            w = self.evidence.value(band, y, x, source, i, j)
            if band.negative[y, x] and w != 1 and (source, j) != ("derived", 0):
                w = -w
            if w == 1 and source == "own" and max(abs(i), abs(j)) <= 1:
                first += 8 * rows[t, 2]
            elif abs(w) >= 2:
                first += (math.isqrt(16 * min(abs(w), 511) + 36) - 6) * rows[t, int(w < 0)]
        h: Array = (wrapped(first, 16) >> 2).clip(0, 4095)
        for bias, layer in zip(biases, (second, third), strict=True):
            h = (wrapped(bias + h @ layer, 32) >> 8).clip(0, 4095)
        return h

    def output(self, band: BandState, head: int, h: Array) -> int:
        return int(wrapped(wrapped(self.heads[band.network, band.depth, head] >> 12, 16) @ h, 32))

    def estimate(self, band: BandState, y: int, x: int) -> float:
        if band.quantum:
            return super().estimate(band, y, x)
        significant, pending = band.classes[y, x] > 0, int(band.pending[y, x])
        if not significant and (band.woke_in is None or band.activity[y, x] < 20):
            return 0
        head, step = (5 if significant else 3) + pending, self.threshold * (1 + pending)
        h = self.hidden(band, y, x, self.stage(band, y, x, ended=True))
        share = self.output(band, head, h) / 2**19
        if not significant:
            return step * share
        usual = self.usual(band, y, x)
        return math.copysign(abs(usual) + step * max(-0.4, min(share, 0.4)), usual)

    def usual(self, band: BandState, y: int, x: int) -> float:
        return super().estimate(band, y, x)

    def coarseness(self) -> float:
        """The filter's step."""
        return float(self.threshold * 2 ** (1 - (self.passes - 0.5) / 7))

    def standing(self, band: BandState) -> Array:
        """The last term of the filter's `k`."""
        return band.pending * int(band.woke_in is not None)
