"""A stream's rate–distortion curve, followed in the wavelet domain while it is written.

The estimate is blind to what happens to whole samples: rounding, clipping, and the 5/3's own
rounding. Those matter once the error is small, so from there it is pinned to real decodes.
It is calibrated for the 9/7 on photographs. Other wavelets, and pictures that are much clipped,
are pinned now and then throughout.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from imgarch.extension.coders import Request
from imgarch.toolkit.bits import Bits, length
from imgarch.toolkit.differences import mean_squared_error
from imgarch.toolkit.jit import inline, kernel, record
from imgarch.toolkit.lifting import Reals
from imgarch.toolkit.transform import Transform, blank
from imgarch.toolkit.wavelets import CDF_97
from imgarch.values.curve import Curve
from imgarch.values.raster import Floats, Raster, Samples, Sizes

GRID: Sizes = np.unique(np.append(0, np.ceil(8 * 1.025 ** np.arange(900)).astype(np.int64)))
"""The stream lengths at which every curve has a point."""

# When a pass ends with a real decode, by the mean squared error in the pyramid.
_NEARLY_EXACT, _NEARLY_EXACT_REVERSIBLE = 0.1, 2.0  # Below these: always.
_FINE, _FINE_REVERSIBLE, _PIN_ERROR_FALL = 2.0, 16.0, 1.7  # Below these: as the error falls.
_FIRST_PIN_BPP, _PIN_GROWTH = 0.03, 3.0  # Above them, unless calibrated: as the stream grows.

_MOST_CLIPPED = 0.1  # The share of samples at the range's ends that the calibration can bear.
_EVEN_ROUNDING = 0.3  # Above this variance, rounding adds a twelfth.
_LIFTING_NOISE = 0.25  # What the 5/3's rounding adds to a large error.

# The 9/7 is not quite orthogonal: real error over estimated, by bits per pixel, on photographs.
_EXCESS_BPP = (0.0, 0.01, 0.05, 0.25, 0.5, 1.0, 2.0, 4.0)
_EXCESS = (1.0, 1.07, 1.076, 1.056, 1.042, 1.028, 1.015, 1.0)


class Ledger(NamedTuple):
    """The part of a `Tracker` that kernels see."""

    sizes: Sizes
    errors: Floats
    """The total squared error at each of the first `state.filled` sizes."""
    state: Any
    """`error` now, `filled`, and the `enough_bytes` and `enough_error` at which to stop."""


def idle_ledger() -> Ledger:
    """What a decoder passes to a kernel that it shares with the encoder."""
    state = record(error=0.0, filled=0, enough_bytes=0, enough_error=-math.inf)
    return Ledger(GRID, np.empty(len(GRID)), state)


@inline
def credit(ledger: Ledger, bits: Bits, gain: float) -> None:
    """Note that the decision just written takes `gain` off the total squared error."""
    state = ledger.state
    while 8 * ledger.sizes[state.filled] < bits.state.position:
        ledger.errors[state.filled] = state.error
        if state.error < state.enough_error and ledger.sizes[state.filled] >= state.enough_bytes:
            bits.state.limit = (bits.state.position + 7) & ~7
        state.filled += 1
    state.error -= gain


class Tracker:
    """Follows one encode. Kernels `credit` its ledger, and the coder reports each pass's end."""

    def __init__(
        self, raster: Raster, transform: Transform, pyramid: Reals | float, request: Request
    ) -> None:
        """For `pyramid`, a coder may give the total squared error of an empty stream."""
        self._raster, self._transform, self._request = raster, transform, request
        self._samples, self._pixels = raster.layout.samples, raster.layout.pixels
        self._calibrated = transform.wavelet == CDF_97 and _clipped(raster) < _MOST_CLIPPED
        self._fine = _FINE_REVERSIBLE if transform.reversible else _FINE
        self._enough = request.enough_loss if request.measure == "mse" else 0.0
        self._pins: list[_Pin] = []
        self._last_decode = _Pin(0, math.inf, 1.0, 1.0)
        self.exact = False
        """The stream so far decodes to the raster itself."""
        self.ledger = idle_ledger()
        state = self.ledger.state
        state.error = pyramid if isinstance(pyramid, float) else _energy(transform, pyramid)
        state.enough_bytes = min(request.enough_bytes, request.max_bytes)
        # Only where the estimate can be trusted may a kernel stop in the middle of a pass.
        if self._calibrated and self._enough > 1.5 * _FINE:
            state.enough_error = (self._enough - 1 / 12) / max(_EXCESS) * self._samples

    @property
    def trusts_ledger(self) -> bool:
        """At the present error, the curve rests on the ledger and not on real decodes."""
        return self._calibrated and self.ledger.state.error / self._samples >= self._fine

    def end_pass(self, bits: Bits, rebuild: Callable[[], Reals]) -> None:
        """Take stock at the end of a pass or stream, and end the stream if it is good enough.

        `rebuild` gives the pyramid as a decoder would have it.
        """
        size, error = length(bits), float(self.ledger.state.error) / self._samples
        estimate = float(self._expected(np.array([size]), np.array([error]))[0])
        enough = self._enough if size >= self._request.enough_bytes else 0.0
        last = self._last_decode
        if error == last.error:
            real = last.real
        elif self._worth_decoding(size, error, estimate, enough, bits.state.ended):
            real = self._real_mse(self._transform.inverse(rebuild()))
            self._last_decode = _Pin(size, error, estimate, real)
        elif self.trusts_ledger:
            real = estimate
        else:
            return
        self._pins.append(_Pin(size, error, estimate, real))
        self.exact = real == 0
        if real < enough:
            bits.state.limit = 8 * size

    def end_planes(self, rebuild: Callable[[], Reals]) -> None:
        """There are no more planes. Rounding in the ledger may have hidden that it is exact."""
        self.exact = self.exact or not self._real_mse(self._transform.inverse(rebuild()))

    def curve(self, size: int) -> Curve:
        """The curve of the finished stream, which is `size` bytes long."""
        state = self.ledger.state
        sizes = np.append(GRID[: np.searchsorted(GRID, size)], size)
        errors = np.full(len(sizes), float(state.error))
        filled = min(int(state.filled), len(sizes) - 1)
        errors[:filled] = self.ledger.errors[:filled]
        mse = self._expected(sizes, errors / self._samples)
        if inexact := [pin for pin in self._pins if pin.real > 0]:
            at, _, estimated, real = np.array(inexact).T
            mse *= np.exp(np.interp(sizes, at, np.log(real / estimated)))
        if not self._calibrated:
            mse[0] = self._real_mse(blank(self._raster.layout))
        # Short of exact, at least one sample is off by one.
        mse = np.maximum(mse, 1 / self._samples)
        if self.exact:
            mse[-1] = 0
        return Curve.of(sizes, mse)

    def _real_mse(self, decoded: Samples) -> float:
        return mean_squared_error(self._raster.samples, decoded)

    def _worth_decoding(
        self, size: int, error: float, estimate: float, enough: float, ended: bool
    ) -> bool:
        last = self._last_decode
        if self.trusts_ledger:
            return False
        nearly_exact = _NEARLY_EXACT_REVERSIBLE if self._transform.reversible else _NEARLY_EXACT
        if error < nearly_exact or estimate * last.real / last.estimate < enough:
            return True
        if self._request.measure == "visual" and not self._transform.reversible:
            return ended  # Bytes are not shared by this error, so one pin will do.
        if error < self._fine:
            return error <= last.error / _PIN_ERROR_FALL
        first = self._pixels * _FIRST_PIN_BPP / 8
        return size >= max(first, _PIN_GROWTH * last.size)

    def _expected(self, sizes: Sizes, errors: Floats) -> Floats:
        """The error in whole samples that goes with errors in the pyramid. Never 0."""
        mse = np.maximum(errors, 1e-6)
        if self._transform.reversible:
            return mse + _LIFTING_NOISE * mse / (mse + _LIFTING_NOISE)
        if self._calibrated:
            mse *= np.interp(8 * sizes / self._pixels, _EXCESS_BPP, _EXCESS)
        rounded = mse + 1 / 12
        if (small := mse <= _EVEN_ROUNDING).any():
            rounded[small] = [_after_rounding(variance) for variance in mse[small].tolist()]
        return rounded


