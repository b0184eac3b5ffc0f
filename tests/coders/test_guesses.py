"""Exporting a large photograph, whose curve is guessed from a mosaic."""

import io

import numpy as np
from PIL import Image
from PIL.JpegImagePlugin import get_sampling

import imgarch
from imgarch.pipeline.encode.streams import guesses, stepped
from imgarch.toolkit.content import looks_drawn
from imgarch.toolkit.sampling import Mosaic, mosaic, without_seams


def photo(seed, grain):
    random = np.random.default_rng(seed)
    layers = (
        np.asarray(
            Image.fromarray(random.integers(0, 256, (n, n, 3), np.uint8)).resize((1024, 1024))
        )
        for n in (8, 40, 200)
    )
    smooth = sum(layer * share for layer, share in zip(layers, (0.7, 0.2, 0.1), strict=True))
    return (smooth + random.normal(0, grain, (1024, 1024, 1))).clip(0, 255).astype(np.uint8)


def test_a_mosaic_is_aligned_patches_from_all_over():
    places = np.dstack(np.indices((1100, 2000)))
    patches = mosaic(places)
    corners = patches[::64, ::64].reshape(-1, 2)
    assert not (corners % 64).any() and len(np.unique(corners, axis=0)) == len(corners)
    assert np.allclose(corners.mean(0) + 32, (550, 1000), rtol=0.1)
    assert set((without_seams(patches) % 64).flat) == set(range(1, 63))
    assert mosaic(places[:500]) is None


def test_seams_make_a_mosaic_neither_a_drawing_nor_worth_full_chroma():
    colours = np.random.default_rng(0).integers(0, 256, (4, 8, 3), np.uint8)
    patches, coder = colours.repeat(64, 0).repeat(64, 1), imgarch.installed().coder("jpeg")

    def choices(raster):
        file = coder.encode_file(imgarch.Picture((imgarch.Frame(raster, "rgb"),)), 450, "visual")
        return looks_drawn(raster), get_sampling(Image.open(io.BytesIO(file)))

    assert choices(imgarch.Raster(patches, 8)) == (True, 0)
    assert choices(Mosaic(patches, 8)) == (False, 2)


def test_guessing_saves_encodes_and_keeps_the_budget_and_quality(tmp_path, monkeypatch):
    (tmp_path / "in").mkdir()
    for seed, grain in enumerate((1, 3, 6)):
        Image.fromarray(photo(seed, grain)).save(tmp_path / "in" / f"{seed}.png", compress_level=0)
    encode, encodes = stepped.SteppedStreams._encode, []
    monkeypatch.setattr(stepped.SteppedStreams, "_encode", lambda *a: encodes.append(encode(*a)))

    def exported(name):
        encodes.clear()
        report = imgarch.export(tmp_path / "in", tmp_path / name, format="jpeg", budget=400_000)
        assert 396_000 < sum(file.stat().st_size for file in (tmp_path / name).iterdir()) <= 400_000
        return report.quality[0].mean, len(encodes)

    guessed = exported("guessed")
    monkeypatch.setattr(guesses, "mosaic", lambda samples: None)
    measured = exported("measured")
    assert guessed[0] > measured[0] - 0.1 and guessed[1] < measured[1]
