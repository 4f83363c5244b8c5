"""Change the dtype of a picture's samples, for ``--depth``: to floats for denoising, and then to integers."""

import math
from dataclasses import replace

import numpy as np

from ..common.dtypes import cast
from .errors import FileError
from .picture import NAN_IS_NO_DATA, UNSCALED, NoData, Picture, Scale
from .values import measured, missing_in, moved_off_no_data

DEPTHS: dict[str, np.dtype] = {"8": np.dtype(np.uint8), "16": np.dtype(np.uint16), "float": np.dtype(np.float32)}
# How far values may lie outside 0..peak, as shares of the range. Both are judgements: denoising rings a little past
# the ends, which is not worth a note, whereas values far outside mean that the peak is wrong.
_MAX_SILENT_OVERSHOOT = 0.2
_MAX_CLIPPED_OVERSHOOT = 0.5
_MAX_NEGATIVE_SHARE = 0.5  # of the highest value. Data that go further below 0 are signed, and no peak would fit them


def measured_dtype(picture: Picture) -> np.dtype:
    """Return the dtype that holds what a picture's samples measure, in a format that has no slope and intercept."""
    dtype = picture.samples.dtype
    if not picture.is_scaled:
        return dtype
    half_range = 2 ** (8 * dtype.itemsize - 1)
    if dtype.kind == "i" and picture.scale == Scale(slope=1, intercept=half_range):  # how FITS stores unsigned integers
        return np.dtype(f"u{dtype.itemsize}")
    return np.result_type(np.float32, dtype)


def peak_of(picture: Picture) -> float:
    """Return the value of full brightness that a picture's dtype implies: 1 for floats."""
    dtype = measured_dtype(picture)
    if dtype.kind in "fb":
        return 1
    return picture.max_sample or np.iinfo(dtype).max


def in_floats(picture: Picture) -> Picture:
    """Return a picture of what the samples measure, as floats, so that denoising rounds nothing."""
    if not picture.colours.size or picture.develop:
        return picture
    samples = measured(picture, picture.samples)
    no_data = picture.no_data
    is_tiff = "page" in picture.own  # the one format that can name a float as its no-data value
    if no_data and (picture.is_scaled or not is_tiff):
        samples[missing_in(picture, picture.samples)] = np.nan
        no_data = NAN_IS_NO_DATA
    return replace(
        picture, samples=samples, scale=UNSCALED, max_sample=None, no_data=no_data, original_peak=peak_of(picture)
    )


def in_integers(picture: Picture, dtype: np.dtype, data_range: float | None = None) -> Picture:
    """Return a picture whose 0..peak is stretched over the whole range of an unsigned dtype.

    The colours' peak is `data_range` if that is given. Alpha's always follows from the dtype that the file had.
    """
    samples = picture.samples
    missing = missing_in(picture, samples)
    dtype_peak = picture.original_peak or peak_of(picture)
    peak = data_range or dtype_peak
    is_colour = np.arange(picture.channels) < picture.channels - picture.kept
    is_checked = ~missing & is_colour if data_range else ~missing  # alpha is not held to the colours' peak
    _check_range(samples if is_checked.all() else samples[is_checked], peak, picture.notes)

    new_peak = np.iinfo(dtype).max
    gains = new_peak / np.where(is_colour, peak, dtype_peak)
    values = np.where(missing, 0, samples) * gains
    result = cast(np, values, dtype)

    no_data = picture.no_data
    if no_data and (missing.any() or not no_data.is_nan):
        marker = _nearest_integer(no_data.low * new_peak / peak, new_peak)
        no_data = NoData.only(marker)
        result = np.where(missing, marker, moved_off_no_data(result, values, no_data)).astype(dtype)
    return replace(picture, samples=result, max_sample=None, no_data=no_data, original_peak=None)


def _check_range(values: np.ndarray, peak: float, notes: list[str]) -> None:
    """Raise if values lie far outside 0..peak, and add to `notes` if clipping them to that range will show."""
    low = float(values.min(initial=0))
    high = float(values.max(initial=0))
    found = f"its values run from {low:.4g} to {high:.4g}"
    if not -_MAX_CLIPPED_OVERSHOOT * peak <= low <= high <= (1 + _MAX_CLIPPED_OVERSHOOT) * peak:
        is_signed = low < -_MAX_NEGATIVE_SHARE * high
        remedy = "write a tiff with --depth float" if is_signed else "give the peak as --data-range"
        raise FileError(f"{found}, not from 0 to {peak:g}; {remedy}")
    if low < -_MAX_SILENT_OVERSHOOT * high or high > (1 + _MAX_SILENT_OVERSHOOT) * peak:
        notes.append(f"{found}, and are clipped to 0 and {peak:g}")


def _nearest_integer(value: float, largest: int) -> int:
    """Return the integer in 0..largest that is nearest to a value, or 0 for NaN."""
    if math.isnan(value):
        return 0
    return round(min(max(value, 0), largest))
