"""Images and measures that the tests share."""

import importlib
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from skimage import data

ROOT = Path(__file__).parents[1]


@cache
def _photograph(name):
    return getattr(data, name)().astype(np.float32)


def clean(height=40, width=48, name="camera"):
    """Return a detailed part of a photograph, in 0..255."""
    top, left = (min(corner, 512 - side) for corner, side in ((110, height), (200, width)))
    return _photograph(name)[top : top + height, left : left + width].copy()


def noisy(image, sigma=25, seed=0):
    return (image + sigma * np.random.default_rng(seed).standard_normal(image.shape)).astype(np.float32)


def rms(a, b):
    return float(np.sqrt(np.mean((np.asarray(a, float) - b) ** 2)))


def psnr(image, reference):
    return 20 * np.log10(255 / rms(np.clip(image, 0, 255), reference))


def unavailable(reason):
    """In CI a missing tool is a failure. Elsewhere it is a skip that names what to install."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def need(module, install):
    try:
        return importlib.import_module(module)
    except ImportError:
        unavailable(f"needs {install}")


def python(*arguments, env=None, **options):
    """Run Python with this checkout on its path."""
    env = {**os.environ, "PYTHONPATH": str(ROOT), **(env or {})}
    return subprocess.run([sys.executable, *map(str, arguments)], env=env, capture_output=True, text=True, **options)
