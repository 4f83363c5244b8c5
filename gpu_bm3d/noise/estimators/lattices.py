"""White noise under a lattice. Its peaks leak into all of a block's coefficients, but into few of a whole crop's."""

import numpy as np

from ...common.arrays import Array, to_host
from ..models import WhiteNoise
from ..sampling.montages import CROP

SMALLEST = 32  # side of a crop whose spectrum is fine enough
MOST_CROPS = 16
BANDS = ((0.12, 0.3), (0.3, 1.0))  # cycles a pixel
WHITE_WITHIN = 1.3  # ratio of the two bands' floors, within which the noise is white. Texture falls more steeply
PEAK = 8  # times the floor
MOST_KURTOSIS = 3.6  # of what lies between the peaks. Noise has 3; spots whose brightness varies leave far more


def _crops(image: np.ndarray, crop_size: tuple[int, int]) -> np.ndarray:
    """Return ``(channels, crops, height, width)`` of an image that is made of pieces, less each one's mean."""
    height, width = (side if side < 2 * CROP else CROP for side in crop_size)
    rows, columns = image.shape[1] // height, image.shape[2] // width
    crops = image[:, : rows * height, : columns * width].astype(float).reshape(-1, rows, height, columns, width)
    crops = crops.swapaxes(2, 3).reshape(len(image), -1, height, width)
    crops = crops[:, :: -(-crops.shape[1] // MOST_CROPS)]
    return crops - crops.mean(axis=(2, 3), keepdims=True)


def noise_under_lattice(crops: Array, crop_size: tuple[int, int]) -> WhiteNoise | None:
    """Return the noise in one image's crops, or None unless it is plainly white and Gaussian."""
    image = to_host(crops)
    if min(crop_size) < SMALLEST or not np.isfinite(image).all():
        return None
    crops = _crops(image, crop_size)
    unit = np.abs(crops).max() or 1  # so that no fourth power overflows
    height, width = crops.shape[2:]
    window = np.outer(np.hanning(height), np.hanning(width))
    spectra = np.fft.rfft2(crops / unit * window)
    power = np.abs(spectra) ** 2 / np.sum(window**2)

    frequency = np.hypot(np.fft.fftfreq(height)[:, None], np.fft.rfftfreq(width))
    bands = (power[:, :, (low <= frequency) & (frequency < high)] for low, high in BANDS)
    middle, fine = (np.median(band, axis=(1, 2)) / np.log(2) for band in bands)  # the power is exponential
    if not ((middle < WHITE_WITHIN * fine) & (fine < WHITE_WITHIN * middle)).all():
        return None

    floor = np.minimum(middle, fine)
    between = np.fft.irfft2(spectra * (power < PEAK * floor[:, None, None, None]), (height, width))
    squares = (between[..., window > 0.5] / window[window > 0.5]) ** 2
    if (np.mean(squares**2, axis=(1, 2)) > MOST_KURTOSIS * np.mean(squares, axis=(1, 2)) ** 2).any():
        return None
    return WhiteNoise(tuple(np.sqrt(floor) * unit))
