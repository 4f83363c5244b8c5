"""Statistics of blocks, in NumPy: the definition of `Backend.survey`."""

from typing import NamedTuple

import numpy as np

from .filters import FUSED_BLOCK

# A block's statistics are its mean, the squares of its 63 other DCT coefficients, and these.
SPECTRUM_COLUMNS, CLIPPED_COLUMN, CLIPPED_HIGH_COLUMN, SKEW_COLUMN, BLOCK_COLUMNS = 64, 67, 68, 69, 70
# A survey's table adds how many blocks were chosen, and their last texture.
COUNT_COLUMN, LAST_TEXTURE_COLUMN, SURVEY_COLUMNS = 70, 71, 72
OUTLIER = 4  # times the median
MOST_SURVEYED = 4096  # blocks of an image
LEAST_CLIPPED = 0.2  # the share of blocks that is kept even if all have clipped pixels


AT_LIMIT = 1e-6  # relative; for rounding
UNUSABLE = 1000  # in place of a count of clipped pixels
RUN = 128  # blocks in one product: so few that BLAS starts no threads, which would spin against ours


class Selections(NamedTuple):
    """Sets of blocks whose statistics are wanted, one in each row of these arrays.

    A set starts from the blocks that are least clipped, keeps those between two quantiles of
    brightness, and of those keeps a share with the least texture. Last it drops any that are
    outliers by a second texture.
    """

    clipping: np.ndarray  # int32: the statistic that counts clipped pixels
    brightness: np.ndarray  # float32 pairs
    texture: np.ndarray  # int32: the statistic that ranks them
    share: np.ndarray  # float32
    guard: np.ndarray  # int32: the second texture, or 0 for none


def describe_blocks(blocks: np.ndarray, view: np.ndarray, limits: np.ndarray, textures: np.ndarray) -> np.ndarray:
    """Return ``(blocks, BLOCK_COLUMNS)`` for one view of ``(channels, blocks, 8, 8)``."""
    import scipy.fft

    usable = np.isfinite(blocks).all(axis=(0, 2, 3)) & (blocks != blocks[..., :1, :1]).any(axis=(0, 2, 3))
    low, high = (
        (np.abs(blocks - at) <= AT_LIMIT * np.abs(at)).sum(axis=(2, 3)) for at in limits.T[..., None, None, None]
    )
    pixels = np.einsum("c,cbij->bij", view, blocks)
    rows = np.empty((len(pixels), BLOCK_COLUMNS), np.float32)
    rows[:, :SPECTRUM_COLUMNS] = scipy.fft.dctn(pixels, axes=(1, 2), norm="ortho").reshape(-1, FUSED_BLOCK**2) ** 2
    rows[:, 0] = pixels.mean(axis=(1, 2))
    rows[:, SPECTRUM_COLUMNS:CLIPPED_COLUMN] = rows[:, :SPECTRUM_COLUMNS] @ textures.T
    rows[:, CLIPPED_COLUMN], rows[:, CLIPPED_HIGH_COLUMN] = (low + high).max(axis=0), high.max(axis=0)
    pixels -= rows[:, :1, None]
    rows[:, SKEW_COLUMN] = (pixels * pixels * pixels).mean(axis=(1, 2))
    return np.where(usable[:, None], rows, UNUSABLE)


def summarise(rows: np.ndarray, selections: Selections) -> np.ndarray:
    """Return the table for the statistics of one view's blocks."""
    columns = np.ascontiguousarray(rows.T[[0, *range(SPECTRUM_COLUMNS, SKEW_COLUMN)]])
    means, textures, clipped = columns[0], columns[1:-2], columns[-2:]
    clipped = np.where(clipped < UNUSABLE, clipped, np.inf)
    kept = (clipped < np.inf) & (clipped <= np.maximum(_quantile(clipped, np.float32(LEAST_CLIPPED)), 1))

    brightness, which = np.where(kept, means, np.inf), selections.clipping - CLIPPED_COLUMN
    ranks = _ranks(kept.sum(axis=1)[which, None], selections.brightness)
    low, high = np.sort(brightness)[which[:, None], ranks].T[..., None]
    inside = kept[which] & (means > np.where(selections.brightness[:, :1] > 0, low, -np.inf)) & (means <= high)

    texture = np.where(inside, textures[selections.texture - SPECTRUM_COLUMNS], np.inf)
    last = _quantile(texture, selections.share)
    chosen, guarded = inside & (texture <= last), selections.guard > 0
    second = np.where(chosen[guarded], textures[selections.guard[guarded] - SPECTRUM_COLUMNS], np.inf)
    chosen[guarded] &= second <= OUTLIER * _quantile(second, np.float32(0.5))

    count, weights = chosen.sum(axis=1, keepdims=True, dtype=np.float32), chosen.astype(np.float32)
    sums = sum(weights[:, i : i + RUN] @ rows[i : i + RUN] for i in range(0, len(rows), RUN))
    return np.hstack([sums / np.maximum(count, 1), count, np.where(count, last, 0)])


def _ranks(count: np.ndarray, share: np.ndarray | np.float32) -> np.ndarray:
    return np.maximum(np.ceil(count.astype(np.float32) * share).astype(int) - 1, 0)


def _quantile(keys: np.ndarray, share: np.ndarray | np.float32) -> np.ndarray:
    """Return each row's last key within a share of its finite ones, as a column."""
    return np.take_along_axis(np.sort(keys), _ranks((keys < np.inf).sum(axis=1), share)[:, None], axis=1)
