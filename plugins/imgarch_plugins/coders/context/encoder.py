"""A raster to a stream and its curve."""

import math

import numpy as np

from imgarch import Curve, Encoded, Floats, Raster, Request, Sizes
from imgarch.toolkit import arithmetic
from imgarch.toolkit.bits import length
from imgarch.toolkit.contrast import Contrast, ContrastMeter
from imgarch.toolkit.lifting import Reals
from imgarch.toolkit.tracking import Tracker
from imgarch.toolkit.transform import Transform, strips_of
from imgarch_plugins.coders.context import masking, visual_loss
from imgarch_plugins.coders.context.deep.trellis import Step
from imgarch_plugins.coders.context.estimates import estimate
from imgarch_plugins.coders.context.passes import GO_ON
from imgarch_plugins.coders.context.survey import survey
from imgarch_plugins.coders.context.visual_transform import VisualTransform
from imgarch_plugins.coders.context.walks import (
    LOWEST_PLANE,
    UNIFORM,
    Header,
    advance,
    begin,
    new_walk,
    version_for,
)

# From these errors the tracker hears of every pass, since any may be the last.
_FINE_MSE, _FINE_VISUAL_MSE = 4.0, 0.5


class Encoder:
    """One encode: made ready, `run`, and then `finish`ed. Training looks at its `walk`."""

    deep = False

    def __init__(self, raster: Raster, request: Request) -> None:
        self._raster, self._request = raster, request
        self._octaves: Reals | None = None  # The map, if the stream is visual.
        self._spoilt = False
        self.steps = UNIFORM
        idle = arithmetic.writer(b"", 0)
        if request.measure == "visual" and not request.reversible:
            self._prepare_visual()
        else:
            self.transform = Transform.choose(raster, reversible=request.reversible)
            pyramid = self.transform.forward(raster)
            self.walk = new_walk(self.transform, pyramid, idle, self.deep)
        self._energy = survey(self.walk, self.steps)
        self._open()

    def _open(self, step: Step | None = None) -> None:
        """Start a stream for `walk`, whose bands know their peaks."""
        request, layout, bands = self._request, self._raster.layout, self.walk.lattice.bands
        self._tracker = Tracker(self._raster, self.transform, self._energy, request)
        top = max(_plane_of(bands["peak"], step), int(bands["lowest_plane"].min()))
        masked = (
            top if self._octaves is None else _plane_of(bands["peak"][masking.masked(bands)], step)
        )
        self.header = Header(
            self.transform, top, top - masked, self.deep, version_for(self.transform), step
        )
        # A coefficient takes a sign and about a decision in each plane, each under two bytes.
        longest = 2 * layout.samples * (self.header.passes // self.header.per_plane + 2) + 4096
        bits = arithmetic.writer(bytes(self.header), min(request.max_bytes, longest))
        self.walk = self.walk._replace(bits=bits, ledger=self._tracker.ledger)
        begin(self.walk, top, step)
        self._ends: list[Sizes] = [np.zeros(1, np.int64)]
        self._errors: list[Floats] = [bands["error"][None].copy()]

    def run(self) -> None:
        """Write passes until the bytes run out, the stream is good enough, or it is exact."""
        bits, per_plane, done = self.walk.bits, self.header.per_plane, 0
        fine = _FINE_MSE if self._octaves is None else _FINE_VISUAL_MSE
        while done < self.header.passes and not bits.state.ended:
            if self._spoilt:
                self._recompute()
            if self._octaves is not None and done == per_plane * self.header.unmasked:
                masking.code_map(bits, self._raster.layout, self._octaves)
            error = self.walk.ledger.state.error / self._raster.layout.samples
            may_stop = self._request.enough_loss and 2 * length(bits) > self._request.enough_bytes
            count = 1 if may_stop or error < fine else per_plane - done % per_plane
            ends, errors = self._advance(count)
            self._ends.append(ends)
            self._errors.append(errors)
            done += count
            if self._take_stock():
                break
            if self._looks_good_enough():
                # The limit may fall in the middle of a later pass.
                enough = 8 * max(length(bits), self._request.enough_bytes)
                bits.state.limit = min(bits.state.limit, enough)
        if done < self.header.passes:
            arithmetic.code_one(bits, False, GO_ON)

    def finish(self) -> Encoded:
        bits = self.walk.bits
        stream = arithmetic.written(bits)
        complete = not bits.state.ended
        ends = np.minimum(np.concatenate(self._ends), len(stream))
        pass_ends = np.unique(ends[(ends > 0) & (ends < len(stream))]).tolist()
        self._tracker.exact &= complete
        curve = self._tracker.curve(len(stream))
        if self._octaves is not None:
            curve = self._with_visual_loss(curve)
        return Encoded(stream, complete, curve, (*pass_ends, *[len(stream)] * complete))

    def symptoms(self) -> tuple[Sizes, Floats]:
        """The stream's length after each pass, and what its visual loss there is foretold from."""
        ends, errors = np.concatenate(self._ends), np.concatenate(self._errors)
        layout, bands = self._raster.layout, self.walk.lattice.bands
        octaves = 0.0 if self._octaves is None else float(self._octaves.mean())
        return ends, visual_loss.symptoms(layout, bands, errors, self._thresholds(ends), octaves)

    def _thresholds(self, ends: Sizes) -> Floats:
        """At the end of each pass, taken to fall smoothly."""
        passes, per_plane = np.arange(len(ends), dtype=np.float64), self.header.per_plane
        if self.walk.bits.state.ended and len(ends) > per_plane + 1:
            # The last was cut short. Whole, it would be about twice as long as a plane ago.
            lengths = np.diff(ends)
            passes[-1] -= max(0, 1 - lengths[-1] / (2 * lengths[-1 - per_plane] + 1))
        return np.asarray(2.0 ** (self.header.top + 1 - passes / per_plane))

    def _advance(self, count: int) -> tuple[Sizes, Floats]:
        return advance(self.walk, count)

    def _take_stock(self) -> bool:
        """After some passes: is the stream exact?"""
        self._tracker.end_pass(self.walk.bits, self._rebuild)
        return self._tracker.exact

    def _looks_good_enough(self) -> bool:
        request = self._request
        if self._octaves is None or not request.enough_loss:
            return False
        if 2 * (size := length(self.walk.bits)) < request.enough_bytes:
            return False
        return bool(visual_loss.loss(self.symptoms()[1][-1:])[0] < request.enough_loss_at(size))

    def _with_visual_loss(self, curve: Curve) -> Curve:
        ends, symptoms = self.symptoms()
        losses = visual_loss.loss(symptoms) + 1e-9
        loss = Curve.of(ends, losses).at(curve.sizes).mse * (curve.mse > 0)
        return Curve.of(curve.sizes, curve.mse, loss, "visual")

    def _prepare_visual(self) -> None:
        layout = self._raster.layout
        self.transform = visual = VisualTransform.fit(self._raster)
        pyramid, finest, colours = _analyse(self._raster, visual)
        self._octaves = masking.draw_map(finest, layout)
        del finest
        colour_costs = visual.colour_costs(colours)
        # Coefficients are scaled by the map as it will be decoded, so it is coded once in advance.
        trial = arithmetic.writer(b"", 64 * self._octaves.size + 4096)
        walk = new_walk(visual, pyramid, trial, self.deep)
        received = masking.code_map(trial, layout, self._octaves)
        self.steps, costs = masking.lay_out(walk.lattice.bands, received, colour_costs)
        self.walk = walk._replace(costs=costs)

    def _rebuild(self) -> Reals:
        """The decoder's pyramid. It takes the place of the encoder's, to save memory."""
        estimate(self.walk, self.steps)
        self._spoilt = True
        layout = self._raster.layout
        return self.walk.values.reshape(layout.channels, layout.height, layout.width)

    def _recompute(self) -> None:
        """Undo `_rebuild`, letting go of the spoilt pyramid before making the next."""
        self.walk = self.walk._replace(values=UNIFORM, originals=UNIFORM)
        values = self.transform.forward(self._raster).reshape(-1)
        self.walk = self.walk._replace(values=values, originals=values)
        if self._octaves is not None:
            survey(self.walk, self.steps, self.walk.lattice.bands.copy())
        self._spoilt = False


def _analyse(raster: Raster, visual: VisualTransform) -> tuple[Reals, Contrast, Reals]:
    """In one sweep: the pyramid, the contrast of lightness, and a colour from each cell."""
    meter, cell = ContrastMeter(1, *raster.layout.shape[:2]), 1 << masking.CELL_LEVEL
    contrasts, colours = [], []

    def planes(strip: Raster) -> Reals:
        found = visual.to_planes(strip)
        contrasts.append(meter(found[:1]))
        colours.append(found[:, ::cell, ::cell].copy())
        return found

    pyramid = visual.analyse_strips(map(planes, strips_of(raster, cell)))
    mean, variance = (np.hstack(parts)[0] for parts in zip(*contrasts, strict=True))
    return pyramid, Contrast(mean, variance), np.hstack(colours)


def _plane_of(peaks: Floats, step: Step | None) -> int:
    if step:
        return step.plane + math.frexp(peaks.max(initial=step.size) / step.size)[1] - 1
    return math.frexp(peaks.max(initial=2.0**LOWEST_PLANE))[1] - 1
