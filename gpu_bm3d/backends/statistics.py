"""Statistics of 8x8 blocks, in NumPy: the definition of `Backend.survey`."""

from typing import NamedTuple

import numpy as np

from .filters import FUSED_BLOCK

# The columns of a block's statistics. The first is its mean, and the next 63 are its other DCT coefficients, squared.
SPECTRUM_COLUMNS = 64  # and from here, three measures of texture
CLIPPED_COLUMN = 67  # pixels at black or at the peak, in the channel that has most
CLIPPED_HIGH_COLUMN = 68  # the same for the peak alone
SKEW_COLUMN = 69  # the third central moment
BLOCK_COLUMNS = 70
# A survey's table has the means of those over a set of blocks, and two more.
COUNT_COLUMN = 70  # blocks in the set
LAST_TEXTURE_COLUMN = 71  # the greatest texture that the set admits
SURVEY_COLUMNS = 72

MOST_SURVEYED = 4096  # blocks of an image
OUTLIER = 4  # a block is one if its second texture is over this many times the median
LEAST_CLIPPED = 0.2  # the share of blocks that is kept even if all have clipped pixels
AT_LIMIT = 1e-6  # the relative distance within which a pixel is at a limit, to allow for rounding in float32
UNUSABLE = 1000  # fills the statistics of a block that is blank or holds NaN. No count of its pixels is so high
BLOCKS_PER_PRODUCT = 128  # so few that BLAS starts no threads, which would spin against ours


class Selections(NamedTuple):
    """Sets of blocks whose statistics are wanted, one in each row of these arrays.

    A set starts from the blocks that are least clipped, keeps those between two quantiles of
    brightness, and of those keeps a share with the least texture. Last it drops any that are
    outliers by a second texture.
    """

    clipping: np.ndarray  # int32: the column that counts clipped pixels
    brightness: np.ndarray  # float32 pairs: the two quantiles
    texture: np.ndarray  # int32: the column of the texture that ranks them
    share: np.ndarray  # float32
    guard: np.ndarray  # int32: the column of the second texture, or 0 for none


def describe_blocks(blocks: np.ndarray, view: np.ndarray, limits: np.ndarray, textures: np.ndarray) -> np.ndarray:
    """Return the statistics, ``(blocks, BLOCK_COLUMNS)``, of one view of `blocks` of ``(channels, blocks, 8, 8)``."""
    import scipy.fft

    is_finite = np.isfinite(blocks).all(axis=(0, 2, 3))
    varies = (blocks != blocks[..., :1, :1]).any(axis=(0, 2, 3))
    at_black = _count_at(blocks, limits[:, 0])
    at_peak = _count_at(blocks, limits[:, 1])
    pixels = np.einsum("c,cbij->bij", view, blocks)
    spectra = scipy.fft.dctn(pixels, axes=(1, 2), norm="ortho").reshape(-1, FUSED_BLOCK**2)

    statistics = np.empty((len(pixels), BLOCK_COLUMNS), np.float32)
    statistics[:, :SPECTRUM_COLUMNS] = spectra**2
    statistics[:, 0] = pixels.mean(axis=(1, 2))
    statistics[:, SPECTRUM_COLUMNS:CLIPPED_COLUMN] = statistics[:, :SPECTRUM_COLUMNS] @ textures.T
    statistics[:, CLIPPED_COLUMN] = (at_black + at_peak).max(axis=0)
    statistics[:, CLIPPED_HIGH_COLUMN] = at_peak.max(axis=0)
    pixels -= statistics[:, :1, None]
    statistics[:, SKEW_COLUMN] = (pixels * pixels * pixels).mean(axis=(1, 2))
    return np.where((is_finite & varies)[:, None], statistics, UNUSABLE)


def _count_at(blocks: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """Count the pixels at each channel's `limit`: ``(channels, blocks)``."""
    limit = limit[:, None, None, None]
    return (np.abs(blocks - limit) <= AT_LIMIT * np.abs(limit)).sum(axis=(2, 3))


def summarise(statistics: np.ndarray, selections: Selections) -> np.ndarray:
    """Return the survey's table, ``(selections, SURVEY_COLUMNS)``, from the statistics of one view's blocks."""
    # The columns that choose blocks become contiguous rows, which are quicker to sort.
    columns = np.ascontiguousarray(statistics.T[[0, *range(SPECTRUM_COLUMNS, SKEW_COLUMN)]])
    means = columns[0]
    textures = columns[1:-2]
    clipped = columns[-2:]

    chosen = _within_brightness(means, _least_clipped(clipped), selections)
    texture = np.where(chosen, textures[selections.texture - SPECTRUM_COLUMNS], np.inf)
    last_texture = _quantile(texture, selections.share)
    chosen &= texture <= last_texture

    guarded = selections.guard > 0
    second = np.where(chosen[guarded], textures[selections.guard[guarded] - SPECTRUM_COLUMNS], np.inf)
    chosen[guarded] &= second <= OUTLIER * _quantile(second, np.float32(0.5))

    count = chosen.sum(axis=1, keepdims=True, dtype=np.float32)
    averages = _sum_chosen(statistics, chosen) / np.maximum(count, 1)
    return np.hstack([averages, count, np.where(count, last_texture, 0)])


def _least_clipped(clipped: np.ndarray) -> np.ndarray:
    """Return which blocks are usable and among the least clipped, by each count. One clipped pixel always passes."""
    clipped = np.where(clipped < UNUSABLE, clipped, np.inf)
    allowed = np.maximum(_quantile(clipped, np.float32(LEAST_CLIPPED)), 1)
    return (clipped < np.inf) & (clipped <= allowed)


def _within_brightness(means: np.ndarray, least_clipped: np.ndarray, selections: Selections) -> np.ndarray:
    """Return which of the `least_clipped` blocks lie between each set's quantiles: ``(selections, blocks)``."""
    which = selections.clipping - CLIPPED_COLUMN
    sorted_means = np.sort(np.where(least_clipped, means, np.inf))
    ranks = _ranks(least_clipped.sum(axis=1)[which, None], selections.brightness)
    low, high = sorted_means[which[:, None], ranks].T[..., None]
    low = np.where(selections.brightness[:, :1] > 0, low, -np.inf)  # a set from quantile 0 has the darkest block too
    return least_clipped[which] & (means > low) & (means <= high)


def _sum_chosen(statistics: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Sum the statistics of each set's blocks."""
    weights = chosen.astype(np.float32)
    sums = np.zeros((len(chosen), BLOCK_COLUMNS), statistics.dtype)
    for first in range(0, len(statistics), BLOCKS_PER_PRODUCT):
        part = slice(first, first + BLOCKS_PER_PRODUCT)
        sums += weights[:, part] @ statistics[part]
    return sums


def _ranks(count: np.ndarray, share: np.ndarray | np.float32) -> np.ndarray:
    """Return the index of the last of `count` sorted values that is within a `share` of them, and at least 0."""
    return np.maximum(np.ceil(count.astype(np.float32) * share).astype(int) - 1, 0)


def _quantile(values: np.ndarray, share: np.ndarray | np.float32) -> np.ndarray:
    """Return, as a column, each row's greatest value that is within a `share` of its finite ones."""
    ranks = _ranks((values < np.inf).sum(axis=1), share)
    return np.take_along_axis(np.sort(values), ranks[:, None], axis=1)
