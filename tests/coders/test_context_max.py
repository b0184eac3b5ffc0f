"""What `effort=max` adds. test_context.py holds it to all that the fast setting does."""

import itertools
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageDraw

import imgarch
from imgarch import Raster, Request
from imgarch_plugins.coders.context import Context, decoder
from imgarch_plugins.coders.context.deep.convolution import advise
from imgarch_plugins.coders.context.model import in_version, stored
from pictures import decoded_psnr, psnr, scene

SPEC = Path(__file__).parents[2] / "spec"
sys.path.insert(0, str(SPEC))
from reference.context_filter import network  # noqa: E402

STRONGEST = "context:effort=max"
DIGESTS = """
import hashlib, pathlib, sys, imgarch
for path in sorted(pathlib.Path(sys.argv[1]).glob("context-*.bin")):
    data = path.read_bytes()
    for length in (len(data), len(data) // 2 + 6):
        print(path.name, hashlib.sha256(imgarch.decode(data[:length]).tobytes()).hexdigest())
"""


def drawing():
    image = Image.new("RGB", (768, 768), (235, 230, 220))
    pen, rng = ImageDraw.Draw(image), np.random.default_rng(0)
    for x, y, size, *colour in rng.integers(20, [600, 600, 250, 230, 230, 230], (25, 6)).tolist():
        pen.ellipse((x, y, x + size, y + size), tuple(colour), (20, 20, 20), 5)
    return np.asarray(image.reduce(4))


def unfiltered(data, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(decoder, "is_filtered", lambda *_: False)
        return imgarch.decode(data)


@given(st.integers(1, 21), st.integers(1, 21), st.sampled_from([1, 3]), st.floats(0.2, 2000))
def test_the_network_gives_what_the_specification_does(height, width, channels, spread):
    rng = np.random.default_rng(height)
    planes = np.rint(rng.normal(0, 64 * spread, (channels, height, width))).astype(np.float32)
    for family, version in itertools.product(("plain", "visual"), (1, 2)):
        weights = stored(in_version("filter", version))
        arrays = {name.removeprefix(f"{family}_"): a for name, a in weights.items()}
        assert np.array_equal(16 * advise(planes, 64.0, family, version), network(planes, arrays))


@pytest.mark.parametrize("objective", ["psnr", "visual"])
def test_the_model_and_the_filter_each_gain(objective, monkeypatch):
    image = drawing()
    fast, strong = (imgarch.encode(image, c, 3000, objective) for c in ("context", STRONGEST))
    modelled = psnr(image, unfiltered(strong, monkeypatch))
    assert modelled > psnr(image, imgarch.decode(fast)) + 0.2
    assert psnr(image, imgarch.decode(strong)) > modelled + 0.7


def test_the_curve_counts_the_filters_gain():
    raster = Raster.of(drawing())
    encoded = Context("max").encode(raster, Request(3000))
    real = raster.mse(Raster(Context().decode(encoded.stream, raster.layout), 8))
    assert abs(10 * np.log10(encoded.curve.mse[-1] / real)) < 0.6


@pytest.mark.parametrize(("bits", "lossless"), [(8, True), (9, False), (16, False)])
def test_lossless_and_deep_streams_are_not_filtered(bits, lossless, monkeypatch):
    image = scene(96, 96, bits=bits).array
    data = imgarch.encode(image, STRONGEST, lossless=lossless, bits=bits)[:900]
    assert np.array_equal(imgarch.decode(data), unfiltered(data, monkeypatch))


@pytest.mark.parametrize("objective", ["psnr", "visual"])
def test_the_filter_invents_nothing_on_a_flat_area(objective):
    image = np.full((256, 256, 3), 180, np.uint8)
    image[:64, :64] = scene(64, 64, detail=2.0).array
    for size in (150, 400, 1500):
        flat = imgarch.decode(imgarch.encode(image, STRONGEST, size, objective))[160:, 160:]
        assert abs(np.diff(flat.astype(int), axis=1)).mean() < 0.15


def test_an_archive_shrinks_and_grows_in_the_same_setting(photos, output, tmp_path):
    last = (photos / "5.png").rename(tmp_path / "5.png")
    imgarch.pack(photos, output, 20_000, coder=STRONGEST, objective="psnr")
    imgarch.add(output, last)
    imgarch.shrink(output, 6000)
    last.rename(photos / "5.png")
    imgarch.pack(
        photos, direct := tmp_path / "direct.arch", 6000, coder=STRONGEST, objective="psnr"
    )
    assert decoded_psnr(photos, output).mean() > decoded_psnr(photos, direct).mean() - 0.15
    with imgarch.open(output) as archive:
        assert archive.settings["coder"] == (STRONGEST,)


def test_a_processor_without_vector_instructions_decodes_the_same():
    command = [sys.executable, "-c", DIGESTS, SPEC / "vectors/streams"]
    host, generic = (
        subprocess.run(command, env=os.environ | cpu, check=True, capture_output=True).stdout
        for cpu in ({}, {"NUMBA_CPU_NAME": "generic"})
    )
    assert b"effort-max" in host and generic == host


def test_the_weights_total_under_four_megabytes():
    folder = Path(decoder.__file__).with_name("weights")
    assert 0 < sum(path.stat().st_size for path in folder.glob("*.npz")) < 4 * 10**6
