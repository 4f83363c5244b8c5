"""A *glimpse* is a few crops from one plane. Those of a stack's planes show how the planes compare."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, to_host
from ...methods.missing import fill_missing
from ...methods.motion import MAX_MOTION
from ...methods.neighbourhoods import box_sum
from ..frequencies import BLOCK
from ..sampling.glimpse_crops import MOST_ALONG
from ..sampling.thumbnails import diagonal_detail, finite_values, typical_step
from .alignment import Aligner, Prepared, overlaps, shifted_back
from .flats import Blocks, Flat, blocks_of, flattest

WILD = 1e6  # typical steps between neighbours. Values are limited to this, so that no square overflows
MOST_REACH = MAX_MOTION + 3  # pixels: a pass searches a little beyond the motion that it finds
REACHES_IN_CROP = 3  # a crop's side is at least this many times the largest shift that is tried
SELF_SHIFT = 3  # pixels by which a plane is moved, to compare it with itself
QUIET_SHARE = 0.9  # of the finest detail: the smallest values, which are taken to be free of edges
BLUR_AREA = 9  # pixels in the 3x3 square of `box_sum`


class PlaneComparison(NamedTuple):
    """Two planes, of which the second has been aligned with the first. The last three arrays are ``(crops,)``."""

    shifts: np.ndarray  # (crops, 2): the motion from the first to the second, down and across
    flat: Flat  # the blocks that are flattest in both
    between: np.ndarray  # the mean square of their difference, once they are blurred
    brightening: np.ndarray  # the part of that which is a change in the whole crop's mean
    within: np.ndarray  # as `between`, for each plane and itself `SELF_SHIFT` pixels aside: a measure of its detail


class Glimpses:
    """The glimpses of some planes. Their figures are for the mean of the channels, as ``(value - offset) / scale``.

    Parameters
    ----------
    crops : array
        What `take_glimpse_crops` returned.
    follows_motion : bool
        Whether planes are aligned before they are compared, as the frames of a video are.
    striped : bool
        Whether the planes have stripes, which are then kept out of the alignment.

    Attributes
    ----------
    crops : ndarray
        ``(planes, crops, channels, height, width)``, in the planes' own units.
    can_judge : bool
        Whether the crops are large enough to hold a block. If not, the planes cannot be compared.
    reach : int
        The largest shift that is tried, in pixels along each axis.
    """

    def __init__(self, crops: Array, follows_motion: bool, striped: bool) -> None:
        planes, channels, _, height, _, width = crops.shape
        self.crops = to_host(crops).transpose(0, 2, 4, 1, 3, 5).reshape(planes, -1, channels, height, width)
        if self.crops.shape[1] == MOST_ALONG**2:  # the corners and the middle say as much, in half the time
            self.crops = self.crops[:, ::2]

        shorter_side = min(height, width)
        self.can_judge = shorter_side >= BLOCK
        self.reach = min(MOST_REACH, shorter_side // REACHES_IN_CROP) if follows_motion else 0
        self.offset, self.scale = _choose_units(self.crops) if self.can_judge else (0.0, 1.0)

        self._striped = striped
        self._aligner = Aligner((height, width), self.reach) if self.reach else None
        self._comparisons: dict[tuple[int, int], PlaneComparison] = {}

    def __len__(self) -> int:
        return len(self.crops)

    @property
    def channels(self) -> int:
        """How many channels each plane has."""
        return self.crops.shape[2]

    @cached_property
    def flats(self) -> list[Flat]:
        """The flattest blocks of each plane."""
        return [flattest(blocks) for blocks in self._blocks]

    def in_units(self, values: np.ndarray) -> np.ndarray:
        """Return ``(values - offset) / scale`` in float32, with NaN for any that is missing."""
        if values.dtype.kind in "iu" and values.itemsize <= 2:  # float32 holds these, and none is wild or missing
            return (values - np.float32(self.offset)) / np.float32(self.scale)
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = (values - np.float64(self.offset)) / self.scale
            scaled = scaled.clip(-WILD, WILD).astype(np.float32)
        scaled[np.isinf(values)] = np.nan
        return scaled

    def detail(self) -> np.ndarray:
        """Return the mean square of each channel's diagonal detail, less its largest values: ``(planes, channels)``."""
        height, width = self.crops.shape[3:]
        energies = []
        for crops in self.crops:
            values = self.in_units(crops[..., : height - height % 2, : width - width % 2])
            squares = np.nan_to_num(diagonal_detail(values)).swapaxes(0, 1) ** 2
            ranked = np.sort(squares.reshape(self.channels, -1))
            quiet_count = int(QUIET_SHARE * ranked.shape[1])
            energies.append(ranked[:, :quiet_count].mean(axis=1))
        return np.array(energies)

    def compare(self, first: int, second: int) -> PlaneComparison:
        """Compare the planes at two indices. The answer is cached."""
        if (first, second) not in self._comparisons:
            self._comparisons[first, second] = self._compare(first, second)
        return self._comparisons[first, second]

    def _compare(self, first: int, second: int) -> PlaneComparison:
        shifts = self._find_shifts(first, second)
        areas = overlaps(shifts, self.crops.shape[3:])
        differences = []
        for earlier, later, (before, after) in zip(self._blurred[first], self._blurred[second], areas, strict=True):
            differences.append(earlier[before] - later[after])
        aligned = blocks_of(shifted_back(self._grey[second], shifts)) if shifts.any() else self._blocks[second]
        return PlaneComparison(
            shifts=shifts,
            flat=flattest(self._blocks[first], aligned),
            between=np.array([_mean_square(difference) for difference in differences]),
            brightening=np.array([difference.sum() / difference.size for difference in differences]) ** 2,
            within=(self._self_differences[first] + self._self_differences[second]) / 2,
        )

    def _find_shifts(self, first: int, second: int) -> np.ndarray:
        if self._aligner is None:
            return np.zeros((self.crops.shape[1], 2), int)
        return self._aligner.find_shifts(self._prepared[first], self._prepared[second])

    @cached_property
    def _grey(self) -> list[np.ndarray]:
        """The mean of each plane's channels, ``(crops, height, width)``."""
        planes = []
        for crops in self.crops:
            values = self.in_units(crops)
            grey = values.mean(axis=1) if self.channels > 1 else values[:, 0]
            planes.append(_with_gaps_filled(grey))
        return planes

    @cached_property
    def _blurred(self) -> list[np.ndarray]:
        """The same, averaged over 3x3 pixels, so that a difference is mostly the picture's and not the noise's."""
        planes = []
        for grey in self._grey:
            filled = fill_missing(np, grey[None])
            if self._striped:
                filled = _without_stripes(filled)
            planes.append(box_sum(np, filled, "edge")[0] / BLUR_AREA)
        return planes

    @cached_property
    def _self_differences(self) -> list[np.ndarray]:
        """The mean square difference between each blurred crop and itself, moved down or across."""
        planes = []
        for crops in self._blurred:
            down = _mean_square(crops[:, SELF_SHIFT:] - crops[:, :-SELF_SHIFT])
            across = _mean_square(crops[..., SELF_SHIFT:] - crops[..., :-SELF_SHIFT])
            planes.append((down + across) / 2)
        return planes

    @cached_property
    def _blocks(self) -> list[Blocks]:
        return [blocks_of(grey) for grey in self._grey]

    @cached_property
    def _prepared(self) -> list[Prepared]:
        if self._aligner is None:
            return []
        return [self._aligner.prepare(blurred) for blurred in self._blurred]


