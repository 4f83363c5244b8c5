"""The spectrum of correlated noise, from the variance of each DCT coefficient in the flattest blocks."""

from functools import cache

import numpy as np

from ...methods.bases import dct_matrix
from ..autocovariance import LAGS
from ..models import CorrelatedNoise
from .survey import Survey
from .table import BLOCK, FREQUENCY, band

_TELLING = band(2, 6)
_ABOVE_SLOPES = FREQUENCY >= 2  # the mean and the slopes are the scene's
PEAKED = 1.3  # Correlated noise on Set12 gave at most 1.05, and lattices that were taken for it 1.45 or more
SHARP = 1.3  # bend of a spectrum's logarithm. The same noise gave at most 0.8, and harmed lattices 1.8 or more


def _evenness(survey: Survey) -> tuple[np.ndarray, ...]:
    """Return how far, from 0 to 1, some sets of blocks hold no more than flatter ones.

    Noise is everywhere alike, whatever its spectrum. Texture comes and goes.
    """
    flattest, few, many, half = np.moveaxis(np.maximum(survey.floors, 1e-20), 2, 0)
    # Where pixels are repeated, the flatter blocks are in part those that fit the repeats.
    half = half / np.where(survey.enlarged, 1.45, 1)[:, None, None]
    tests = (many / few, (1.08, 1.25)), (many / flattest, (1.3, 1.6)), (half / many, (1.24, 1.37))
    evenness = np.array([np.interp(rise @ _TELLING, limits, [1, 0]) for rise, limits in tests])
    # Where luminance is mostly noise, so is chroma, though compression has left it in patches.
    return tuple(np.maximum(evenness, evenness[2:, :, :1]) if survey.colours else evenness)


def floor_variances(survey: Survey) -> np.ndarray:
    """Return each coefficient's variance in the flattest blocks: ``(images, channels, 64)``."""
    (_, few, many, half), (near, _, wide) = np.moveaxis(survey.floors.astype(float), 2, 0), _evenness(survey)
    # More blocks give a steadier figure, as long as they hold no more.
    return np.where(survey.enlarged[:, None, None], half, few + (many - few) * np.maximum(near, wide)[..., None])


def without_peaks(survey: Survey) -> tuple[np.ndarray, np.ndarray]:
    """Return the flat blocks' mean square: as it is, and if their spectrum could only fall with frequency."""
    table = survey.floors[:, 0, 2].astype(float)
    square = np.where(_ABOVE_SLOPES, table, np.inf).reshape(-1, BLOCK, BLOCK)
    falling = np.minimum.accumulate(np.minimum.accumulate(square, axis=1), axis=2).reshape(table.shape)
    return table[:, _ABOVE_SLOPES].mean(axis=1), falling[:, _ABOVE_SLOPES].mean(axis=1)


def has_peaks(survey: Survey) -> np.ndarray:
    """Return which images' flat blocks have a spectrum that rises again with frequency."""
    whole, falling = without_peaks(survey)
    return whole > PEAKED * falling


def is_lattice(survey: Survey) -> np.ndarray:
    """Return which images' peaks are sharp. Back-projection leaves noise with a smooth one."""
    if not (is_peaked := has_peaks(survey)).any():
        return is_peaked
    logs = np.log(np.abs(survey.floors[:, 0, 2]) + 1e-30).reshape(-1, BLOCK, BLOCK)
    logs[:, 0, 0] = (logs[:, 0, 1] + logs[:, 1, 0]) / 2
    bends = sum(np.square(np.diff(logs, 2, axis)).mean(axis=(1, 2)) for axis in (1, 2))
    return is_peaked & (np.sqrt(bends) > SHARP)


@cache
def _atoms() -> tuple[np.ndarray, np.ndarray]:
    """Return smooth 1-D spectra as autocovariances, and each one's variance in each DCT coefficient."""
    atoms = np.cos(np.pi * np.outer(np.arange(BLOCK + 1), LAGS) / BLOCK) * np.exp(-0.5 * (LAGS / 4.5) ** 2)
    within = atoms[:, np.subtract.outer(np.arange(BLOCK), np.arange(BLOCK)) - LAGS[0]]
    return atoms, np.einsum("ki,uij,kj->ku", dct_matrix(BLOCK), within, dct_matrix(BLOCK))


def fit_covariance(variance: np.ndarray) -> np.ndarray:
    """Return autocovariances with smooth, non-negative spectra whose DCT variances are near ``(..., 64)``."""
    table = variance.reshape(-1, BLOCK, BLOCK).copy()
    # A gradient hides in the first coefficients and the mean is all signal: continue the trend into them.
    growth = np.clip(np.sqrt(table[:, 1, 1] / np.maximum(table[:, 2, 2], 1e-30)), 1, 2)
    table[:, 0, 1] = np.minimum(table[:, 0, 1], growth * np.maximum(table[:, 0, 2], table[:, 1, 1]))
    table[:, 1, 0] = np.minimum(table[:, 1, 0], growth * np.maximum(table[:, 2, 0], table[:, 1, 1]))
    table[:, 0, 0] = growth * (table[:, 0, 1] + table[:, 1, 0]) / 2
    unit = table.max(axis=(1, 2), keepdims=True)
    target = np.maximum(table / np.where(unit, unit, 1), 1e-4)

    # Multiplicative updates keep each atom's amount positive, and weigh errors in proportion.
    atoms, response = _atoms()
    amounts = 1 / (response.T @ (1 / target) @ response)
    for _ in range(12):
        inverse = 1 / (response @ amounts @ response.T)
        amounts *= (response.T @ (target * inverse * inverse) @ response) / (response.T @ inverse @ response)
    return (atoms.T @ (amounts * unit) @ atoms).reshape(*variance.shape[:-1], len(LAGS), len(LAGS))


def correlated_models(survey: Survey) -> list[CorrelatedNoise]:
    """Return the noise of each image."""
    lags = fit_covariance(floor_variances(survey) * survey.scale[:, None, None] ** 2)
    return [CorrelatedNoise._of_lags(each, survey.colours) for each in lags]
