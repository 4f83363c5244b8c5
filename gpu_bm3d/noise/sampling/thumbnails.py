"""A *thumbnail* is about 256 cells of 2x2 pixels, spread evenly over an image and laid side by side.

It is cheap enough to take on every call. The cells are not averaged, so they show the noise as well as the values.
The statistics here take *finite thumbnails*: ``(images, channels, height, width)``, as `finite_values` returns them.
"""

from functools import lru_cache

import numpy as np

from ...common.arrays import Array, is_lazy, to_host
from ..numerics import MEDIAN_ABSOLUTE_NORMAL

CELLS = 16  # along each side of a thumbnail. A narrow image has fewer along one side and more along the other
THUMBNAIL_PIXELS = 4 * CELLS**2  # at most
FEWEST_FOR_STATISTICS = THUMBNAIL_PIXELS // 4  # values, for a warning to be based on them

# A faint image spans a few counts at most, and its mean is less than one count above its minimum.
FAINT_SPAN = 8
FAINT_MEAN = 1
BLANK_MEAN = 0.02  # with less, it is blank


def _spread_pairs(side: int, count: int) -> np.ndarray:
    """Return the indices of up to `count` pairs of neighbours, spread evenly along a side. A side of 1 is repeated."""
    available = side // 2
    count = max(1, min(count, available))
    # Take the middle pair of each of `count` equal stretches.
    pairs = (2 * np.arange(count) + 1) * available // (2 * count)
    indices = 2 * pairs[:, None] + np.arange(2)
    return np.minimum(indices, side - 1).ravel()


@lru_cache(maxsize=64)
def _rows_and_columns(height: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and the columns of an image that make its thumbnail."""
    # A pair of rows or of columns adds two pixels for each line that crosses it.
    rows = _spread_pairs(height, max(CELLS, THUMBNAIL_PIXELS // (2 * width)))
    columns = _spread_pairs(width, THUMBNAIL_PIXELS // (2 * len(rows)))
    return rows, columns


def thumbnail(batch: Array) -> Array:
    """Return the thumbnails of ``(images, channels, height, width)``, as the same kind of array."""
    rows, columns = _rows_and_columns(*batch.shape[2:])
    if is_lazy(batch):  # Dask takes one list of indices at a time
        return batch[:, :, rows][:, :, :, columns]
    return batch[:, :, rows[:, None], columns]


def finite_values(thumbnails: Array) -> np.ndarray:
    """Return thumbnails on the host in float64, with each NaN or infinity replaced by its channel's median, or by 0."""
    values = np.ascontiguousarray(to_host(thumbnails), np.float64)
    is_finite = np.isfinite(values)
    if is_finite.all():
        return values
    ranked = sorted_channels(np.where(is_finite, values, np.inf))
    finite_counts = is_finite.sum(axis=(2, 3))
    medians = np.take_along_axis(ranked, finite_counts[..., None] // 2, axis=2)
    fill = np.where(np.isfinite(medians), medians, 0)
    return np.where(is_finite, values, fill[..., None])


def sorted_channels(values: np.ndarray) -> np.ndarray:
    """Return each channel's values in ascending order: ``(images, channels, values)``."""
    return np.sort(values.reshape(*values.shape[:2], -1))


def _median_size(differences: np.ndarray) -> np.ndarray:
    """Return the median absolute value in each channel. Of an even count, it is the upper of the middle two."""
    ranked = sorted_channels(np.abs(differences))
    return ranked[:, :, ranked.shape[2] // 2]


def _differences_across(values: np.ndarray) -> np.ndarray:
    """Subtract each cell's right column from its left."""
    return values[..., ::2] - values[..., 1::2]


def _differences_down(values: np.ndarray) -> np.ndarray:
    """Subtract each cell's bottom row from its top."""
    return values[..., ::2, :] - values[..., 1::2, :]


def diagonal_detail(values: np.ndarray) -> np.ndarray:
    """Return ``a - b - c + d`` for each cell ``[[a, b], [c, d]]``. White noise gives it twice its own sigma."""
    return _differences_down(_differences_across(values))


def varying_share(thumbnails: np.ndarray) -> np.ndarray:
    """Return the share of each thumbnail's pairs of neighbours that differ. A pair with a NaN does not."""
    left = thumbnails[..., ::2]
    right = thumbnails[..., 1::2]
    differs = (left < right) | (left > right)
    return differs.any(axis=1).mean(axis=(1, 2))


def _steps(values: np.ndarray) -> np.ndarray:
    """Return the absolute differences between neighbours, ``(images, pairs)``."""
    return np.abs(_differences_across(values)).reshape(len(values), -1)


def typical_step(values: np.ndarray) -> np.ndarray:
    """Return each image's median difference between neighbours that differ; or infinity if none do."""
    steps = _steps(values)
    ranked = np.sort(np.where(steps, steps, np.inf))
    middle = np.count_nonzero(steps, axis=1, keepdims=True) // 2
    return np.take_along_axis(ranked, middle, axis=1)[:, 0]


def finest_step(values: np.ndarray) -> np.ndarray:
    """Return each image's least difference between neighbours that differ; or 0 if none do."""
    steps = _steps(values)
    finest = np.where(steps, steps, np.inf).min(axis=1)
    return np.where(steps.any(axis=1), finest, 0)


def sigma_from_diagonals(values: np.ndarray) -> np.ndarray:
    """Return the sigma of the white noise that would give the cells' median diagonal detail: ``(images, channels)``."""
    return _median_size(diagonal_detail(values)) / (2 * MEDIAN_ABSOLUTE_NORMAL)


def sigma_from_slopes(values: np.ndarray) -> np.ndarray:
    """Return the sigma of the white noise that would give the cells' median slope, along the steeper axis."""
    across = _median_size(_differences_across(values))
    down = _median_size(_differences_down(values))
    return np.maximum(across, down) / (2**0.5 * MEDIAN_ABSOLUTE_NORMAL)


def rough_sigma(values: np.ndarray) -> np.ndarray:
    """Return sigmas of ``(images, channels)`` for images that are too small to survey."""
    from_slopes = sigma_from_slopes(values)
    from_diagonals = sigma_from_diagonals(values)
    # An image of one row or one column has slopes, but no diagonal detail.
    return np.where(from_diagonals > 0, np.minimum(from_diagonals, from_slopes), from_slopes)


def is_faint(values: np.ndarray) -> np.ndarray:
    """Return which images of integers hold so little light that rounding a denoised result would lose it."""
    values = values.reshape(len(values), -1)
    mean = values.mean(axis=1) - values.min(axis=1)
    has_few_counts = np.ptp(values, axis=1) <= FAINT_SPAN
    has_enough_values = values.shape[1] >= FEWEST_FOR_STATISTICS
    return has_few_counts & (mean > BLANK_MEAN) & (mean < FAINT_MEAN) & has_enough_values
