"""Rate control for an aimed stream: the step to try, and what a bit is worth in each band.

The quantiser's counts foretell the length to a few percent. The last pass takes up the rest, band
by band. If it would have to steer hard, or misses, the stream is begun again with a better step.
"""

import math
from collections.abc import Iterator

import numpy as np

from imgarch import Floats
from imgarch.toolkit.bits import length
from imgarch_plugins.coders.context.deep.last_pass import settle_bands
from imgarch_plugins.coders.context.deep.quantiser import Quantiser
from imgarch_plugins.coders.context.lattice import Lattice
from imgarch_plugins.coders.context.passes import Walk

_OVERSHOOT = 1.002  # A stream that is a little too long is cut, and wastes nothing.
_SHORTEST, _LONGEST, _MOST_TRIES = 0.989, 1.04, 5
_WORST_FORECAST, _LATEST_RESTART = 0.08, 0.45  # Of the aim, and of the last pass.
_THRIFTS = np.geomspace(1 / 2.5, 2.5, 9)  # What a bit may be worth, over its usual worth.
_TRUST = 0.1  # The forecast counts for as much as this share of the last pass, seen.
_LEAST_GROWTH = 0.3  # A flatter secant comes of a poor forecast.
_EXCESS = {"plain": 1.185, "visual": 1.28}


class AstrayError(Exception):
    """The stream must be begun again."""


class Steering:
    def __init__(self, quantiser: Quantiser, aim: int, growth: float) -> None:
        """The length goes as the power `growth` of one over the step."""
        self.quantiser, self._goal, self._growth = quantiser, 8 * _OVERSHOOT * aim, growth
        self._misses: list[tuple[float, float]] = []  # Logarithms of a step, and of its excess.
        self._surprise = 1.0  # The last pass's bits over its forecast.

    def first_step(self, near: float, family: str) -> float:
        self.quantiser.rehearse(near)
        total, share = self._counted()
        # The networks beat the counts by most where large indices take most of the bits. This and
        # `_scales` are least-squares fits to the training pictures, good to 6% and 4% of a length.
        excess = _EXCESS[family] * (total / self._goal) ** 0.435 * math.exp(-0.78 * share)
        return float(near * excess ** (1 / self._growth))

    def next_step(self) -> float | None:
        """After a miss: by the secant, once there are two. None if it is time to give up."""
        if len(self._misses) == _MOST_TRIES:
            return None
        (step, excess), growth = self._misses[-1], self._growth
        if len(self._misses) > 1:
            earlier_step, earlier_excess = self._misses[-2]
            secant = (earlier_excess - excess) / (step - earlier_step or 1)
            growth = secant if secant > _LEAST_GROWTH else growth
        return math.exp(step + min(max(excess / growth, -0.5), 0.5))

    def last_pass(self, walk: Walk) -> Iterator[tuple[int, Floats]]:
        """Run it. After each band, give the stream's length and all the bands' errors."""
        quantiser, bands, state = self.quantiser, walk.lattice.bands, walk.bits.state
        start, scales = int(state.position), self._scales(walk)
        foreseen = scales * quantiser.bits()[1]
        choices, whole = foreseen[:, None] * quantiser.responses(_THRIFTS), foreseen.sum()
        due = _TRUST * (1 + 3 * bool(self._misses)) * whole + 1
        head_start, rest = due * self._surprise - start, whole
        for number in range(len(bands)):
            unsteered = (start + self._surprise * whole) / self._goal
            early = rest > (1 - _LATEST_RESTART) * whole and not self._misses
            if early and abs(unsteered - 1) > _WORST_FORECAST:
                raise self._missed(unsteered)
            ends = state.position + self._surprise * np.minimum.accumulate(choices[number:].sum(0))
            thrift = float(np.interp(-self._goal, -ends, _THRIFTS))
            bands["peak"][number] = quantiser.revise(number, thrift)
            settle_bands(walk, number, number + 1)
            yield length(walk.bits), bands["error"].copy()
            planned = scales[number] * quantiser.bits(slice(number, number + 1))[1][0]
            done = planned * _share_settled(walk.lattice, number)
            due, rest = due + done, foreseen[number + 1 :].sum() + planned - done
            self._surprise = float((head_start + state.position) / due)
            if state.ended:
                break
        excess = (state.position + self._surprise * rest) / self._goal
        if not _SHORTEST < excess < _LONGEST:
            unsteered = (start + self._surprise * whole) / self._goal
            raise self._missed((min if excess < 1 else max)(excess, unsteered))

    def _missed(self, excess: float) -> AstrayError:
        self._misses.append((math.log(self.quantiser.step), math.log(excess)))
        return AstrayError()

    def _counted(self) -> tuple[float, float]:
        """All the bits, and the ordinary planes' share of them."""
        upper, last = (float(bits.sum()) + 1 for bits in self.quantiser.bits())
        return upper + last, upper / (upper + last)

    def _scales(self, walk: Walk) -> Floats:
        """By band: the last pass's likely bits over the counted ones, as it is about to start."""
        total, share = self._counted()
        logs = 0.15 - 0.54 * share - 0.07 * (walk.lattice.bands["level"] == 1)
        return np.asarray(np.exp(logs) * (walk.bits.state.position / (share * total)) ** 0.25)


def _share_settled(lattice: Lattice, number: int) -> float:
    band = lattice.bands[number]
    words = slice(band["first_word"], band["first_word"] + band["height"] * band["words"])
    return float(np.mean(lattice.untested[words] | lattice.unrefined[words] == 0))
