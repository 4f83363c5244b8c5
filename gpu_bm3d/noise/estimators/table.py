"""The layout of a survey's table: ``(images, views, selections, columns)``.

Each row is a *selection*, a set of 8x8 blocks, and holds their mean statistics. `backends.statistics` defines the
columns: a block's mean, the squares of its other 63 DCT coefficients, and a few more. A block's *texture* is a
weighted sum of those squares, and the *flattest* blocks have the least.

Blocks are chosen by some of their coefficients and measured in others. The noise in the two is independent, so
choosing the flattest blocks does not also choose the least noisy.
"""

from typing import NamedTuple

import numpy as np

from ...backends.statistics import CLIPPED_COLUMN, CLIPPED_HIGH_COLUMN, SPECTRUM_COLUMNS, Selections
from ..frequencies import FREQUENCY, IS_EVEN, frequency_range

STEADY_BLOCKS = 400  # enough for a steady estimate
MEAN_COLUMN = 0

# The three measures of texture, and the columns that hold them.
TEXTURE_WEIGHTS = np.array(
    [
        frequency_range(1, 8),
        frequency_range(1, 6) * FREQUENCY * IS_EVEN,
        frequency_range(1, 6) * FREQUENCY * ~IS_EVEN,
    ],
    np.float32,
)
_COARSE_TEXTURE, _EVEN_TEXTURE, _ODD_TEXTURE = range(SPECTRUM_COLUMNS, CLIPPED_COLUMN)
_NO_GUARD = 0

# The rows of `by_texture` are for these shares of the blocks, the flattest first.
TEXTURE_SHARES = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1)
FLATTEST_THREE_QUARTERS = TEXTURE_SHARES.index(3 / 4)
ALL_BLOCKS = TEXTURE_SHARES.index(1)

# The rows of `floors_of` are for these.
FLOOR_SHARES = (0.02, 0.06, 0.2, 0.5)
FLATTEST_2, FLATTEST_6, FLATTEST_20, FLATTEST_50 = range(len(FLOOR_SHARES))  # per cent

# The rows of `by_brightness` are for equal shares of the blocks, the darkest first.
STRATA = 12
STRATUM_SHARE = 0.25  # of a stratum's blocks: the flattest, which are measured


class _Selection(NamedTuple):
    """One row of `Selections`, which explains the fields."""

    texture: int
    share: float
    guard: int = _NO_GUARD
    clipping: int = CLIPPED_COLUMN
    brightness: tuple[float, float] = (0, 1)


def _make_selections() -> Selections:
    """List the table's rows, in the order of the slices below."""
    rows = [_Selection(texture=_COARSE_TEXTURE, share=share) for share in TEXTURE_SHARES]
    rows += [_Selection(texture=_EVEN_TEXTURE, share=share, guard=_ODD_TEXTURE) for share in FLOOR_SHARES]
    rows += [_Selection(texture=_ODD_TEXTURE, share=share, guard=_EVEN_TEXTURE) for share in FLOOR_SHARES]
    for stratum in range(STRATA):
        row = _Selection(
            texture=_COARSE_TEXTURE,
            share=STRATUM_SHARE,
            clipping=CLIPPED_HIGH_COLUMN,  # a pixel with no photons is not clipped, so only the peak counts
            brightness=(stratum / STRATA, (stratum + 1) / STRATA),
        )
        rows.append(row)
    return Selections(
        clipping=np.array([row.clipping for row in rows], np.int32),
        brightness=np.array([row.brightness for row in rows], np.float32),
        texture=np.array([row.texture for row in rows], np.int32),
        share=np.array([row.share for row in rows], np.float32),
        guard=np.array([row.guard for row in rows], np.int32),
    )


SELECTIONS = _make_selections()
_BY_COARSE_TEXTURE = slice(0, len(TEXTURE_SHARES))
_BY_EVEN_TEXTURE = slice(_BY_COARSE_TEXTURE.stop, _BY_COARSE_TEXTURE.stop + len(FLOOR_SHARES))
_BY_ODD_TEXTURE = slice(_BY_EVEN_TEXTURE.stop, _BY_EVEN_TEXTURE.stop + len(FLOOR_SHARES))
_BY_BRIGHTNESS = slice(_BY_ODD_TEXTURE.stop, None)


def by_texture(table: np.ndarray) -> np.ndarray:
    """Return a view of a table's rows for the flattest `TEXTURE_SHARES` of the blocks."""
    return table[:, :, _BY_COARSE_TEXTURE]


def by_brightness(table: np.ndarray) -> np.ndarray:
    """Return a view of a table's rows for the flat blocks of each stratum, from the darkest to the brightest."""
    return table[:, :, _BY_BRIGHTNESS]


def spectra_of(rows: np.ndarray) -> np.ndarray:
    """Return the 64 columns of some rows that hold the DCT coefficients' mean squares. The first is the mean itself."""
    return rows[..., :SPECTRUM_COLUMNS]


def floors_of(table: np.ndarray) -> np.ndarray:
    """Return each coefficient's mean square in the flattest blocks: ``(images, views, FLOOR_SHARES, 64)``.

    These are the *floors*. The even coefficients come from the blocks that are flattest in the odd ones, and the other
    way round.
    """
    spectra = spectra_of(table)
    return np.where(IS_EVEN, spectra[:, :, _BY_ODD_TEXTURE], spectra[:, :, _BY_EVEN_TEXTURE])
