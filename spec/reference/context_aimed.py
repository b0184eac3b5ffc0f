"""context-max.md, "Aimed streams"."""

import math

import numpy as np

from . import wavelets
from .arithmetic import Decoder
from .basics import Array, Layout
from .context_max import DeepDecoder
from .context_model import REFINEMENT, SIGN, SIGNIFICANCE, BandState
from .context_passes import words


class AimedDecoder(DeepDecoder):
    def __init__(
        self,
        decoder: Decoder,
        family: str,
        layout: Layout,
        header: wavelets.Header,
        last: int,
        f: int,
    ) -> None:
        super().__init__(decoder, family, 2, layout, header)
        self.last, self.scale = last, 1 + f / 256
        self.plane = 99
        self.shifted = {band: np.zeros(band.classes.shape, int) for band in self.bands}
        self.state = 0

    @property
    def threshold(self) -> float:
        return self.scale * 2.0**self.plane

    @property
    def overstated(self) -> float:
        return 0.75 * self.scale * 2.0**self.last

    def read_planes(self, first: int, last: int) -> None:
        super().read_planes(first, max(last, self.last + 1))
        if last <= self.last:
            self.start_plane(self.last)
            for band in self.bands:
                if band.woke_in is None and self.wakes(band):
                    band.woke_in = self.plane
                self.state = 0
                for y, word in words(band) if band.woke_in is not None else ():
                    self.last_pass(band, y, word)

    def last_pass(self, band: BandState, y: int, word: range) -> None:
        while waiting := [x for x in word if band.pending[y, x]]:
            asked = [x for x in waiting if band.classes[y, x] or band.activity[y, x] >= 3]
            quiet = [x for x in waiting if not asked or x < asked[0]]
            if not (quiet and self.settle_quiet(band, y, quiet)) and asked:
                self.settle(band, y, asked[0], found=False)

    def settle_quiet(self, band: BandState, y: int, columns: list[int]) -> bool:
        k = len(columns)
        some = self.model.by_mean(band, 44 + (k > 12) + (k > 40) + (k > 63))
        for left, x in zip(range(k, 0, -1), columns, strict=True):
            if some and (left == 1 or self.decoder.decide(65536 // left)):
                self.settle(band, y, x, found=True)
                return True
            band.pending[y, x] = False
            self.step_on(0)
        return False

    def settle(self, band: BandState, y: int, x: int, found: bool) -> None:
        q, new = self.state & 1, not band.classes[y, x]
        b = 1 if found else self.by_head(band, y, x, SIGNIFICANCE if new else REFINEMENT, 0)
        if new and b:
            band.negative[y, x] = self.by_head(band, y, x, SIGN, 0)
            band.classes[y, x] = 1
            self.model.stir(band, y, x)
        if band.classes[y, x]:
            band.least[y, x] += b * self.threshold
            self.evidence.move(band, y, x, (2 * b - q) * (-1 if band.negative[y, x] else 1))
        else:
            self.evidence.middles[band, y, x] = 1
        band.pending[y, x], self.shifted[band][y, x] = False, q
        self.step_on(b)

    def step_on(self, b: int) -> None:
        self.state = (self.state ^ 67 * (self.state & 1) ^ 20 * b) >> 1

    def stage(self, band: BandState, y: int, x: int, ended: bool) -> int:
        if self.plane == self.last:
            return 18 + int(self.shifted[band][y, x]) if ended else 16 + (self.state & 1)
        return super().stage(band, y, x, ended) + 8 * (self.plane == self.last + 1)

    def move(self, band: BandState, y: int, x: int, n: int, negative: int) -> None:
        if self.plane != self.last:
            super().move(band, y, x, n - (self.plane == self.last + 1), negative)

    def usual(self, band: BandState, y: int, x: int) -> float:
        if self.plane == self.last and not band.pending[y, x]:
            magnitude = band.least[y, x] - self.shifted[band][y, x] * self.threshold / 2
        else:
            magnitude = abs(super().usual(band, y, x)) - self.overstated
        return math.copysign(magnitude, -band.negative[y, x] or 1)

    def coarseness(self) -> float:
        if self.plane != self.last:
            return super().coarseness() - self.overstated
        first = [band for band in self.bands if not band.band.channel]
        waiting = sum(int(band.pending.sum()) for band in first if band.woke_in is not None)
        return 0.65 * self.threshold * (1 + waiting / sum(band.pending.size for band in first))

    def standing(self, band: BandState) -> Array:
        waiting = super().standing(band)
        return np.where(waiting, 1, 96 + self.shifted[band]) if self.plane == self.last else waiting
