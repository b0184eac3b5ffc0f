"""The one stream of an embedded coder, encoded only as deep as it is needed."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from imgarch.container.curves import StoredCurve
from imgarch.container.model import Part, Profile
from imgarch.container.stores import OpenFile
from imgarch.extension.calls import decode_stream, encode_embedded
from imgarch.extension.coders import EmbeddedCoder, Encoded, Request
from imgarch.extension.kinds import Objective
from imgarch.pipeline.encode.streams.base import Bound, CodedStream, ending_exact
from imgarch.values.curve import Curve
from imgarch.values.raster import Raster

_DEEPEN = 2.0
_LEAST_DEPTH = 0.7  # The share of a deeper encode that is made however low the loss falls.
_FLOOR_DECODES = 6


class EmbeddedStream(CodedStream):
    _measured: Mapping[int, tuple[float, float]] = {}
    """Real errors by length, for a coder that gives no curve."""

    def __init__(
        self,
        coder: EmbeddedCoder,
        objective: Objective,
        spool: OpenFile,
        raster: Raster,
        request: Request,
        encoded: Encoded | None = None,
    ) -> None:
        """`encoded` is the answer to `request`, if the caller has it already."""
        self.coder = coder
        self._objective = objective
        self._spool = spool
        self._bits = raster.bits
        self._request = replace(request, measure=objective.measure)
        self._encode(raster, self._request, encoded)

    @property
    def exact(self) -> bool:
        return self.complete and self._request.reversible

    def explore(self, raster: Raster, size: int, most: int) -> None:
        depth = min(int(_DEEPEN * max(size, self._data.size)) + 64, most)
        request = replace(self._request, max_bytes=depth, enough_bytes=int(depth * _LEAST_DEPTH))
        passed = self.curve.loss[-1] < self._request.enough_loss_at(self._data.size)
        self._encode(raster, replace(request, enough_loss=0.0) if passed else request)

    def real_loss(self, raster: Raster, size: int) -> float:
        return self._objective.judge(raster)(self.decoded(raster, size))

    def reach(self, raster: Raster, bound: Bound, most: int) -> int | None:
        # The curve is an estimate: each real decode corrects its offset and narrows a bracket.
        failed, passed, offset, decodes = -1, None, 1.0, 0
        while passed is None or (decodes < _FLOOR_DECODES and passed - failed > 1):
            # Aiming inside the tolerance makes the next decode likely to end the search.
            size = bound.estimates(self.curve).size_for(
                bound.error * bound.close_enough**0.5 / offset
            )
            if decodes >= _FLOOR_DECODES or (size is not None and size <= failed):
                size = failed + 1 + failed // 32 if passed is None else (failed + passed) // 2
            if size is None or size > self._data.size:
                if self.unsure(self._data.size) and self._data.size < most:
                    self.explore(raster, self._data.size, most)
                    continue
                size = self._data.size
            if passed is not None and size >= passed:
                size = (failed + passed) // 2
            real, decodes = bound.judge(self.decoded(raster, size)), decodes + 1
            if real <= bound.error:
                passed = size
                if real >= bound.error * bound.close_enough:
                    break
            elif size == self._data.size and (self.complete or size >= most):
                return None
            else:
                failed = size
            estimate = float(bound.estimates(self.curve).at(size).mse[0])
            offset = real / estimate if real and estimate else offset
        return passed

    def part(self, size: int) -> Part:
        objective = self._objective
        profile = Profile(
            self.coder.name, self.coder.version, True, objective.spec, objective.measure
        )
        stored = StoredCurve.of(self.curve, size).to_bytes()
        return self.recut(Part(profile, self._data, size, self._bits, False, stored), size)

    def recut(self, part: Part, size: int) -> Part:
        return replace(part, size=size, exact=self.exact and size == self._data.size)

    def decoded(self, raster: Raster, size: int) -> Raster:
        return decode_stream(self.coder, self._data.read()[:size], raster.layout)

    def _encode(self, raster: Raster, request: Request, encoded: Encoded | None = None) -> None:
        encoded = encoded or encode_embedded(self.coder, raster, request)
        self._data = self._spool.append(encoded.stream)
        self.complete = encoded.complete
        self.pass_ends = [int(end) for end in encoded.pass_ends if 0 <= end <= self._data.size]
        curve = encoded.curve
        if curve is None or curve.measure != request.measure:
            curve = self._measure(raster, encoded.stream)
        curve = curve.upto(len(encoded.stream))
        self.curve = ending_exact(curve) if self.exact else curve

    def _measure(self, raster: Raster, stream: bytes) -> Curve:
        """Decode prefixes at doubling lengths, and closer together where a cut is likely."""
        end = len(stream)
        steps = [0, *(round(32 * 2 ** (step / 2)) for step in range(2 * end.bit_length()))]
        sizes = [
            size
            for step, size in enumerate(steps, start=-1)
            if size < 0.9 * end
            and (size > end / 8 or step % (2 if size > end / 64 else 4) == 0 or not size)
        ] + [end]
        judge = self._objective.judge(raster)
        self._measured = dict(self._measured)
        for size in sizes:
            if size not in self._measured:
                decoded = decode_stream(self.coder, stream[:size], raster.layout)
                self._measured[size] = raster.mse(decoded), judge(decoded)
        mse, loss = np.array([self._measured[size] for size in sizes]).T
        return Curve.of(sizes, mse, loss, self._objective.measure).smoothed()
