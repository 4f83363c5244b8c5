"""Take a few crops from the same places in every plane of a stack. `stacks.glimpses` compares the planes by them."""

import numpy as np

from ...common.arrays import Array
from .montages import take_runs
from .subjects import crops_of_subjects

GLIMPSE_SIDE = 64  # pixels along a side of a crop, in a large plane
MOST_ALONG = 3  # crops along each side of a plane
MARGIN_DIVISOR = 4  # a quarter of what the crops leave over stays at each edge, so that they avoid a letterbox


def _crop_indices(side: int) -> np.ndarray:
    """Return the indices along one side of a plane that each crop covers: ``(crops, length)``."""
    count = int(np.clip(side // GLIMPSE_SIDE, 1, MOST_ALONG))
    length = GLIMPSE_SIDE if count == MOST_ALONG else side // count
    margin = (side - count * length) // MARGIN_DIVISOR
    starts = np.linspace(margin, side - length - margin, count).astype(int)
    return starts[:, None] + np.arange(length)


def take_glimpse_crops(planes: Array, thumbnails: Array) -> Array:
    """Return ``(planes, channels, rows of crops, height, columns of crops, width)``.

    On a canvas that is mostly blank, the crops are taken from the subject.
    """
    rows = _crop_indices(planes.shape[2])
    columns = _crop_indices(planes.shape[3])
    crop_size = rows.shape[1], columns.shape[1]

    def sample(batch: Array) -> Array:
        strips = take_runs(batch, rows.ravel(), crop_size[0], axis=2)
        return take_runs(strips, columns.ravel(), crop_size[1], axis=3)

    # The planes stand in for channels, so that one subject is found for all of them.
    crops = crops_of_subjects(planes.swapaxes(0, 1), thumbnails.swapaxes(0, 1), sample, crop_size).swapaxes(0, 1)
    return crops.reshape(*planes.shape[:2], *rows.shape, *columns.shape)
