"""What `effort=max` adds. test_context.py holds it to all that the fast setting does."""

import contextlib
import itertools
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageDraw

import imgarch
from imgarch import ArchiveError, Raster, Request
from imgarch.toolkit.visibility import Judge
from imgarch_plugins.coders.context import Context, decoder
from imgarch_plugins.coders.context.deep.convolution import advise
from imgarch_plugins.coders.context.model import in_version, stored
from imgarch_plugins.coders.context.walks import Header
from pictures import decoded_psnr, psnr, rasters, scene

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


def decoded(raster, stream):
    return Raster(Context().decode(stream, raster.layout), raster.bits)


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


@pytest.mark.parametrize("measure", ["mse", "visual"])
@pytest.mark.parametrize("size", [1500, 4000, 9000])
def test_an_aimed_stream_ends_at_its_aim_and_is_better_there(measure, size):
    raster = scene(192, 256, detail=2.0)
    aimed, plain = (
        Context("max").encode(raster, Request(2 * size, measure, aim_bytes=aim))
        for aim in (size, None)
    )
    assert aimed.complete and 0.98 * size <= len(aimed.stream) <= 1.05 * size
    judge = Judge(raster) if measure == "visual" else raster.mse
    ours, theirs = (judge(decoded(raster, e.stream[:size])) for e in (aimed, plain))
    assert ours < 0.985 * theirs


def test_an_aimed_stream_can_be_cut_anywhere_and_its_curve_says_how_well():
    raster = scene(192, 256, detail=2.0)
    encoded = Context("max").encode(raster, Request(5000, aim_bytes=5000))
    sizes = np.linspace(300, len(encoded.stream), 16).astype(int)
    errors = np.array([raster.mse(decoded(raster, encoded.stream[:size])) for size in sizes])
    assert (np.diff(errors) < 0).all()
    assert np.abs(10 * np.log10(encoded.curve.at(sizes).mse / errors)).max() < 0.7


@settings(max_examples=25)
@given(
    rasters(max_side=70), st.sampled_from(["mse", "visual"]), st.integers(256, 900), st.floats(0, 1)
)
def test_any_aimed_stream_decodes_cut_or_damaged(raster, measure, size, share):
    encoded = Context("max").encode(raster, Request(size, measure, aim_bytes=size))
    stream, place = encoded.stream, int(share * len(encoded.stream))
    assert len(stream) <= size and encoded.curve.end == len(stream)
    assert decoded(raster, stream[:place]).layout == raster.layout
    with contextlib.suppress(ArchiveError):
        assert decoded(raster, stream[:place] + bytes(range(99))).layout == raster.layout


def test_the_largest_indices_survive():
    """A bright, smooth picture has a low band of some 2**17 steps."""
    ramps = np.add.outer(np.arange(512), np.arange(512)) * 20 + 40_000
    noise = np.random.default_rng(0).normal(0, 30, ramps.shape)
    raster = Raster.of((ramps + noise).astype(np.uint16))
    aimed, plain = (
        Context("max").encode(raster, Request(60_000, aim_bytes=aim)).stream
        for aim in (60_000, None)
    )
    header = Header.read(aimed, raster.layout)[0]
    assert header.top - header.step.plane >= 16
    assert raster.mse(decoded(raster, aimed)) < 0.9 * raster.mse(decoded(raster, plain))


@pytest.mark.parametrize("reversible", [False, True])
def test_an_aim_does_not_keep_a_stream_from_being_exact(reversible):
    raster = scene(40, 40)
    request = Request(20_000, reversible=reversible, aim_bytes=20_000)
    assert not raster.mse(decoded(raster, Context("max").encode(raster, request).stream))


def test_aiming_does_not_flatter_the_gain_over_equal_shares(photos, output, tmp_path, monkeypatch):
    aimed = imgarch.pack(photos, output, 12_000, coder=STRONGEST, objective="psnr")
    monkeypatch.setattr(Context, "aims", False)
    plain = imgarch.pack(photos, tmp_path / "b.arch", 12_000, coder=STRONGEST, objective="psnr")
    assert aimed.quality[0].mean > plain.quality[0].mean + 0.05
    assert aimed.quality[0].gain == pytest.approx(plain.quality[0].gain, abs=0.05)


def test_an_archive_shrinks_and_grows_in_the_same_setting(photos, output, tmp_path, monkeypatch):
    """A cut gives up what aiming gained, and little more."""
    last = (photos / "5.png").rename(tmp_path / "5.png")
    imgarch.pack(photos, output, 20_000, coder=STRONGEST, objective="psnr")
    imgarch.add(output, last)
    imgarch.shrink(output, 6000)
    last.rename(photos / "5.png")
    monkeypatch.setattr(Context, "aims", False)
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
