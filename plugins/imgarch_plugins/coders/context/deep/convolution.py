"""The restoration filter's network: 3×3 convolutions of 16-bit integers, at half resolution.

Rows flow through all the layers together, each layer a row behind the one before, so a picture of
any height needs four rows of each and they stay in the cache.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from imgarch.toolkit import lanes
from imgarch.toolkit.jit import inline, inner, kernel
from imgarch.toolkit.lifting import Reals
from imgarch_plugins.coders.context.model import aligned, in_version, stored
from imgarch_plugins.coders.context.version import VERSION

FEATURES, BLOCKS = 32, 4
INPUTS = 12
"""A 2×2 square of each of three channels. The outputs are the same."""
LAYERS = 2 * BLOCKS + 2

# Bits after the point. Inputs and outputs are in steps of the quantiser.
INPUT_BITS, FEATURE_BITS, WEIGHT_BITS = 6, 10, 10
FIRST_WEIGHT_BITS = 12
FIRST_MOST = 1 << FEATURE_BITS - 1
"""The first layer saturates at half a step, so a hard edge does not drown the ringing beside it."""

_MOST = 32767
_RING = 4
_ABREAST, _GROUP = 4, 16  # Places and outputs at once. More sums would not fit AVX2's registers.
_PAIR_WEIGHTS = 2 * _GROUP


class _Network(NamedTuple):
    weights: NDArray[np.int16]
    """By layer, group of outputs, pair of inputs, output of the group, and input of the pair."""
    biases: NDArray[np.int32]
    rings: NDArray[np.int16]
    """The latest rows of the input and of each layer, with a column to spare on either side."""
    pitch: int
    width: int


def advise(planes: Reals, step: float, family: str, version: int = VERSION) -> Reals:
    """What the network takes a decoded picture to be missing."""
    width = -(-planes.shape[2] // 2)
    pitch = (width + _ABREAST + 2) * FEATURES
    rings = lanes.aligned_zeros(((LAYERS + 1) * _RING * pitch,), np.int16)
    advice = np.empty_like(planes)
    scales = np.float32((1 << INPUT_BITS) / step), np.float32(step / (1 << FEATURE_BITS))
    _flow(_Network(*_trained(family, version), rings, pitch, width), planes, advice, *scales)
    return advice


@cache
def _trained(family: str, version: int) -> tuple[NDArray[np.int16], NDArray[np.int32]]:
    arrays = stored(in_version("filter", version))
    weights = np.zeros((LAYERS, 9 * FEATURES, FEATURES), np.int16)
    biases = np.zeros((LAYERS, FEATURES), np.int32)
    weights[0, : 9 * INPUTS] = arrays[f"{family}_first"].reshape(-1, FEATURES)
    weights[1:-1] = arrays["inner"].reshape(2 * BLOCKS, -1, FEATURES)
    weights[-1, :FEATURES, :INPUTS] = arrays[f"{family}_last"]
    biases[0], biases[1:-1] = arrays[f"{family}_first_biases"], arrays["inner_biases"]
    biases[-1, :INPUTS] = arrays[f"{family}_last_biases"]
    paired = weights.reshape(LAYERS, -1, 2, FEATURES // _GROUP, _GROUP).transpose(0, 3, 1, 4, 2)
    return aligned(paired.reshape(-1)), aligned(biases.reshape(-1))


@kernel
def _flow(
    net: _Network, planes: Reals, advice: Reals, inward: np.float32, outward: np.float32
) -> None:
    height = -(-planes.shape[1] // 2)
    for front in range(-1, height + LAYERS - 1):
        if front <= height:
            _read_row(net, planes, front, inward)
        for layer in range(LAYERS - 1):
            y = front - 1 - layer
            if 0 <= y < height:
                _convolve_row(net, layer, y)
            elif y == height:
                start = _row_start(net, layer, y)
                net.rings[start : start + net.pitch] = 0
        if front >= LAYERS - 1:
            _convolve_row(net, LAYERS - 1, front - LAYERS + 1)
            _write_row(net, advice, front - LAYERS + 1, outward)


@inner
def _read_row(net: _Network, planes: Reals, y: int, scale: np.float32) -> None:
    """Beyond the picture, its edge repeats."""
    start, (channels, height, width) = _row_start(net, -1, y), planes.shape
    most = np.float32(_MOST)
    for channel in range(channels):
        for lower in range(2):
            line = planes[channel, min(max(2 * y + lower, 0), height - 1)]
            for x in range(2 * net.width + 4):
                value = np.rint(line[np.uint64(min(max(x - 2, 0), width - 1))] * scale)
                value = value if value > -most else -most
                place = start + (x >> 1) * INPUTS + 4 * channel + 2 * lower + (x & 1)
                net.rings[np.uint64(place)] = np.int32(value if value < most else most)


@inner
def _write_row(net: _Network, advice: Reals, y: int, scale: np.float32) -> None:
    start = _row_start(net, LAYERS - 1, y) + FEATURES
    for channel in range(len(advice)):
        for lower in range(min(2, advice.shape[1] - 2 * y)):
            line = advice[channel, 2 * y + lower]
            for x in range(len(line)):
                place = start + (x >> 1) * FEATURES + 4 * channel + 2 * lower + (x & 1)
                line[x] = np.float32(net.rings[np.uint64(place)]) * scale


@inner
def _convolve_row(net: _Network, layer: int, y: int) -> None:
    target = _row_start(net, layer, y) + FEATURES
    for output in range(0, FEATURES if layer < LAYERS - 1 else INPUTS, _GROUP):
        for x in range(0, net.width, _ABREAST):
            place = target + x * FEATURES + output
            if not layer:
                _convolve(net, layer, y, x, output, place, INPUTS, 1)
            elif layer < LAYERS - 1:
                _convolve(net, layer, y, x, output, place, FEATURES, 1)
            else:
                _convolve(net, layer, y, x, output, place, FEATURES, 0)
    net.rings[target + net.width * FEATURES : target + (net.width + 1) * FEATURES] = 0


@inline
def _convolve(
    net: _Network, layer: int, y: int, x: int, output: int, place: int, inputs: int, reach: int
) -> None:
    """Four places abreast, so that each load of weights serves four sums."""
    one = two = three = four = lanes.load(net.biases, layer * FEATURES + output, _GROUP)
    first = (layer * FEATURES + output) * 9 * FEATURES
    for row in range(y - reach, y + reach + 1):
        start = _row_start(net, layer - 1, row) + (x + 1 - reach) * inputs
        for pair in range((2 * reach + 1) * inputs // 2):
            weights, i = lanes.load(net.weights, first, _PAIR_WEIGHTS), start + 2 * pair
            one = _with_pair(one, weights, net, i)
            two = _with_pair(two, weights, net, i + inputs)
            three = _with_pair(three, weights, net, i + 2 * inputs)
            four = _with_pair(four, weights, net, i + 3 * inputs)
            first += _PAIR_WEIGHTS
    _settle(net, layer, place, one)
    _settle(net, layer, place + FEATURES, two)
    _settle(net, layer, place + 2 * FEATURES, three)
    _settle(net, layer, place + 3 * FEATURES, four)


@inline
def _with_pair(sums: Any, weights: Any, net: _Network, start: int) -> Any:
    return lanes.plus(sums, lanes.pair_sums(weights, lanes.load(net.rings, start, 2)))


@inline
def _settle(net: _Network, layer: int, place: int, sums: Any) -> None:
    """Between the outer layers, a block rectifies one layer and adds the next to its own input."""
    shift, least, most = WEIGHT_BITS, -_MOST, _MOST
    if not layer:
        shift, least, most = INPUT_BITS + FIRST_WEIGHT_BITS - FEATURE_BITS, -FIRST_MOST, FIRST_MOST
    elif layer & 1 and layer < LAYERS - 1:
        least = 0
    sums = lanes.shifted_down(sums, shift)
    if layer and not layer & 1:
        skipped = lanes.load(net.rings, place - 2 * _RING * net.pitch, _GROUP)
        sums = lanes.plus(sums, lanes.widened(skipped))
    lanes.store(net.rings, place, lanes.narrowed(lanes.at_most(lanes.at_least(sums, least), most)))


@inline
def _row_start(net: _Network, layer: int, y: int) -> int:
    return ((layer + 1) * _RING + (y & _RING - 1)) * net.pitch
