"""Between a picture's samples and the values that are denoised."""

import numpy as np

from ..common.dtypes import cast
from .mosaics import to_channels, to_mosaics
from .picture import Picture


def missing_in(picture: Picture, samples: np.ndarray) -> np.ndarray:
    """Return which of a picture's samples stand for no value."""
    if not picture.no_data:
        return np.broadcast_to(False, samples.shape)
    if np.isnan(picture.no_data[0]):
        return ~np.isfinite(samples)
    low, high = np.array(picture.no_data)
    if samples.dtype.kind != "f":
        return (samples >= low) & (samples <= high)
    # A float32's extreme is written with too few digits, or too many, to name it exactly.
    top = float(np.finfo(samples.dtype).max)
    if np.isfinite(low) and abs(low) > 0.9999 * top:
        return samples * np.sign(low).astype(samples.dtype) > 0.9999 * top
    return (samples >= low.astype(samples.dtype)) & (samples <= high.astype(samples.dtype))


def measured(picture: Picture, samples: np.ndarray) -> np.ndarray:
    """Return what some samples measure, as new floats."""
    values = samples.astype(np.result_type(np.float32, samples.dtype.newbyteorder("=")))
    return values if picture.scale == (1, 0) else values.astype(float) * picture.scale[0] + picture.scale[1]


def to_denoise(picture: Picture) -> tuple[np.ndarray, bool]:
    """Return the colours in the units that readers show, and whether NaN stands in for any that are no data."""
    missing = missing_in(picture, picture.colours)
    values, any_missing = picture.colours, bool(missing.any())
    if any_missing or picture.scale != (1, 0):
        values = measured(picture, values)
        values[missing] = np.nan
    return to_channels(values[..., 0], picture.mosaic_period) if picture.mosaic_period else values, any_missing


def kept_apart(result: np.ndarray, towards: np.ndarray, no_data: tuple[float, float]) -> np.ndarray:
    """Move results that would stand for no value to the nearest that does not, on the side of `towards`."""
    if np.isnan(no_data[0]):
        return result
    if result.dtype.kind == "f":
        with np.errstate(over="ignore"):
            low, high = np.array(no_data, result.dtype)
            below, above = np.nextafter(low, -np.inf, dtype=low.dtype), np.nextafter(high, np.inf, dtype=low.dtype)
    else:
        (low, high), limits = no_data, np.iinfo(result.dtype)
        below, above = low - 1 if low > limits.min else high + 1, high + 1 if high < limits.max else low - 1
    clash = (result >= low) & (result <= high)
    result[clash] = np.where(towards[clash] < low, below, above)
    return result


def store(picture: Picture, values: np.ndarray) -> None:
    """Put denoised values in a picture's colours. What was no data stays as it was."""
    colours, (slope, intercept) = picture.colours, picture.scale
    if picture.mosaic_period:
        values = to_mosaics(values, picture.mosaic_period, colours.shape[1:3])[..., None]
    missing, values = missing_in(picture, colours), np.broadcast_to(values, colours.shape)
    values = values if picture.scale == (1, 0) else (values - intercept) / slope
    if picture.no_data:
        values = np.where(missing, 0, values)
    result = cast(np, values, colours.dtype.newbyteorder("="))
    if picture.max_sample:
        result = result.clip(-picture.max_sample - 1 if colours.dtype.kind == "i" else 0, picture.max_sample)
    if picture.premultiplied:  # no colour may come to exceed its alpha
        result = np.minimum(result, np.maximum(picture.samples[..., colours.shape[3], None], colours))
    colours[...] = (
        np.where(missing, colours, kept_apart(np.array(result), colours, picture.no_data))
        if picture.no_data
        else result
    )
