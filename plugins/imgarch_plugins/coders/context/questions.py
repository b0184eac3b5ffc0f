"""What the passes ask of a walk's networks and tell them, be they the fast ones or the deep.

Each is written for the fast networks, under a decorator that names its deep counterpart. The choice
is made while compiling, so neither setting pays for the other.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba import types

from imgarch.toolkit.jit import F, by_type, inline
from imgarch_plugins.coders.context import model
from imgarch_plugins.coders.context.deep import evidence, network
from imgarch_plugins.coders.context.lattice import NEGATIVE, Row, shifted_at
from imgarch_plugins.coders.context.notes import take_deep_note, take_note

_FURTHEST_OFFSET = 0.4


def _if_deep(deep: F) -> Callable[[F], F]:
    def pair(fast: F) -> F:
        def choose(walk: Any, *_: Any) -> Callable[..., Any]:
            chosen = fast if walk[walk.fields.index("deep")] == types.none else deep
            return cast(Callable[..., Any], chosen.py_func)  # type: ignore[attr-defined]

        @by_type(choose)
        def either(walk: Any, *arguments: Any) -> Any:
            return (fast if walk.deep is None else deep)(walk, *arguments)

        return cast(F, either)

    return pair


@inline
def _ask_deep(walk: Any, band: Any, row: Row, x: int, occasion: int, flip: int) -> Any:
    activity = int(np.int64(walk.lattice.activity[np.uint64(row.start + x)]))
    stage = network.stage_of(walk.now, shifted_at(walk.lattice, row, x))
    hidden = network.last_layer(walk.deep, band, row, x, activity, stage, flip != 0)
    take_deep_note(walk.notes, walk, band, row, x, stage, flip)
    return hidden


@_if_deep(_ask_deep)
@inline
def ask(walk: Any, band: Any, row: Row, x: int, occasion: int, flip: int) -> Any:
    """A network's last hidden layer. A `flip` of `NEGATIVE` turns every sign over."""
    take_note(walk.notes, walk, band, row, x, occasion, flip)
    return model.hidden_layer(walk.model, walk.lattice, band, row, x, occasion, flip)


@inline
def _answer_deep(walk: Any, band: Any, head: int, hidden: Any, truth: bool) -> int:
    return network.code_by_head(walk.bits, walk.deep, band, head, hidden, truth)


@_if_deep(_answer_deep)
@inline
def answer(walk: Any, band: Any, head: int, hidden: Any, truth: bool) -> int:
    """Code a decision at the probability that a head gives."""
    return model.code_by_network(walk.bits, walk.model, band, head, hidden, truth)


@inline
def _residue_deep(walk: Any, band: Any, row: Row, x: int, waiting: int) -> float:
    hidden = _ask_deep(walk, band, row, x, 0, 0)
    return network.expectation(walk.deep, band, model.FIRST_ESTIMATE + waiting, hidden)


@_if_deep(_residue_deep)
@inline
def residue(walk: Any, band: Any, row: Row, x: int, waiting: int) -> float:
    """What an insignificant coefficient is likely to be, in steps."""
    hidden = ask(walk, band, row, x, model.RESIDUE + waiting, 0)
    return model.output(walk.model, band, model.FIRST_ESTIMATE + waiting, hidden) * model.PER_UNIT


@inline
def _offset_deep(walk: Any, band: Any, row: Row, x: int, waiting: int) -> float:
    flip = walk.lattice.known[np.uint64(row.start + x)] & NEGATIVE
    hidden = _ask_deep(walk, band, row, x, 0, flip)
    expected = network.expectation(walk.deep, band, network.FIRST_OFFSET + waiting, hidden)
    return min(max(expected, -_FURTHEST_OFFSET), _FURTHEST_OFFSET)


@_if_deep(_offset_deep)
@inline
def offset(walk: Any, band: Any, row: Row, x: int, waiting: int) -> float:
    """How far a magnitude is likely to be from the usual one, in steps."""
    return 0.0


@inline
def _insignificant_deep(walk: Any, row: Row, x: int) -> None:
    evidence.mark_tested(walk.deep.evidence, row, x)


@_if_deep(_insignificant_deep)
@inline
def tell_insignificant(walk: Any, row: Row, x: int) -> None:
    """A coefficient was tested on its own, and is under the threshold."""


@inline
def _moved_deep(walk: Any, band: Any, row: Row, x: int, halves: int) -> None:
    evidence.shift_middle(walk.deep.evidence, band, row, x, halves)


@_if_deep(_moved_deep)
@inline
def tell_moved(walk: Any, band: Any, row: Row, x: int, halves: int) -> None:
    """The middle of a coefficient's interval has moved by so many half thresholds."""


@inline
def _next_plane_deep(walk: Any, reach: int) -> None:
    evidence.halve_threshold(walk.deep.evidence, reach)


@_if_deep(_next_plane_deep)
@inline
def tell_next_plane(walk: Any, reach: int) -> None:
    """The threshold has halved. No coefficient past `reach` is known."""
