"""The table of a survey: the mean statistics of some sets of blocks, in each view of each image.

Blocks are chosen by some of their DCT coefficients and measured in others. Noise in the two is
independent, so choosing the flattest does not also choose the least noisy.
"""

from functools import cache

import numpy as np

from ...backends.filters import FUSED_BLOCK
from ...backends.statistics import (
    CLIPPED_COLUMN,
    CLIPPED_HIGH_COLUMN,
    COUNT_COLUMN,
    LAST_TEXTURE_COLUMN,
    SPECTRUM_COLUMNS,
    Selections,
)

BLOCK = FUSED_BLOCK
ENOUGH = 400  # blocks for a steady figure
FREQUENCY = np.add.outer(np.arange(BLOCK), np.arange(BLOCK)).ravel()  # of each coefficient


@cache
def band(low: int, high: int = 2 * BLOCK) -> np.ndarray:
    """Return the weights that average the squared coefficients between two frequencies."""
    inside = np.isin(FREQUENCY, range(low, high + 1))
    return (inside / inside.sum()).astype(np.float32)


IS_EVEN = FREQUENCY % 2 == 0  # in any stationary noise, these are uncorrelated with the others
TEXTURE_WEIGHTS = np.array([band(1, 8), *(band(1, 6) * FREQUENCY * half for half in (IS_EVEN, ~IS_EVEN))], np.float32)
_COARSE, _EVEN, _ODD = range(SPECTRUM_COLUMNS, CLIPPED_COLUMN)

# Each list is the rows of the table for the flattest so-and-so many of the blocks.
SHARES, HALF_SHARES, STRATA = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1), (0.02, 0.06, 0.2, 0.5), 12
_ROWS = [
    *((CLIPPED_COLUMN, (0, 1), _COARSE, share, 0) for share in SHARES),
    *(
        (CLIPPED_COLUMN, (0, 1), one, share, other)
        for one, other in ((_EVEN, _ODD), (_ODD, _EVEN))
        for share in HALF_SHARES
    ),
    # A pixel with no photons is not clipped, so only white counts here.
    *((CLIPPED_HIGH_COLUMN, (i / STRATA, (i + 1) / STRATA), _COARSE, 0.25, 0) for i in range(STRATA)),
]
SELECTIONS = Selections(
    *map(np.array, zip(*_ROWS, strict=True), (np.int32, np.float32, np.int32, np.float32, np.int32))
)
_BY_COARSE, _BY_EVEN, _BY_ODD, _BY_BRIGHTNESS = np.s_[:6, 6:10, 10:14, 14:]
_BANDS = np.stack([band(9), band(10), band(12)], axis=1)


def by_texture(table: np.ndarray) -> np.ndarray:
    """Return a table's rows for the flattest `SHARES` of the blocks."""
    return table[:, :, _BY_COARSE]


def by_brightness(table: np.ndarray) -> np.ndarray:
    """Return a table's rows for flat blocks, from the darkest twelfth to the brightest."""
    return table[:, :, _BY_BRIGHTNESS]


def floors_of(table: np.ndarray) -> np.ndarray:
    """Return each coefficient's mean square in the flattest blocks: ``(images, views, HALF_SHARES, 64)``."""
    columns = table[..., :SPECTRUM_COLUMNS]
    return np.where(IS_EVEN, columns[:, :, _BY_ODD], columns[:, :, _BY_EVEN])


def _gains(totals: np.ndarray) -> np.ndarray:
    """Return what each set adds to the one before it."""
    gains = totals.astype(float)
    gains[:, :, 1:] -= totals[:, :, :-1]
    return gains


def white_variance(table: np.ndarray) -> np.ndarray:
    """Return the variance of white noise in each view of a table.

    It is measured in every block whose texture noise alone explains, and in a few hundred at least.
    """
    rows = by_texture(table)
    bands, counts = rows[..., :SPECTRUM_COLUMNS] @ _BANDS, rows[..., COUNT_COLUMN]
    fine = bands[..., 1]
    # Each set holds the one before it. Its new blocks count as far as they are explained, so that nothing jumps.
    explained = np.clip((1.5 - rows[..., LAST_TEXTURE_COLUMN] / np.maximum(fine, 1e-30)) / 0.4, 0, 1)
    added, energy = _gains(counts), _gains(counts[..., None] * bands)
    needed = np.clip((np.minimum(ENOUGH, counts[..., -1:] / 4) - (counts - added)) / np.maximum(added, 1), 0, 1)
    weights = np.maximum(explained, needed)
    mean = (
        np.maximum((weights[..., None] * energy).sum(axis=2), 0)
        / np.maximum((weights * added).sum(axis=2), 1)[..., None]
    )
    wide, finest = mean[..., 0], mean[..., 2]
    # The wide band is steadier, and the finest holds less of the scene: take that one if they differ.
    fall = wide / np.maximum(finest, 1e-30)
    variance = wide + (finest - wide) * np.clip((fall - 1) / 0.04, 0, 1)
    variance /= np.clip(fall / 1.15, 1, 2)  # a spectrum that is still falling is mostly texture
    least_texture = rows[..., 0, LAST_TEXTURE_COLUMN] / np.maximum(fine[..., 0], 1e-30)
    return variance / np.interp(least_texture, (3, 11), (1, 1.5))  # and so is some of it, where no block is flat
