"""White noise under a lattice. Its peaks leak into all of a block's coefficients, but into few of a whole crop's."""

import numpy as np

from ..arrays import to_host
from ..backends.device import Array
from .models import WhiteNoise
from .mosaics import CROP

SMALLEST = 32  # side of a crop whose spectrum is fine enough
MOST_CROPS = 16
BANDS = ((0.12, 0.3), (0.3, 1.0))  # cycles a pixel
WHITE_WITHIN = 1.3  # ratio of the two bands' floors, within which the noise is white. Texture falls more steeply


def _floors(image: np.ndarray, piece: tuple[int, int]) -> np.ndarray:
    """Return ``(bands, channels)`` variances between the peaks of an image that is made of pieces."""
    height, width = (side if side < 2 * CROP else CROP for side in piece)
    rows, columns = image.shape[1] // height, image.shape[2] // width
    crops = image[:, : rows * height, : columns * width].astype(float).reshape(-1, rows, height, columns, width)
    crops = crops.swapaxes(2, 3).reshape(len(image), -1, height, width)
    crops = crops[:, :: -(-crops.shape[1] // MOST_CROPS)]
    window = np.outer(np.hanning(height), np.hanning(width))
    spectra = np.fft.rfft2((crops - crops.mean(axis=(2, 3), keepdims=True)) * window)
    power = np.abs(spectra) ** 2 / np.sum(window**2)
    frequency = np.hypot(np.fft.fftfreq(height)[:, None], np.fft.rfftfreq(width))
    in_bands = (power[:, :, (low <= frequency) & (frequency < high)] for low, high in BANDS)
    return np.array([np.median(each, axis=(1, 2)) for each in in_bands]) / np.log(2)  # the power is exponential


def noise_under_lattice(crops: Array, piece: tuple[int, int]) -> WhiteNoise | None:
    """Return the noise in one image's crops, or None unless it is plainly white."""
    if min(piece) < SMALLEST:
        return None
    image = to_host(crops)
    if not np.isfinite(image).all():
        return None
    middle, fine = _floors(image, piece)
    if not ((middle < WHITE_WITHIN * fine) & (fine < WHITE_WITHIN * middle)).all():
        return None
    return WhiteNoise(tuple(np.sqrt(np.minimum(middle, fine))))
