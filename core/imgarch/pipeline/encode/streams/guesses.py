"""A stepped coder's curve for a large photograph, guessed from a mosaic of its patches."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from imgarch.extension.calls import FileRaster, decode_stream, encode_stepped, errors_of
from imgarch.extension.coders import FileCoder, SteppedCoder
from imgarch.extension.kinds import Objective
from imgarch.pipeline.encode.streams.rate_control import RateControl
from imgarch.toolkit.content import looks_drawn
from imgarch.toolkit.sampling import Mosaic, mosaic, without_seams
from imgarch.values.raster import Floats, Raster

Row = tuple[int, float, float]
"""A size, and the MSE and loss there."""

_REACH = 2.2
_POINTS = 17
_SPECK = 16
_LESS_SEAMS = 0.94  # Patches predict each other worse than true neighbours do.


class Guesses:
    """Their level is out by a few percent, which one real stream corrects. Their shape is good."""

    def __init__(self, coder: SteppedCoder, objective: Objective) -> None:
        self._coder, self._objective = coder, objective
        self._rows: dict[int, Row] = {}

    @classmethod
    def around(
        cls, size: int, coder: SteppedCoder, objective: Objective, raster: Raster
    ) -> "Guesses | None":
        """None unless it is a still, opaque photograph that is being exported."""
        if not (isinstance(raster, FileRaster) and isinstance(coder, FileCoder)):
            return None
        if coder.animates or raster.picture.frames[0].alpha or mosaic(raster.samples) is None:
            return None
        if looks_drawn(raster):
            return None
        guesses, control = cls(coder, objective), RateControl(coder, raster.layout)
        for wanted in (size, size / _REACH, size * _REACH):
            if (setting := control.next_setting(int(wanted))) is not None:
                control.sizes[setting] = guesses._try(raster, setting)
        return guesses if guesses._are_orderly() else None

    def cover(self, raster: Raster, setting: int) -> None:
        """Reach as far as a setting that is about to be really encoded."""
        if not min(self._rows) <= setting <= max(self._rows):
            self._try(raster, setting)

    def setting_for(self, size: int, real: Mapping[int, Row]) -> float:
        settings, logs = self._corrected(real)
        wanted = np.log(max(size, 1))
        past = wanted - np.clip(wanted, logs[0, 0], logs[0, -1])
        pace = self._coder.settings_per_doubling / np.log(2)
        return float(np.interp(wanted, logs[0], settings) + past * pace)

    def beyond(self, real: Mapping[int, Row]) -> tuple[list[Row], list[Row]]:
        """The curve below all the `real` streams, and above them."""
        settings, logs = self._corrected(real)
        rows = [(round(size), mse, loss) for size, mse, loss in np.exp(logs).T.tolist()]
        first, last = min(real, default=np.inf), max(real, default=np.inf)
        return (
            [row for setting, row in zip(settings, rows, strict=True) if setting < first - 1],
            [row for setting, row in zip(settings, rows, strict=True) if setting > last + 1],
        )

    def _corrected(self, real: Mapping[int, Row]) -> tuple[Floats, Floats]:
        """Settings, and the logarithms of their rows on a parabola moved through the real ones."""
        known = sorted(real)
        settings = np.union1d(np.linspace(min(self._rows), max(self._rows), _POINTS), known)
        fit = np.polyfit(list(self._rows), _logs(list(self._rows.values())), 2)
        logs = np.array([np.polyval(terms, settings) for terms in fit.T])
        logs[0] = np.maximum.accumulate(logs[0])
        logs[1:] = np.minimum.accumulate(logs[1:], axis=1)
        if known:
            misses = _logs([real[s] for s in known]).T - logs[:, settings.searchsorted(known)]
            logs += [np.interp(settings, known, miss) for miss in misses]
        return settings, logs

    def _are_orderly(self) -> bool:
        steps = np.diff([self._rows[setting] for setting in sorted(self._rows)], axis=0)
        return len(steps) == 2 and bool((steps * (1, -1, -1) > 0).all())

    def _try(self, raster: Raster, setting: int) -> int:
        patches = mosaic(raster.samples)
        assert patches is not None and isinstance(raster, FileRaster)
        sample = _with(raster, Mosaic(patches, raster.bits))
        speck = _with(raster, Raster(patches[:_SPECK, :_SPECK].copy(), raster.bits))
        stream, headers = (
            encode_stepped(self._coder, each, setting, self._objective.measure)
            for each in (sample, speck)
        )
        pair = sample, decode_stream(self._coder, stream, sample.layout)
        original, decoded = (Mosaic(without_seams(each.samples), each.bits) for each in pair)
        errors = errors_of(self._objective, original, decoded)
        scale = _LESS_SEAMS * raster.layout.pixels / sample.layout.pixels
        body = round(max(len(stream) - len(headers), 0) * scale)
        self._rows[setting] = len(headers) + body, *errors
        return len(headers) + body


def _with(raster: FileRaster, other: Raster) -> FileRaster:
    frame = replace(raster.picture.frames[0], raster=other)
    return FileRaster(other.samples, other.bits, replace(raster.picture, frames=(frame,)))


def _logs(rows: list[Row]) -> Floats:
    return np.log(np.maximum(rows, 1e-9))
