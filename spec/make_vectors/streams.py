"""Vectors in the form of single.md: each coder in each of its modes."""

import re
import zlib
from typing import Any

import imgarch
from imgarch import EmbeddedCoder
from pictures import scene
from screenshots import screenshot

from .folder import Folder
from .writer import number

PICTURES = {
    "rgb": scene(13, 18),
    "grey": scene(21, 26, 1, seed=1),
    "deep": scene(9, 14, 1, bits=16, signed=True, seed=2),
    "rgb12": scene(9, 10, bits=12, seed=3),
    "wide": scene(3, 270, 1, seed=4),  # words of 64, empty bands, and a map with levels
    "tall": scene(140, 3, seed=5),
    "dot": scene(1, 1, seed=6),
    "textured": scene(48, 52, 1, seed=7, detail=2.0),
    "rough": scene(96, 112, 1, detail=4.0),  # where an interlude of VQ pays
    "photo": scene(24, 33, seed=8),
    "filtered": scene(35, 41, seed=9),  # the four levels that the filter needs, and odd sides
    "desktop": screenshot(imgarch.Layout(48, 64, 3)),
    "page": screenshot(imgarch.Layout(60, 70, 1, 1), seed=1),
    "labels": screenshot(imgarch.Layout(24, 30, 3, 12, True), seed=2),
}
STRONGEST = "context:effort=max"
PAPERS = ("spiht", "ezw", "stw", "wdr", "aswdr")
STANDARD = ("jpeg", "webp", "jpeg2000", "avif", "jxl")
EXACT, REAL, FILTERED = [0, 0], [1, 0.05], [1, 0.15]


