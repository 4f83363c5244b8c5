"""Between a picture's *samples*, as its file stores them, and the *values* that are denoised.

Values are in the units that a viewer shows, have NaN where there is no data, and have a mosaic's colours as channels.
"""

import numpy as np

from ..common.dtypes import cast
from .mosaics import to_channels, to_mosaics
from .picture import NoData, Picture

# A file names the extreme of a float with too few digits, or too many, to match it exactly. So a no-data value past
# this share of the extreme stands for every sample that is past it too.
_NEARLY_EXTREME = 0.9999


def to_denoise(picture: Picture) -> tuple[np.ndarray, bool]:
    """Return the values of a picture's colours, as ``(images, height, width, channels)``, and whether any is missing.

    They are a view of the samples if those need no conversion.
    """
    values = picture.colours
    missing = missing_in(picture, values)
    any_missing = bool(missing.any())
    if any_missing or picture.is_scaled:
        values = measured(picture, values)
        values[missing] = np.nan
    if picture.mosaic_period:
        values = to_channels(values[..., 0], picture.mosaic_period)
    return values, any_missing


def store(picture: Picture, values: np.ndarray) -> None:
    """Undo `to_denoise`: write denoised values into a picture's colours, as samples that its file can hold.

    Samples with no data stay as they were, and no others join them. One channel of values may fill several colours.
    """
    colours = picture.colours
    if picture.mosaic_period:
        values = to_mosaics(values, picture.mosaic_period, colours.shape[1:3])[..., None]
    values = np.broadcast_to(values, colours.shape)
    if picture.is_scaled:
        values = (values - picture.scale.intercept) / picture.scale.slope
    if not picture.no_data:
        colours[...] = _nearest_valid_samples(picture, values)
        return
    missing = missing_in(picture, colours)
    samples = _nearest_valid_samples(picture, np.where(missing, 0, values))  # NaN cannot be cast to an integer
    colours[...] = np.where(missing, colours, moved_off_no_data(samples, colours, picture.no_data))


def measured(picture: Picture, samples: np.ndarray) -> np.ndarray:
    """Return what some of a picture's samples measure, by its slope and intercept, as a new array of floats."""
    values = samples.astype(np.result_type(np.float32, samples.dtype.newbyteorder("=")))
    if picture.is_scaled:
        return values.astype(float) * picture.scale.slope + picture.scale.intercept
    return values


def missing_in(picture: Picture, samples: np.ndarray) -> np.ndarray:
    """Return a mask of those among some of a picture's samples that stand for no data."""
    if not picture.no_data:
        return np.broadcast_to(False, samples.shape)
    if picture.no_data.is_nan:
        return ~np.isfinite(samples)
    low, high = np.array(picture.no_data)
    if samples.dtype.kind == "f":
        nearly_extreme = _NEARLY_EXTREME * float(np.finfo(samples.dtype).max)
        if np.isfinite(low) and abs(low) > nearly_extreme:
            return samples * np.sign(low).astype(samples.dtype) > nearly_extreme
        low = low.astype(samples.dtype)
        high = high.astype(samples.dtype)
    return (samples >= low) & (samples <= high)


def moved_off_no_data(samples: np.ndarray, towards: np.ndarray, no_data: NoData) -> np.ndarray:
    """Return samples in which any that would stand for no data are moved just outside that range.

    Each goes to the side on which its element of `towards` lies, if the dtype has room there.
    """
    if no_data.is_nan:
        return samples
    if samples.dtype.kind == "f":
        with np.errstate(over="ignore"):
            low, high = np.array(no_data, samples.dtype)
            below = np.nextafter(low, -np.inf, dtype=low.dtype)
            above = np.nextafter(high, np.inf, dtype=high.dtype)
    else:
        low, high = no_data
        limits = np.iinfo(samples.dtype)
        below = low - 1 if low > limits.min else high + 1
        above = high + 1 if high < limits.max else low - 1
    clashes = (samples >= low) & (samples <= high)
    moved = samples.copy()
    moved[clashes] = np.where(towards[clashes] < low, below, above)
    return moved


def _nearest_valid_samples(picture: Picture, unrounded: np.ndarray) -> np.ndarray:
    """Return new colours for a picture, in its dtype, within its bit depth and, if premultiplied, its alpha."""
    colours = picture.colours
    samples = cast(np, unrounded, colours.dtype.newbyteorder("="))
    if picture.max_sample:
        min_sample = -picture.max_sample - 1 if colours.dtype.kind == "i" else 0
        samples = samples.clip(min_sample, picture.max_sample)
    if picture.premultiplied:  # a colour may exceed its alpha only as far as it did before
        alpha = picture.samples[..., colours.shape[3], None]
        samples = np.minimum(samples, np.maximum(alpha, colours))
    return samples
