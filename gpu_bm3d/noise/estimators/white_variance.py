"""The variance of white noise, from the finest DCT coefficients of the flattest blocks in a survey's table.

The constants were tuned on BSD68 under simulated white noise.
"""

import numpy as np

from ...backends.statistics import COUNT_COLUMN, LAST_TEXTURE_COLUMN
from ..frequencies import frequency_range
from ..numerics import TINY_FLOAT32
from .table import STEADY_BLOCKS, by_texture, spectra_of

# Three ranges of high frequencies, each narrower than the last.
_RANGES = np.stack([frequency_range(9), frequency_range(10), frequency_range(12)], axis=1)
_WIDE, _FINE, _FINEST = range(3)

# The *texture ratio* of some blocks is the texture of the least flat one over their fine energy: about 1 in noise.
UNEXPLAINED_RATIO = 1.5  # blocks with this ratio are not measured
EXPLAINED_RAMP = 0.4  # those with this much less count in full
LEAST_MEASURED_SHARE = 1 / 4  # of the blocks are measured whatever their texture, up to `STEADY_BLOCKS`

# The *fall* is the energy in the wide range over that in the finest: 1 in noise.
FALL_RAMP = 0.04  # with a fall this far above 1, the finest range is used alone
TEXTURED_FALL = 1.15  # beyond this, the variance is lowered in proportion
MOST_FALL_DIVISOR = 2

# If even the flattest blocks have a texture ratio between these, the variance is divided by between these.
NO_FLAT_RATIOS = (3, 11)
NO_FLAT_DIVISORS = (1, 1.5)


def white_variance(table: np.ndarray) -> np.ndarray:
    """Return the variance of white noise in each view of a table: ``(images, views)``.

    It is measured in every block whose texture noise alone explains, and in a few hundred at least.
    """
    rows = by_texture(table)
    energies = spectra_of(rows) @ _RANGES
    texture_ratios = rows[..., LAST_TEXTURE_COLUMN] / np.maximum(energies[..., _FINE], TINY_FLOAT32)
    flat_energies = _mean_over_flat_blocks(energies, rows[..., COUNT_COLUMN], texture_ratios)

    # The wide range is steadier, and the finest holds less of the scene: move to that one as they differ.
    wide = flat_energies[..., _WIDE]
    finest = flat_energies[..., _FINEST]
    fall = wide / np.maximum(finest, TINY_FLOAT32)
    variance = wide + (finest - wide) * np.clip((fall - 1) / FALL_RAMP, 0, 1)

    # A spectrum that is still falling is mostly texture. So is some of any spectrum where no block is flat.
    variance /= np.clip(fall / TEXTURED_FALL, 1, MOST_FALL_DIVISOR)
    return variance / np.interp(texture_ratios[..., 0], NO_FLAT_RATIOS, NO_FLAT_DIVISORS)


def _mean_over_flat_blocks(energies: np.ndarray, counts: np.ndarray, texture_ratios: np.ndarray) -> np.ndarray:
    """Average ``(images, views, selections, ranges)`` over the flat blocks, to ``(images, views, ranges)``.

    Each selection holds the one before it. The blocks that it adds get a weight from 0 to 1, so that the result does
    not jump as an image changes.
    """
    added_counts = _increments(counts)
    added_energies = _increments(counts[..., None] * energies)

    explained = np.clip((UNEXPLAINED_RATIO - texture_ratios) / EXPLAINED_RAMP, 0, 1)
    least_count = np.minimum(STEADY_BLOCKS, counts[..., -1:] * LEAST_MEASURED_SHARE)
    earlier_counts = counts - added_counts
    needed = np.clip((least_count - earlier_counts) / np.maximum(added_counts, 1), 0, 1)
    weights = np.maximum(explained, needed)

    total_energies = np.maximum((weights[..., None] * added_energies).sum(axis=2), 0)
    total_counts = np.maximum((weights * added_counts).sum(axis=2), 1)
    return total_energies / total_counts[..., None]


def _increments(totals: np.ndarray) -> np.ndarray:
    """Return what each selection adds to the one before it, in float64."""
    increments = totals.astype(float)
    increments[:, :, 1:] -= totals[:, :, :-1]
    return increments
