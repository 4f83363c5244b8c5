"""Images and measures that the tests share."""

import importlib
import io
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data

from gpu_bm3d import PROFILES, Profile, denoise
from gpu_bm3d.backends.cells import CELL_FEATURES, HIDDEN_UNITS, LevelNetwork, LevelWeights

ROOT = Path(__file__).parents[1]

posix = pytest.mark.skipif(os.name != "posix", reason="it needs signals, limits or links as POSIX has them")

# The profiles, with two rounds of `best`: its other six are the same again, and take the emulator a minute.
BRIEF_PROFILES = {**PROFILES, "best": Profile(refinements=2)}


@cache
def _photograph(name):
    return getattr(data, name)().astype(np.float32)


def clean(height=40, width=48, name="camera"):
    """Return a detailed part of a photograph, in 0..255."""
    top, left = (min(corner, 512 - side) for corner, side in ((110, height), (200, width)))
    return _photograph(name)[top : top + height, left : left + width].copy()


def moving(frames, height, width, speed=1, name="camera"):
    """Return a pan down and across a photograph, `speed` pixels a frame."""
    scene = _photograph(name)
    return np.stack([scene[90 + i * speed // 2 :, 150 + i * speed :][:height, :width] for i in range(frames)])


def photographed(image, gain=6.0, quality=90, seed=0):
    """Return a camera's file of an RGB scene (mosaic, shot noise, demosaic, tone curve, JPEG), and its truth."""
    rows, columns = np.indices(image.shape[:2]) % 2
    masks = np.dstack([rows + columns == i for i in range(3)])
    light = (ndimage.gaussian_filter(image, (0.9, 0.9, 0)) / 255) ** 2.2  # the lens is soft too
    raw = np.random.default_rng(seed).poisson(light * 4000 / gain + 2) - 2.0
    tent = np.outer([1, 2, 1], [1, 2, 1])[..., None]

    def developed(values):
        green, *planes = (values * masks)[..., [1, 0, 1, 2]].transpose(2, 0, 1)
        green = np.where(masks[..., 1], green, ndimage.convolve(green, tent[..., 0], mode="mirror") / 8)
        differences = ndimage.convolve((np.dstack(planes) - green[..., None]) * masks, tent, mode="mirror") / 4
        return 255 * np.clip(green[..., None] + differences, 0, 1) ** (1 / 2.2)

    file = io.BytesIO()
    Image.fromarray(developed(raw * gain / 4000).round().astype(np.uint8)).save(file, "JPEG", quality=quality)
    return np.array(Image.open(file)), developed(light)


def noisy(image, sigma=25, seed=0):
    return (image + sigma * np.random.default_rng(seed).standard_normal(image.shape)).astype(np.float32)


def random_network(images, channels, colour=False, spread=0.25):
    """Return a network for `cell_levels` that has learnt nothing, but whose answer depends on every feature."""
    rng = np.random.default_rng(0)

    def normal(*shape):
        return rng.normal(0, spread, shape).astype(np.float32)

    return LevelNetwork(
        gain=np.exp(normal(images, channels)),
        brightness=normal(images, channels, 2),
        bias=normal(images, channels, HIDDEN_UNITS),
        factor=np.exp(normal(images, channels)),
        weights=LevelWeights(
            first=normal(CELL_FEATURES, HIDDEN_UNITS),
            second=normal(HIDDEN_UNITS, HIDDEN_UNITS),
            second_bias=normal(HIDDEN_UNITS),
            last=normal(HIDDEN_UNITS),
        ),
        colour=colour,
    )


def denoised(image, *arguments, **options):
    """Denoise an image in memory, and fail if it comes back as it was.

    A test that compares two results takes one from here, or it would pass for a denoiser that does nothing.
    """
    result = denoise(image, *arguments, **options)
    assert not np.array_equal(result, image, equal_nan=True), "the image came back unchanged"
    return result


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
