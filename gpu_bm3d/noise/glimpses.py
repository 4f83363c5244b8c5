"""A *glimpse* is a few patches from the middle of a plane. Those of a stack show how its planes compare."""

from collections.abc import Iterable
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import is_lazy, to_host
from ..backends.device import Array
from ..methods.missing import box_sum, fill_missing
from ..methods.motion import MOST_MOTION
from ..methods.transforms import dct_matrix
from .subjects import crops_of_subjects
from .survey import BLOCK, FREQUENCY, IS_EVEN
from .thumbnails import finite_values, typical_step

SIDE = 64  # of a patch, in a large plane
MOST_ALONG = 3  # patches along a side
SMALLEST = BLOCK  # side of a plane that can be judged
WILD = 1e6  # typical steps between neighbours. Values are limited to this, so that no square overflows
REACH = MOST_MOTION + 3  # pixels: a pass searches a little beyond the motion that it finds
APART = 3  # pixels by which a plane is moved, to compare it with itself
RELUCTANCE = 0.15  # of the change with no motion, that motion must save: noise alone may save nearly so much
FLAT_SHARE = 1 / 3  # of the blocks, in which noise is measured
QUIET_SHARE = 0.9  # of the finest detail, that is taken to be free of edges
FEWEST_FLAT = 12  # blocks, if there are so many

# Flat blocks are chosen by their odd coefficients and measured in even ones, as in a survey. Stripes are in neither.
_DOWN, _ACROSS = np.indices((BLOCK, BLOCK)).reshape(2, -1)
_CHOOSING = ~IS_EVEN & (FREQUENCY < BLOCK)
MEASURED = IS_EVEN & (FREQUENCY >= 4) & (_DOWN > 0) & (_ACROSS > 0)
_IS_FINEST = FREQUENCY[MEASURED] >= BLOCK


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
        if is_lazy(images):
            return images[:, :, rows.ravel()][:, :, :, columns.ravel()]
        return images[:, :, rows.reshape(-1, 1), columns.ravel()]

    piece = rows.shape[1], columns.shape[1]
    taken = crops_of_subjects(planes.swapaxes(0, 1), thumbnails.swapaxes(0, 1), sample, piece).swapaxes(0, 1)
    return taken.reshape(*planes.shape[:2], *rows.shape, *columns.shape)


@cache
def _transform() -> np.ndarray:
    return np.kron(dct_matrix(BLOCK), dct_matrix(BLOCK)).T.astype(np.float32)


