"""A *glimpse* is a few patches from the middle of a plane. Those of a stack show how its planes compare."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, to_host
from ...methods.missing import fill_missing
from ...methods.motion import MAX_MOTION
from ...methods.neighbourhoods import box_sum
from ..estimators.table import BLOCK
from ..sampling.montages import take_runs
from ..sampling.subjects import crops_of_subjects
from ..sampling.thumbnails import finite_values, typical_step
from .alignment import Aligner, Prepared, moved, overlaps
from .flats import Blocks, Flat, blocks_of, flattest

SIDE = 64  # of a patch, in a large plane
MOST_ALONG = 3  # patches along a side
SMALLEST = BLOCK  # side of a plane that can be judged
WILD = 1e6  # typical steps between neighbours. Values are limited to this, so that no square overflows
REACH = MAX_MOTION + 3  # pixels: a pass searches a little beyond the motion that it finds
SELF_SHIFT = 3  # pixels by which a plane is moved, to compare it with itself
QUIET_SHARE = 0.9  # of the finest detail, that is taken to be free of edges


def _places(side: int) -> np.ndarray:
    """Return the places along a side that the patches take, with a row for each. They keep clear of a letterbox."""
    count = int(np.clip(side // SIDE, 1, MOST_ALONG))
    length = SIDE if count == MOST_ALONG else side // count
    margin = (side - count * length) // 4
    starts = np.linspace(margin, side - length - margin, count).astype(int)
    return starts[:, None] + np.arange(length)


def take_patches(planes: Array, thumbnails: Array) -> Array:
    """Return ``(planes, channels, rows of patches, height, columns of patches, width)``.

    On a canvas that is mostly blank they are taken from the subject, at the same places in every plane.
    """
    rows, columns = map(_places, planes.shape[2:])

    def sample(images: Array) -> Array:
        bands = take_runs(images, rows.ravel(), rows.shape[1], axis=2)
        return take_runs(bands, columns.ravel(), columns.shape[1], axis=3)

    crop_size = rows.shape[1], columns.shape[1]
    taken = crops_of_subjects(planes.swapaxes(0, 1), thumbnails.swapaxes(0, 1), sample, crop_size).swapaxes(0, 1)
    return taken.reshape(*planes.shape[:2], *rows.shape, *columns.shape)


def _mean_square(differences: np.ndarray) -> np.ndarray:
    """Return that of each patch."""
    return np.einsum("...ij,...ij->...", differences, differences) / (differences.shape[-2] * differences.shape[-1])


def _with_gaps_filled(patches: np.ndarray) -> np.ndarray:
    """Fill in scattered missing pixels, which would spoil every block. Holes stay NaN."""
    known = ~np.isnan(patches[None])
    if known.all():
        return patches
    return np.where(box_sum(np, known.astype(np.float32)) > 0, fill_missing(np, patches[None]), np.nan)[0]


def _without_stripes(patches: np.ndarray) -> np.ndarray:
    lines = patches.mean(axis=-1, keepdims=True) + patches.mean(axis=-2, keepdims=True)
    return patches - lines + 2 * patches.mean(axis=(-2, -1), keepdims=True)


class PlaneComparison(NamedTuple):
    """Two planes, of which the second has been moved onto the first. Blurred squares have one for each patch."""

    shifts: np.ndarray  # (patches, 2)
    flat: Flat
    between: np.ndarray  # the mean square of their difference, blurred over 3x3
    brightening: np.ndarray  # the part of that which is a change of the whole patch's mean
    within: np.ndarray  # the same as `between`, for each plane and itself `SELF_SHIFT` pixels aside


class Glimpses:
    """The glimpses of some planes. Figures are of the mean of the channels, in units of `scale` from `offset`."""

    def __init__(self, patches: Array, follows_motion: bool, striped: bool) -> None:
        planes, channels, _, height, _, width = patches.shape
        self.patches = to_host(patches).transpose(0, 2, 4, 1, 3, 5).reshape(planes, -1, channels, height, width)
        if self.patches.shape[1] == MOST_ALONG**2:  # the corners and the middle say as much, in half the time
            self.patches = self.patches[:, ::2]
        self.can_judge = min(height, width) >= SMALLEST
        self._striped = striped
        self.reach = min(REACH, min(height, width) // 3) if follows_motion else 0
        self._comparisons: dict[tuple[int, int], PlaneComparison] = {}
        self._aligner = Aligner((height, width), self.reach) if self.reach else None

        sample = self.patches[:, :, 0, ::BLOCK, : width - width % 2].reshape(1, 1, -1, width - width % 2 or 1)
        values = finite_values(sample) if self.can_judge else np.zeros((1, 1, 1, 2))
        step = float(typical_step(values)[0])
        self.offset = float(np.median(values))
        self.scale = step if np.isfinite(step) else 1.0

    @property
    def channels(self) -> int:
        """How many each plane has."""
        return self.patches.shape[2]

    def __len__(self) -> int:
        return len(self.patches)

    def normalised(self, values: np.ndarray) -> np.ndarray:
        """Return values in this object's units. A missing one is NaN."""
        if values.dtype.kind in "iu" and values.itemsize <= 2:  # float32 holds these, and none is wild or missing
            return (values - np.float32(self.offset)) / np.float32(self.scale)
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = ((values - np.float64(self.offset)) / self.scale).clip(-WILD, WILD).astype(np.float32)
        scaled[np.isinf(values)] = np.nan
        return scaled

    @cached_property
    def _grey(self) -> list[np.ndarray]:
        planes = map(self.normalised, self.patches)
        return [_with_gaps_filled(each.mean(axis=1) if self.channels > 1 else each[:, 0]) for each in planes]

    def detail(self) -> np.ndarray:
        """Return ``(planes, channels)``: the mean square of the finest detail, less its largest values."""
        found = []
        for patches in self.patches:
            values = self.normalised(patches[..., : patches.shape[-2] // 2 * 2, : patches.shape[-1] // 2 * 2])
            across = values[..., ::2] - values[..., 1::2]
            squares = np.nan_to_num(across[..., ::2, :] - across[..., 1::2, :]).swapaxes(0, 1) ** 2
            ranked = np.sort(squares.reshape(len(squares), -1))
            found.append(ranked[:, : int(QUIET_SHARE * ranked.shape[1])].mean(axis=1))
        return np.array(found)

    @cached_property
    def _blurred(self) -> list[np.ndarray]:
        """Noise is a ninth of what it was, so that what is left of a difference is mostly the picture's."""
        filled: Iterable[np.ndarray] = (fill_missing(np, grey[None]) for grey in self._grey)
        if self._striped:
            filled = map(_without_stripes, filled)
        return [box_sum(np, each, "edge")[0] / 9 for each in filled]

    @cached_property
    def _within(self) -> list[np.ndarray]:
        down = (_mean_square(each[:, SELF_SHIFT:] - each[:, :-SELF_SHIFT]) for each in self._blurred)
        across = (_mean_square(each[..., SELF_SHIFT:] - each[..., :-SELF_SHIFT]) for each in self._blurred)
        return [(a + b) / 2 for a, b in zip(down, across, strict=True)]

    @cached_property
    def _blocks(self) -> list[Blocks]:
        return [blocks_of(grey) for grey in self._grey]

    @cached_property
    def flats(self) -> list[Flat]:
        """The flattest blocks of each plane."""
        return [flattest(blocks) for blocks in self._blocks]

    @cached_property
    def _prepared(self) -> list[Prepared]:
        return [self._aligner.prepare(blurred) for blurred in self._blurred] if self._aligner else []

    def _find_shifts(self, first: int, second: int) -> np.ndarray:
        if not self._aligner:
            return np.zeros((self.patches.shape[1], 2), int)
        return self._aligner.find_shifts(self._prepared[first], self._prepared[second])

    def _compare(self, first: int, second: int) -> PlaneComparison:
        shifts = self._find_shifts(first, second)
        pairs = zip(self._blurred[first], self._blurred[second], overlaps(shifts, self.patches.shape[3:]), strict=True)
        differences = [earlier[here] - later[there] for earlier, later, (here, there) in pairs]
        aligned = blocks_of(moved(self._grey[second], shifts)) if shifts.any() else self._blocks[second]
        return PlaneComparison(
            shifts=shifts,
            flat=flattest(self._blocks[first], aligned),
            between=np.array([_mean_square(each) for each in differences]),
            brightening=np.array([each.sum() / each.size for each in differences]) ** 2,
            within=(self._within[first] + self._within[second]) / 2,
        )

    def compare(self, first: int, second: int) -> PlaneComparison:
        """Compare two planes."""
        if (first, second) not in self._comparisons:
            self._comparisons[first, second] = self._compare(first, second)
        return self._comparisons[first, second]