def add(
    folder: Folder, coder: str, picture: str, mode: str = "mse", limit: int | None = None
) -> None:
    """`mode` is an objective, or "lossless"."""
    plugin = imgarch.installed().coder(coder)
    name = f"{coder} {mode} {picture}" + f" v{plugin.version}" * (plugin.version > 1)
    file = f"streams/{re.sub(r'[^a-z0-9]+', '-', name)}.bin"
    if file in folder.listed:
        return
    raster, lossless = PICTURES[picture], mode == "lossless"
    objective = None if lossless else mode
    data = imgarch.encode(
        raster.array, coder, limit, objective, lossless=lossless, bits=raster.bits
    )
    lengths, tolerance = [len(data)], EXACT if lossless or "5/3" in coder else REAL
    if coder == STRONGEST and not lossless:
        tolerance = FILTERED
    if isinstance(plugin, EmbeddedCoder):
        # The second cut is in an aimed stream's last pass.
        lengths += [11 + thirds * (len(data) - 11) // 3 for thirds in (1, 2)[: 1 + plugin.aims]]
    elif coder == "predictive":
        tolerance = EXACT
    elif coder.partition(":")[0] in STANDARD:
        step = 2 ** max(raster.bits - 8, 0)
        tolerance = [4 * step, 0.75 * step]
    decodes: list[Any] = [[length, imgarch.decode(data[:length])] for length in lengths]
    folder.add(file, data, coder=coder, mode=mode, tolerance=tolerance, decodes=decodes)


def add_decodable(folder: Folder) -> None:
    for mode in ("mse", "lossless", "visual"):
        # Signed samples are never coded as a visual stream.
        for picture in ("rgb", "rgb12", "dot") + ("deep",) * (mode != "visual"):
            add(folder, "context", picture, mode)
        for picture in ("wide", "tall"):
            add(folder, "context", picture, mode, 300)
        for picture in ("rgb12", "dot"):
            add(folder, STRONGEST, picture, mode)
        for picture in ("filtered", "textured", "wide", "tall"):
            add(folder, STRONGEST, picture, mode, 300)

    for picture in ("desktop", "page", "labels", "rgb", "deep", "tall", "dot"):
        add(folder, "screen", picture, "lossless")

    for picture in ("rgb", "grey", "deep", "rgb12", "tall", "dot"):
        add(folder, "predictive", picture, "lossless")
    add(folder, "predictive", "grey", "mse", 250)
    add(folder, "predictive", "deep", "mse", 180)

    for name in PAPERS:
        for entropy in ("raw", "arithmetic"):
            add(folder, f"{name}:entropy={entropy}", "rgb")
            add(folder, f"{name}:entropy={entropy}", "rgb", "lossless")
        add(folder, f"{name}:entropy=arithmetic", "wide", limit=300)
        add(folder, f"{name}:wavelet=db4,levels=2", "grey")
    add(folder, "spiht:entropy=arithmetic", "deep")
    add(folder, "spiht:entropy=arithmetic,wavelet=5/3,levels=8", "tall", limit=300)
    add(folder, "spiht:levels=0", "deep", "lossless")
    add(folder, "spiht", "dot")
    for name in ("wdr", "aswdr"):
        add(folder, f"{name}:roi=9x8+5+4,roi_lead=3", "grey")
        add(folder, f"{name}:rebuild=middle", "rgb", limit=200)
    add(folder, "aswdr:rebuild=middle", "rgb", "lossless")

    add(folder, "spiht-priority", "rgb", limit=200)
    add(folder, "spiht-priority", "deep", "lossless")
    add(folder, "spiht-priority:schedule=0.5@1+2@2", "grey", limit=200)
    # The next three date from when `method=paper` was the default.
    add(folder, "spiht-vq", "textured", limit=700)
    add(folder, "spiht-vq:stages=3,per_pass=1", "textured", limit=700)
    add(folder, "spiht-vq:stages=0", "rgb")
    add(folder, "spiht-vq:method=rd", "rgb")
    add(folder, "spiht-vq:method=rd", "rough", limit=376)
    models = ("quadtree:mode=prune", "quadtree:mode=weight", "tiling")
    for coder in (*models, "window:mode=select", "window:mode=weight"):
        add(folder, coder, "rgb", "mse", 200)
        add(folder, coder, "deep", "mse", 120)

    for name in ("jpeg", "webp", "avif", "jxl"):
        add(folder, name, "photo", "mse", 600)
        add(folder, name, "photo", "visual", 600)
        add(folder, name, "grey", "mse", 450)
    add(folder, "jpeg:progressive=false", "rgb", "mse", 500)
    add(folder, "avif", "rgb12", "mse", 450)
    add(folder, "jxl", "rgb12", "mse", 250)
    add(folder, "jpeg2000", "photo", "mse", 500)
    add(folder, "jpeg2000", "deep", "mse", 250)


def header(coder: str, version: int = 1, depth: int = 7, height: int = 8, width: int = 8) -> bytes:
    tag = zlib.crc32(coder.encode()).to_bytes(4, "little")[:3]
    return b"\x89\x61" + tag + bytes([version, depth]) + number(height) + number(width)


def add_refused(folder: Folder) -> None:
    grey, colour = header("context"), header("context", depth=0x27)
    for name, cause, data in [
        ("wrong-magic", "foreign", b"\x89\x62" + grey[2:]),
        ("cut-in-header", "truncated", grey[:-1]),
        ("reserved-bit", "invalid", header("context", depth=0x47)),
        ("no-pixels", "limit", header("context", height=0)),
        ("too-many-pixels", "limit", header("context", height=2**12, width=2**13 + 1)),
        ("unknown-coder", "unknown", header("no-such-coder")),
        ("newer-coder", "unknown", header("context", version=255)),
        ("wavelet-bit-7", "invalid", grey + b"\x81\x12\x00"),
        ("wavelet-kind-3", "invalid", grey + b"\x31\x12\x00"),
        ("too-many-levels", "invalid", grey + b"\x04\x12\x00"),
        ("rotated-grey", "invalid", grey + b"\x41\x01\x02\x03\x12\x00"),
        ("rotation-of-zeros", "invalid", colour + b"\x41\x00\x00\x00\x12\x00"),
        ("context-bit-7", "invalid", grey + b"\x01\x92\x00"),
        ("context-visual-reversible", "invalid", grey + b"\x11\x52\x00\x00\x00\x00"),
        ("context-map-too-late", "invalid", grey + b"\x01\x52\x13\x00\x00\x00"),
        ("context-reversible-2", "invalid", grey + b"\x11\x92\x02\x00"),
        ("context-aimed-too-deep", "invalid", grey + b"\x01\x92\x83\x13\x00\x00"),
        ("screen-method-2", "invalid", header("screen") + b"\x02" + bytes(64)),
        ("screen-cut", "truncated", header("screen") + b"\x01" + bytes(63)),
        ("spiht-with-region", "invalid", header("spiht") + b"\x01\x52" + bytes(20)),
    ]:
        folder.add(f"refused/{name}.bin", data, refused=cause)
