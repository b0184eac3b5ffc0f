"""context.md, "Planes and passes" and "The pyramid"."""

from collections.abc import Iterator

import numpy as np

from . import wavelets
from .arithmetic import Decoder
from .basics import Array, EndedError, Layout
from .context_model import (
    GUESS_TESTED,
    GUESS_UNTESTED,
    REFINEMENT,
    SIGN,
    SIGNIFICANCE,
    BandState,
    Model,
    weights,
)


def words(band: BandState) -> Iterator[tuple[int, range]]:
    for y in range(band.height):
        for x in range(0, band.width, 64):
            yield y, range(x, min(x + 64, band.width))


def untested(band: BandState, y: int, word: range) -> list[int]:
    return [x for x in word if band.pending[y, x] and not band.classes[y, x]]


class PyramidDecoder:
    def __init__(
        self, decoder: Decoder, family: str, version: int, layout: Layout, header: wavelets.Header
    ) -> None:
        self.decoder, self.version, self.layout = decoder, version, layout
        self.model = Model(weights(family, version), decoder)
        self.bands = [
            BandState(band, wavelets.quantum(band, layout, header))
            for band in wavelets.bands(layout, header.levels)
        ]
        for band in self.bands:
            band.find_kin(self.bands)
        self.plane = 0
        self.passes = 0  # that have started in this plane
        self.complete = False

    @property
    def threshold(self) -> float:
        return 2.0**self.plane

    def read_planes(self, first: int, last: int) -> None:
        for plane in range(first, last - 1, -1):
            for number, least_activity in enumerate(self.model.schedule):
                if not self.decoder.decide(65280):
                    self.complete = True
                    raise EndedError
                self.passes = number + 1
                if number == 0:
                    self.start_plane(plane)
                for band in self.bands:
                    if band.quantum <= self.threshold:
                        self.visit(band, number, least_activity)

    def start_plane(self, plane: int) -> None:
        self.plane = plane
        for band in self.bands:
            band.classes = np.array([0, 2, 4, 5, 6, 7, 7, 7])[band.classes]
            band.activity = np.minimum(2 * band.activity, 255)
            band.pending[:] = True

    def visit(self, band: BandState, number: int, least_activity: int) -> None:
        if number == 0 and band.woke_in is None and self.wakes(band):
            band.woke_in = self.plane
        if band.woke_in is None:
            return
        for y, word in words(band):
            if least_activity:
                self.significance_pass(band, y, word, number, least_activity)
            else:
                self.refinement_pass(band, y, word)

    def wakes(self, band: BandState) -> int:
        parent = band.kin.get("parent")
        if parent is None:
            c = 3
        else:
            c = 0 if parent.woke_in is None else min(1 + parent.woke_in - self.plane, 3)
        return self.model.by_mean(band, 48 + c)

    def significance_pass(self, band: BandState, y: int, word: range, number: int, a: int) -> None:
        while columns := untested(band, y, word):
            if active := [x for x in columns if band.activity[y, x] >= a]:
                for x in active:
                    self.record(band, y, x, number, self.test(band, y, x, number))
            elif a == 3:
                self.test_quiet(band, y, columns, number)
            else:
                return

    def test(self, band: BandState, y: int, x: int, number: int) -> int:
        if band.activity[y, x] < 44:
            return self.model.by_mean(band, band.activity[y, x])
        return self.by_head(band, y, x, SIGNIFICANCE, number)

    def by_head(self, band: BandState, y: int, x: int, head: int, occasion: int) -> int:
        return self.model.by_head(band, y, x, head, occasion)

    def test_quiet(self, band: BandState, y: int, columns: list[int], number: int) -> None:
        k = len(columns)
        if not self.model.by_mean(band, 44 + (k > 12) + (k > 40) + (k > 63)):
            band.pending[y, columns] = False
            return
        for left, x in zip(range(k, 0, -1), columns, strict=True):
            significant = 1 if left == 1 else self.decoder.decide(65536 // left)
            self.record(band, y, x, number, significant)
            if significant:
                return

    def record(self, band: BandState, y: int, x: int, number: int, significant: int) -> None:
        if significant:
            band.negative[y, x] = self.by_head(band, y, x, SIGN, number)
            band.classes[y, x] = 1
            band.least[y, x] = self.threshold
            self.model.stir(band, y, x)
        band.pending[y, x] = False

    def refinement_pass(self, band: BandState, y: int, word: range) -> None:
        for x in word:
            if band.pending[y, x] and band.classes[y, x]:
                if self.by_head(band, y, x, REFINEMENT, 4):
                    band.least[y, x] += self.threshold
                    if band.classes[y, x] == 2:
                        band.classes[y, x] = 3
                band.pending[y, x] = False

    def pyramid(self) -> Array:
        pyramid = wavelets.zeros(self.layout)
        for band in self.bands:
            values = band.band.of(pyramid)
            for y, x in np.ndindex(values.shape):
                values[y, x] = self.estimate(band, y, x)
        return pyramid

    def estimate(self, band: BandState, y: int, x: int) -> float:
        q, pending, least = band.quantum, band.pending[y, x], float(band.least[y, x])
        step = max(self.threshold * (2 if pending else 1), q)
        if least:
            magnitude = least + (0.43 if least == step else 0.48) * (step - q)
            if q:
                magnitude = q * round(magnitude / q)
            return -magnitude if band.negative[y, x] else magnitude
        if q or band.woke_in is None or band.activity[y, x] < (100 if self.version == 1 else 14):
            return 0
        head, occasion = (GUESS_UNTESTED, 6) if pending else (GUESS_TESTED, 5)
        return step * self.model.output(band, head, self.model.hidden(band, y, x, occasion)) / 2**17
