"""Tell a *lattice*, a fine periodic pattern, from correlated noise, and measure the white noise under it.

A lattice fills every block, as noise does, but its spectrum has sharp peaks. Those leak into all the coefficients of a
block, and into few of a whole crop's.
"""

import math

import numpy as np

from ...common.arrays import Array, to_host
from ..frequencies import BLOCK, FREQUENCY
from ..models import WhiteNoise
from ..numerics import TINY_FLOAT32
from ..sampling.montages import CROP
from .survey import Survey
from .table import FLATTEST_20

# The flat blocks' energy over that without the peaks. Correlated noise on Set12 gave at most 1.05, and lattices that
# were taken for it 1.45 or more.
PEAKED_RATIO = 1.3
# The root mean square second difference of the spectrum's logarithm. The same noise gave at most 0.8, and lattices
# that were harmed 1.8 or more.
SHARP_BEND = 1.3
_ABOVE_SLOPES = FREQUENCY >= 2  # the mean and the slopes are the scene's

SMALLEST_SIDE = 32  # of a crop whose spectrum is fine enough
MOST_CROPS = 16
MIDDLE_FREQUENCIES = (0.12, 0.3)  # cycles a pixel
HIGH_FREQUENCIES = (0.3, 1.0)
WHITE_WITHIN = 1.3  # ratio of the noise floors in those two, within which it is white. Texture falls more steeply
PEAK_POWER = 8  # times the noise floor, from which a frequency belongs to the lattice
LEAST_WINDOW = 0.5  # where the window is lower, dividing by it would magnify errors
MOST_KURTOSIS = 3.6  # of what lies between the peaks. Noise has 3; spots whose brightness varies leave far more


def _flat_spectrum(survey: Survey) -> np.ndarray:
    """Return the floors of the first filtered channel, ``(images, 64)``."""
    return survey.floors[:, 0, FLATTEST_20]


def energy_without_peaks(survey: Survey) -> np.ndarray:
    """Return each image's mean square coefficient in flat blocks, if their spectrum could only fall with frequency."""
    spectrum = np.where(_ABOVE_SLOPES, _flat_spectrum(survey).astype(float), np.inf).reshape(-1, BLOCK, BLOCK)
    falling = np.minimum.accumulate(np.minimum.accumulate(spectrum, axis=1), axis=2)
    return falling.reshape(-1, BLOCK**2)[:, _ABOVE_SLOPES].mean(axis=1)


def has_peaks(survey: Survey) -> np.ndarray:
    """Return which images' flat blocks have a spectrum that rises again with frequency."""
    energy = _flat_spectrum(survey).astype(float)[:, _ABOVE_SLOPES].mean(axis=1)
    return energy > PEAKED_RATIO * energy_without_peaks(survey)


def is_lattice(survey: Survey) -> np.ndarray:
    """Return which images have sharp peaks. Back-projection, as in CT, leaves noise with a smooth one."""
    is_peaked = has_peaks(survey)
    if not is_peaked.any():
        return is_peaked
    logs = np.log(np.abs(_flat_spectrum(survey)) + TINY_FLOAT32).reshape(-1, BLOCK, BLOCK)
    logs[:, 0, 0] = (logs[:, 0, 1] + logs[:, 1, 0]) / 2  # in place of the blocks' mean
    bends_down = np.square(np.diff(logs, n=2, axis=1)).mean(axis=(1, 2))
    bends_across = np.square(np.diff(logs, n=2, axis=2)).mean(axis=(1, 2))
    return is_peaked & (np.sqrt(bends_down + bends_across) > SHARP_BEND)


def noise_under_lattice(montage: Array, crop_size: tuple[int, int]) -> WhiteNoise | None:
    """Return the noise in one montage, ``(channels, height, width)``; or None unless it is white and Gaussian."""
    image = to_host(montage)
    if min(crop_size) < SMALLEST_SIDE or not np.isfinite(image).all():
        return None
    crops = _centred_crops(image, crop_size)
    unit = np.abs(crops).max() or 1  # so that no fourth power overflows
    height, width = crops.shape[2:]
    window = np.outer(np.hanning(height), np.hanning(width))
    spectra = np.fft.rfft2(crops / unit * window)
    power = np.abs(spectra) ** 2 / np.sum(window**2)

    frequency = np.hypot(np.fft.fftfreq(height)[:, None], np.fft.rfftfreq(width))
    middle = _noise_floor(power, frequency, MIDDLE_FREQUENCIES)
    high = _noise_floor(power, frequency, HIGH_FREQUENCIES)
    is_white = (middle < WHITE_WITHIN * high) & (high < WHITE_WITHIN * middle)
    if not is_white.all():
        return None

    variance = np.minimum(middle, high)
    is_between_peaks = power < PEAK_POWER * variance[:, None, None, None]
    residual = np.fft.irfft2(spectra * is_between_peaks, (height, width))
    if _has_heavy_tails(residual, window):
        return None
    return WhiteNoise(tuple(np.sqrt(variance) * unit))


def _centred_crops(image: np.ndarray, crop_size: tuple[int, int]) -> np.ndarray:
    """Cut a montage into ``(channels, crops, height, width)``, and subtract each crop's mean."""
    # An image that is its own montage is cut up only along a side that holds two crops.
    height, width = (side if side < 2 * CROP else CROP for side in crop_size)
    channels = len(image)
    rows = image.shape[1] // height
    columns = image.shape[2] // width
    covered = image[:, : rows * height, : columns * width].astype(float)
    crops = covered.reshape(channels, rows, height, columns, width).swapaxes(2, 3).reshape(channels, -1, height, width)
    crops = crops[:, :: math.ceil(rows * columns / MOST_CROPS)]
    return crops - crops.mean(axis=(2, 3), keepdims=True)


def _noise_floor(power: np.ndarray, frequency: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    """Return each channel's mean power between two frequencies, by a median that the peaks do not sway."""
    low, high = limits
    inside = power[:, :, (low <= frequency) & (frequency < high)]
    return np.median(inside, axis=(1, 2)) / np.log(2)  # the power of noise is exponentially distributed


def _has_heavy_tails(residual: np.ndarray, window: np.ndarray) -> bool:
    """Return whether any channel of some windowed crops has too high a kurtosis for Gaussian noise."""
    is_central = window > LEAST_WINDOW
    squares = (residual[..., is_central] / window[is_central]) ** 2
    second_moment = np.mean(squares, axis=(1, 2))
    fourth_moment = np.mean(squares**2, axis=(1, 2))
    return bool((fourth_moment > MOST_KURTOSIS * second_moment**2).any())
