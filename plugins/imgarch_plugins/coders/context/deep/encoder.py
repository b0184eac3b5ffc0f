"""An encoder whose curve allows for the decoder's estimates and filter."""

import math
from dataclasses import replace

import numpy as np

from imgarch import Curve, Encoded, Raster, Request
from imgarch.toolkit.bits import length
from imgarch_plugins.coders.context.deep.probes import Probes
from imgarch_plugins.coders.context.deep.trellis import Step
from imgarch_plugins.coders.context.encoder import Encoder

_VISUAL_POWER = 0.55  # The visual loss falls as this power of the squared error.
_PROBE_GROWTH = 3.0
# The first probe is at this rate, or at this share of the limit if that comes sooner.
_FIRST_PROBE_BPP, _FIRST_PROBE_SHARE = 0.2, 1 / 8


class DeepEncoder(Encoder):
    deep = True

    def __init__(self, raster: Raster, request: Request) -> None:
        super().__init__(raster, request)
        self._probes = Probes(raster, self.transform)

    def _open(self, step: Step | None = None) -> None:
        super()._open(step)
        self._shares = {0: 1.0}  # Of the error, left by them; by the stream's length.
        pixels, limit = self._raster.layout.pixels, self._request.max_bytes
        first = min(_FIRST_PROBE_BPP * pixels / 8, _FIRST_PROBE_SHARE * limit)
        # An aimed stream is probed only where it is meant to be cut.
        self._next_probe = math.inf if step else first

    def _take_stock(self) -> bool:
        size = length(self.walk.bits)
        over = self.walk.bits.state.ended or self.walk.now.plane == self.walk.now.last
        if over or size >= self._next_probe:
            by_ledger = self._tracker.trusts_ledger
            self._shares[size] = self._probes.share_left(self.walk, self.steps, by_ledger)
            self._next_probe = _PROBE_GROWTH * size
        return super()._take_stock()

    def finish(self) -> Encoded:
        encoded = super().finish()
        curve = encoded.curve
        assert curve is not None
        sizes, shares = np.array(list(self._shares.items())).T
        shares = np.interp(np.log1p(curve.sizes), np.log1p(sizes), shares)
        loss = None if curve.measure == "mse" else curve.loss * shares**_VISUAL_POWER
        return replace(
            encoded, curve=Curve.of(curve.sizes, curve.mse * shares, loss, curve.measure)
        )
