"""The spectrum of correlated noise, from the variance of each DCT coefficient in the flattest blocks."""

from functools import cache

import numpy as np

from ..methods.transforms import dct_matrix
from .blocks import BLOCK, FREQUENCY
from .models import LAGS

FLAT_SHARE = 0.2
PERIOD = 64  # of the fitted spectrum
_TELLING = (FREQUENCY > 0) & (FREQUENCY <= 6)  # where an image has most of its energy


def flat_variances(spectra: np.ndarray) -> np.ndarray:
    """Return each coefficient's variance, ``(channels, 64)``, from ``(channels, blocks, 64)`` spectra.

    A coefficient is measured in the blocks where the *other* coefficients are smallest, so that the
    choice does not favour its own small values.
    """
    squares = np.ascontiguousarray(spectra.transpose(0, 2, 1)) ** 2
    variance = np.median(squares[:, :, ::4], axis=2) / 0.455
    keep = max(min(squares.shape[2], 32), int(FLAT_SHARE * squares.shape[2]))
    for _ in range(2):
        weights = _TELLING / np.maximum(variance, 1e-14)
        weights[1:] /= len(weights)  # most of the structure shows in the first channel
        texture = np.einsum("cm,cmn->n", weights.astype(np.float32), squares)
        near = np.argpartition(texture, min(3 * keep, len(texture) - 1))[: 3 * keep]
        own = squares[:, :, near]
        others = texture[near] - own * weights[..., None].astype(np.float32)
        flattest = others <= np.partition(others, keep - 1, axis=2)[..., keep - 1 : keep]
        variance = (own * flattest).sum(axis=2) / flattest.sum(axis=2)
        for _ in range(2):  # what is far beyond the noise is signal
            usual = flattest & (own <= 9 * variance[..., None])
            variance = (own * usual).sum(axis=2) / usual.sum(axis=2) / 0.97
    return variance.astype(np.float64)


def likeness_to_noise(spectra: np.ndarray, variance: np.ndarray) -> float:
    """Return how far, from 0 to 1, one channel's flattest blocks look like noise and not like texture.

    Noise is Gaussian, and sets a floor that many blocks lie close to. Either sign will do: a pattern
    is not Gaussian, and very coarse noise varies much from block to block.
    """
    band = (FREQUENCY >= 2) & (FREQUENCY <= BLOCK)
    squares = spectra[:, band].astype(np.float64) ** 2 / np.maximum(variance[band], 1e-14)
    energy = squares.mean(axis=1)
    floor, edge = np.maximum(np.quantile(energy, [FLAT_SHARE / 4, FLAT_SHARE]), 1e-9)
    flat = squares[energy <= edge]
    kurtosis = np.mean((flat / np.maximum(flat.mean(axis=0), 1e-9)) ** 2)
    return float(max(np.interp(edge / floor, [1.7, 2.1], [1, 0]), np.interp(kurtosis, [3.2, 3.45], [1, 0])))


def pattern_stress(variance: np.ndarray) -> np.ndarray:
    """Return a factor for the spectrum that raises any sharp peak, as from a halftone screen.

    A periodic pattern is alike in every block of a group, so it adds up where random noise would cancel.
    """
    table = np.maximum(variance.reshape(BLOCK, BLOCK), 1e-14)
    below = np.minimum.accumulate(np.minimum.accumulate(table, axis=0), axis=1)
    nearest = np.minimum(np.rint(np.abs(np.fft.fftfreq(PERIOD)) * 2 * BLOCK).astype(int), BLOCK - 1)
    return np.clip(table / below / 2, 1, 4)[np.ix_(nearest, nearest)] ** 2


@cache
def _atoms() -> tuple[np.ndarray, np.ndarray]:
    """Return smooth 1-D spectra as autocovariances, and each one's variance in each DCT coefficient."""
    atoms = np.cos(np.pi * np.outer(np.arange(BLOCK + 1), LAGS) / BLOCK) * np.exp(-0.5 * (LAGS / 4.5) ** 2)
    within = atoms[:, np.subtract.outer(np.arange(BLOCK), np.arange(BLOCK)) - LAGS[0]]
    return atoms, np.einsum("ki,uij,kj->ku", dct_matrix(BLOCK), within, dct_matrix(BLOCK))


def fit_spectrum(variance: np.ndarray) -> np.ndarray:
    """Return a smooth, non-negative power spectrum whose DCT variances are near `variance`."""
    from scipy.optimize import nnls

    table = variance.reshape(BLOCK, BLOCK).copy()
    if not table.ravel()[1:].any():
        return np.zeros((PERIOD, PERIOD))
    # A gradient hides in the first coefficients and the mean is all signal: continue the trend into them.
    growth = np.clip(np.sqrt(table[1, 1] / max(table[2, 2], 1e-30)), 1, 2)
    table[0, 1] = min(table[0, 1], growth * max(table[0, 2], table[1, 1]))
    table[1, 0] = min(table[1, 0], growth * max(table[2, 0], table[1, 1]))
    table[0, 0] = growth * (table[0, 1] + table[1, 0]) / 2
    unit = table.max()
    target = np.maximum(table.ravel() / unit, 1e-4)
    atoms, response = _atoms()
    amounts = nnls(np.kron(response, response) / target[:, None], np.ones(len(target)), maxiter=10000)[0]
    lags = np.zeros((PERIOD, PERIOD))
    lags[np.ix_(LAGS, LAGS)] = atoms.T @ amounts.reshape(len(atoms), -1) @ atoms * unit
    return np.maximum(np.fft.fft2(lags).real, 0) * lags.size
