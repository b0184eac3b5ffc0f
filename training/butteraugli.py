"""Butteraugli's 3-norm, by libjxl's `butteraugli_main`."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image


def three_norm(original: np.ndarray, decoded: np.ndarray) -> float:
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{name}.ppm") for name in ("original", "decoded")]
        for path, image in zip(paths, (original, decoded), strict=True):
            Image.fromarray(image).save(path)
        command = ["butteraugli_main", *paths, "--pnorm", "3"]
        report = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    return float(report.split()[-1])
