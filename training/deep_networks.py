"""Train the networks of `context:effort=max`, and write them into the package.

As in networks.py, the coder notes its questions and the networks are fitted to the answers. They
start from version 1's, which reversible streams still use. New weights are a new version of
the stream.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

import corpus
from imgarch import Layout
from imgarch.toolkit.transform import Transform
from imgarch_plugins.coders.context import model
from imgarch_plugins.coders.context.deep import network
from imgarch_plugins.coders.context.deep.evidence import (
    GUIDE_SHIFT,
    HALF,
    STAMP,
    STAMP_LEFT,
    STAMPED_LEVELS,
    TESTED,
)
from imgarch_plugins.coders.context.deep.network import FIRST_OFFSET, HEADS, LAST, STAGES, WIDE
from imgarch_plugins.coders.context.deep.taps import (
    DERIVED,
    MOST_TAPS,
    OWN,
    SHARED,
    Tap,
    slots_of,
    taps_of,
)
from imgarch_plugins.coders.context.estimates import estimate
from imgarch_plugins.coders.context.model import FIRST_ESTIMATE, HIDDEN, REFINEMENT, SIGN
from imgarch_plugins.coders.context.neighbours import DEPTHS, NETWORKS
from imgarch_plugins.coders.context.notes import DEEP_NOTE
from imgarch_plugins.coders.context.visual_transform import VisualTransform
from imgarch_plugins.coders.context.walks import advance
from networks import WEIGHTS, fixed
from soap import Soap
from variants import encoders

SCHEDULES = {
    "plain": (128, 60, 28, 13, 6, 0, 3),
    "visual": (128, 60, 28, 13, 6, 3, 0),
}
BUDGETS = {"plain": (900, 60_000), "visual": (500, 20_000)}
"""By family: the encodes that are noted, and the steps that the four networks share."""
DECISION_NOTES, ESTIMATE_NOTES = 48_000, 12_000
BATCH, RATE = 4096, 4e-3
ESTIMATE_WORTH = 3.0
"""Nats that a unit of squared error in an estimate is worth, in units of the step."""

_CEILING = network.UNIT_MOST / (1 << network.UNIT_BITS)
_OWNERS = [SHARED.index(shared) for shared in sorted(set(SHARED))]


class Lessons(NamedTuple):
    """Questions to one network, with their answers."""

    amounts: Tensor
    """By tap, signed; then 1 for each tap that can be marked as tested, and is."""
    depths: Tensor
    stages: Tensor
    heads: Tensor
    answers: Tensor
    """For a significance test, 0 or the sign. For the rest, what the head should give."""


class Network(nn.Module):
    def __init__(self, taps: tuple[Tap, ...]) -> None:
        super().__init__()
        self.count, self.marked = len(taps), [i for i, tap in enumerate(taps) if tap.least == 1]
        self.unsigned = taps.index(Tap(DERIVED, 0, 0))
        inputs = 2 * self.count + len(self.marked) + DEPTHS + STAGES
        self.first = nn.Linear(inputs, WIDE, bias=False)
        self.second, self.third = nn.Linear(WIDE, HIDDEN), nn.Linear(HIDDEN, HIDDEN - 1)
        self.heads = nn.Parameter(0.05 * torch.randn(HEADS, HIDDEN))
        self.heads_by_depth = nn.Parameter(torch.zeros(DEPTHS * HEADS, HIDDEN))

    def forward(self, amounts: Tensor, depths: Tensor, stages: Tensor, turns: Tensor) -> Tensor:
        """Every head's output. `turns` is -1 where all signs are to be turned over."""
        count, marks = self.count, len(self.marked)
        inputs = torch.zeros(len(amounts), self.first.in_features)
        amounts = amounts.float().mul_(1 / (1 << network.AMOUNT_BITS))
        torch.mul(amounts[:, :count], turns[:, None], out=inputs[:, :count])
        torch.abs(amounts[:, :count], out=inputs[:, count : 2 * count])
        inputs[:, self.unsigned] = 0
        inputs[:, 2 * count : 2 * count + marks] = amounts[:, count:]
        inputs[:, 2 * count + marks :].scatter_(1, torch.stack([depths, DEPTHS + stages], 1), 1.0)
        units = self.third(self.second(self.first(inputs).relu_()).relu_()).clamp(0, _CEILING)
        outputs = functional.linear(units, self.all_heads[:, 1:], self.all_heads[:, 0])
        return outputs.gather(1, HEADS * depths[:, None] + torch.arange(HEADS))

    @property
    def all_heads(self) -> Tensor:
        return self.heads.repeat(DEPTHS, 1) + 0.3 * self.heads_by_depth

    def start_from(self, arrays: dict[str, np.ndarray], shared: int) -> None:
        """Undo `integers`, for weights that know only of ordinary planes."""

        def real(name: str, bits: int) -> Tensor:
            return torch.from_numpy(arrays[name][shared] / 2**bits).float()

        rows = real("rows", network.ROW_BITS)[: self.count]
        positive, negative = rows[:, network.POSITIVE], rows[:, network.NEGATIVE].clone()
        negative[self.unsigned] = positive[self.unsigned]
        starts = real("starts", network.ROW_BITS + network.AMOUNT_BITS)
        by_stage = (starts - starts[:, :1]).mean(0)
        by_stage = torch.cat([by_stage, by_stage, by_stage[[2, 0, -1, -1]]])
        marks = rows[self.marked, network.INSIGNIFICANT]
        first = [
            (positive - negative) / 2,
            (positive + negative) / 2,
            marks,
            starts[:, 0],
            by_stage,
        ]
        biases = real("biases", network.LAYER_BITS + network.UNIT_BITS)
        heads = real("heads", network.HEAD_BITS)
        weights = {
            "first.weight": torch.cat(first).T,
            "second.weight": real("second", network.LAYER_BITS).T,
            "second.bias": biases[0],
            "third.weight": real("third", network.LAYER_BITS).T[1:],
            "third.bias": biases[1, 1:],
            "heads": heads.mean(0),
            "heads_by_depth": (heads - heads.mean(0)).flatten(0, 1) / 0.3,
        }
        self.load_state_dict(weights)

    def integers(self) -> dict[str, np.ndarray]:
        first, count = self.first.weight.detach().T, self.count
        signed, unsigned, marks, by_depth, by_stage = first.split(
            [count, count, len(self.marked), DEPTHS, STAGES]
        )
        signed = signed.index_fill(0, torch.tensor(self.unsigned), 0)
        rows = torch.zeros(MOST_TAPS, network.POLARITIES, WIDE)
        rows[:count, network.POSITIVE] = unsigned + signed
        rows[:count, network.NEGATIVE] = unsigned - signed
        rows[self.unsigned, network.NEGATIVE] = 0
        rows[self.marked, network.INSIGNIFICANT] = marks
        # The last layer's first unit is always 1, so that heads have a bias to learn.
        third, last_biases = functional.pad(self.third.weight.T, (1, 0)), self.third.bias
        biases = torch.stack([self.second.bias, functional.pad(last_biases, (1, 0), value=1)])
        starts = by_depth[:, None] + by_stage
        return {
            "rows": fixed(rows, network.ROW_BITS),
            "starts": fixed(starts, network.ROW_BITS + network.AMOUNT_BITS),
            "second": fixed(self.second.weight.T, network.LAYER_BITS),
            "third": fixed(third, network.LAYER_BITS),
            "biases": fixed(biases, network.LAYER_BITS + network.UNIT_BITS, np.int32),
            "heads": fixed(self.all_heads.reshape(DEPTHS, HEADS, HIDDEN), network.HEAD_BITS),
        }


