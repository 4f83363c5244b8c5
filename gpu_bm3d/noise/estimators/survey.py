"""Take a *survey* of some images: the small table that every estimator works from."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ...backends.base import Backend
from ...backends.statistics import COUNT_COLUMN, MOST_SURVEYED, SPECTRUM_COLUMNS, SURVEY_COLUMNS
from ...common.arrays import Array, namespace, to_host
from ...common.colour import COLOUR_SPACES
from ...common.per_image import PerImage
from ...methods.conversion import working_dtype
from ..bands import MAX_SEPARATE_CHANNELS
from ..sampling import thumbnails
from .table import BLOCK, SELECTIONS, SHARES, TEXTURE_WEIGHTS, band, by_texture, floors_of, white_variance

FEWEST_BLOCKS = 8  # with fewer, a table says nothing
IN_A_BAND = 1024  # blocks. Fewer do, since the other bands show its noise too
WEAK_CHROMA = 0.33  # of luminance's variance. Real cameras' files had up to 0.28, and independent noise 0.35 or more
UNLIKE = 1 / 36  # of another channel's energy
WIDEST_SCALE = 1000  # typical steps between neighbours: a hot pixel or a no-data value must not set the scale
WILD = 100  # times that scale from the middle value. A pixel so far out is left out, as if it were missing
ENLARGED = 0.6  # share of pixels that repeat their neighbours


@dataclass(frozen=True, eq=False)
class Survey(PerImage):
    """The table, in units of `scale` from `offset`. Its views are the channels, then those of any `colours`."""

    table: np.ndarray  # (images, views, selections, SURVEY_COLUMNS)
    offset: np.ndarray  # (images, channels)
    scale: np.ndarray  # (images,)
    limits: np.ndarray  # (images, channels, 2): the least and the greatest value, where they may have been clipped
    rough_sigma: np.ndarray  # (images, channels), in the image's units, for images with too few blocks
    enlarged: np.ndarray  # (images,): whether most pixels repeat their neighbours
    colours: str | None
    omit: bool  # whether pixels may be missing
    crop_size: tuple[int, int]  # the size of the pieces of the crops
    pixels: int  # in the sample of one image
    placed: int  # blocks in it

    @property
    def blocks(self) -> np.ndarray:
        """How many blocks of each image were of use."""
        return self.table[:, 0, len(SHARES) - 1, COUNT_COLUMN]

    @property
    def usable_share(self) -> np.ndarray:
        """The same, as a share of the blocks that were placed."""
        return self.blocks / max(1, self.placed)

    @property
    def own(self) -> np.ndarray:
        """The table for the image's own channels."""
        return self.table[:, : self.offset.shape[1]]

    @property
    def filtered(self) -> np.ndarray:
        """The table for the channels that are filtered."""
        return self.table[:, -self.offset.shape[1] :]

    @property
    def has_camera_colours(self) -> np.ndarray:
        """Which images have much less fine noise in chroma than in luminance, as demosaicing and JPEG leave it."""
        fine = self.floors[:, :, 1] @ band(4, 9)
        return fine[:, 1:].mean(axis=1) < WEAK_CHROMA * fine[:, 0]

    @property
    def has_unlike_channels(self) -> np.ndarray:
        """Which images have a channel that varies far less than another."""
        energies = by_texture(self.own)[:, :, SHARES.index(3 / 4), :SPECTRUM_COLUMNS] @ band(1, 6)
        return energies.min(axis=1) < UNLIKE * energies.max(axis=1)

    @cached_property
    def floors(self) -> np.ndarray:
        """Each coefficient's mean square in the flattest blocks: ``(images, channels, HALF_SHARES, 64)``."""
        return floors_of(self.filtered)

    @cached_property
    def _white(self) -> np.ndarray:
        return white_variance(self.table)

    @property
    def own_white(self) -> np.ndarray:
        """The variance of white noise in the image's own channels."""
        return self._white[:, : self.offset.shape[1]]

    @property
    def filtered_white(self) -> np.ndarray:
        """The same in the channels that are filtered."""
        return self._white[:, -self.offset.shape[1] :]


@lru_cache(maxsize=64)
def block_corners(size: tuple[int, int], crop_size: tuple[int, int]) -> np.ndarray:
    """Spread blocks over a sample that is made of pieces, so that none crosses a seam."""
    places = [
        np.flatnonzero(np.arange(side) % each <= each - BLOCK) for side, each in zip(size, crop_size, strict=True)
    ]
    positions = len(places[0]) * len(places[1])
    if positions <= MOST_SURVEYED:
        rows, columns = np.divmod(np.arange(positions), max(1, len(places[1])))
    else:  # a golden-ratio lattice is even, and meets the grid of JPEG or of an enlargement at every offset
        rows = np.arange(MOST_SURVEYED) * len(places[0]) // MOST_SURVEYED
        columns = (np.arange(MOST_SURVEYED) * 0.6180339887 % 1 * len(places[1])).astype(int)
    return np.stack([places[0][rows], places[1][columns]], axis=1).astype(np.int16)


