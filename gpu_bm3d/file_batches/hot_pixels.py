"""Count an image's hot and dead pixels, to tell the user. `methods.hot_pixels` is what removes them.

Images here are ``(height, width, channels)``. With `is_mosaic`, the channels are the sites of a sensor's pattern.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..methods.hot_pixels import HOT_PIXEL_SIGMAS, find_hot_pixels
from ..noise.models import Noise, covariance_of

# The hint looks only at a square in the middle of an image, since every file pays for it.
HINT_SIDE = 256
# It is given for this many hot pixels, and this share of those looked at. Fewer may be stars or specks in the scene.
HINT_MIN_COUNT = 10
HINT_MIN_SHARE = 2e-4
# Fine texture has lone peaks too, so the hint counts only those that are this many times as high as the range of the
# pixels around them. At 1, crops of Kodak24, BSD68 and scikit-image's photographs still drew hints; at 2, none did.
HINT_MIN_CONTRAST = 2
SURROUNDINGS_RADIUS = 2  # pixels

STRIP_ROWS = 256  # that are counted at a time, to bound the memory
STRIP_HALO = 3  # rows on each side of a strip, which cover the neighbours that `find_hot_pixels` reads


def middle_of(image: np.ndarray, side: int) -> np.ndarray:
    """Return a view of the square in the middle of an image, or of as much of it as there is."""
    top = max(0, image.shape[0] - side) // 2
    left = max(0, image.shape[1] - side) // 2
    return image[top : top + side, left : left + side]


def _find(image: np.ndarray, model: Noise, is_mosaic: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return which values are hot or dead at the model's typical level, and how far each is from its neighbours."""
    batch = np.moveaxis(image, 2, 0)[None].astype(float)
    batch = np.where(np.isfinite(batch), batch, np.nan)

    covariance = covariance_of([model], batch.shape[1], None)
    variances = covariance[:, :, covariance.shape[2] // 2, covariance.shape[3] // 2]
    sigmas = np.sqrt(variances)[:, :, None, None]

    stabiliser = model._stabiliser(np.nan_to_num(batch))
    stabilised = stabiliser.forward(np, batch) if stabiliser else batch
    is_hot, neighbours = find_hot_pixels(np, stabilised, HOT_PIXEL_SIGMAS * sigmas, is_mosaic)
    if stabiliser:
        neighbours = stabiliser.inverse(np, neighbours)

    is_hot = is_hot & (sigmas > 0)
    excess = np.abs(batch - neighbours)
    return np.moveaxis(is_hot[0], 0, 2), np.moveaxis(excess[0], 0, 2)


def count_removed(before: np.ndarray, after: np.ndarray, model: Noise, is_mosaic: bool) -> int:
    """Return how many pixels were hot or dead, and have moved by more than half of their excess."""
    count = 0
    for top in range(0, len(before), STRIP_ROWS):
        start = max(0, top - STRIP_HALO)
        rows = slice(start, top + STRIP_ROWS + STRIP_HALO)
        is_hot, excess = _find(before[rows], model, is_mosaic)
        change = np.abs(before[rows].astype(float) - after[rows])
        is_removed = is_hot & (change > excess / 2)
        without_halo = is_removed[top - start : top - start + STRIP_ROWS]
        count += int(without_halo.any(axis=2).sum())
    return count


def has_many(denoised: np.ndarray, model: Noise, is_mosaic: bool) -> bool:
    """Return whether a denoised image still has enough hot or dead pixels to be worth a hint."""
    middle = middle_of(denoised, HINT_SIDE)
    is_hot, excess = _find(middle, model, is_mosaic)
    places = np.nonzero(is_hot)
    is_hot[places] = excess[places] > HINT_MIN_CONTRAST * _range_around(middle, *places)
    pixels = is_hot.any(axis=2)
    return bool(pixels.sum() >= max(HINT_MIN_COUNT, HINT_MIN_SHARE * pixels.size))


def _range_around(image: np.ndarray, rows: np.ndarray, columns: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """Return the highest less the lowest of the values that surround each of some places, in its own channel."""
    radius = SURROUNDINGS_RADIUS
    side = 2 * radius + 1
    padded = np.pad(image, ((radius, radius), (radius, radius), (0, 0)), mode="reflect")
    squares = sliding_window_view(padded, (side, side), axis=(0, 1))[rows, columns, channels]
    surroundings = np.delete(squares.reshape(len(rows), side**2), side**2 // 2, axis=1)
    return np.ptp(surroundings.astype(float), axis=1)
