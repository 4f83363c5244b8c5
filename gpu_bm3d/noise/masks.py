"""Find an image's *mask*: a large region of one exact value, such as the zeros round a skull-stripped brain.

A mask has no noise. It must be told from the zeros of a faint photon image, from clipped noise, from a highlight and
from the paper of a printed page, all of which are to be denoised with the rest of the image.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..common.arrays import Array, to_host
from ..common.per_image import PerImage
from ..methods.masks import SEED_SIDE, connected
from ..methods.neighbourhoods import box_sum
from .sampling.thumbnails import finite_values

FEWEST_CELLS = 2  # cells of 2x2 pixels that must be filled with a value, for it to be a candidate

# A mask is large.
LEAST_SHARE = 0.015  # of the sampled pixels
FEWEST_PIXELS = 2 * SEED_SIDE**2

# Its edge is a clean line. The *rim* is the pixels that touch the region from outside.
MOST_RAGGED = 0.2  # share of the rim that has the region's value too, as round clipped noise or a highlight
MOST_RIM = 0.4  # the rim's share of all the pixels outside the region. It is more in print or a line drawing
MOST_LONE = 0.001  # pixels that stand alone inside the region, as photons do, over the region's size

# It ends in a step, whereas a flat part of a picture fades into the rest.
LEAST_STEP = 3  # the median step to the rim, in units of the smallest difference between two such steps

MOST_STRAYS = 0.002  # pixels of its value elsewhere, over those of other values, for all to count as the mask
PICTURE_QUANTILES = (0.02, 0.98)  # a mask is *far* if its value lies outside these by more than their distance apart


@dataclass(frozen=True, eq=False)
class Masks(PerImage):
    """Each image's mask, if it has one."""

    is_present: np.ndarray  # (images,)
    values: np.ndarray  # (images, channels), in the images' dtype
    is_everywhere: np.ndarray  # (images,): whether it is all the pixels of that value, and not only the large regions

    @classmethod
    def of(cls, thumbnails: Array, crops: Array) -> Self:
        """Look for masks in the samples of some images."""
        cells = _sample_cells(thumbnails, crops)
        images, channels = cells.shape[:2]
        is_present = np.zeros(images, bool)
        is_everywhere = np.zeros(images, bool)
        values = np.zeros((images, channels), cells.dtype)

        is_uniform = (cells == cells[..., :1]).all(axis=(1, 3))
        suspects = np.flatnonzero(is_uniform.sum(axis=1) >= FEWEST_CELLS)
        suspects_crops = to_host(crops[suspects]) if suspects.size else ()
        for i, image in zip(suspects, suspects_crops, strict=True):
            value = _commonest_value(cells[i][:, is_uniform[i], 0])
            if value is None:
                continue
            values[i] = value
            has_value = (image == value[:, None, None]).all(axis=0)
            is_present[i] = _is_mask(image, value, has_value)
            is_everywhere[i] = is_present[i] and _has_few_strays(has_value)
        return cls(is_present=is_present, values=values, is_everywhere=is_everywhere)

    def left_out_of(self, thumbnails: np.ndarray) -> np.ndarray:
        """Return finite thumbnails with each mask replaced by the median of the other pixels, if there are any."""
        if not self.is_present.any():
            return thumbnails
        has_value = (thumbnails == self.values[..., None, None]).all(axis=1)
        is_mask = has_value & self.is_present[:, None, None]
        is_all_mask = is_mask.all(axis=(1, 2))
        is_mask[is_all_mask] = False
        return finite_values(np.where(is_mask[:, None], np.nan, thumbnails))

    def far_ones_missing(self, crops: Array) -> np.ndarray | None:
        """Return the crops with NaN in place of each far mask; or None if no mask is far.

        The edge of such a mask, as of a no-data value, would outweigh the whole picture in a survey.
        """
        if not self.is_present.any():
            return None
        pixels = to_host(crops)
        images, _, height, width = pixels.shape
        is_missing = np.zeros((images, 1, height, width), bool)
        for i in np.flatnonzero(self.is_present):
            value = self.values[i]
            is_mask = (pixels[i] == value[:, None, None]).all(axis=0)
            low, high = np.nanquantile(pixels[i][:, ~is_mask].astype(float), PICTURE_QUANTILES)
            is_far = (value < 2 * low - high) | (value > 2 * high - low)
            if is_far.any():
                is_missing[i] = is_mask
        if not is_missing.any():
            return None
        return np.where(is_missing, np.nan, pixels.astype(np.result_type(np.float32, pixels.dtype)))


