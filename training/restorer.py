"""Train the restoration filter of `context:effort=max`, and write it into the package.

It learns what real streams lose, by squared error alone, so it is never rewarded for inventing
detail. It starts from version 1's. Run deep_networks.py first.
New weights are a new version of the stream.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

import corpus
from imgarch import Layout, Raster
from imgarch.toolkit.bands import bands_of
from imgarch.toolkit.transform import Transform
from imgarch_plugins.coders.context.deep.convolution import (
    BLOCKS,
    FEATURE_BITS,
    FEATURES,
    FIRST_MOST,
    FIRST_WEIGHT_BITS,
    INPUT_BITS,
    INPUTS,
    WEIGHT_BITS,
    advise,
)
from imgarch_plugins.coders.context.deep.doubts import (
    CLASSES,
    DOUBTED_LEVELS,
    Doubts,
    coarseness_of,
    doubts_of,
)
from imgarch_plugins.coders.context.encoder import Encoder
from imgarch_plugins.coders.context.estimates import estimate
from imgarch_plugins.coders.context.model import in_version, stored
from imgarch_plugins.coders.context.visual_transform import VisualTransform
from imgarch_plugins.coders.context.walks import advance
from networks import WEIGHTS, fixed
from soap import Soap
from variants import encoders

FAMILIES = ("plain", "visual")
ENCODES = {"plain": 1200, "visual": 350}
STEPS, RATE, DECAY = 16_000, 1.5e-3, 0.05
SIDE, BATCH = 80, 8
VISUAL_EVERY = 5
"""One step in this many is for the visual family, which shares all but the outer layers."""

_UNIT = 1 << INPUT_BITS
_FIRST_SHIFT = INPUT_BITS + FIRST_WEIGHT_BITS - FEATURE_BITS


class Scene(NamedTuple):
    """One decode, in the filter's input units."""

    shown: np.ndarray
    missing: np.ndarray
    doubts: np.ndarray
    error: float
    """The mean square of what is missing, as its family weighs it."""


