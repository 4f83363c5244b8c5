"""Count a file's hot pixels, to tell the user."""

import numpy as np

from ..methods.hot_pixels import HOT_PIXEL_SIGMAS, find_hot_pixels
from ..noise.models import Noise, covariance_of

GLANCE = 256  # pixels along a side of the middle of an image, that is looked at for a hint
MANY = 10  # in that, and
MANY_SHARE = 2e-4  # of its pixels
ROWS = 256  # that are counted at a time
MARGIN = 3  # rows on each side of those


def _lone(image: np.ndarray, model: Noise, in_mosaic: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return which of ``(height, width, channels)`` are hot, by the model's typical level, and how far out."""
    planes = np.moveaxis(image, 2, 0)[None].astype(float)
    planes = np.where(np.isfinite(planes), planes, np.nan)
    covariance = covariance_of([model], planes.shape[1], None)
    sigmas = np.sqrt(covariance[:, :, covariance.shape[2] // 2, covariance.shape[3] // 2, None, None])
    stabiliser = model._stabiliser(np.nan_to_num(planes))
    stable = stabiliser.forward(np, planes) if stabiliser else planes
    is_hot, beside = find_hot_pixels(np, stable, HOT_PIXEL_SIGMAS * sigmas, in_mosaic)
    beside = stabiliser.inverse(np, beside) if stabiliser else beside
    return np.moveaxis((is_hot & (sigmas > 0))[0], 0, 2), np.moveaxis(np.abs(planes - beside)[0], 0, 2)


def count_removed(before: np.ndarray, after: np.ndarray, model: Noise, in_mosaic: bool) -> int:
    """Return how many pixels were hot, and are no longer."""
    count = 0
    for top in range(0, len(before), ROWS):
        read = slice(max(0, top - MARGIN), top + ROWS + MARGIN)
        is_hot, rise = _lone(before[read], model, in_mosaic)
        is_removed = is_hot & (np.abs(before[read].astype(float) - after[read]) > rise / 2)
        count += int(is_removed[top - read.start :][:ROWS].any(axis=2).sum())
    return count


def has_many(after: np.ndarray, model: Noise, in_mosaic: bool) -> bool:
    """Whether a denoised image still has enough to be worth a hint."""
    middle = after[tuple(slice(max(0, side - GLANCE) // 2, (side + GLANCE) // 2) for side in after.shape[:2])]
    is_hot = _lone(middle, model, in_mosaic)[0].any(axis=2)
    return bool(is_hot.sum() >= max(MANY, MANY_SHARE * is_hot.size))
