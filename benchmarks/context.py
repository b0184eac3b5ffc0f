"""`context`: PSNR at equal shares, lossless size, speed on one core, and memory."""

import subprocess
import sys
import tempfile
from pathlib import Path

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
    race,
    size_at,
)

AVIF_QUALITY = 40
"""About 0.5 bpp on Kodak."""

# Each runs in a process of its own, with the paths of an array and of a stream as arguments.
ENCODE = "Path(stream).write_bytes(imgarch.encode(np.load(array), 'context', {}))"
DECODE = "imgarch.decode(Path(stream).read_bytes())"
PREAMBLE = "import sys, numpy as np, imgarch; from pathlib import Path; _, array, stream = sys.argv"
PEAK = "print(Path('/proc/self/status').read_text().split('VmHWM:')[1].split()[0])"


def quality(card: Scorecard, kodak: list[np.ndarray], lena: list[np.ndarray]) -> None:
    for name, images, targets in (
        ("lena-512", lena, (34.5, 37.6, 40.8)),
        ("Kodak", kodak, (30.2, 33.25, 37.1)),
    ):
        for bpp, target in zip(RATES, targets, strict=True):
            card.at_least(
                f"{name} at {bpp} bpp, dB", equal_share_psnr(images, "context", bpp), target
            )
    byte_at_1_bpp = sum(size_at(image, 1) for image in kodak)
    ours = sum(len(imgarch.encode(image, "context", lossless=True)) for image in kodak)
    theirs = sum(len(pillow_encode(image, "JPEG2000", mct=1, no_jp2=True)) for image in kodak)
    card.at_most(
        "Kodak lossless against OpenJPEG's, bpp", ours / byte_at_1_bpp, theirs / byte_at_1_bpp
    )


def speed(card: Scorecard, kodak: list[np.ndarray]) -> None:
    def encode(index: int, objective: str) -> bytes:
        return imgarch.encode(kodak[index], "context", size_at(kodak[index], 0.5), objective)

    runners = {}
    for objective in ("psnr", "visual"):
        streams = [encode(index, objective) for index in range(len(kodak))]
        runners[f"encode {objective}"] = lambda i, objective=objective: encode(i, objective)
        runners[f"decode {objective}"] = lambda i, streams=streams: imgarch.decode(streams[i])
    theirs = [openjpeg_encode(image, 0.5) for image in kodak]
    runners["encode OpenJPEG"] = lambda i: openjpeg_encode(kodak[i], 0.5)
    runners["decode OpenJPEG"] = lambda i: pillow_decode(theirs[i])
    runners["encode AVIF"] = lambda i: pillow_encode(
        kodak[i], "AVIF", quality=AVIF_QUALITY, max_threads=1
    )
    seconds = race(runners, len(kodak))
    for objective in ("psnr", "visual"):
        for step, peer, target in (
            ("encode", "OpenJPEG", 0.4),
            ("encode", "AVIF", 0.1),
            ("decode", "OpenJPEG", 1),
        ):
            ratio = seconds[f"{step} {objective}"] / seconds[f"{step} {peer}"]
            card.at_most(f"{step} for {objective} at 0.5 bpp / {peer}", ratio, target)


def memory(card: Scorecard, photo: np.ndarray) -> None:
    """The peak resident size of a whole process, which Linux reports."""
    large = np.pad(photo, ((0, 3000), (0, 4000), (0, 0)), "symmetric")[:3000, :4000]
    with tempfile.TemporaryDirectory() as folder:
        paths = Path(folder) / "array.npy", Path(folder) / "stream"
        np.save(paths[0], large)
        for name, arguments in (("at 2 bpp", size_at(large, 2)), ("lossless", "lossless=True")):
            for step, line in (("encode", ENCODE.format(arguments)), ("decode", DECODE)):
                command = [sys.executable, "-c", f"{PREAMBLE}; {line}; {PEAK}", *map(str, paths)]
                peak = int(subprocess.run(command, check=True, capture_output=True).stdout)
                card.at_most(f"{step} 12 megapixels {name}, MB", peak * 1024 / 1e6, 600)


def main() -> None:
    corpus, card = corpus_argument(__doc__), Scorecard()
    kodak = load(corpus / "kodak")
    quality(card, kodak, load(corpus / "classic", "lena-512.pgm"))
    speed(card, kodak)
    memory(card, load(corpus / "large")[0])
    card.finish()


if __name__ == "__main__":
    main()
