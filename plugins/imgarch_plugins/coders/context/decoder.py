"""A stream to samples."""

import math

from imgarch import Layout, Samples
from imgarch.toolkit import arithmetic, lanes
from imgarch.toolkit.reduction import dropped_levels, reduced_inverse
from imgarch.toolkit.transform import blank
from imgarch_plugins.coders.context import masking
from imgarch_plugins.coders.context.deep.doubts import coarseness_of, doubts_of
from imgarch_plugins.coders.context.deep.restoration import is_filtered, restored
from imgarch_plugins.coders.context.estimates import estimate
from imgarch_plugins.coders.context.lattice import confine
from imgarch_plugins.coders.context.visual_transform import VisualTransform
from imgarch_plugins.coders.context.walks import UNIFORM, Header, advance, begin, new_walk

_UNSEEN_STEP, _UNSEEN_IN_THUMBNAILS = 5.7, 4.0
"""What is left under such a threshold moves a sample by about one level."""


def decode(stream: bytes, layout: Layout, reduce: int = 0) -> Samples:
    found = Header.read(stream, layout)
    if found is None:
        return blank(layout.reduced(reduce))
    header, start = found
    transform, bits, steps = header.transform, arithmetic.reader(stream, start), UNIFORM
    dropped = dropped_levels(transform, reduce)
    kept = layout.reduced(dropped)
    values = lanes.aligned_zeros((kept.samples + layout.width * bool(dropped),), "float32")
    pyramid = values[: kept.samples].reshape(kept.channels, kept.height, kept.width)
    walk = new_walk(transform, values, bits, header.deep, header.version)
    unwanted = confine(walk.lattice.bands, layout, dropped)
    begin(walk, header.top, header.step)
    passes, unmasked = _passes_that_show(header, reduce), header.per_plane * header.unmasked
    if isinstance(transform, VisualTransform):
        advance(walk, unmasked)
        steps, _ = masking.lay_out(
            walk.lattice.bands, masking.code_map(bits, layout), None, dropped
        )
    advance(walk, max(passes - unmasked, 0))
    walk.lattice.bands["awake"][unwanted] = 0
    estimate(walk, steps)
    if header.deep and not reduce and is_filtered(walk, transform):
        doubts, step = doubts_of(walk, layout), coarseness_of(walk)
        del walk
        return restored(transform, pyramid, doubts, step, header.version)
    del walk
    return reduced_inverse(transform, pyramid, reduce) if reduce else transform.inverse(pyramid)


def _passes_that_show(header: Header, reduce: int) -> int:
    """A block's mean has a coefficient's error divided by the block's side."""
    if not reduce:
        return header.passes
    scale = header.step.size / 2**header.step.plane if header.step else 1
    unseen = _UNSEEN_STEP if reduce <= 2 else _UNSEEN_IN_THUMBNAILS
    planes = header.top + 1 + math.log2(scale / unseen) - reduce
    return min(header.passes, math.ceil(header.per_plane * planes))
