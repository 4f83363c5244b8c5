"""The level of white noise, from the finest coefficients of the flattest blocks."""

import numpy as np

from ..backends.base import COUNT, LAST_TEXTURE, TEXTURES
from .models import WhiteNoise
from .survey import ENOUGH, FEWEST_BLOCKS, Survey, band, by_texture

_BANDS = np.stack([band(9), band(10), band(12)], axis=1)


def white_variance(table: np.ndarray) -> np.ndarray:
    """Return the variance in each view of a table.

    It is measured in every block whose texture noise alone explains, and in a few hundred at least.
    """
    rows = by_texture(table)
    bands, counts = rows[..., :TEXTURES] @ _BANDS, rows[..., COUNT]
    fine = bands[..., 1]
    # Each set holds the one before it. Its new blocks count as far as they are explained, so that nothing jumps.
    explained = np.clip((1.5 - rows[..., LAST_TEXTURE] / np.maximum(fine, 1e-30)) / 0.4, 0, 1)
    added, energy = np.diff(counts, prepend=0), np.diff(counts[..., None] * bands, axis=2, prepend=0)
    needed = np.clip((np.minimum(ENOUGH, counts[..., -1:] / 4) - (counts - added)) / np.maximum(added, 1), 0, 1)
    weights = np.maximum(explained, needed)
    mean = (
        np.maximum((weights[..., None] * energy).sum(axis=2), 0)
        / np.maximum((weights * added).sum(axis=2), 1)[..., None]
    )
    wide, _, finest = np.moveaxis(mean, 2, 0)
    # The wide band is steadier, and the finest holds less of the scene: take that one if they differ.
    fall = wide / np.maximum(finest, 1e-30)
    variance = wide + (finest - wide) * np.clip((fall - 1) / 0.04, 0, 1)
    variance /= np.clip(fall / 1.15, 1, 2)  # a spectrum that is still falling is mostly texture
    least_texture = rows[..., 0, LAST_TEXTURE] / np.maximum(fine[..., 0], 1e-30)
    return variance / np.interp(least_texture, (3, 11), (1, 1.5))  # and so is some of it, where no block is flat


def white_sigmas(survey: Survey) -> np.ndarray:
    """Return ``(images, channels)`` sigmas, in the images' units."""
    measured = np.sqrt(white_variance(survey.own), dtype=float) * survey.scale[:, None]
    return np.where(survey.blocks[:, None] >= FEWEST_BLOCKS, measured, survey.rough_sigma)


def white_models(survey: Survey) -> list[WhiteNoise]:
    """Return white noise for each image."""
    return [WhiteNoise(tuple(row) if len(row) > 1 else row[0]) for row in white_sigmas(survey).tolist()]
