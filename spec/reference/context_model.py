"""context.md, "Bands and state" and "Probabilities": what is known, and what it predicts."""

from pathlib import Path

import numpy as np

from . import wavelets
from .arithmetic import Decoder
from .basics import Array
from .wavelets import DIAGONAL, LOW, LOWER, RIGHT

WEIGHTS = Path(__file__).parents[2] / "plugins/imgarch_plugins/coders/context/weights"
SIGNIFICANCE, SIGN, REFINEMENT, GUESS_TESTED, GUESS_UNTESTED = range(5)  # the heads
SIDES = {"right": RIGHT, "lower": LOWER, "diagonal": DIAGONAL}


def taps(**offsets: list[tuple[int, int]]) -> list[tuple[str, int, int]]:
    square = [("own", down, across) for down in (-1, 0, 1) for across in (-1, 0, 1)]
    return square + [(band, *offset) for band in offsets for offset in offsets[band]]


HERE = [(0, 0)]
TAPS = [
    taps(own=[(-3, 0), (-2, 0), (2, 0)], diagonal=[(-1, 0), (0, 0)], lower=HERE, first=HERE),
    taps(own=[(0, -3), (0, -2), (0, 2)], diagonal=[(0, -1), (0, 0)], right=HERE, first=HERE),
    taps(right=[(0, -1), (0, 0), (1, -1), (1, 0)], lower=[(0, 0), (0, 1), (-1, 0)]),
    taps(own=[(-2, 0)], diagonal=HERE, second=HERE, first=[(0, 0), (-1, 0), (1, 0), (0, -1)]),
    taps(own=[(0, -2)], diagonal=HERE, second=HERE, first=[(0, 0), (0, -1), (0, 1), (-1, 0)]),
    taps(right=HERE, lower=[(0, 0), (0, 1)], second=HERE, first=[(0, 0), (-1, 0), (0, -1)]),
]


def logistic_table() -> list[int]:
    table, e = [], 2**48
    for _ in range(1409):
        table.append(min(2**64 // (2**48 + e), 65535))
        e = (65026 * e) >> 16
    return table


LOGISTIC = logistic_table()


class BandState:
    def __init__(self, band: wavelets.Band, quantum: int) -> None:
        self.band, self.quantum = band, quantum
        self.network = min(band.side, DIAGONAL) + (3 if band.channel else 0)
        self.depth = 3 if band.side == LOW else min(band.level, 4) - 1
        self.kin = {"own": self}
        self.woke_in: int | None = None

        self.height, self.width = shape = len(band.rows), len(band.columns)
        self.classes = np.zeros(shape, int)
        self.negative = np.zeros(shape, int)
        self.activity = np.zeros(shape, int)
        self.least = np.zeros(shape)  # what the magnitude is known to reach
        self.pending = np.zeros(shape, bool)  # untested, or unrefined

    def find_kin(self, states: list["BandState"]) -> None:
        channel, level, side = self.band[:3]
        first, second = (other for other in range(3) if other != channel)
        wanted = {"first": (first, level, side), "second": (second, level, side)}
        if side != LOW:
            wanted |= {"parent": (channel, level + 1, side), "child": (channel, level - 1, side)}
            wanted |= {name: (channel, level, other) for name, other in SIDES.items()}
        existing = {state.band[:3]: state for state in states}
        self.kin |= {name: existing[key] for name, key in wanted.items() if key in existing}

    def state(self, relative: str, y: int, x: int) -> int:
        band = self.kin.get(relative)
        if band is None or not (0 <= y < band.height and 0 <= x < band.width):
            return 0
        return int(2 * band.classes.item(y, x) + band.negative.item(y, x))


def weights(name: str, version: int) -> dict[str, Array]:
    with np.load(WEIGHTS / (f"{name}.npz" if version == 1 else f"{name}-2.npz")) as arrays:
        return dict(arrays)


class Model:
    def __init__(self, arrays: dict[str, Array], decoder: Decoder) -> None:
        self.decoder = decoder
        self.schedule: list[int] = arrays["schedule"].tolist()
        self.stirs, self.rows, self.heads, self.means = (
            arrays[name].astype(np.int64) for name in ("stirs", "rows", "heads", "means")
        )

    def by_mean(self, band: BandState, i: int) -> int:
        m = int(self.means[band.network, band.depth, i])
        decision = self.decoder.decide(max(m >> 16, 1))
        self.means[band.network, band.depth, i] += ((2**32 - 1) * decision - m) >> 8
        return decision

    def by_head(self, band: BandState, y: int, x: int, head: int, occasion: int) -> int:
        h = self.hidden(band, y, x, occasion, head == REFINEMENT and band.negative[y, x])
        z = max(-1408, min(self.output(band, head, h) >> 10, 1408))
        p = LOGISTIC[z] if z >= 0 else 65536 - LOGISTIC[-z]
        decision = self.decoder.decide(p)
        if head == SIGN:
            w = self.heads[band.network, band.depth, head]
            w[:] = (w + ((h * ((65536 * decision - p + 256) >> 9) + 127) >> 8)).astype(np.int16)
        return decision

    def hidden(self, band: BandState, y: int, x: int, occasion: int, invert: bool = False) -> Array:
        rows = []
        for t, (relative, down, across) in enumerate(TAPS[band.network]):
            rows.append(16 * t + (band.state(relative, y + down, x + across) ^ invert))
        u, v = (y - 1) >> 1, x >> 1
        for t, place in enumerate([(u, v), (u + 1, v - 1), (u + 1, v), (u + 1, v + 1)]):
            tap = 16 + 8 * (y & 1) + 4 * (x & 1) + t
            rows.append(16 * tap + (band.state("parent", *place) ^ invert))
        rows.append(512 + 7 * band.depth + occasion)
        rows.append(540 + (int(band.activity[y, x]) ** 4).bit_length())
        h: Array = self.rows[band.network, rows].sum(axis=0)
        return np.minimum(np.maximum(h, 0), 255)

    def output(self, band: BandState, head: int, h: Array) -> int:
        return (int(self.heads[band.network, band.depth, head] @ h) + 2**31) % 2**32 - 2**31

    def stir(self, band: BandState, y: int, x: int) -> None:
        """Raises the activity around a coefficient that has just become significant."""
        side = band.band.side
        siblings = [name for name, other in SIDES.items() if other != min(side, DIAGONAL)]
        beside = (y - 1, y) if side == RIGHT else (y, y + 1)
        targets = [
            *(("own", row, x) for row in range(y - 2, y + 3)),
            *((sibling, row, x) for sibling in siblings for row in beside),
            ("first", y, x),
            ("second", y, x),
            *(("parent", ((y - 1) >> 1) + i, x >> 1) for i in (0, 1)),
            *(("child", 2 * y + i, 2 * x) for i in (0, 1)),
        ]
        for (relative, row, centre), stirs in zip(targets, self.stirs[band.network], strict=True):
            other = band.kin.get(relative)
            if other is not None and 0 <= row < other.height:
                activity = other.activity[row]
                for column, stir in enumerate(stirs.tolist(), centre - 3):
                    if stir and 0 <= column < other.width:
                        activity[column] = min(activity[column] + stir, 255)
