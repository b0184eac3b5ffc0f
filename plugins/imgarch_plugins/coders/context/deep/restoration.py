"""The restoration filter: a network's advice, taken as far as each coefficient is in doubt."""

from dataclasses import replace

import numpy as np

from imgarch import Samples
from imgarch.toolkit.jit import kernel
from imgarch.toolkit.lifting import Reals
from imgarch.toolkit.transform import Transform
from imgarch_plugins.coders.context.deep.convolution import advise
from imgarch_plugins.coders.context.deep.doubts import DOUBTED_LEVELS, Doubts
from imgarch_plugins.coders.context.model import in_version, stored
from imgarch_plugins.coders.context.passes import COMPLETE, Walk
from imgarch_plugins.coders.context.version import VERSION
from imgarch_plugins.coders.context.walks import family_of

_DEEPEST = 8
_PLANES = range(9)  # It was trained on no coarser step, and a finer one is all but exact.


def is_filtered(walk: Walk, transform: Transform) -> bool:
    """Whether a deep stream that ends where `walk` stands is filtered. A complete one is exact."""
    started = walk.lattice.bands["awake"].any()
    return bool(
        not transform.reversible
        and transform.layout.bits <= _DEEPEST
        and transform.levels >= DOUBTED_LEVELS
        and started
        and walk.now.plane in _PLANES
        and walk.bits.state.ended != COMPLETE
    )


def restored(
    transform: Transform, pyramid: Reals, doubts: Doubts, step: float, version: int = VERSION
) -> Samples:
    """Like `transform.inverse`, with the filter."""
    family, planes = family_of(transform), transform.synthesise(pyramid)
    shallow = replace(transform, levels=DOUBTED_LEVELS)
    advice = shallow.analyse(advise(planes, step, family, version))
    gains = stored(in_version("filter", version))[f"{family}_gains"]
    _temper(advice.reshape(-1), doubts.reshape(-1), gains)
    planes += shallow.synthesise(advice)
    return transform.to_samples(planes)


@kernel
def _temper(advice: Reals, doubts: Doubts, gains: Reals) -> None:
    for i in range(len(advice)):
        advice[i] *= gains[np.uint64(doubts[i])]
