"""The noise's *power*: its variance at each frequency, as ``(rows, columns, channels)``, with frequency 0 first.

It is the package's PSD divided by the PSD's size. So its mean is the noise's variance, at any size, and white noise
needs only one row and one column.
"""

from typing import Any

import numpy as np

from ..common import checks

_ROUNDING_SHARE = 1e-9  # of a PSD's highest value. A negative value within this is an FFT's rounding error
_WHITE_TOLERANCE = 1e-6  # of the highest power. Noise is white if its power varies by no more


def as_power(sigma_psd: Any, channels: int) -> np.ndarray:
    """Return the power for the package's `sigma_psd`, which is a sigma, one for each channel, or a PSD."""
    values = checks.real_array("sigma_psd", sigma_psd)
    is_vector = values.size == max(values.shape, default=1)
    if is_vector and values.size in (1, channels):
        return _power_of_sigmas(values.ravel(), channels)
    return _power_of_psd(values, channels)


def _power_of_sigmas(sigmas: np.ndarray, channels: int) -> np.ndarray:
    if (sigmas < 0).any():
        raise ValueError("sigma_psd is negative; give the noise's standard deviation")
    return np.broadcast_to(sigmas**2, (1, 1, channels))


def _power_of_psd(psd: np.ndarray, channels: int) -> np.ndarray:
    if psd.size == 0 or psd.ndim not in (2, 3) or np.atleast_3d(psd).shape[2] not in (1, channels):
        raise ValueError(
            f"sigma_psd has shape {psd.shape}; give one sigma, one for each channel, or a PSD with the channels last"
        )
    if psd.min() < -_ROUNDING_SHARE * psd.max():
        raise ValueError("sigma_psd has negative values; give the power, abs(fft2(noise))**2")
    rows, columns = psd.shape[:2]
    power = np.atleast_3d(psd.clip(0)) / (rows * columns)
    return np.broadcast_to(power, (rows, columns, channels))


def is_white(power: np.ndarray) -> bool:
    """Return whether each channel's noise is as strong at every frequency."""
    spread = np.ptp(power, axis=(0, 1))
    return bool((spread <= _WHITE_TOLERANCE * power.max(axis=(0, 1))).all())


def resized(power: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the same noise's power at the frequencies of an image of `shape`, by linear interpolation."""
    for axis in (0, 1):
        old_side = power.shape[axis]
        new_side = shape[axis]
        if old_side == new_side:
            continue
        before, remainder = np.divmod(np.arange(new_side) * old_side, new_side)
        after = (before + 1) % old_side  # a spectrum is periodic
        other_axes = (1 - axis, 2)
        share = np.expand_dims(remainder / new_side, other_axes)
        power = power.take(before, axis) * (1 - share) + power.take(after, axis) * share
    return power