class Block(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.inward, self.outward = (nn.Conv2d(FEATURES, FEATURES, 3, padding=1) for _ in range(2))

    def forward(self, features: Tensor) -> Tensor:
        return features + self.outward(self.inward(features).relu_())


class Filter(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.firsts = nn.ModuleList(nn.Conv2d(INPUTS, FEATURES, 3) for _ in FAMILIES)
        self.blocks = nn.Sequential(*(Block() for _ in range(BLOCKS)))
        self.lasts = nn.ModuleList(nn.Conv2d(FEATURES, INPUTS, 1) for _ in FAMILIES)
        self.gains = nn.ParameterList(torch.full((CLASSES,), 0.5) for _ in FAMILIES)
        self.to(memory_format=torch.channels_last)

    def start_from(self, arrays: dict[str, np.ndarray]) -> None:
        """Undo `integers`, for gains that know only of ordinary planes."""

        def fill(
            layer: nn.Module, weights: np.ndarray, bits: int, biases: np.ndarray, shift: int
        ) -> None:
            layer.weight.data[:] = torch.from_numpy(weights / 2**bits).permute(3, 2, 0, 1)
            layer.bias.data[:] = torch.from_numpy((biases / 2**shift - 0.5) / 2**FEATURE_BITS)

        for layer, weights, biases in zip(
            self.inner, arrays["inner"], arrays["inner_biases"], strict=True
        ):
            fill(layer, weights, WEIGHT_BITS, biases, WEIGHT_BITS)
        for index, family in enumerate(FAMILIES):
            first, last = arrays[f"{family}_first"], arrays[f"{family}_last"][None, None]
            fill(
                self.firsts[index],
                first,
                FIRST_WEIGHT_BITS,
                arrays[f"{family}_first_biases"],
                _FIRST_SHIFT,
            )
            fill(self.lasts[index], last, WEIGHT_BITS, arrays[f"{family}_last_biases"], WEIGHT_BITS)
            gains = arrays[f"{family}_gains"]
            self.gains[index].data[:] = torch.from_numpy(np.append(gains, gains[1::2].repeat(2)))

    @property
    def inner(self) -> list[nn.Module]:
        return [layer for block in self.blocks for layer in (block.inward, block.outward)]

    def forward(self, shown: Tensor, family: int) -> Tensor:
        padded = functional.pixel_unshuffle(functional.pad(shown, (2, 2, 2, 2), "replicate"), 2)
        padded = padded.contiguous(memory_format=torch.channels_last)
        features = functional.conv2d(padded, self.first_weights(family), self.firsts[family].bias)
        most = FIRST_MOST / (1 << FEATURE_BITS)
        features = self.blocks(functional.hardtanh(features, -most, most))
        return functional.pixel_shuffle(self.lasts[family](features), 2)

    def first_weights(self, family: int) -> Tensor:
        """They sum to zero over each channel, so the filter is blind to a constant."""
        weights = self.firsts[family].weight.reshape(FEATURES, 3, -1)
        return (weights - weights.mean(2, keepdim=True)).reshape(FEATURES, INPUTS, 3, 3)

    def integers(self) -> dict[str, np.ndarray]:
        """Weights go by row, column, input and output. Biases take in the half that rounds."""

        def biases(values: Tensor, shift: int) -> np.ndarray:
            return fixed(values, FEATURE_BITS + shift, np.int32) + (1 << shift - 1)

        weights = torch.stack([layer.weight.permute(2, 3, 1, 0) for layer in self.inner])
        arrays = {
            "inner": fixed(weights, WEIGHT_BITS),
            "inner_biases": biases(torch.stack([layer.bias for layer in self.inner]), WEIGHT_BITS),
        }
        for index, family in enumerate(FAMILIES):
            # Rounding the running sums keeps each channel's total at exactly zero.
            sums = self.first_weights(index).reshape(FEATURES, 3, -1).cumsum(2)
            first = np.diff(fixed(sums, FIRST_WEIGHT_BITS, np.int32), prepend=0).astype(np.int16)
            last = self.lasts[index]
            arrays |= {
                f"{family}_first": first.reshape(FEATURES, INPUTS, 3, 3).transpose(2, 3, 1, 0),
                f"{family}_first_biases": biases(self.firsts[index].bias, _FIRST_SHIFT),
                f"{family}_last": fixed(last.weight[:, :, 0, 0].T, WEIGHT_BITS),
                f"{family}_last_biases": biases(last.bias, WEIGHT_BITS),
                f"{family}_gains": self.gains[index].detach().numpy(),
            }
        return arrays


class Pyramids:
    """A family's transform of patches, by matrices so that gradients pass through it."""

    def __init__(self, family: str, side: int) -> None:
        kind = VisualTransform if family == "visual" else Transform
        transform, self._splits = kind(Layout(side, side, 3), DOUBTED_LEVELS), []
        for level in range(DOUBTED_LEVELS):
            length = side >> level
            split = np.eye(length, dtype=np.float32)
            for line in split:
                transform.filters.split(line[None].copy(), line[None], 1, length)
            self._splits.append(torch.from_numpy(split))
        self._merges = [split.inverse() for split in self._splits]
        self._weights = torch.zeros(3, side, side)
        for index, band in enumerate(transform.bands):
            weights = torch.from_numpy(transform.weights[:, index, None, None])
            self._weights[:, band.rows, band.columns] = weights
        self._visual = family == "visual"

    def analyse(self, planes: Tensor) -> Tensor:
        for split in self._splits:
            planes = _corner_turned(planes, split)
        return planes

    def error(self, pyramids: Tensor) -> Tensor:
        """For each patch: the mean square in the samples, or in a visual stream's own terms."""
        if self._visual:
            return (pyramids * self._weights).square().mean((1, 2, 3))
        for merge in reversed(self._merges):
            pyramids = _corner_turned(pyramids, merge)
        return pyramids.square().mean((1, 2, 3))


def _corner_turned(planes: Tensor, matrix: Tensor) -> Tensor:
    side = len(matrix)
    corner = matrix.T @ planes[..., :side, :side] @ matrix
    if side == planes.shape[-1]:
        return corner
    planes = planes.clone()
    planes[..., :side, :side] = corner
    return planes


def scene_of(raster: Raster, encoder: Encoder) -> Scene:
    walk, transform = encoder.walk, encoder.transform
    advance(walk, encoder.header.passes)
    doubts, scale = doubts_of(walk, raster.layout), _UNIT / coarseness_of(walk)
    estimate(walk, encoder.steps)
    decoded = walk.values.reshape(doubts.shape)
    lost = transform.forward(raster) - decoded
    error = float(np.square(lost).sum() / (3 * raster.layout.pixels) * (scale / _UNIT) ** 2)
    shown, missing = (
        np.rint(transform.synthesise(pyramid) * scale).clip(-32767, 32767).astype(np.int16)
        for pyramid in (decoded, lost)
    )
    three = ((0, 3 - len(doubts)), (0, 0), (0, 0))
    return Scene(np.pad(shown, three), np.pad(missing, three), np.pad(doubts, three), error)


def doubts_within(doubts: Doubts, top: int, left: int, side: int) -> Doubts:
    """The classes of a square's own pyramid. Its corner is at multiples of 2^`DOUBTED_LEVELS`."""
    square = np.zeros((len(doubts), side, side), np.uint8)
    ours, theirs = (bands_of(*array.shape[1:], DOUBTED_LEVELS)[1:] for array in (square, doubts))
    for band, whole in zip(ours, theirs, strict=True):
        y, x = whole.rows.start + (top >> band.level), whole.columns.start + (left >> band.level)
        square[:, band.rows, band.columns] = doubts[:, y : y + band.height, x : x + band.width]
    return square


def batches(scenes: list[Scene], rng: np.random.Generator) -> Iterator[list[Tensor]]:
    while True:
        patches = []
        for scene in (scenes[index] for index in rng.integers(len(scenes), size=BATCH)):
            places = (scene.shown.shape[1] - SIDE >> DOUBTED_LEVELS) + 1
            top, left = rng.integers(places, size=2) << DOUBTED_LEVELS
            within = np.s_[:, top : top + SIDE, left : left + SIDE]
            doubts = doubts_within(scene.doubts, top, left, SIDE)
            patch = scene.shown[within], scene.missing[within], doubts
            if rng.random() < 0.5:
                patch = [part.swapaxes(1, 2) for part in patch]
            patches.append((*patch, scene.error))
        yield [torch.from_numpy(np.stack(part)) for part in zip(*patches, strict=True)]


def share_saved(net: Filter, family: int, pyramids: Pyramids, batch: list[Tensor]) -> Tensor:
    """Of each patch's error, relative to its picture's, so that pictures count as in mean PSNR."""
    shown, missing, doubts, errors = batch
    advice = pyramids.analyse(net(shown / _UNIT, family))
    gains = net.gains[family].gather(0, doubts.long().reshape(-1)).reshape(doubts.shape)
    with torch.no_grad():
        lost = pyramids.analyse(missing / _UNIT)
        before = pyramids.error(lost)
    return (before - pyramids.error(lost - gains * advice)) / (errors.float() + 0.25 * before)


def fit(net: Filter, scenes: list[list[Scene]], steps: int, rng: np.random.Generator) -> None:
    optimiser, recent = Soap(net.parameters(), RATE, steps, decay=DECAY), np.zeros(len(FAMILIES))
    sources = [batches(some, rng) for some in scenes]
    pyramids = [Pyramids(family, SIDE) for family in FAMILIES]
    for step in range(1, steps + 1):
        family = int(step % VISUAL_EVERY == 0)
        saved = share_saved(net, family, pyramids[family], next(sources[family])).mean()
        optimiser.descend(-saved)
        recent[family] += (saved.item() - recent[family]) / 200
        if step % 2000 == 0:
            print(f"step {step}: saves {recent.round(4)}", flush=True)


def install(net: Filter) -> None:
    """What it advises for a flat picture is taken out, or that would show as a faint pattern."""
    arrays = net.integers()
    np.savez_compressed(WEIGHTS / in_version("filter"), **arrays)
    for family in FAMILIES:
        advice = advise(np.zeros((3, 64, 64), np.float32), 1 << FEATURE_BITS, family)
        flat = advice[:, 32:34, 32:34].reshape(-1).astype(np.int32)
        arrays[f"{family}_last_biases"] -= flat << WEIGHT_BITS
    np.savez_compressed(WEIGHTS / in_version("filter"), **arrays)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    images, rng = corpus.pictures(parser.parse_args().corpus), np.random.default_rng(0)
    torch.manual_seed(0)
    torch.set_flush_denormal(True)
    # Drawings are few, and have the most to gain.
    images += [image for image in images if np.mean(image[1:] == image[:-1]) > 0.6]
    scenes = [
        [scene_of(*encode) for encode in encoders(images, family, ENCODES[family], rng)]
        for family in FAMILIES
    ]
    net = Filter()
    net.start_from(stored("filter"))
    fit(net, scenes, STEPS, rng)
    install(net)


if __name__ == "__main__":
    main()
