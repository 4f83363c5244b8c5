"""How heavy noise is, beside the range of its image."""

import numpy as np

from .. import checks
from ..settings import Settings

USUAL_RANGES = (1, 255, 65535)


def noise_levels(
    values: np.ndarray, dtype: np.dtype, sigma: np.ndarray, stabilised: np.ndarray, settings: Settings
) -> list[int]:
    """Return each image's sigma on a 0..255 scale: from 1, or 0 if there is no noise."""
    unit = np.maximum(np.abs(values).max(axis=(1, 2)), sigma)
    unit = np.where(unit, unit, 1)
    relative = values / unit[:, None, None]
    contrast = np.sqrt(np.maximum(relative.var(axis=(1, 2)) - (sigma / unit) ** 2, 0)) * unit
    peak = np.abs(relative.mean(axis=(1, 2))) * unit + 2 * contrast
    # A photograph peaks near 0.85 of its range, and its values spread over about a quarter of it.
    span = peak / 0.85
    for usual in USUAL_RANGES:
        span[(usual / 16 < peak) & (peak < usual * 1.3)] = usual
    if settings.data_range or dtype.itemsize == 1:
        span[:] = settings.data_range or 255
    span = np.where(stabilised, 4 * contrast, span)
    levels = np.rint(255 * (sigma / np.where(sigma, np.maximum(span, sigma), 1)))
    return np.where(sigma, np.maximum(levels, 1), 0).astype(int).tolist()


def warn_of_scale(values: np.ndarray, dtype: np.dtype, sigma: np.ndarray, settings: Settings) -> None:
    """Warn if a given sigma is plainly in other units than the image."""
    if settings.data_range:
        return
    sigma, peak = sigma.max(axis=1), np.abs(values).max(axis=(1, 2))
    units = "sigma is in the image's own units: 25 for 0..255 is 25/255 for 0..1. If it is right, pass data_range="
    too_large = (sigma > 2 * peak) & (peak > 0) & (values[0].size >= 16)
    too_small = (sigma > 0) & (sigma < 0.4) & (dtype.kind != "f")
    if too_large.any():
        i = too_large.argmax()
        checks.warn(f"sigma of {sigma[i]:.3g} is far larger than the image's values, near {peak[i]:.3g}; {units}")
    elif too_small.any():
        checks.warn(f"sigma of {sigma[too_small.argmax()]:.3g} is about the rounding error of {dtype.name}; {units}")
