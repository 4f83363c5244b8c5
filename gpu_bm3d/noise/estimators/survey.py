"""Take a *survey* of some images: the small table of block statistics that every estimator works from.

The backend measures up to 4096 blocks of each image's crops, in each *view*: a channel, or a mix of the channels such
as luminance. `table` describes the rows that come back.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np

from ...backends.base import Backend
from ...backends.statistics import COUNT_COLUMN, MOST_SURVEYED, SURVEY_COLUMNS
from ...common.arrays import Array, namespace, to_host
from ...common.colour import COLOUR_SPACES
from ...common.per_image import PerImage
from ...methods.conversion import working_dtype
from ..bands import MAX_SEPARATE_CHANNELS
from ..frequencies import BLOCK, frequency_range
from ..sampling import thumbnails
from .table import (
    ALL_BLOCKS,
    FLATTEST_6,
    FLATTEST_THREE_QUARTERS,
    SELECTIONS,
    TEXTURE_WEIGHTS,
    by_texture,
    floors_of,
    spectra_of,
)
from .white_variance import white_variance

FEWEST_BLOCKS = 8  # with fewer, a table says nothing
BLOCKS_PER_BAND = 1024  # in an image with bands. So few do, since the other bands show a band's noise too
INVERSE_GOLDEN_RATIO = 0.6180339887

# Chroma's fine noise as a share of luminance's variance, under which an image is from a camera. Real cameras' files
# had up to 0.28, and noise that was independent between the channels 0.35 or more.
WEAK_CHROMA = 0.33
UNLIKE_ENERGY = 1 / 36  # channels are unlike if one has under this share of another's energy: a sixth of its contrast
ENLARGED_SHARE = 0.6  # an image was enlarged if more than this share of its pixels repeat their neighbours

WIDEST_SCALE = 1000  # typical steps between neighbours: a hot pixel or a no-data value must not set the scale
WILD = 100  # scales from the median. A pixel further out is left out, as if it were missing

_CAMERA_FREQUENCIES = frequency_range(4, 9)
_CONTRAST_FREQUENCIES = frequency_range(1, 6)


@dataclass(frozen=True, eq=False)
class Survey(PerImage):
    """The statistics of some images' blocks, in the *survey's units*: ``(image - offset) / scale``.

    The table's views are the images' *own* channels, and then those of `colours` if it is set. The *filtered*
    channels are the latter if there are any, and otherwise the former.
    """

    table: np.ndarray  # (images, views, selections, SURVEY_COLUMNS)
    offset: np.ndarray  # (images, channels): the median
    scale: np.ndarray  # (images,): about the range of the values
    limits: np.ndarray  # (images, channels, 2): the least and greatest value, which may be clipped; NaN if they agree
    rough_sigma: np.ndarray  # (images, channels), in the images' units, for images with too few blocks
    enlarged: np.ndarray  # (images,): whether most pixels repeat their neighbours
    colours: str | None  # one of `COLOUR_SPACES`
    omit: bool  # whether NaN and infinities are taken for missing pixels
    crop_size: tuple[int, int]  # of each crop in the montages that were surveyed
    pixels: int  # in each montage
    placed: int  # blocks in each montage, usable or not

    def may_have_missing(self, crops: Array) -> bool:
        """Return whether the crops that were surveyed can have missing pixels."""
        return self.omit and crops.dtype.kind == "f"

    @property
    def channels(self) -> int:
        """How many channels each image has."""
        return self.offset.shape[1]

    @property
    def blocks(self) -> np.ndarray:
        """How many blocks of each image were usable: not blank, missing or clipped."""
        return by_texture(self.table)[:, 0, ALL_BLOCKS, COUNT_COLUMN]

    @property
    def usable_share(self) -> np.ndarray:
        """The share of each image's blocks that were usable."""
        return self.blocks / max(1, self.placed)

    @property
    def own(self) -> np.ndarray:
        """The table for the images' own channels."""
        return self.table[:, : self.channels]

    @property
    def filtered(self) -> np.ndarray:
        """The table for the filtered channels."""
        return self.table[:, -self.channels :]

    @property
    def has_camera_colours(self) -> np.ndarray:
        """Which images have much less fine noise in chroma than in luminance, as demosaicing and JPEG leave it."""
        variances = self.floors[:, :, FLATTEST_6] @ _CAMERA_FREQUENCIES
        luminance = variances[:, 0]
        chroma = variances[:, 1:].mean(axis=1)
        return chroma < WEAK_CHROMA * luminance

    @property
    def has_unlike_channels(self) -> np.ndarray:
        """Which images have a channel that varies far less than another."""
        rows = by_texture(self.own)[:, :, FLATTEST_THREE_QUARTERS]
        energies = spectra_of(rows) @ _CONTRAST_FREQUENCIES
        return energies.min(axis=1) < UNLIKE_ENERGY * energies.max(axis=1)

    @cached_property
    def floors(self) -> np.ndarray:
        """Each coefficient's mean square in the flattest blocks: ``(images, filtered channels, FLOOR_SHARES, 64)``."""
        return floors_of(self.filtered)

    @cached_property
    def _white(self) -> np.ndarray:
        return white_variance(self.table)

    @property
    def own_white(self) -> np.ndarray:
        """The noise's variance if it is white, in the images' own channels: ``(images, channels)``."""
        return self._white[:, : self.channels]

    @property
    def filtered_white(self) -> np.ndarray:
        """The noise's variance if it is white, in the filtered channels: ``(images, channels)``."""
        return self._white[:, -self.channels :]


