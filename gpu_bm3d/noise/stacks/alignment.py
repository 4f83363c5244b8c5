"""Find where the patches of one plane lie in another, by the least mean square over what the two have in common."""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

RELUCTANCE = 0.15  # of the change with no motion, that motion must save: noise alone may save nearly so much

Area: TypeAlias = tuple[slice, slice]


def overlaps(shifts: np.ndarray, size: tuple[int, ...]) -> Iterator[tuple[Area, Area]]:
    """Yield, for each ``(down, across)``, what a patch and its shifted self have in common: its place in each."""
    height, width = size

    def area(down: int, across: int) -> Area:
        return slice(max(0, down), height + min(0, down)), slice(max(0, across), width + min(0, across))

    for down, across in shifts.tolist():
        yield area(-down, -across), area(down, across)


def moved(patches: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Return ``(patches, ..., height, width)`` as seen from each one's shift, with NaN beyond its edges."""
    result = np.full_like(patches, np.nan)
    for patch, target, (here, there) in zip(patches, result, overlaps(shifts, patches.shape[-2:]), strict=True):
        target[..., here[0], here[1]] = patch[..., there[0], there[1]]
    return result


class Prepared(NamedTuple):
    """What is needed of a plane's patches, less their means."""

    spectra: np.ndarray
    squares: np.ndarray  # (patches, shifts down, shifts across): summed over the part that each shift keeps in view


class Aligner:
    """Aligns patches of one size, by shifts of up to `reach`."""

    def __init__(self, size: tuple[int, int], reach: int) -> None:
        import scipy.fft

        self._fft = scipy.fft
        self._reach = reach
        self._shifts = np.arange(-reach, reach + 1)
        self._padded = [scipy.fft.next_fast_len(side + reach, real=True) for side in size]
        self._rows, self._columns = (self._in_view(side) for side in size)
        self._weights = 1 / np.outer(self._rows.sum(axis=1), self._columns.sum(axis=1))
        self._weights[reach, reach] *= 1 - RELUCTANCE

    def _in_view(self, side: int) -> np.ndarray:
        """Return ``(shifts, side)``: 1 where a place is still inside after a shift."""
        places = self._shifts[:, None] + np.arange(side)
        return ((places >= 0) & (places < side)).astype(np.float32)

    def prepare(self, patches: np.ndarray) -> Prepared:
        """Do the work that depends on one plane alone."""
        centred = patches - patches.mean(axis=(1, 2), keepdims=True)
        along_rows = self._fft.rfft(centred, self._padded[1])
        return Prepared(
            spectra=self._fft.fft(along_rows, self._padded[0], axis=1),
            squares=self._rows @ np.square(centred) @ self._columns.T,
        )

    def find_shifts(self, first: Prepared, second: Prepared) -> np.ndarray:
        """Return ``(patches, 2)``: where each patch is in the second plane."""
        along_rows = self._fft.ifft(first.spectra.conj() * second.spectra, axis=1, overwrite_x=True)
        products = self._fft.irfft(along_rows[:, self._shifts], self._padded[1])[..., self._shifts]
        means = (first.squares + second.squares[:, ::-1, ::-1] - 2 * products) * self._weights
        best = np.unravel_index(means.reshape(len(means), -1).argmin(axis=1), means.shape[1:])
        return np.stack(best, axis=1) - self._reach
