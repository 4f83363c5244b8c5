"""How heavy noise is, beside the range of its image."""

import numpy as np

from .. import checks
from ..settings import Settings
from . import thumbnails

PLAINLY_MORE = 50  # times the given sigma


def noise_levels(values: np.ndarray, sigma: np.ndarray, span: float | None, stabilised: bool) -> np.ndarray:
    """Return each image's sigma on a 0..255 scale: from 1, or 0 if there is no noise. `span` is its range, if known."""
    values = values.reshape(len(values), -1)
    spans = np.full(len(values), span or 0.0)
    if stabilised or not span:
        unit = np.maximum(np.abs(values).max(axis=1), sigma)
        unit = np.where(unit, unit, 1)
        relative = values / unit[:, None]
        contrast = np.sqrt(np.maximum(relative.var(axis=1) - (sigma / unit) ** 2, 0)) * unit
        # A photograph's values spread over about a quarter of its range.
        spans = (
            4 * contrast if stabilised else thumbnails.usual_range(np.abs(relative.mean(axis=1)) * unit + 2 * contrast)
        )
    levels = np.rint(255 * (sigma / np.where(sigma, np.maximum(spans, sigma), 1)))
    return np.where(sigma, np.maximum(levels, 1), 0).astype(int)


def warn_of_scale(values: np.ndarray, dtype: np.dtype, sigma: np.ndarray, settings: Settings) -> None:
    """Warn if a given sigma is plainly in other units than the image."""
    if settings.data_range:
        return
    sigma, peak = sigma.max(axis=1), np.abs(values).max(axis=(1, 2, 3))
    units = "sigma is in the image's own units: 25 for 0..255 is 25/255 for 0..1. If it is right, pass data_range="
    if (too_large := (sigma > 2 * peak) & (peak > 0) & (values[0].size >= 16)).any():
        i = too_large.argmax()
        checks.warn(f"sigma of {sigma[i]:.3g} is far larger than the image's values, near {peak[i]:.3g}; {units}")
    elif (too_small := (sigma > 0) & (sigma < 0.4) & (dtype.kind != "f")).any():
        checks.warn(f"sigma of {sigma[too_small.argmax()]:.3g} is about the rounding error of {dtype.name}; {units}")
    elif values[0, 0].size >= 256 and (suspects := np.flatnonzero((sigma > 0) & (peak > PLAINLY_MORE * sigma))).size:
        fine = thumbnails.detail(values[suspects]).min(axis=1)
        suspects, fine = (each[fine > PLAINLY_MORE * sigma[suspects]] for each in (suspects, fine))
        # A scene has much less diagonal detail than slope, and noise has as much.
        if (
            suspects.size
            and (plain := fine > 0.6 * thumbnails.detail(values[suspects], diagonal=False).min(axis=1)).any()
        ):
            i = plain.argmax()
            checks.warn(
                f"sigma of {sigma[suspects[i]]:.3g} is far smaller than the image's noise, near {fine[i]:.3g}; {units}"
            )
