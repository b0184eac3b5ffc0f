"""Train the fast networks of the `context` coder, and write them into the package.

The coder runs over the corpus and notes each question that it puts to a network. The networks are
fitted to the answers in floating point, and rounded. They start from version 1's, and keep its
weights of activity. New weights are a new version of the stream.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

import corpus
from imgarch_plugins.coders.context import model
from imgarch_plugins.coders.context.encoder import Encoder
from imgarch_plugins.coders.context.estimates import estimate
from imgarch_plugins.coders.context.model import (
    ACTIVITY_CLASSES,
    ACTIVITY_ROWS,
    FIRST_ESTIMATE,
    HEADS,
    HIDDEN_MOST,
    HIDDEN_ONE,
    OCCASION_ROWS,
    OCCASIONS,
    QUIET,
    REFINEMENT,
    REFINING,
    RESIDUE,
    ROWS,
    SIGN,
    STATES,
    WEIGHT_ONE,
)
from imgarch_plugins.coders.context.neighbours import NETWORKS, OWN_TAPS, PARENT_TAPS
from imgarch_plugins.coders.context.notes import NOTE
from imgarch_plugins.coders.context.walks import advance
from soap import Soap
from variants import requests

WEIGHTS = Path(model.__file__).with_name("weights")
BUDGETS = {"plain": (1200, 16_000), "visual": (1200, 16_000)}
"""By family: the encodes that are noted, and the steps that the six networks share."""
NOTES_PER_ENCODE = 50_000
BATCH, RATE = 4096, 6e-3
ESTIMATE_WORTH = 3.0
"""Nats that a unit of squared error in an estimate is worth, in units of the step."""

_TAPS = np.arange(OWN_TAPS + PARENT_TAPS)


class Lessons(NamedTuple):
    rows: Tensor
    """Those that each question adds up."""
    depths: Tensor
    heads: Tensor
    answers: Tensor
    """For a significance test, 0 or the sign. For the rest, what the head should give."""
    tested: Tensor
    """The network gave the probability of a decision, and not only of a sign."""


class Network(nn.Module):
    def __init__(self, rows: np.ndarray, heads: np.ndarray) -> None:
        super().__init__()
        self.rows = nn.Parameter(torch.from_numpy(rows / HIDDEN_ONE).float())
        self.heads = nn.Parameter(torch.from_numpy(heads / WEIGHT_ONE).float().flatten(0, 1))

    def forward(self, rows: Tensor, depths: Tensor) -> Tensor:
        """Every head's output. The first unit is always 1, so that heads have a bias."""
        used = torch.zeros(len(rows), ROWS).scatter_(1, rows, 1.0)
        units = (used @ self.rows[:, 1:]).clamp(0, HIDDEN_MOST / HIDDEN_ONE)
        outputs = functional.linear(units, self.heads[:, 1:], self.heads[:, 0])
        return outputs.gather(1, HEADS * depths[:, None] + torch.arange(HEADS))


def fixed(values: Tensor, bits: int, kind: type[np.integer] = np.int16) -> np.ndarray:
    limits = np.iinfo(kind)
    return np.rint(values.detach().numpy() * 2.0**bits).clip(limits.min, limits.max).astype(kind)


