"""What a thumbnail shows of its image."""

import numpy as np

from ..arrays import to_host
from ..backends.device import Array

USUAL_RANGES = (1, 255, 65535)
USUAL_WHITES = (1, 255, 1023, 4095, 16383, 65535)
MEDIAN_OF_NOISE = 0.6745  # of its size, in sigmas


def finite_values(thumbnails: Array) -> np.ndarray:
    """Return float64 thumbnails on the host, with a typical value in place of each missing one."""
    values = np.ascontiguousarray(to_host(thumbnails), np.float64)
    finite = np.isfinite(values)
    if finite.all():
        return values
    ranked = np.sort(flat(np.where(finite, values, np.inf)))
    middle = np.take_along_axis(ranked, flat(finite).sum(axis=2, keepdims=True) // 2, axis=2)[..., None]
    return np.where(finite, values, np.where(np.isfinite(middle), middle, 0))


def flat(values: np.ndarray) -> np.ndarray:
    """Return ``(images, channels, values)``."""
    return values.reshape(*values.shape[:2], -1)


def median(values: np.ndarray) -> np.ndarray:
    """Return a middle value of each channel."""
    return np.sort(flat(values))[:, :, flat(values).shape[2] // 2]


def detail(values: np.ndarray, diagonal: bool = True) -> np.ndarray:
    """Return the sigma of white noise that would give the cells' typical diagonal detail, or else their slope."""
    across = values[..., ::2] - values[..., 1::2]
    if diagonal:
        return median(np.abs(across[:, :, ::2] - across[:, :, 1::2])) / (2 * MEDIAN_OF_NOISE)
    down = values[:, :, ::2] - values[:, :, 1::2]
    return np.maximum(median(np.abs(across)), median(np.abs(down))) / (2**0.5 * MEDIAN_OF_NOISE)


def usual_range(peak: np.ndarray) -> np.ndarray:
    """Return white, for images whose brighter parts lie at `peak`. A photograph's lie near 0.85 of it."""
    white = peak / 0.85
    for usual in USUAL_RANGES:
        white[(usual / 16 < peak) & (peak < usual * 1.3)] = usual
    return white


def clipping_limits(values: np.ndarray, whole: bool, sigma: np.ndarray) -> np.ndarray:
    """Return ``(images, 2)``: black and white where noise of this sigma was clipped, and otherwise infinities."""
    limits = np.stack([values.min(axis=(1, 2, 3)), values.max(axis=(1, 2, 3))], axis=1)
    usual = np.stack([limits[:, 0] == 0, np.isin(limits[:, 1], USUAL_WHITES[whole:])], axis=1)
    images, ends = np.nonzero(usual & (limits[:, :1] < limits[:, 1:]))
    inside = np.abs(values[images] - limits[images, ends, None, None, None])
    left, right = (inside[..., i::2].reshape(len(images), values[0].size // 2) for i in range(2))
    beside, gap = np.where(left * right == 0, left + right, 0), np.where(inside, inside, np.inf).min(axis=(1, 2, 3))
    # Counts of photons pile up at 0 too. They come in steps, and are less noisy there than elsewhere.
    noisy = beside.sum(axis=1) > 0.6 * sigma[images] * np.count_nonzero(beside, axis=1)
    usual[...] = False
    usual[images, ends] = ((inside == 0).sum(axis=(1, 2, 3)) > 1) & noisy & (gap < sigma[images] / 4)
    return np.where(usual, limits, (-np.inf, np.inf))


def is_faint(values: np.ndarray) -> np.ndarray:
    """Return which images are a few counts at most, and under one on average."""
    values = values.reshape(len(values), -1)
    low = values.min(axis=1)
    return (
        (values.max(axis=1) - low <= 8)
        & ((above := values.mean(axis=1) - low) > 0.02)
        & (above < 1)
        & (values.shape[1] >= 256)
    )