class Surveyed(NamedTuple):
    """A survey, with the samples that it was taken from and the backend that can measure them again."""

    backend: Backend
    crops: Array
    thumbnails: np.ndarray  # finite ones, of the whole images
    survey: Survey

    def part(self, images: np.ndarray) -> Self:
        """Pick images by their ascending indices."""
        if len(images) == len(self.crops):
            return self
        return self._replace(
            crops=self.crops[images],
            thumbnails=self.thumbnails[images],
            survey=self.survey.part(images),
        )


def take_survey(backend: Backend, crops: Array, crop_size: tuple[int, int], colours: str | None, omit: bool) -> Survey:
    """Survey some images.

    Parameters
    ----------
    backend : Backend
        Where the blocks are measured.
    crops : array
        The images' montages, ``(images, channels, height, width)``, in their own units.
    crop_size : tuple of int
        The size of each crop in a montage. No block crosses from one crop to another.
    colours : str or None
        A colour space to be surveyed as well as the channels.
    omit : bool
        Whether NaN and infinities are taken for missing pixels.
    """
    raw_thumbnails = to_host(thumbnails.thumbnail(crops))
    values = thumbnails.finite_values(raw_thumbnails)
    ranked = thumbnails.sorted_channels(values)
    offset = ranked[:, :, ranked.shape[2] // 2]
    extremes = ranked[:, :, [0, -1]]
    scale = _choose_scale(values, extremes)

    varies = extremes[..., :1] < extremes[..., 1:]
    limits = np.where(varies, (extremes - offset[..., None]) / scale[:, None, None], np.nan)
    repeats_neighbour = raw_thumbnails[..., ::2] == raw_thumbnails[..., 1::2]
    survey = Survey(
        table=np.empty(0),  # measured below, in these units
        offset=offset,
        scale=scale,
        limits=limits.clip(-2 * WILD, 2 * WILD),  # a wild limit stays wild, and fits in float32
        rough_sigma=np.zeros_like(offset),
        enlarged=repeats_neighbour.mean(axis=(1, 2, 3)) > ENLARGED_SHARE,
        colours=colours,
        omit=omit,
        crop_size=crop_size,
        pixels=crops.shape[2] * crops.shape[3],
        placed=len(_corners_to_measure(crops.shape, crop_size)),
    )

    views = np.eye(survey.channels)
    if colours:
        views = np.vstack([views, COLOUR_SPACES[colours].forward])
    survey = replace(survey, table=_measure(backend, crops, survey, views))
    if (survey.blocks < FEWEST_BLOCKS).any():
        survey = replace(survey, rough_sigma=thumbnails.rough_sigma(values))
    return survey


def in_other_colours(backend: Backend, crops: Array, survey: Survey, colours: str | None) -> Survey:
    """Return the survey of the same crops for another colour space, or for none."""
    if colours == survey.colours:
        return survey
    tables = [survey.own]
    if colours:
        tables.append(_measure(backend, crops, survey, COLOUR_SPACES[colours].forward))
    return replace(survey, table=np.concatenate(tables, axis=1), colours=colours)


def _choose_scale(values: np.ndarray, extremes: np.ndarray) -> np.ndarray:
    """Return a positive scale for each image, given its thumbnail and each channel's least and greatest value."""
    spread = np.ptp(extremes, axis=2).max(axis=1)
    magnitude = np.abs(extremes).max(axis=(1, 2))
    scale_if_blank = np.where(magnitude > 0, magnitude, 1)
    scale = np.where(spread > 0, spread, scale_if_blank)
    return np.minimum(scale, WIDEST_SCALE * thumbnails.typical_step(values))


def _block_starts(side: int, crop_side: int) -> np.ndarray:
    """Return the indices along a montage's side at which a block lies within one crop."""
    return np.flatnonzero(np.arange(side) % crop_side <= crop_side - BLOCK)


@lru_cache(maxsize=64)
def block_corners(size: tuple[int, int], crop_size: tuple[int, int]) -> np.ndarray:
    """Return the top left corners of the blocks to be measured in a montage of some size: int16 ``(blocks, 2)``."""
    tops = _block_starts(size[0], crop_size[0])
    lefts = _block_starts(size[1], crop_size[1])
    positions = len(tops) * len(lefts)
    if positions <= MOST_SURVEYED:
        rows, columns = np.divmod(np.arange(positions), max(1, len(lefts)))
    else:
        # A golden-ratio lattice is even, and meets the grid of JPEG or of an enlargement at every offset.
        blocks = np.arange(MOST_SURVEYED)
        rows = blocks * len(tops) // MOST_SURVEYED
        columns = (blocks * INVERSE_GOLDEN_RATIO % 1 * len(lefts)).astype(int)
    return np.stack([tops[rows], lefts[columns]], axis=1).astype(np.int16)


def _corners_to_measure(shape: tuple[int, ...], crop_size: tuple[int, int]) -> np.ndarray:
    """Return `block_corners` for montages of some shape, thinned out if they have bands."""
    _, channels, height, width = shape
    corners = block_corners((height, width), crop_size)
    if channels <= MAX_SEPARATE_CHANNELS:
        return corners
    step = max(1, len(corners) // BLOCKS_PER_BAND)
    return corners[::step].copy()


def _measure(backend: Backend, crops: Array, survey: Survey, views: np.ndarray) -> np.ndarray:
    """Return the table for some views of the crops. Each row of `views` is a mix of the channels."""
    corners = _corners_to_measure(crops.shape, survey.crop_size)
    table = np.zeros((len(crops), len(views), len(SELECTIONS.share), SURVEY_COLUMNS), np.float32)
    if not len(corners):
        return table
    has_wild = bool((np.abs(survey.limits) > WILD).any())

    def measure(images: Array, limits: Array) -> Array:
        if has_wild:
            images = backend.xp.where(abs(images) > WILD, np.float32("nan"), images)
        if images.shape[1] <= MAX_SEPARATE_CHANNELS:
            return survey_normalised(backend, images, corners, limits, views)
        # Each band is taken as an image, since a view reads all of an image's channels.
        bands = images.reshape(-1, 1, *images.shape[2:])
        return survey_normalised(backend, bands, corners, limits.reshape(-1, 1, 2), np.eye(1)).reshape(table.shape)

    name = "survey", survey.crop_size, views.tobytes(), has_wild
    return run_in_survey_units(backend, measure, crops, survey, table, name)


def survey_normalised(backend: Backend, images: Array, corners: np.ndarray, limits: Array, views: np.ndarray) -> Array:
    """Return the table, on the backend's device, for float32 images that are already in the survey's units."""
    return backend.survey(images, corners, views.astype(np.float32), limits, TEXTURE_WEIGHTS, SELECTIONS)


def run_in_survey_units(
    backend: Backend,
    work: Callable[[Array, Array], Array],
    crops: Array,
    survey: Survey,
    result: np.ndarray,
    name: Hashable = None,
) -> np.ndarray:
    """Run ``work(images, limits)`` on the backend's device, and return its answer on the host, shaped like `result`.

    `images` are the crops in the survey's units, with NaN for missing pixels, and `limits` are the survey's. Work that
    has a `name` may be recorded and replayed, as in `Device.submit`.
    """
    xp = backend.xp
    dtype = working_dtype(survey.offset, survey.scale, crops.dtype)
    if dtype.itemsize > np.dtype(np.float64).itemsize:  # no device has long doubles
        dtype = np.dtype(np.float64)
    units = np.empty((2, *survey.offset.shape), dtype)  # one array, for one upload
    units[0] = survey.offset
    units[1] = survey.scale[:, None]
    has_missing = survey.may_have_missing(crops)

    def convert_and_work(originals: Array, units: Array, limits: Array, out: Array) -> None:
        images = backend.normalise(originals, units[0], units[1], None)
        if has_missing:
            images = xp.where(xp.isfinite(originals), images, np.float32("nan"))
        backend.device.assign(out, work(images, limits))

    if namespace(crops) is not xp:
        crops = to_host(crops)
    sources = crops, units, survey.limits.astype(np.float32, order="C")
    float32_bytes = 4 * crops.size
    is_repeatable = not has_missing and float32_bytes < backend.device.most_repeated
    return backend.device.compute(convert_and_work, sources, result, name if is_repeatable else None)