def lessons_from(notes: np.ndarray, rng: np.random.Generator) -> Lessons:
    """Half of those that are not refinements have their signs turned over."""
    occasions = notes["occasion"].astype(np.int16)
    flips = ((occasions != REFINING) & (rng.random(len(notes)) < 0.5)).astype(np.uint8)
    # An insignificant neighbour has one state here, since the coder flips only to refine.
    states = notes["states"] ^ flips[:, None] * (notes["states"] > 1)
    places = _TAPS + PARENT_TAPS * notes["phase"][:, None] * (_TAPS >= OWN_TAPS)
    rows = np.column_stack(
        [
            places * STATES + states,
            OCCASION_ROWS + notes["depth"].astype(np.int16) * OCCASIONS + occasions,
            ACTIVITY_ROWS + ACTIVITY_CLASSES[notes["activity"]].astype(np.int16),
        ]
    )
    values, waiting = notes["value"] * (1.0 - 2 * flips), np.maximum(occasions - RESIDUE, 0)
    kinds = [occasions >= RESIDUE, occasions == REFINING]
    heads = np.select(kinds, [FIRST_ESTIMATE + waiting, REFINEMENT])
    answers = np.select(kinds, [values / (1 + waiting), values // 1 % 2], np.sign(np.trunc(values)))
    tested = kinds[1] | ~kinds[0] & (notes["activity"] >= QUIET)
    parts = rows.astype(np.int16), notes["depth"].copy(), heads, answers.astype(np.float32), tested
    return Lessons(*map(torch.from_numpy, parts))


def loss(net: Network, lessons: Lessons) -> Tensor:
    """Nats of code, and what the error in the estimates is worth."""
    rows, depths, heads, answers, tested = lessons
    outputs = net(rows.long(), depths.long())
    said = outputs.gather(1, heads[:, None].long())[:, 0]
    nats = functional.softplus(said * (1 - 2 * answers.abs())) * tested
    nats = nats + functional.softplus(outputs[:, SIGN] * answers) * ((heads == 0) & (answers != 0))
    errors = ((said - answers).square() - answers.square()) * (heads >= FIRST_ESTIMATE)
    return (nats + ESTIMATE_WORTH * errors).mean()


def collect(
    images: list[np.ndarray], family: str, count: int, rng: np.random.Generator
) -> tuple[list[np.ndarray], np.ndarray]:
    """Each network's notes in a random order, and the means as encodes tend to leave them."""
    notebook, means = np.empty(4_000_000, NOTE), []
    kept: list[list[np.ndarray]] = [[] for _ in range(NETWORKS)]
    for raster, request in requests(images, family, count, rng):
        encoder = Encoder(raster, request)
        walk = encoder.walk._replace(notes=notebook)
        advance(walk, encoder.header.passes)
        estimate(walk, encoder.steps)
        noted = min(int(walk.now.noted), len(notebook))
        notes = notebook.take(rng.permutation(noted)[:NOTES_PER_ENCODE])
        for number, some in enumerate(kept):
            some.append(notes.compress(notes["network"] == number))
        means.append(walk.model.means)
    joined = map(np.concatenate, kept)
    return [notes.take(rng.permutation(len(notes))) for notes in joined], np.mean(means, axis=0)


def fit(net: Network, notes: np.ndarray, steps: int, rng: np.random.Generator) -> None:
    optimiser = Soap(net.parameters(), RATE, steps)
    for start in rng.integers(max(len(notes) - BATCH, 1), size=steps):
        optimiser.descend(loss(net, lessons_from(notes[start : start + BATCH], rng)))


def install(name: str, arrays: dict[str, np.ndarray]) -> None:
    np.savez_compressed(WEIGHTS / model.in_version(name), **arrays)
    model.stored.cache_clear()
    model.trained.cache_clear()


def train(images: list[np.ndarray], family: str) -> None:
    rng, (count, steps) = np.random.default_rng(0), BUDGETS[family]
    arrays = {name: array.copy() for name, array in model.stored(family).items()}
    install(family, arrays)
    notes, means = collect(images, family, count, rng)
    arrays["means"][:] = means.reshape(arrays["means"].shape)
    shares = np.sqrt([len(some) for some in notes])
    for rows, heads, some, share in zip(
        arrays["rows"], arrays["heads"], notes, shares / shares.sum(), strict=True
    ):
        net = Network(rows, heads)
        fit(net, some, int(share * steps), rng)
        rows[:, 1:] = fixed(HIDDEN_ONE * net.rows[:, 1:], 0)
        heads[:] = fixed(WEIGHT_ONE * net.heads, 0).reshape(heads.shape)
    install(family, arrays)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--family", choices=BUDGETS, action="append", help="by default, both")
    arguments = parser.parse_args()
    images = corpus.pictures(arguments.corpus)
    torch.set_flush_denormal(True)
    for family in arguments.family or BUDGETS:
        train(images, family)


if __name__ == "__main__":
    main()
