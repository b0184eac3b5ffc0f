"""A pyramid's indices for the trellis, and the bits that they are likely to take."""

import numpy as np
from numpy.typing import NDArray

from imgarch import Floats, Sizes
from imgarch.toolkit.lifting import Reals
from imgarch_plugins.coders.context.deep import viterbi
from imgarch_plugins.coders.context.deep.trellis import STATES
from imgarch_plugins.coders.context.lattice import Bands

BIT_WORTH = 0.065
"""In squared steps."""
_LEAST_PEAK = 0.7  # In steps. A band with no larger coefficient is left at zero.
_SAMPLED, _SPARSEST = 6000, 13
"""The coefficients of a band that tell enough of it, and the most rows between them."""
_HOPELESS = 0.45  # In squared steps: more than a change of path ever gains.
_ALL = slice(None)


class Quantiser:
    def __init__(self, bands: Bands, activity: NDArray[np.uint8], targets: Reals) -> None:
        """`bands` know their peaks. `activity` is as a walk to about the same length left it."""
        self._areas = bands["height"] * bands["width"]
        counts = np.zeros((len(bands), viterbi.CLASSES, 2, viterbi.PRICED), np.int64)
        self.chosen = np.zeros_like(targets)
        self._bits = _code_lengths(counts.sum(0))
        self._search = viterbi.Search(
            *(bands, activity, targets, self.chosen),
            step=0.0,
            prices=np.empty(self._bits.shape, np.float32),
            counts=counts,
            turns=np.empty(self._areas.max(), np.int64),
            costs=np.empty(2 * STATES, np.int16),
            negligible=np.empty(viterbi.CLASSES, np.float32),
        )

    @property
    def step(self) -> float:
        return self._search.step

    def rehearse(self, step: float) -> None:
        """Learn the indices' prices, and their bits, from some of the rows."""
        self._search = self._search._replace(step=step)
        self._sample(BIT_WORTH, tied=False)
        self._bits = _code_lengths(self._counts().sum(0))

    def quantise(self, step: float) -> Floats:
        """Fill `chosen`, and give each band's peak there."""
        self._search = self._search._replace(step=step)
        self.chosen[:] = 0
        return np.array(
            [self._choose(n, BIT_WORTH, 1, tied=False) for n in range(len(self._areas))]
        )

    def responses(self, thrifts: Floats) -> Floats:
        """By band and thrift: the last pass's bits over those at 1. Then `revise` every band."""
        logs = []  # Thrifts lie evenly around 1, in the logarithm.
        for thrift in (thrifts[0], 1.0, thrifts[-1]):
            self._sample(thrift * BIT_WORTH, tied=True)
            logs.append(np.log(self.bits()[1] + 8))
        powers = np.log(thrifts) / np.log(thrifts[-1])
        lavish, usual, sparing = np.array(logs)[:, :, None]
        return np.asarray(np.exp(np.abs(powers) * (np.where(powers < 0, lavish, sparing) - usual)))

    def revise(self, number: int, thrift: float) -> float:
        """Choose a band's lowest bits again, at `thrift` times a bit's worth. Give its peak."""
        return self._choose(number, thrift * BIT_WORTH, 1, tied=True)

    def bits(self, bands: slice = _ALL) -> tuple[Floats, Floats]:
        """By band: those of the ordinary planes, and those of the last pass."""
        odds = np.exp2(-self._bits)
        odds[..., 1] *= 2  # An index of 1 has no sign until the last pass.
        upper = -np.log2(odds[..., ::2] + odds[..., 1::2]).repeat(2, 2)
        counts = self._counts(bands)
        return (counts * upper).sum((1, 2, 3)), (counts * (self._bits - upper)).sum((1, 2, 3))

    def _counts(self, bands: slice = _ALL) -> Floats:
        """Scaled up to whole bands."""
        counts = self._search.counts[bands]
        scales = self._areas[bands] / np.maximum(counts.sum((1, 2, 3)), 1)
        return np.asarray(counts * scales[:, None, None, None])

    def _sample(self, worth: float, tied: bool) -> None:
        for number, area in enumerate(self._areas.tolist()):
            self._choose(number, worth, min(1 + area // _SAMPLED, _SPARSEST), tied)

    def _choose(self, number: int, worth: float, stride: int, tied: bool) -> float:
        search = self._search
        search.counts[number] = 0
        if search.bands["peak"][number] < _LEAST_PEAK * search.step:
            return 0.0
        search.prices[:] = worth * self._bits
        # With the shifted quantiser, a 1 costs this more than a 0, less the target's size.
        dearer = 0.25 + search.prices[:, 1, 1] - search.prices[:, 1, 0]
        search.negligible[:] = np.minimum(dearer - _HOPELESS, 0.5)
        return viterbi.choose(search, number, stride, tied)


def _code_lengths(counts: Floats | Sizes) -> Floats:
    """By class, quantiser and index, with its sign. A Laplacian stands in for counts that lack."""
    spreads = 0.1 + 0.06 * 2 ** (np.arange(viterbi.CLASSES) / 4)
    indices = np.arange(viterbi.PRICED)
    levels = np.maximum(indices - np.array([[0], [0.5]]), 0)
    prior = np.exp(-levels / spreads[:, None, None]) * np.where(indices, 2, 1) + 1e-6
    weights = counts + 20 * prior / prior.sum(2, keepdims=True)
    bits = -np.log2(weights / weights.sum(2, keepdims=True)) + (indices > 0)
    bits[..., -1] = bits[..., -2]
    return np.asarray(bits)