def _choose_units(crops: np.ndarray) -> tuple[float, float]:
    """Return an offset and a scale: the median value, and the typical step between neighbours, in a few rows."""
    width = crops.shape[-1]
    even_width = width - width % 2
    rows = crops[:, :, 0, ::BLOCK, :even_width].reshape(1, 1, -1, even_width)
    values = finite_values(rows)
    step = float(typical_step(values)[0])
    return float(np.median(values)), step if np.isfinite(step) else 1.0


def _mean_square(differences: np.ndarray) -> np.ndarray:
    """Return the mean square over the last two axes."""
    height, width = differences.shape[-2:]
    return np.einsum("...ij,...ij->...", differences, differences) / (height * width)


def _with_gaps_filled(crops: np.ndarray) -> np.ndarray:
    """Fill in scattered missing pixels, which would spoil every block. The inside of a larger hole stays NaN."""
    batch = crops[None]
    is_known = ~np.isnan(batch)
    if is_known.all():
        return crops
    has_known_neighbour = box_sum(np, is_known.astype(np.float32)) > 0
    return np.where(has_known_neighbour, fill_missing(np, batch), np.nan)[0]


def _without_stripes(crops: np.ndarray) -> np.ndarray:
    """Give every row and every column of a crop the mean of the whole crop."""
    line_means = crops.mean(axis=-1, keepdims=True) + crops.mean(axis=-2, keepdims=True)
    return crops - line_means + 2 * crops.mean(axis=(-2, -1), keepdims=True)
