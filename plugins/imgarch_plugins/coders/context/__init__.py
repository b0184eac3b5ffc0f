"""The default coder: wavelet bit planes under a small learned model. See spec/context.md."""

from dataclasses import dataclass
from typing import Literal

from imgarch import (
    Coder,
    EmbeddedCoder,
    Encoded,
    Layout,
    Raster,
    Request,
    Samples,
    hookimpl,
    option,
)
from imgarch_plugins.coders.context.version import VERSION


@dataclass(frozen=True)
class Context(EmbeddedCoder):
    """Wavelet bit planes, likeliest coefficients first, with learned probabilities."""

    name = "context"
    version = VERSION
    objective = "visual"
    reversible = True

    effort: Literal["fast", "max"] = option(
        "fast", "max takes a deeper model and a restoration filter: fewer bytes, more time"
    )

    @property
    def aims(self) -> bool:  # type: ignore[override]
        return self.effort == "max"

    def encode(self, raster: Raster, request: Request) -> Encoded:
        from imgarch_plugins.coders.context.encoder import Encoder

        kind = Encoder
        if self.effort == "max":
            from imgarch_plugins.coders.context.deep.aiming import AimedEncoder

            kind = AimedEncoder
        encoder = kind(raster, request)
        encoder.run()
        return encoder.finish()

    def decode(self, stream: bytes, layout: Layout) -> Samples:
        return self.decode_reduced(stream, layout, 0)

    def decode_reduced(self, stream: bytes, layout: Layout, reduce: int) -> Samples:
        from imgarch_plugins.coders.context.decoder import decode

        return decode(stream, layout, reduce)


@hookimpl
def imgarch_coders() -> list[type[Coder]]:
    return [Context]