def _blocks(patches: np.ndarray) -> np.ndarray:
    """Cut ``(patches, height, width)`` into ``(blocks, 64)``."""
    count, height, width = patches.shape
    whole = patches[:, : height - height % BLOCK, : width - width % BLOCK]
    return whole.reshape(count, height // BLOCK, BLOCK, -1, BLOCK).swapaxes(2, 3).reshape(-1, BLOCK**2)


class Flat(NamedTuple):
    """The flattest blocks of one plane, or of two planes at the same places."""

    spectra: np.ndarray  # (planes, blocks, measured coefficients)
    means: np.ndarray  # of the blocks, in the first plane

    @property
    def energy(self) -> float:
        """The mean square of a coefficient: the noise's variance, and a little texture. 0 if all is blank."""
        return float(np.mean(self.spectra**2)) if self.spectra.size else 0.0

    @property
    def change(self) -> float:
        """Half that of the two planes' difference. It is the variance of the noise that they do not share."""
        return float(np.mean((self.spectra[0] - self.spectra[1]) ** 2)) / 2 if self.spectra.size else 0.0

    @property
    def finest(self) -> "Flat":
        """The finer half of the coefficients."""
        return self._replace(spectra=self.spectra[..., _IS_FINEST])

    @property
    def uncertainty(self) -> float:
        """The relative standard error of either."""
        return (2 / max(1, self.spectra[0].size)) ** 0.5


def _flattest(*planes: np.ndarray) -> Flat:
    """Measure the patches of some planes. Blocks that are blank or hold NaN are left out."""
    blocks = np.stack([_blocks(patches) for patches in planes])
    blocks = blocks[:, (np.ptp(blocks, axis=2) > 0).all(axis=0)]
    means = blocks.mean(axis=2, keepdims=True)
    spectra = np.einsum("pbi,ij->pbj", blocks - means, _transform())  # not BLAS, whose threads would spin against ours
    texture = np.square(spectra[..., _CHOOSING]).sum(axis=(0, 2))
    chosen = np.argsort(texture)[: max(FEWEST_FLAT, int(FLAT_SHARE * len(texture)))]
    return Flat(spectra=spectra[:, chosen][..., MEASURED], means=means[0, chosen, 0])


def _mean_square(differences: np.ndarray) -> np.ndarray:
    """Return that of each patch, over what is not NaN."""
    return np.nanmean(np.square(differences), axis=(1, 2))


def _with_gaps_filled(patches: np.ndarray) -> np.ndarray:
    """Fill in scattered missing pixels, which would spoil every block. Holes stay NaN."""
    known = ~np.isnan(patches[None])
    if known.all():
        return patches
    return np.where(box_sum(np, known.astype(np.float32)) > 0, fill_missing(np, patches[None]), np.nan)[0]


def _without_stripes(patches: np.ndarray) -> np.ndarray:
    lines = patches.mean(axis=-1, keepdims=True) + patches.mean(axis=-2, keepdims=True)
    return patches - lines + 2 * patches.mean(axis=(-2, -1), keepdims=True)


class Comparison(NamedTuple):
    """Two planes, of which the second has been moved onto the first. Blurred squares have one for each patch."""

    shifts: np.ndarray  # (patches, 2)
    flat: Flat
    between: np.ndarray  # the mean square of their difference, blurred over 3x3
    brightening: np.ndarray  # the part of that which is a change of the whole patch's mean
    within: np.ndarray  # the same as `between`, for each plane and itself `APART` pixels aside


def moved(patches: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Return ``(patches, ..., height, width)`` as seen from each one's shift, with NaN beyond its edges."""
    result = np.full_like(patches, np.nan)
    for patch, target, shift in zip(patches, result, shifts.tolist(), strict=True):
        read = [slice(max(0, by), side + min(0, by)) for by, side in zip(shift, patch.shape[-2:], strict=True)]
        written = [slice(max(0, -by), side - max(0, by)) for by, side in zip(shift, patch.shape[-2:], strict=True)]
        target[..., written[0], written[1]] = patch[..., read[0], read[1]]
    return result


class Glimpses:
    """The glimpses of some planes. Figures are of the mean of the channels, in units of `scale` from `offset`."""

    def __init__(self, patches: Array, follows_motion: bool, striped: bool) -> None:
        planes, channels, _, height, _, width = patches.shape
        self.patches = to_host(patches).transpose(0, 2, 4, 1, 3, 5).reshape(planes, -1, channels, height, width)
        self.can_judge = min(height, width) >= SMALLEST
        self._striped = striped
        self.reach = min(REACH, min(height, width) // 3) if follows_motion else 0
        self._comparisons: dict[tuple[int, int], Comparison] = {}
        self._spectra: dict[int, tuple[np.ndarray, np.ndarray]] = {}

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
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = (values.astype(float) - self.offset) / self.scale
        return np.where(np.isfinite(values), scaled.clip(-WILD, WILD), np.nan).astype(np.float32)

    @cached_property
    def _grey(self) -> list[np.ndarray]:
        return [_with_gaps_filled(self.normalised(patches).mean(axis=1)) for patches in self.patches]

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
        down = (_mean_square(each[:, APART:] - each[:, :-APART]) for each in self._blurred)
        across = (_mean_square(each[..., APART:] - each[..., :-APART]) for each in self._blurred)
        return [(a + b) / 2 for a, b in zip(down, across, strict=True)]

    @cached_property
    def flats(self) -> list[Flat]:
        """The flattest blocks of each plane."""
        return [_flattest(grey) for grey in self._grey]

    def _spectrum(self, values: np.ndarray) -> np.ndarray:
        import scipy.fft

        size = [scipy.fft.next_fast_len(side + self.reach, real=True) for side in values.shape[1:]]
        return scipy.fft.rfft2(values, [side + side % 2 for side in size])

    def _spectra_of(self, plane: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the Fourier transforms of a plane's blurred patches, and of their squares."""
        if plane not in self._spectra:
            centred = self._blurred[plane] - self._blurred[plane].mean(axis=(1, 2), keepdims=True)
            self._spectra[plane] = self._spectrum(centred), self._spectrum(centred**2)
        return self._spectra[plane]

    @cached_property
    def _area(self) -> np.ndarray:
        return self._spectrum(np.ones_like(self._grey[0][:1]))

    def _find_shifts(self, first: int, second: int) -> np.ndarray:
        """Return where each patch is in the second plane, by the least mean square over what the two have in common."""
        import scipy.fft

        count, height, width = self._grey[first].shape
        if not self.reach:
            return np.zeros((count, 2), int)
        (a, a_squared), (b, b_squared) = self._spectra_of(first), self._spectra_of(second)
        sums = scipy.fft.irfft2(a_squared.conj() * self._area + self._area.conj() * b_squared - 2 * a.conj() * b)
        near = np.arange(-self.reach, self.reach + 1)
        means = sums[:, near[:, None], near] / np.outer(height - np.abs(near), width - np.abs(near))
        means[:, self.reach, self.reach] *= 1 - RELUCTANCE
        best = np.unravel_index(means.reshape(count, -1).argmin(axis=1), means.shape[1:])
        return np.stack([near[best[0]], near[best[1]]], axis=1)

    def compare(self, first: int, second: int) -> Comparison:
        """Compare two planes."""
        if (first, second) not in self._comparisons:
            shifts = self._find_shifts(first, second)
            differences = self._blurred[first] - moved(self._blurred[second], shifts)
            self._comparisons[first, second] = Comparison(
                shifts=shifts,
                flat=_flattest(self._grey[first], moved(self._grey[second], shifts)),
                between=_mean_square(differences),
                brightening=np.nanmean(differences, axis=(1, 2)) ** 2,
                within=(self._within[first] + self._within[second]) / 2,
            )
        return self._comparisons[first, second]
