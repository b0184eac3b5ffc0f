"""Trellis-coded quantisation: two quantisers, and a machine that says whose turn it is.

An index `k` stands for `k` steps, or for half a step less where the quantiser is the shifted one.
The parity of each index moves the machine on, so an encoder that searches the paths through its
states has nearly the finer grid of both quantisers, at the rate of one.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from imgarch.toolkit.jit import inline
from imgarch_plugins.coders.context.lattice import WORD

STATES = 64
_FEEDBACK, _INPUT = 0o103, 0o024  # Ungerboeck's best code of this size for one dimension.
NEXT = np.array(
    [[(s ^ _FEEDBACK * (s & 1) ^ _INPUT * odd) >> 1 for odd in (0, 1)] for s in range(STATES)]
)
"""By state and parity. An odd state has the shifted quantiser."""

OVERSTATED = 0.75
"""In steps: how far the middle of an interval of indices is above what they stand for."""
COARSENESS = 0.65
"""In steps: the ordinary threshold that leaves the error that the trellis does."""

_FRACTIONS = 256


def _after_zeros() -> Any:
    states = [np.arange(STATES)]
    for _ in range(WORD):
        states.append(NEXT[states[-1], 0])
    return np.array(states, np.uint8)


AFTER_ZEROS = _after_zeros()
"""By the length of a run of zeros, and the state before it."""


class Step(NamedTuple):
    """The quantisers' step, which is the threshold of an aimed stream's last plane."""

    plane: int
    fraction: int

    @classmethod
    def near(cls, size: float) -> "Step":
        mantissa, exponent = math.frexp(size)
        return cls(exponent - 1, int((2 * mantissa - 1) * _FRACTIONS))

    @property
    def size(self) -> float:
        return math.ldexp(1 + self.fraction / _FRACTIONS, self.plane)


@inline
def level(index: int, shifted: int) -> float:
    """What an index stands for, in steps."""
    return index - 0.5 * shifted if index else 0.0
