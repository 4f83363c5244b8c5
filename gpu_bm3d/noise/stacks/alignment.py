"""Find where the crops of one plane lie in another, by the least mean square difference over their overlap."""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

# The share of the mean square difference that a shift must save. Noise alone may save nearly so much.
LEAST_SAVING = 0.15

Area: TypeAlias = tuple[slice, slice]


def overlaps(shifts: np.ndarray, size: tuple[int, ...]) -> Iterator[tuple[Area, Area]]:
    """Yield, for each shift of ``(down, across)``, the area of a crop that stays in view, and where it moves to."""
    height, width = size

    def area(down: int, across: int) -> Area:
        rows = slice(max(0, down), height + min(0, down))
        columns = slice(max(0, across), width + min(0, across))
        return rows, columns

    for down, across in shifts.tolist():
        yield area(-down, -across), area(down, across)


def shifted_back(crops: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Undo the shift of each of ``(crops, ..., height, width)``. What comes from beyond a crop's edges is NaN."""
    result = np.full_like(crops, np.nan)
    for crop, target, (before, after) in zip(crops, result, overlaps(shifts, crops.shape[-2:]), strict=True):
        target[(..., *before)] = crop[(..., *after)]
    return result


class Prepared(NamedTuple):
    """What `Aligner` needs of one plane's crops, once their means are subtracted."""

    spectra: np.ndarray  # their zero-padded Fourier transforms
    squares: np.ndarray  # (crops, shifts down, shifts across): the sum of squares of what each shift keeps in view


class Aligner:
    """Aligns crops of one size, by shifts of up to `reach` pixels along each axis.

    The sum of squared differences is the two sums of squares less twice the cross-correlation, which an FFT gives for
    all the shifts at once.
    """

    def __init__(self, size: tuple[int, int], reach: int) -> None:
        import scipy.fft

        height, width = size
        self._fft = scipy.fft
        self._reach = reach
        self._shifts = np.arange(-reach, reach + 1)
        self._padded_height = scipy.fft.next_fast_len(height + reach, real=True)
        self._padded_width = scipy.fft.next_fast_len(width + reach, real=True)
        self._rows_in_view = self._in_view(height)
        self._columns_in_view = self._in_view(width)

        # These turn a sum over the overlap into a mean, and favour no shift.
        self._weights = 1 / np.outer(self._rows_in_view.sum(axis=1), self._columns_in_view.sum(axis=1))
        self._weights[reach, reach] *= 1 - LEAST_SAVING

    def _in_view(self, side: int) -> np.ndarray:
        """Return ``(shifts, side)``: 1 where a pixel is still inside the crop after a shift, and otherwise 0."""
        positions = self._shifts[:, None] + np.arange(side)
        return ((positions >= 0) & (positions < side)).astype(np.float32)

    def prepare(self, crops: np.ndarray) -> Prepared:
        """Do the work that depends on one plane alone, given its ``(crops, height, width)``."""
        centred = crops - crops.mean(axis=(1, 2), keepdims=True)
        row_spectra = self._fft.rfft(centred, self._padded_width)
        return Prepared(
            spectra=self._fft.fft(row_spectra, self._padded_height, axis=1),
            squares=self._rows_in_view @ np.square(centred) @ self._columns_in_view.T,
        )

    def find_shifts(self, first: Prepared, second: Prepared) -> np.ndarray:
        """Return ``(crops, 2)``: how far down and across each crop's content has moved in the second plane."""
        # The axes are inverted one at a time, so that only the rows within reach need the second transform.
        row_spectra = self._fft.ifft(first.spectra.conj() * second.spectra, axis=1, overwrite_x=True)
        correlations = self._fft.irfft(row_spectra[:, self._shifts], self._padded_width)[..., self._shifts]
        errors = (first.squares + second.squares[:, ::-1, ::-1] - 2 * correlations) * self._weights
        best = errors.reshape(len(errors), -1).argmin(axis=1)
        return np.stack(np.unravel_index(best, errors.shape[1:]), axis=1) - self._reach