def losses(net: Network, lessons: Lessons, chosen: Tensor | slice) -> tuple[Tensor, Tensor]:
    """For each chosen lesson: nats of code, and what the error in an estimate is worth."""
    amounts, depths, stages, heads, answers = (part[chosen] for part in lessons)
    heads, signless = heads.long(), (heads == REFINEMENT) | (heads >= FIRST_OFFSET)
    turns = torch.where(signless | (torch.rand(len(heads)) < 0.5), 1.0, -1.0)
    outputs, answers = net(amounts, depths.long(), stages.long(), turns), answers * turns
    said, estimating = outputs.gather(1, heads[:, None])[:, 0], heads >= FIRST_ESTIMATE
    nats = functional.softplus(said * (1 - 2 * answers.abs())) * ~estimating
    nats = nats + functional.softplus(outputs[:, SIGN] * answers) * ((heads == 0) & (answers != 0))
    return nats, ESTIMATE_WORTH * ((said - answers).square() - answers.square()) * estimating


def lessons_from(notes: np.ndarray, number: int, estimating: bool, overstated: float) -> Lessons:
    """`overstated` is the bands', in thresholds."""
    taps, notes = taps_of(number), notes[notes["network"] == number]
    seen, least = notes["window"][:, slots_of(number)], np.array([tap.least for tap in taps])
    turns, sizes = 1 - 2 * notes["flip"].astype(np.int16), np.abs(seen)
    amounts = network.AMOUNTS[np.minimum(sizes, network.MAGNITUDE_MOST)] * (sizes > TESTED)
    marks = (seen[:, least == TESTED] == TESTED) * network.AMOUNTS[TESTED]
    amounts = np.hstack([amounts * np.sign(seen) * turns[:, None], marks]).astype(np.int8)

    values, waiting = notes["value"] * turns, notes["waiting"]
    significant = sizes[:, taps.index(Tap(OWN, 0, 0))] > TESTED
    if estimating:
        originals, indices = notes["original"] * turns / (1 + waiting), values // (1 + waiting)
        usual = indices + np.where(indices < 2, 0.43, 0.48) - overstated / (1 + waiting)
        settled = (notes["stage"] >= LAST) & (waiting == 0)
        offsets = originals - np.where(settled, indices - (notes["stage"] - LAST) % 2 / 2, usual)
        heads = np.where(significant, FIRST_OFFSET, FIRST_ESTIMATE) + waiting
        answers = np.where(significant, offsets, originals)
    else:
        heads = significant * REFINEMENT
        answers = np.where(significant, np.floor(values) % 2, np.sign(np.trunc(values)))
    parts = notes["depth"], notes["stage"], heads.astype(np.uint8), answers.astype(np.float32)
    return Lessons(*(torch.from_numpy(np.ascontiguousarray(part)) for part in (amounts, *parts)))


