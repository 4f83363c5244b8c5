"""The spectrum of correlated noise, from the variance of each DCT coefficient in the flattest blocks."""

from functools import cache

import numpy as np

from ...methods.bases import dct_matrix
from ..autocovariance import LAGS, ZERO_LAG
from ..frequencies import BLOCK, frequency_range
from ..models import CorrelatedNoise
from ..numerics import TINY_FLOAT32
from .survey import Survey
from .table import FLATTEST_6, FLATTEST_20, FLATTEST_50

# A *rise* is the energy of one share of the flattest blocks over that of a smaller share. Noise is alike everywhere,
# whatever its spectrum, so it has little rise; texture comes and goes. Each pair is the rise up to which blocks are
# taken for noise alone, and that from which they are taken for texture.
RISE_FROM_6_TO_20 = (1.08, 1.25)
RISE_FROM_20_TO_50 = (1.24, 1.37)
ENLARGED_RISE = 1.45  # allowed on top where pixels are repeated: the flatter blocks are those that fit the repeats
LEAST_FLOOR = 1e-20  # keeps a rise finite in float32
_RISE_FREQUENCIES = frequency_range(2, 6)

BASIS_WINDOW = 4.5  # pixels: the sigma of the Gaussian window on each basis autocovariance, which smooths its spectrum
MOST_GROWTH = 2  # of the variance, from one frequency to the next lower, when it is extrapolated
LEAST_RELATIVE_VARIANCE = 1e-4  # of the largest coefficient's, in a fit
FIT_ITERATIONS = 12


def correlated_models(survey: Survey) -> list[CorrelatedNoise]:
    """Return a model of correlated noise for each image."""
    covariances = fit_covariance(floor_variances(survey) * survey.scale[:, None, None] ** 2)
    return [CorrelatedNoise._of_lags(covariance, survey.colours) for covariance in covariances]


def floor_variances(survey: Survey) -> np.ndarray:
    """Return the noise's variance in each DCT coefficient, in the survey's units: ``(images, channels, 64)``."""
    floors = survey.floors.astype(float)
    few = floors[:, :, FLATTEST_6]
    many = floors[:, :, FLATTEST_20]
    # More blocks give a steadier figure, as long as they hold no more texture.
    blended = few + (many - few) * _evenness(survey)[..., None]
    return np.where(survey.enlarged[:, None, None], floors[:, :, FLATTEST_50], blended)


def _evenness(survey: Survey) -> np.ndarray:
    """Return how surely, from 0 to 1, the flattest fifth of the blocks holds only noise: ``(images, channels)``."""
    floors = np.maximum(survey.floors, LEAST_FLOOR)
    few = floors[:, :, FLATTEST_6]
    many = floors[:, :, FLATTEST_20]
    half = floors[:, :, FLATTEST_50] / np.where(survey.enlarged, ENLARGED_RISE, 1)[:, None, None]

    even_below = np.interp((many / few) @ _RISE_FREQUENCIES, RISE_FROM_6_TO_20, [1, 0])
    even_above = np.interp((half / many) @ _RISE_FREQUENCIES, RISE_FROM_20_TO_50, [1, 0])
    evenness = np.maximum(even_below, even_above)
    if survey.colours:
        # Where luminance is mostly noise, so is chroma, though compression has left it in blotches.
        evenness = np.maximum(evenness, even_above[:, :1])
    return evenness


def fit_covariance(variances: np.ndarray) -> np.ndarray:
    """Return autocovariances, ``(..., lags, lags)``, whose DCT coefficients have about the `variances` ``(..., 64)``.

    Each is a non-negative mix of separable smooth spectra, so it is a valid autocovariance.
    """
    squares = _extrapolate_lowest_frequencies(variances.reshape(-1, BLOCK, BLOCK))
    unit = squares.max(axis=(1, 2), keepdims=True)
    target = np.maximum(squares / np.where(unit, unit, 1), LEAST_RELATIVE_VARIANCE)

    # Multiplicative updates keep each amount positive, and weigh errors in proportion to the variance.
    basis, response = _smooth_basis()
    amounts = 1 / (response.T @ (1 / target) @ response)
    for _ in range(FIT_ITERATIONS):
        inverse = 1 / (response @ amounts @ response.T)
        amounts *= (response.T @ (target * inverse * inverse) @ response) / (response.T @ inverse @ response)

    covariances = basis.T @ (amounts * unit) @ basis
    return covariances.reshape(*variances.shape[:-1], len(LAGS), len(LAGS))


def _extrapolate_lowest_frequencies(variances: np.ndarray) -> np.ndarray:
    """Continue the trend of ``(spectra, 8, 8)`` into the mean, which is all signal, and the slopes, which may be."""
    result = variances.copy()
    diagonal = result[:, 1, 1]
    growth = np.clip(np.sqrt(diagonal / np.maximum(result[:, 2, 2], TINY_FLOAT32)), 1, MOST_GROWTH)
    result[:, 0, 1] = np.minimum(result[:, 0, 1], growth * np.maximum(result[:, 0, 2], diagonal))
    result[:, 1, 0] = np.minimum(result[:, 1, 0], growth * np.maximum(result[:, 2, 0], diagonal))
    result[:, 0, 0] = growth * (result[:, 0, 1] + result[:, 1, 0]) / 2
    return result


@cache
def _smooth_basis() -> tuple[np.ndarray, np.ndarray]:
    """Return nine 1-D autocovariances, ``(9, lags)``, and the variance that each gives each coefficient, ``(8, 9)``.

    Their spectra are smooth bumps, evenly spaced from a frequency of 0 to Nyquist's.
    """
    cosines = np.cos(np.pi * np.outer(np.arange(BLOCK + 1), LAGS) / BLOCK)
    basis = cosines * np.exp(-0.5 * (LAGS / BASIS_WINDOW) ** 2)
    lags_in_block = np.subtract.outer(np.arange(BLOCK), np.arange(BLOCK))
    pixel_covariances = basis[:, lags_in_block + ZERO_LAG]
    response = np.einsum("ki,uij,kj->ku", dct_matrix(BLOCK), pixel_covariances, dct_matrix(BLOCK))
    return basis, response
