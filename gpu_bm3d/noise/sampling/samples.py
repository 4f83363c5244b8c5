"""Bounded samples of images. Whatever holds for a whole image is worked out from these, so that its tiles agree."""

import math
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from ...backends.search import MAX_SIDE
from ...backends.statistics import BLOCK_COLUMNS, MOST_SURVEYED
from ...common.arrays import Array
from ..bands import sample_band_pixels
from ..given import NoisePerImage
from ..models import StripeNoise
from ..sigma_maps import SigmaMap
from .glimpse_crops import take_glimpse_crops
from .montages import CROP, CROPS, crop_size_of, montage
from .subjects import crops_of_subjects
from .thumbnails import THUMBNAIL_PIXELS, thumbnail

MOST_POOLED = 16  # images of a batch, from which one model is estimated
PLANE_CROPS = 24  # in the montage of each plane of a stack
MOST_LINES = 256  # complete rows, and columns, in which stripes are measured

# Rough allowances of memory for planning, for each channel.
BYTES_PER_CROP_PIXEL = 6
BYTES_PER_THUMBNAIL_PIXEL = 32
BYTES_PER_BLOCK = 4 * BLOCK_COLUMNS  # its statistics, in float32
BYTES_FOR_TABLES = 1 << 15

_POOLED_FIELDS = ("thumbnails", "crops", "band_pixels", "rows", "columns")


class Samples(NamedTuple):
    """All that is seen of some images before they are denoised.

    Each array has the images along its first axis and the channels along its second. What is not needed is None.
    """

    size: tuple[int, int]  # of the whole images
    crop_size: tuple[int, int]  # of each crop in `crops`
    thumbnails: Array
    crops: Array = None  # montages, in which noise is estimated and masks are found
    band_pixels: Array = None  # a grid of pixels, if the images have bands
    rows: Array = None  # some complete rows, which show stripes along the columns
    columns: Array = None  # some complete columns, transposed
    region_crops: Array = None  # montages, in which the profile `bounded` finds its regions
    pilots: Array = None  # the given pilots, sampled like `region_crops` if there are any, or else like `thumbnails`
    glimpse_crops: Array = None  # by which the planes of a stack are compared

    @classmethod
    def of(
        cls, stack: Array, noise: NoisePerImage, regions: bool = False, pilot: Array = None, crops: int = CROPS
    ) -> Self:
        """Sample ``(images, channels, height, width)``, which may be lazy, as far as their `noise` needs.

        `regions` says whether the profile has any, and `crops` is how many each montage may have.
        """
        size = stack.shape[2:]
        crop_size = crop_size_of(size, crops)
        thumbnails = thumbnail(stack)

        montages = rows = columns = None
        if _needs_crops(noise):
            montages = crops_of_subjects(stack, thumbnails, partial(montage, crops=crops), crop_size)
        if _has_stripes(noise):
            rows, columns = _sample_lines(stack)

        if pilot is None:
            pilots = None
        elif regions:
            pilots = montage(pilot)
        else:
            pilots = thumbnail(pilot)

        return cls(
            size=size,
            crop_size=crop_size,
            thumbnails=thumbnails,
            crops=montages,
            band_pixels=sample_band_pixels(stack),
            rows=rows,
            columns=columns,
            region_crops=montage(stack) if regions else None,
            pilots=pilots,
        )

    @classmethod
    def of_slab(cls, planes: Array, noise: NoisePerImage, pilot: Array = None) -> Self:
        """Sample some planes of a video or a volume."""
        samples = cls.of(planes, noise, pilot=pilot, crops=PLANE_CROPS)
        return samples._replace(glimpse_crops=take_glimpse_crops(planes, samples.thumbnails))

    @property
    def are_planes(self) -> bool:
        """Whether the images are the planes of a stack."""
        return self.glimpse_crops is not None

    def part(self, images: slice | np.ndarray) -> Self:
        """Return the samples of some of the images."""
        arrays = {name: value[images] for name, value in self._asdict().items() if hasattr(value, "shape")}
        return self._replace(**arrays)

    def pooled(self, images: np.ndarray) -> Self:
        """Join the samples of a few of these `images`, one below another, so that they give one estimate."""
        images = images[spread_over(len(images), self.size)]
        joined = {}
        for name in _POOLED_FIELDS:
            sample = getattr(self, name)
            if sample is not None:
                _, channels, _, width = sample.shape
                joined[name] = sample[images].swapaxes(0, 1).reshape(1, channels, -1, width)
        return self._replace(**joined)


def spread_over(count: int, size: tuple[int, int]) -> slice:
    """Pick the images to be pooled, from all along `count` images of some size."""
    montage_height = min(size[0], CROPS * CROP)  # at most
    most = min(MOST_POOLED, MAX_SIDE // montage_height)
    return slice(None, None, math.ceil(count / most))


def bytes_needed(shape: tuple[int, int, int], noise: NoisePerImage, regions: bool) -> int:
    """Return about how much memory it takes to plan one image of ``(channels, height, width)``."""
    channels, height, width = shape
    pixels = min(height * width, CROPS * CROP**2)
    per_channel = BYTES_PER_THUMBNAIL_PIXEL * min(pixels, THUMBNAIL_PIXELS)
    if regions or _needs_crops(noise):
        views_per_channel = 2 if channels == 3 else 1  # colour is also surveyed as luminance and chroma
        blocks = min(pixels, MOST_SURVEYED) * views_per_channel
        per_channel += BYTES_PER_CROP_PIXEL * pixels + BYTES_PER_BLOCK * blocks + BYTES_FOR_TABLES
    return channels * per_channel


def _needs_crops(noise: NoisePerImage) -> bool:
    """Return whether the noise is anything but sigmas. Even a given model needs crops, to find masks in."""
    return not isinstance(noise, np.ndarray | SigmaMap)


def _has_stripes(noise: NoisePerImage) -> bool:
    if isinstance(noise, np.ndarray | SigmaMap):
        return False
    distinct = {id(each): each for each in noise}.values()  # a batch mostly repeats one object
    return any(each == "stripes" or isinstance(each, StripeNoise) for each in distinct)


def _sample_lines(batch: Array) -> tuple[Array, Array]:
    """Return evenly spread complete rows, and complete columns that are transposed into rows."""
    height, width = batch.shape[2:]
    row_step = math.ceil(height / MOST_LINES)
    column_step = math.ceil(width / MOST_LINES)
    rows = batch[:, :, row_step // 2 :: row_step]
    columns = batch[:, :, :, column_step // 2 :: column_step]
    return rows, columns.swapaxes(2, 3)
