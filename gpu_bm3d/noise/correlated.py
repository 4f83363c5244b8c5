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
