"""Draw the pictures of docs/troubleshooting.md, from photographs that scikit-image bundles."""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from skimage import data

from gpu_bm3d import CorrelatedNoise, denoise
from gpu_bm3d.experiments import add_noise, side_by_side

from .measuring import psnr

PANEL_WIDTH = 256  # pixels: each crop is shown at twice its size
JPEG_QUALITY = 90

Panels = dict[str, np.ndarray]  # by their labels


def _as_8_bit(image: np.ndarray) -> np.ndarray:
    return np.clip(np.rint(image), 0, 255).astype(np.uint8)


def _cameraman() -> np.ndarray:
    return data.camera()[80:208, 180:308]


def too_smooth() -> Panels:
    """A sigma that is three times the noise's, beside the right one."""
    noisy = _as_8_bit(add_noise(data.chelsea()[70:198, 110:238], 12))
    return {
        "Noisy, with a sigma of 12": noisy,
        "sigma=36": denoise(noisy, 36, channel_axis=-1),
        "No sigma": denoise(noisy, channel_axis=-1),
        "No sigma, strength=0.7": denoise(noisy, channel_axis=-1, strength=0.7),
    }


def coarse_grain() -> Panels:
    """Correlated noise, taken for white and then estimated."""
    kernel = np.outer([1, 2, 1], [1, 2, 1]) * 15 / 6  # its norm, and so the sigma, is 15
    noisy = add_noise(_cameraman(), noise=CorrelatedNoise(kernel))
    return {
        "Coarse grain, with a sigma of 15": noisy,
        "sigma=15": denoise(noisy, 15),
        "No sigma": denoise(noisy),
    }


def hot_pixels() -> Panels:
    """Hot pixels, kept as detail and then removed."""
    noisy = _as_8_bit(add_noise(_cameraman(), 8))
    noisy[np.random.default_rng(0).random(noisy.shape) < 0.003] = 255
    return {
        "Noise and hot pixels": noisy,
        "No options": denoise(noisy),
        "hot_pixels=True": denoise(noisy, hot_pixels=True),
    }


def unchanged() -> Panels:
    """A sigma that was meant for an image in 0..1, given with an 8-bit one."""
    noisy = _as_8_bit(add_noise(_cameraman(), 25))
    with warnings.catch_warnings(action="ignore"):
        on_wrong_scale = denoise(noisy, 0.1)
    return {
        "Noisy, 8-bit": noisy,
        "sigma=0.1": on_wrong_scale,
        "sigma=25": denoise(noisy, 25),
    }


def profiles() -> Panels:
    """What the slower profiles gain."""
    clean = _cameraman()
    noisy = add_noise(clean, 25)
    panels = {}
    for profile in ("draft", "fast", "default", "best"):
        result = denoise(noisy, 25, profile=profile)
        panels[f"{profile}: {psnr(result, clean):.1f} dB"] = result
    return panels


PICTURES: list[Callable[[], Panels]] = [too_smooth, coarse_grain, hot_pixels, unchanged, profiles]


def main() -> None:
    """Write the pictures."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where to write them, such as docs/pictures")
    folder = parser.parse_args().folder
    for picture in PICTURES:
        sheet = side_by_side(picture(), value_range=(0, 255), width=PANEL_WIDTH)
        sheet.save(folder / f"{picture.__name__.replace('_', '-')}.jpg", quality=JPEG_QUALITY)


if __name__ == "__main__":
    main()