def _corners(shape: tuple[int, ...], crop_size: tuple[int, int]) -> np.ndarray:
    corners = block_corners(shape[2:], crop_size)
    return corners if shape[1] <= MAX_SEPARATE_CHANNELS else corners[:: max(1, len(corners) // IN_A_BAND)].copy()


def survey_normalised(backend: Backend, planes: Array, corners: np.ndarray, limits: Array, views: np.ndarray) -> Array:
    """Return the table for some normalised planes, on the backend's device. Each view is a mix of their channels."""
    return backend.survey(planes, corners, views.astype(np.float32), limits, TEXTURE_WEIGHTS, SELECTIONS)


def on_planes(
    backend: Backend,
    work: Callable[[Array, Array], Array],
    crops: Array,
    survey: Survey,
    result: np.ndarray,
    name: Hashable = None,
) -> np.ndarray:
    """Return ``work(planes, limits)`` from the backend, shaped like `result`. `name` is as in `Device.submit`.

    The planes are the crops in the survey's units, with NaN for missing pixels.
    """
    xp = backend.xp
    dtype = working_dtype(survey.offset, survey.scale, crops.dtype)
    numbers = np.empty((2, *survey.offset.shape), np.float64 if dtype.itemsize > 8 else dtype)
    numbers[0], numbers[1] = survey.offset, survey.scale[:, None]
    has_missing = survey.omit and crops.dtype.kind == "f"

    def normalised_work(images: Array, numbers: Array, limits: Array, out: Array) -> None:
        planes = backend.normalise(images, numbers[0], numbers[1], None)
        if has_missing:
            planes = xp.where(xp.isfinite(images), planes, np.float32("nan"))
        backend.device.assign(out, work(planes, limits))

    sources = crops if namespace(crops) is xp else to_host(crops), numbers, survey.limits.astype(np.float32, order="C")
    is_repeatable = not has_missing and 4 * crops.size < backend.device.most_repeated
    return backend.device.compute(normalised_work, sources, result, name if is_repeatable else None)


def _measure(backend: Backend, crops: Array, survey: Survey, views: np.ndarray) -> np.ndarray:
    """Return the table for some views of the crops, in the survey's units."""
    corners = _corners(crops.shape, survey.crop_size)
    table = np.zeros((len(crops), len(views), len(SELECTIONS.share), SURVEY_COLUMNS), np.float32)
    if not len(corners):
        return table
    has_wild = bool((np.abs(survey.limits) > WILD).any())

    def work(planes: Array, limits: Array) -> Array:
        if has_wild:
            planes = backend.xp.where(abs(planes) > WILD, np.float32("nan"), planes)
        if planes.shape[1] <= MAX_SEPARATE_CHANNELS:
            return survey_normalised(backend, planes, corners, limits, views)
        # Each band is taken as an image, since a view reads all of an image's channels.
        bands = planes.reshape(-1, 1, *planes.shape[2:])
        return survey_normalised(backend, bands, corners, limits.reshape(-1, 1, 2), np.eye(1)).reshape(table.shape)

    return on_planes(backend, work, crops, survey, table, name=("survey", survey.crop_size, views.tobytes(), has_wild))


def take_survey(backend: Backend, crops: Array, crop_size: tuple[int, int], colours: str | None, omit: bool) -> Survey:
    """Survey `crops`, which are made of pieces. With `omit`, they may have missing pixels."""
    small = to_host(thumbnails.thumbnail(crops))
    values = thumbnails.finite_values(small)
    ranked = np.sort(thumbnails.flat(values))
    offset = ranked[:, :, ranked.shape[2] // 2]
    extremes = ranked[:, :, [0, -1]]
    spread = np.ptp(extremes, axis=2).max(axis=1)
    peak = np.abs(extremes).max(axis=(1, 2))
    scale = np.where(spread, spread, np.where(peak, peak, 1))
    scale = np.minimum(scale, WIDEST_SCALE * thumbnails.typical_step(values))
    varies = extremes[..., :1] < extremes[..., 1:]
    limits = np.where(varies, (extremes - offset[..., None]) / scale[:, None, None], np.nan)
    survey = Survey(
        table=np.empty(0),
        offset=offset,
        scale=scale,
        limits=limits.clip(-2 * WILD, 2 * WILD),
        rough_sigma=np.zeros_like(offset),
        enlarged=(small[..., ::2] == small[..., 1::2]).mean(axis=(1, 2, 3)) > ENLARGED,
        colours=colours,
        omit=omit,
        crop_size=crop_size,
        pixels=crops.shape[2] * crops.shape[3],
        placed=len(_corners(crops.shape, crop_size)),
    )
    views = np.eye(crops.shape[1])
    if colours:
        views = np.vstack([views, COLOUR_SPACES[colours].forward])
    survey = replace(survey, table=_measure(backend, crops, survey, views))
    if (survey.blocks < FEWEST_BLOCKS).any():
        return replace(survey, rough_sigma=thumbnails.rough_sigma(values))
    return survey


def in_other_colours(backend: Backend, crops: Array, survey: Survey, colours: str | None) -> Survey:
    """Return the survey of the same crops for another colour space, or for none."""
    if colours == survey.colours:
        return survey
    tables = [survey.own]
    if colours:
        tables.append(_measure(backend, crops, survey, COLOUR_SPACES[colours].forward))
    return replace(survey, table=np.concatenate(tables, axis=1), colours=colours)
