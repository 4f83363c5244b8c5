"""Bounded samples of images. Whatever holds for a whole image is worked out from one, so tiles agree."""

from functools import partial
from typing import NamedTuple, Self

import numpy as np

from ...backends.search import MAX_SIDE
from ...backends.statistics import BLOCK_COLUMNS, MOST_SURVEYED
from ...common.arrays import Array
from ..bands import sample_spectra
from ..given import NoisePerImage
from ..models import StripeNoise
from ..sigma_maps import SigmaMap
from ..stacks.glimpses import take_patches
from .montages import CROP, CROPS, montage, piece_of
from .subjects import crops_of_subjects
from .thumbnails import CELLS, thumbnail

POOLED = 16  # images of a batch, for one model
PLANE_CROPS = 24  # of each plane of a stack
LINES = 256  # whole rows or columns, in which stripes are measured


def lines(stack: Array) -> tuple[Array, Array]:
    """Return some whole rows, and some whole columns as rows."""
    down, across = (-(-side // LINES) for side in stack.shape[2:])
    return stack[:, :, down // 2 :: down], stack[:, :, :, across // 2 :: across].swapaxes(2, 3)


def _needs(noise: NoisePerImage) -> tuple[bool, bool]:
    """Return whether crops are needed, as they are for any noise but a sigma, and whether any has stripes."""
    if isinstance(noise, np.ndarray | SigmaMap):
        return False, False
    described = {id(each): each for each in noise}.values()
    striped = any(each == "stripes" or isinstance(each, StripeNoise) for each in described)
    return True, striped


def bytes_needed(shape: tuple[int, int, int], noise: NoisePerImage, regions: bool) -> int:
    """Return about how much memory it takes to plan one image."""
    channels, height, width = shape
    pixels, views = min(height * width, CROPS * CROP**2), 2 if channels == 3 else 1
    surveyed = 6 * pixels + 4 * BLOCK_COLUMNS * min(pixels, MOST_SURVEYED) * views + (1 << 15)
    needs_crops, _ = _needs(noise)
    return channels * ((surveyed if needs_crops or regions else 0) + 32 * min(pixels, 4 * CELLS**2))


class Samples(NamedTuple):
    """All that is seen of some images before they are denoised. What is not needed is None."""

    size: tuple[int, int]  # of the whole images
    crop_size: tuple[int, int]  # of the crops
    thumbnails: Array
    crops: Array = None  # in which noise is estimated, and masks are found
    spectra: Array = None  # some pixels, if the images have bands
    rows: Array = None
    columns: Array = None
    region_crops: Array = None  # in which `bounded` finds its regions
    pilots: Array = None  # sampled like those, or else like the thumbnails
    glimpse_crops: Array = None  # of a stack's planes, for their glimpses

    @classmethod
    def of(
        cls, stack: Array, noise: NoisePerImage, regions: bool = False, pilot: Array = None, crops: int = CROPS
    ) -> Self:
        """Sample a stack, which may be lazy, for this noise."""
        needs_crops, striped = _needs(noise)
        rows, columns = lines(stack) if striped else (None, None)
        thumbnails, crop_size = thumbnail(stack), piece_of(stack.shape[2:], crops)
        return cls(
            size=stack.shape[2:],
            crop_size=crop_size,
            thumbnails=thumbnails,
            crops=crops_of_subjects(stack, thumbnails, partial(montage, crops=crops), crop_size)
            if needs_crops
            else None,
            spectra=sample_spectra(stack),
            rows=rows,
            columns=columns,
            region_crops=montage(stack) if regions else None,
            pilots=None if pilot is None else (montage if regions else thumbnail)(pilot),
        )

    @classmethod
    def of_slab(cls, planes: Array, noise: NoisePerImage, pilot: Array = None) -> Self:
        """Sample some planes of a video or a volume."""
        seen = cls.of(planes, noise, pilot=pilot, crops=PLANE_CROPS)
        return seen._replace(glimpse_crops=take_patches(planes, seen.thumbnails))

    @property
    def are_planes(self) -> bool:
        """Whether these are of a stack, of which any part may be blank."""
        return self.glimpse_crops is not None

    def part(self, images: slice | np.ndarray) -> Self:
        """Return the samples of some of the images."""
        arrays = {name: each for name, each in self._asdict().items() if hasattr(each, "shape")}
        return self._replace(**{name: each[images] for name, each in arrays.items()})

    def pooled(self, images: np.ndarray) -> Self:
        """Return the samples of one image that has the pieces of some of these, one below another."""
        images = images[spread_over(len(images), self.size)]
        joined = {}
        for name in ("thumbnails", "crops", "spectra", "rows", "columns"):
            if (sample := getattr(self, name)) is not None:
                joined[name] = sample[images].swapaxes(0, 1).reshape(1, sample.shape[1], -1, sample.shape[3])
        return self._replace(**joined)


def spread_over(count: int, size: tuple[int, int]) -> slice:
    """Pick a few of so many images of a size, from all along them, to be pooled."""
    tallest = min(size[0], CROPS * CROP)
    return slice(None, None, -(-count // min(POOLED, MAX_SIDE // tallest)))
