"""A stream that is at its best at one length, where its trellis-coded last pass ends."""

from dataclasses import replace

import numpy as np

from imgarch import Floats, Raster, Request, Sizes
from imgarch.toolkit import arithmetic
from imgarch.toolkit.bits import length
from imgarch.toolkit.lifting import Reals
from imgarch_plugins.coders.context.deep.encoder import DeepEncoder
from imgarch_plugins.coders.context.deep.quantiser import Quantiser
from imgarch_plugins.coders.context.deep.steering import AstrayError, Steering
from imgarch_plugins.coders.context.deep.trellis import COARSENESS, OVERSTATED, Step
from imgarch_plugins.coders.context.estimates import estimate
from imgarch_plugins.coders.context.passes import PASSES
from imgarch_plugins.coders.context.walks import (
    advance,
    begin,
    family_of,
    new_walk,
    passes_before_last,
)

_LEAST_BYTES, _LEAST_THRESHOLD = 256, 1.0
_MOST_PLANES = 18  # Binary32 would not hold larger indices.
_SCOUT_EXCESS, _STEP_PER_THRESHOLD = 1.3, 2.1


class AimedEncoder(DeepEncoder):
    """It leaves a stream unaimed if that has no aim, is very short, or is nearly exact."""

    def __init__(self, raster: Raster, request: Request) -> None:
        super().__init__(raster, request)
        self._unaimed, aim = self.walk, min(request.aim_bytes or 0, request.max_bytes)
        if aim >= _LEAST_BYTES and not request.reversible and (scouted := self._scout(aim)):
            self._request = replace(request, enough_loss=0.0)
            self._steering, near = scouted
            self._reopen(self._steering.first_step(near, family_of(self.transform)))

    def run(self) -> None:
        while True:
            try:
                return super().run()
            except AstrayError:
                self._reopen(self._steering.next_step())

    def _scout(self, aim: int) -> tuple[Steering, float] | None:
        """A fast walk a little past the aim finds where the picture is active, and a step."""
        deep, size, top = self.walk, int(_SCOUT_EXCESS * aim), self.header.top
        bits = arithmetic.writer(b"", min(2 * size, 4 * len(deep.originals) + 4096))
        walk = new_walk(self.transform, deep.originals, bits)._replace(costs=deep.costs)
        walk.lattice.bands[:] = deep.lattice.bands
        begin(walk, top)
        ends = [1]
        while ends[-1] < size:
            if walk.now.threshold < _LEAST_THRESHOLD or len(ends) > PASSES * _MOST_PLANES:
                return None
            advance(walk, 1)
            ends.append(length(bits))
        planes = np.interp(np.log(size), np.log(ends), np.arange(len(ends))) / PASSES
        growth = max(np.log2(ends[-1] / ends[max(len(ends) - 1 - PASSES, 0)]), 0.5)
        quantiser = Quantiser(deep.lattice.bands, walk.lattice.activity, deep.originals)
        return Steering(quantiser, aim, growth), _STEP_PER_THRESHOLD * 2 ** (top + 1 - planes)

    def _reopen(self, size: float | None) -> None:
        """Start the stream again: with about this step, or else unaimed."""
        self.walk = unaimed = self._unaimed
        if step := Step.near(size) if size else None:
            quantiser = self._steering.quantiser
            walk = new_walk(self.transform, quantiser.chosen, unaimed.bits, deep=True)
            walk.lattice.bands[:] = unaimed.lattice.bands
            walk.lattice.bands["peak"] = quantiser.quantise(step.size)
            self.walk = walk._replace(originals=unaimed.originals, costs=unaimed.costs)
        self._open(step)

    def _advance(self, count: int) -> tuple[Sizes, Floats]:
        if self.header.step is None or passes_before_last(self.walk):
            return super()._advance(count)
        ends, errors = zip(*self._steering.last_pass(self.walk), strict=True)
        return np.array(ends), np.array(errors)

    def _thresholds(self, ends: Sizes) -> Floats:
        """Those at which ordinary planes would leave about the same error."""
        if not (step := self.header.step):
            return super()._thresholds(ends)
        ordinary = ends[: self.header.passes]
        steps = super()._thresholds(ordinary) / 2**step.plane - OVERSTATED
        last = np.interp(
            ends[len(ordinary) :], [ordinary[-1], ends[-1] + 1], [steps[-1], COARSENESS]
        )
        return np.asarray(step.size * np.append(steps, last))

    def _take_stock(self) -> bool:
        """The last pass follows with no flag, so an aimed stream cannot end early."""
        return super()._take_stock() and self.header.step is None

    def _rebuild(self) -> Reals:
        if self.header.step is None:
            return super()._rebuild()
        walk = self.walk._replace(values=self.walk.values.copy())
        estimate(walk, self.steps)
        layout = self._raster.layout
        return walk.values.reshape(layout.channels, layout.height, layout.width)