def collect(
    images: list[np.ndarray], family: str, count: int, rng: np.random.Generator
) -> tuple[list[Lessons], np.ndarray]:
    """Lessons for each network in a random order, and the means as encodes tend to leave them."""
    found: list[list[Lessons]] = [[] for _ in _OWNERS]
    means = []
    for _, encoder in encoders(images, family, count, rng):
        for estimating in (False, True):
            notebook = np.empty(ESTIMATE_NOTES if estimating else DECISION_NOTES, DEEP_NOTE)
            walk = encoder.walk._replace(notes=notebook)
            walk.now.noted = 0
            estimate(walk, encoder.steps) if estimating else advance(walk, encoder.header.passes)
            overstated = walk.lattice.bands["overstated"][0] / walk.now.threshold
            for number in range(NETWORKS):
                lessons = lessons_from(notebook[: walk.now.noted], number, estimating, overstated)
                found[SHARED[number]].append(lessons)
        means.append(encoder.walk.model.means)
    shuffled = []
    while found:
        parts = [torch.cat(part) for part in zip(*found.pop(0), strict=True)]
        order = torch.randperm(len(parts[0]))
        shuffled.append(Lessons(*(part[order] for part in parts)))
    return shuffled, np.mean(means, axis=0).astype(np.int64).reshape(NETWORKS, DEPTHS, -1)


def fit(net: Network, lessons: Lessons, steps: int, rate: float = RATE) -> None:
    optimiser = Soap(net.parameters(), rate, steps, decay=0.03)
    for start in torch.randint(max(len(lessons.heads) - BATCH, 1), (steps,)).tolist():
        nats, errors = losses(net, lessons, slice(start, start + BATCH))
        optimiser.descend((nats + errors).mean())


def stamps(family: str) -> np.ndarray:
    """The basis functions of one and two levels, for half a threshold in the guides' units."""
    side, found = 8 * STAMP, np.zeros((3, STAMPED_LEVELS, STAMP, STAMP))
    for orientation, finer in np.ndindex(found.shape[:2]):
        shape = Layout(side, side), finer + 1
        transform = VisualTransform(*shape) if family == "visual" else Transform(*shape)
        band, pyramid = transform.bands[1 + orientation], transform.zeros()
        pyramid[0, band.rows, band.columns][STAMP, STAMP] = 1
        top, left = (
            (2 * STAMP + high << finer) - STAMP_LEFT for high in (band.high_rows, band.high_columns)
        )
        shown = transform.synthesise(pyramid)[0, top : top + STAMP, left : left + STAMP]
        found[orientation, finer] = shown / np.linalg.norm(shown)
    return np.rint(found * (HALF << GUIDE_SHIFT)).astype(np.int16)


def install(family: str, nets: list[Network], means: np.ndarray) -> None:
    parts = [net.integers() for net in nets]
    arrays = {name: np.stack([part[name] for part in parts]) for name in parts[0]}
    arrays |= {"means": means, "schedule": np.array(SCHEDULES[family]), "stamps": stamps(family)}
    np.savez_compressed(WEIGHTS / model.in_version(f"{family}-max"), **arrays)
    model.stored.cache_clear()
    network.trained_weights.cache_clear()


def train(images: list[np.ndarray], family: str) -> None:
    """From version 1's. A short round first, so that the long one's notes are of good streams."""
    rng, first = np.random.default_rng(0), model.stored(f"{family}-max")
    nets, means = [Network(taps_of(number)) for number in _OWNERS], first["means"]
    for shared, net in enumerate(nets):
        net.start_from(first, shared)
    for count, steps in ((60, 1500), BUDGETS[family]):
        install(family, nets, means)
        lessons, means = collect(images, family, count, rng)
        shares = np.sqrt([len(part.heads) for part in lessons])
        for net, part, share in zip(nets, lessons, shares / shares.sum(), strict=True):
            fit(net, part, int(share * steps))
    install(family, nets, means)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--family", choices=BUDGETS, action="append", help="by default, all")
    arguments = parser.parse_args()
    images = corpus.pictures(arguments.corpus)
    torch.manual_seed(0)
    torch.set_flush_denormal(True)
    for family in arguments.family or BUDGETS:
        train(images, family)


if __name__ == "__main__":
    main()
