"""What the simulator's parts share. A picture is float32 ``(height, width, channels)``, mostly within 0..1."""

import io
from collections.abc import Mapping
from typing import TypeAlias, TypeVar

import numpy as np
from PIL import Image
from scipy import fft, ndimage

from gpu_bm3d.common.colour import COLOUR_SPACES, YCBCR

Random: TypeAlias = np.random.Generator
Size: TypeAlias = tuple[int, int]
Choice = TypeVar("Choice")

TO_YCBCR, TO_RGB = (matrix.T.astype(np.float32) for matrix in COLOUR_SPACES["ycbcr"])


def between(rng: Random, low: float, high: float) -> float:
    """Draw a number whose logarithm is uniform."""
    return float(low * (high / low) ** rng.random())


def chance(rng: Random, probability: float) -> bool:
    """Toss a coin."""
    return bool(rng.random() < probability)


def pick(rng: Random, weights: Mapping[Choice, float]) -> Choice:
    """Draw a key, in proportion to its value."""
    odds = np.array(list(weights.values()), float)
    return list(weights)[rng.choice(len(odds), p=odds / odds.sum())]


def normal(rng: Random, shape: tuple[int, ...]) -> np.ndarray:
    """Draw white noise of sigma 1."""
    return rng.standard_normal(shape, np.float32)


def blur(picture: np.ndarray, width: float, across: float | None = None) -> np.ndarray:
    """Blur each channel by a Gaussian."""
    return ndimage.gaussian_filter(picture, (width, width if across is None else across, 0), truncate=3.5)


def resize(picture: np.ndarray, size: Size, method: Image.Resampling = Image.Resampling.BICUBIC) -> np.ndarray:
    """Resample each channel."""
    planes = np.moveaxis(picture.astype(np.float32), 2, 0)
    images = (Image.fromarray(np.ascontiguousarray(plane)) for plane in planes)
    return np.dstack([np.asarray(image.resize(size[::-1], method)) for image in images])


def waves(rng: Random, size: Size, count: int | np.integer) -> np.ndarray:
    """Draw a smooth field of sigma 1, with about `count` hills and hollows along a side."""
    field = resize(normal(rng, (int(count), int(count), 1)), size)
    return (field - field.mean()) / field.std()


def radii(size: Size) -> tuple[np.ndarray, np.ndarray]:
    """Return each pixel's place down and across, from -1 to 1."""
    down, across = (np.linspace(-1, 1, side, dtype=np.float32) for side in size)
    return down[:, None, None], across[:, None]


def frequencies(size: Size) -> tuple[np.ndarray, np.ndarray]:
    """Return those of `filtered`, down and across, in cycles a pixel."""
    return fft.fftfreq(size[0])[:, None], fft.rfftfreq(size[1])


def filtered(picture: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Multiply each channel's spectrum."""
    spectrum = fft.rfft2(picture, axes=(0, 1)) * response[..., None].astype(np.float32)
    return fft.irfft2(spectrum, picture.shape[:2], axes=(0, 1))


def grey(picture: np.ndarray) -> np.ndarray:
    """Return a picture's luminance."""
    return picture if picture.shape[2] == 1 else picture @ YCBCR[:1].T.astype(np.float32)


def stretched(picture: np.ndarray) -> np.ndarray:
    """Scale a picture to fill 0..1."""
    return (picture - picture.min()) / (np.ptp(picture) + 1e-9)


def eight_bit(picture: np.ndarray) -> np.ndarray:
    """Clip and round a picture as a file of 8 bits would."""
    return np.rint(255 * picture.clip(0, 1)) / 255


def compressed(rng: Random, picture: np.ndarray, least_quality: int) -> np.ndarray:
    """Send a picture through JPEG."""
    file = io.BytesIO()
    pixels = np.rint(255 * picture.clip(0, 1)).astype(np.uint8)
    options = {"quality": int(rng.integers(least_quality, 100)), "subsampling": int(rng.integers(3))}
    Image.fromarray(pixels.squeeze()).save(file, "JPEG", **options)
    return np.atleast_3d(np.asarray(Image.open(file), np.float32)) / 255
