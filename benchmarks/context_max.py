"""`context:effort=max` against AVIF: PSNR, BD-rate, looks and speed. It takes about ten minutes."""

import numpy as np

import imgarch
from harness import (
    RATES,
    Scorecard,
    corpus_argument,
    equal_share_psnr,
    load,
    openjpeg_encode,
    pillow_decode,
    pillow_encode,
    psnr,
    race,
    size_at,
)
from looks import our_scores, peer_scores

STRONGEST = "context:effort=max"
AVIF_QUALITIES = (20, 32, 44, 56, 68)
"""From about 0.2 to 1.2 bpp."""
AVIF_AT_HALF_A_BIT = 39


def tuned_avif(image: np.ndarray, quality: int) -> bytes:
    options = {"speed": 6, "subsampling": "4:4:4", "advanced": {"tune": "psnr"}}
    return pillow_encode(image, "AVIF", quality=quality, max_threads=1, **options)


def quality(card: Scorecard, kodak: list[np.ndarray]) -> None:
    for bpp, target in zip(RATES, (31.27, 34.37, 38.24), strict=True):
        card.at_least(f"Kodak at {bpp} bpp, dB", equal_share_psnr(kodak, STRONGEST, bpp), target)
    lossless = sum(len(imgarch.encode(image, STRONGEST, lossless=True)) for image in kodak)
    card.note("Kodak lossless, bpp", lossless / sum(size_at(image, 1) for image in kodak))
    for bpp in (0.5, 1.0):
        budget = sum(size_at(image, bpp) for image in kodak)
        ours, theirs = our_scores(kodak, budget, STRONGEST), peer_scores("AVIF", kodak, budget)
        what = f"Kodak at {bpp} bpp, SSIMULACRA2 against default AVIF's"
        card.at_least(what, ours.mean(), round(theirs.mean(), 2))


def bd_rates(card: Scorecard, images: list[np.ndarray]) -> None:
    """Ours are encoded to the sizes of AVIF's files."""
    found: dict[str, list[float | None]] = {"context": [], STRONGEST: []}
    for image in images:
        files = [tuned_avif(image, quality) for quality in AVIF_QUALITIES]
        sizes, theirs = list(map(len, files)), [psnr(image, pillow_decode(f)) for f in files]
        for coder, rates in found.items():
            streams = (imgarch.encode(image, coder, size, "psnr") for size in sizes)
            ours = [psnr(image, imgarch.decode(stream)) for stream in streams]
            rates.append(imgarch.bd_rate(sizes, theirs, sizes, ours))
    fast, strong = (np.array(rates, float) for rates in found.values())
    card.at_most("held-out mixed/, mean BD-rate against tuned AVIF, %", strong.mean(), 0)
    card.note("the same for the fast setting", fast.mean())
    card.note("the worst image", strong.max())
    card.note(f"images of {len(images)} on which AVIF is ahead", (strong > 0).sum())


def cuts(card: Scorecard, images: list[np.ndarray]) -> None:
    """A stream that is aimed at 1 bpp and cut, against one that was not aimed."""
    coder, shares, gains = imgarch.installed().coder(STRONGEST), (0.25, 0.5, 0.7, 0.9, 1), []
    for image in images:
        raster, size = imgarch.Raster.of(image), size_at(image, 1)
        requests = (imgarch.Request(size, aim_bytes=aim) for aim in (size, None))
        aimed, plain = (
            [psnr(image, coder.decode(stream[: int(s * size)], raster.layout)) for s in shares]
            for stream in (coder.encode(raster, request).stream for request in requests)
        )
        gains.append(np.subtract(aimed, plain))
    for share, gain in zip(shares, np.mean(gains, axis=0), strict=True):
        card.note(f"Kodak, gain by aiming at {share:.0%} of the aim, dB", gain)


def speed(card: Scorecard, kodak: list[np.ndarray]) -> None:
    def encode(index: int, objective: str) -> bytes:
        return imgarch.encode(kodak[index], STRONGEST, size_at(kodak[index], 0.5), objective)

    theirs = [openjpeg_encode(image, 0.5) for image in kodak]
    runners = {
        "AVIF": lambda i: tuned_avif(kodak[i], AVIF_AT_HALF_A_BIT),
        "OpenJPEG": lambda i: pillow_decode(theirs[i]),
    }
    for objective in ("psnr", "visual"):
        streams = [encode(index, objective) for index in range(len(kodak))]
        runners[f"encode {objective}"] = lambda i, objective=objective: encode(i, objective)
        runners[f"decode {objective}"] = lambda i, streams=streams: imgarch.decode(streams[i])
    seconds = race(runners, len(kodak))
    for objective in ("psnr", "visual"):
        for step, peer, target in (("encode", "AVIF", 1), ("decode", "OpenJPEG", 9.3)):
            ratio = seconds[f"{step} {objective}"] / seconds[peer]
            card.at_most(f"{step} for {objective} at 0.5 bpp / {peer}", ratio, target)


def main() -> None:
    corpus, card = corpus_argument(__doc__), Scorecard()
    kodak = load(corpus / "kodak")
    speed(card, kodak)
    bd_rates(card, load(corpus / "mixed")[::5])
    cuts(card, kodak[::3])
    quality(card, kodak)
    card.finish()


if __name__ == "__main__":
    main()