class _Pin(NamedTuple):
    """A point that the curve must pass through."""

    size: int
    error: float
    estimate: float
    real: float


def _clipped(raster: Raster) -> float:
    """Roughly the share of samples at either end of the range, where errors are cut off."""
    layout = raster.layout
    probes = raster.samples[::13, ::13]
    return float(np.mean((probes == layout.lowest) | (probes == layout.highest)))


def _after_rounding(variance: float) -> float:
    """The mean square of a small Gaussian error once it is rounded to a whole number."""
    tails = ((2 * k - 1) * math.erfc((k - 0.5) / math.sqrt(2 * variance)) for k in (1, 2, 3))
    return max(sum(tails), 1e-12)


def _energy(transform: Transform, pyramid: Reals) -> float:
    areas = [(b.rows.start, b.rows.stop, b.columns.start, b.columns.stop) for b in transform.bands]
    return _weighted_energy(
        pyramid, np.array(areas, np.int64), transform.costs, np.empty(pyramid.shape[2])
    )


@kernel
def _weighted_energy(pyramid: Reals, areas: Sizes, costs: Floats, sums: Floats) -> float:
    """Sums run down the columns, so that they vectorise without being reordered."""
    total = 0.0
    for channel in range(len(pyramid)):
        for band in range(len(areas)):
            left, right = areas[band, 2], areas[band, 3]
            for i in range(right - left):
                sums[i] = 0.0
            for row in range(areas[band, 0], areas[band, 1]):
                line = pyramid[channel, row][left:right]
                for i in range(len(line)):
                    sums[i] += np.float64(line[i]) * np.float64(line[i])
            for i in range(right - left):
                total += costs[channel, band] * sums[i]
    return total