def _sample_cells(thumbnails: Array, crops: Array) -> np.ndarray:
    """Return ``(images, channels, cells, 4)``: the thumbnails' cells, and the four corners, which show any border."""
    ends = np.array([0, 1, -2, -1])
    height, width = crops.shape[2:]
    corners = crops[:, :, ends[:, None] % height, ends % width]
    return np.concatenate([_as_cells(to_host(thumbnails)), _as_cells(to_host(corners))], axis=2)


def _as_cells(sample: np.ndarray) -> np.ndarray:
    """Cut ``(images, channels, height, width)`` into cells of 2x2 pixels: ``(images, channels, cells, 4)``."""
    images, channels, height, _ = sample.shape
    cells = sample.reshape(images, channels, height // 2, 2, -1, 2).swapaxes(3, 4)
    return cells.reshape(images, channels, -1, 4)


def _commonest_value(cell_values: np.ndarray) -> np.ndarray | None:
    """Return the commonest column of ``(channels, cells)``, or None if too few cells have it."""
    values, counts = np.unique(cell_values, axis=1, return_counts=True)
    if counts.max() < FEWEST_CELLS:
        return None
    return values[:, counts.argmax()]


def _regions(has_value: np.ndarray, **options: int) -> np.ndarray:
    """Run `connected` on one 2-D array."""
    return connected(np, has_value[None, None], **options)[0, 0]


def _count_nearby(flags: np.ndarray) -> np.ndarray:
    """Count the true pixels in the 3x3 square round each pixel of a 2-D array."""
    return box_sum(np, flags[None, None].astype(np.uint8))[0, 0]


def _is_mask(image: np.ndarray, value: np.ndarray, has_value: np.ndarray) -> bool:
    """Return whether the pixels of ``(channels, height, width)`` that have some `value` include a mask."""
    region = _regions(has_value, growth=1)
    size = np.count_nonzero(region)
    if size < max(FEWEST_PIXELS, LEAST_SHARE * region.size):
        return False

    rim = ~region & (_count_nearby(region) > 0)
    rim_size = np.count_nonzero(rim)
    if np.count_nonzero(rim & has_value) > MOST_RAGGED * rim_size:
        return False
    if rim_size > MOST_RIM * (region.size - size):
        return False

    is_lone = ~has_value & (_count_nearby(has_value) == SEED_SIDE**2 - 1)
    if np.count_nonzero(is_lone) > MOST_LONE * size:
        return False
    return _ends_in_a_step(image[:, rim & ~has_value], value)


def _ends_in_a_step(rim_pixels: np.ndarray, value: np.ndarray) -> bool:
    """Return whether most of ``(channels, pixels)`` are several quantisation steps from the region's value."""
    steps = np.abs(rim_pixels.astype(float) - value[:, None]).max(axis=0)
    steps = steps[np.isfinite(steps)]
    if not steps.size:
        return False
    quantum = np.diff(np.unique(steps), prepend=0).min()
    return bool(np.median(steps) >= LEAST_STEP * quantum)


def _has_few_strays(has_value: np.ndarray) -> bool:
    """Return whether nearly all the pixels that have a mask's value are in its regions."""
    strays = np.count_nonzero(has_value & ~_regions(has_value))
    return bool(strays <= MOST_STRAYS * np.count_nonzero(~has_value))
