"""The defaults against the standard codecs by SSIMULACRA2, at the same total bytes.

Ours is a whole archive. A peer has one quality setting for the set, interpolated between the two
whose totals bracket the budget. Neither side has metadata. Peers' results are cached in the
temporary folder, because the judge takes about a second for each image.
"""

import hashlib
import json
import math
import tempfile
from collections.abc import Callable, Sequence
from functools import cache
from importlib import metadata
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from ssimulacra2 import compute_ssimulacra2

import imgarch
from harness import Scorecard, corpus_argument, load, pillow_decode, pillow_encode, size_at

KODAK_TARGETS = {0.5: 61, 1.0: 78.5}
CACHE = Path(tempfile.gettempdir()) / "imgarch-looks" / f"pillow-{metadata.version('pillow')}"


def jpeg2000(image: np.ndarray, mode: str, quality: float) -> bytes:
    options = {"irreversible": True, "mct": int(image.ndim == 3), "no_jp2": True}
    return pillow_encode(image, "JPEG2000", quality_mode=mode, quality_layers=[quality], **options)


PEERS: dict[str, Callable[[np.ndarray, int], bytes]] = {
    "JPEG": lambda image, q: pillow_encode(
        image, "JPEG", quality=q, optimize=True, progressive=True
    ),
    "WebP": lambda image, q: pillow_encode(image, "WEBP", quality=q),
    "JPEG 2000 at one PSNR": lambda image, q: jpeg2000(image, "dB", 24 + q / 4),
    "JPEG 2000 at one rate": lambda image, q: jpeg2000(image, "rates", 2 ** (7.5 - q / 20)),
    "AVIF": lambda image, q: pillow_encode(image, "AVIF", quality=q, max_threads=1),
}


def judge(original: np.ndarray, decoded: np.ndarray) -> float:
    files = (BytesIO(pillow_encode(image, "PPM")) for image in (original, decoded))
    return float(compute_ssimulacra2(*files))


def remembered(key: str, compute: Callable[[], Any]) -> Any:
    path = CACHE / f"{key}.json"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(compute()))
    return json.loads(path.read_text())


def peer_scores(peer: str, images: Sequence[np.ndarray], budget: int) -> np.ndarray:
    digest = hashlib.sha256(b"".join(image.tobytes() for image in images)).hexdigest()[:12]

    @cache
    def streams(quality: int) -> list[bytes]:
        return [PEERS[peer](image, quality) for image in images]

    def size(quality: int) -> float:
        key = f"{digest} {peer} {quality} bytes"
        return math.log(remembered(key, lambda: sum(map(len, streams(quality)))) / budget)

    def scores(quality: int) -> np.ndarray:
        def compute() -> list[float]:
            return list(map(judge, images, map(pillow_decode, streams(quality))))

        return np.array(remembered(f"{digest} {peer} {quality} scores", compute))

    low = 48
    while size(low) > 0 and low > 0:
        low -= 4 * min(low // 4, max(1, int(size(low) * 6)))
    while size(low + 4) < 0 and low < 96:
        low += 4 * min((96 - low) // 4, max(1, int(-size(low) * 6)))
        while size(low) > 0:
            low -= 4
    share = size(low) / (size(low) - size(low + 4))
    return (1 - share) * scores(low) + share * scores(low + 4)


def our_scores(images: Sequence[np.ndarray], budget: int, coder: str = "context") -> np.ndarray:
    return np.array(list(map(judge, images, our_decodes(images, budget, coder))))


def our_decodes(images: Sequence[np.ndarray], budget: int, coder: str) -> list[np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        # Written afresh, since even `metadata="none"` keeps a colour profile.
        paths = [Path(folder, f"{number:02}.png") for number in range(len(images))]
        for path, image in zip(paths, images, strict=True):
            path.write_bytes(pillow_encode(image, "PNG", compress_level=1))
        output = Path(folder) / "set.arch"
        imgarch.pack(paths, output, budget=budget, coder=coder, metadata="none")
        assert output.stat().st_size <= budget
        with imgarch.open(output) as archive:
            return [archive[path.name].read() for path in paths]


def main() -> None:
    corpus, card = corpus_argument(__doc__), Scorecard()
    for name, step in (("kodak", 1), ("mixed", 5)):
        images = load(corpus / name)[::step]
        for bpp in (0.5, 1.0):
            budget = sum(size_at(image, bpp) for image in images)
            ours = our_scores(images, budget)
            if name == "kodak":
                card.at_least(f"{name}, {bpp} bpp: mean", ours.mean(), KODAK_TARGETS[bpp])
            for peer in PEERS:
                compare(card, f"{name}, {bpp} bpp", ours, peer, peer_scores(peer, images, budget))
    card.finish()


def compare(card: Scorecard, where: str, ours: np.ndarray, peer: str, theirs: np.ndarray) -> None:
    mean, tenth = (round(float(value), 2) for value in (theirs.mean(), np.percentile(theirs, 10)))
    card.at_least(f"{where}: mean against {peer}", ours.mean(), mean)
    card.at_least(f"{where}: tenth percentile against {peer}", np.percentile(ours, 10), tenth)


if __name__ == "__main__":
    main()
