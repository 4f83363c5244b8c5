"""A *mask* is a large region of one exact value, such as the zeros round a stripped brain. It has no noise."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..common.arrays import Array, to_host
from ..common.per_image import PerImage
from ..methods.masks import SEED_SIDE, connected
from ..methods.neighbourhoods import box_sum
from .sampling.thumbnails import finite_values

FEWEST_CELLS = 2  # of a thumbnail and of the corners, that must have the value for it to be looked for
LEAST_SHARE = 0.015  # of the sampled pixels, and
FEWEST_PIXELS = 2 * SEED_SIDE**2
# A mask's edge is a clean line. That of faint photon counts, of clipped noise or of a highlight is ragged.
MOST_RAGGED = 0.2  # of the pixels that touch the region: how many beside it have its value, and fit no square
MOST_ALONE = 0.001  # of the region: pixels that stand alone in it, as photons do
MOST_RIM = 0.4  # of the other pixels, that touch it. More do in print or a line drawing, of which it is the paper
# A flat part of a picture fades into the rest.
LEAST_STEP = 3  # of the smallest difference between two values, from the region to most pixels that touch it
PICTURE_RANGE = (0.02, 0.98)  # quantiles. A mask is far if it lies outside them by more than their distance
MOST_STRAYS = 0.002  # of the other pixels, that may have the value too for all those to be taken for the mask


def _commonest_blank(cells: np.ndarray) -> np.ndarray | None:
    """Return the value of most of those ``(channels, cells, 4)`` that have just one."""
    values = cells[:, (cells == cells[..., :1]).all(axis=(0, 2)), 0]
    if values.shape[1] < FEWEST_CELLS:
        return None
    values, counts = np.unique(values, axis=1, return_counts=True)
    return values[:, counts.argmax()] if counts.max() >= FEWEST_CELLS else None


def _cells(thumbnails: Array, crops: Array) -> np.ndarray:
    """Return ``(images, channels, cells, 4)``: those of the thumbnails, and the corners, where a border is."""
    ends = np.array([0, 1, -2, -1])
    corners = crops[:, :, ends[:, None] % crops.shape[2], ends % crops.shape[3]]
    found = []
    for sample in map(to_host, (thumbnails, corners)):
        images, channels, height, _ = sample.shape
        found.append(
            sample.reshape(images, channels, height // 2, 2, -1, 2).swapaxes(3, 4).reshape(images, channels, -1, 4)
        )
    return np.concatenate(found, axis=2)


@dataclass(frozen=True, eq=False)
class Masks(PerImage):
    """Each image's mask, if it has one."""

    is_present: np.ndarray  # (images,)
    values: np.ndarray  # (images, channels), in the images' type
    is_everywhere: np.ndarray  # (images,): whether it is all the pixels of that value, and not only the large regions

    @classmethod
    def of(cls, thumbnails: Array, crops: Array) -> Self:
        """Look for them in the images' samples."""
        cells = _cells(thumbnails, crops)
        is_present, is_everywhere = np.zeros((2, len(cells)), bool)
        values = np.zeros(cells.shape[:2], cells.dtype)
        may_have = (cells == cells[..., :1]).all(axis=(1, 3)).sum(axis=1) >= FEWEST_CELLS
        suspects = np.flatnonzero(may_have)
        for i, image in zip(suspects, to_host(crops[suspects]) if suspects.size else (), strict=True):
            if (value := _commonest_blank(cells[i])) is not None:
                values[i] = value
                is_present[i], is_everywhere[i] = _judge(image[None], value[:, None, None])
        return cls(is_present=is_present, values=values, is_everywhere=is_everywhere)

    def left_out_of(self, thumbnails: np.ndarray) -> np.ndarray:
        """Return finite thumbnails with a typical value in place of the masks."""
        if not self.is_present.any():
            return thumbnails
        is_mask = (thumbnails == self.values[..., None, None]).all(axis=1) & self.is_present[:, None, None]
        is_mask[is_mask.all(axis=(1, 2))] = False
        return finite_values(np.where(is_mask[:, None], np.nan, thumbnails))

    def far_ones_missing(self, crops: Array) -> np.ndarray | None:
        """Return the crops with NaN for each mask whose edge is far stronger than the picture; or None if none is."""
        if not self.is_present.any():
            return None
        values = to_host(crops)
        is_far = np.zeros((len(values), 1, *values.shape[2:]), bool)
        for i in np.flatnonzero(self.is_present):
            is_mask = (values[i] == self.values[i, :, None, None]).all(axis=0)
            low, high = np.nanquantile(values[i][:, ~is_mask].astype(float), PICTURE_RANGE)
            is_far[i] = is_mask & ((self.values[i] < 2 * low - high) | (self.values[i] > 2 * high - low)).any()
        return (
            np.where(is_far, np.nan, values.astype(np.result_type(np.float32, values.dtype))) if is_far.any() else None
        )


def _judge(image: np.ndarray, value: np.ndarray) -> tuple[bool, bool]:
    """Return whether the pixels that have a value hold a mask, and whether nearly all of them are in it."""
    has_value = (image == value).all(axis=1, keepdims=True)
    region = connected(np, has_value, growth=1)
    if region.sum() < max(FEWEST_PIXELS, LEAST_SHARE * region.size):
        return False, False
    touching = ~region & (box_sum(np, region.astype(np.uint8)) > 0)
    if np.count_nonzero(touching & has_value) > MOST_RAGGED * touching.sum():
        return False, False
    if touching.sum() > MOST_RIM * np.count_nonzero(~region):
        return False, False
    is_alone = ~has_value & (box_sum(np, has_value.astype(np.uint8)) == SEED_SIDE**2 - 1)
    if is_alone.sum() > MOST_ALONE * region.sum():
        return False, False
    steps = np.abs(image[0][:, (touching & ~has_value)[0, 0]].astype(float) - value[:, 0]).max(axis=0)
    steps = steps[np.isfinite(steps)]
    finest = np.diff(np.unique(steps), prepend=0).min(initial=np.inf)
    if not steps.size or np.median(steps) < LEAST_STEP * finest:
        return False, False
    strays = np.count_nonzero(has_value & ~connected(np, has_value))
    return True, bool(strays <= MOST_STRAYS * np.count_nonzero(~has_value))
