"""The spectrum of correlated noise, from the variance of each DCT coefficient in the flattest blocks."""

from functools import cache

import numpy as np

from ..methods.transforms import dct_matrix
from .models import LAGS, CorrelatedNoise
from .survey import BLOCK, FINE_BAND, Survey, band

# In white noise, these bands may exceed the finest by so much: the excess is the image's texture.
_WHITE_BANDS = ((band(3, 6), 3.0), (band(6, 8), 1.45))
_TELLING = band(2, 6)
_OCTAVES = np.stack([band(1, 3), band(4, 6), band(7, 9)], axis=1)


def _evenness(survey: Survey) -> tuple[np.ndarray, ...]:
    """Return how far, from 0 to 1, some sets of blocks hold no more than flatter ones.

    Noise is everywhere alike, whatever its spectrum. Texture comes and goes.
    """
    flattest, few, many, half = np.moveaxis(np.maximum(survey.floors(), 1e-20), 2, 0)
    # Where pixels are repeated, the flatter blocks are in part those that fit the repeats.
    half = half / np.where(survey.enlarged, 1.45, 1)[:, None, None]
    tests = (many / few, (1.08, 1.25)), (many / flattest, (1.3, 1.6)), (half / many, (1.24, 1.37))
    evenness = np.array([np.interp(rise @ _TELLING, limits, [1, 0]) for rise, limits in tests])
    # Where luminance is mostly noise, so is chroma, though compression has left it in patches.
    return tuple(np.maximum(evenness, evenness[2:, :, :1]) if survey.colours else evenness)


def floor_variances(survey: Survey) -> np.ndarray:
    """Return each coefficient's variance in the flattest blocks: ``(images, channels, 64)``."""
    (_, few, many, half), (near, _, wide) = np.moveaxis(survey.floors().astype(float), 2, 0), _evenness(survey)
    # More blocks give a steadier figure, as long as they hold no more.
    return np.where(survey.enlarged[:, None, None], half, few + (many - few) * np.maximum(near, wide)[..., None])


def likeness_to_noise(survey: Survey) -> np.ndarray:
    """Return how far, from 0 to 1, what each channel's flattest blocks hold looks like noise and not like texture."""
    return np.maximum(*_evenness(survey)[1:])


def less_fine_texture(survey: Survey, likeness: np.ndarray) -> np.ndarray:
    """Lower the likeness of luminance where an even texture, such as fur or foliage, fills the picture.

    Blurring and demosaicing bend a spectrum down. Texture over noise bends it up, and in luminance alone.
    """
    if not survey.colours:
        return likeness
    low, middle, high = np.moveaxis(survey.floors()[:, :, 2] @ _OCTAVES + 1e-30, 2, 0).astype(float)
    bend, colour = np.sqrt(low * high)[:, 0] / middle[:, 0], np.sqrt(low[:, 1:].mean(axis=1) / low[:, 0])
    lowered = likeness.copy()
    lowered[:, 0] *= 1 - np.interp(bend, (1.35, 1.9), (0, 1)) * np.interp(colour, (0.02, 0.05, 0.35, 0.5), (0, 1, 1, 0))
    return lowered


def without_texture(variance: np.ndarray, likeness: np.ndarray, colours: str | None) -> np.ndarray:
    """Cut what exceeds the finest band, as far as it is not like noise."""
    excess = np.maximum(variance - (variance @ FINE_BAND)[..., None], 0)
    cut = variance - excess * np.sqrt(1 - likeness)[..., None]
    if colours:  # a scene hides noise in luminance first, which seldom has less of it than chroma
        cut[:, 0] = np.maximum(cut[:, 0], np.minimum(variance[:, 0], cut[:, 1:].mean(axis=1)))
    return cut


def is_white(variance: np.ndarray) -> np.ndarray:
    """Return which images' spectra are flat."""
    fine = variance @ FINE_BAND
    return np.all([(variance @ weights <= most * fine).all(axis=1) for weights, most in _WHITE_BANDS], axis=0)


def is_shared(variance: np.ndarray, colours: str | None) -> np.ndarray:
    """Return which images' channels share their noise, as in a grey picture saved in colour."""
    fine = variance @ FINE_BAND
    return fine[:, 0] > 1.5 * fine[:, 1:].mean(axis=1) if colours else np.zeros(len(fine), bool)


def with_patterns_stressed(variance: np.ndarray) -> np.ndarray:
    """Raise any sharp peak in the first channel's spectrum, as from a halftone screen.

    A periodic pattern is alike in every block of a group, so it adds up where random noise would cancel.
    """
    table = np.maximum(variance[:, 0].reshape(-1, BLOCK, BLOCK), 1e-20)
    table[:, 0, 0] = np.inf
    below = np.minimum.accumulate(np.minimum.accumulate(table, axis=1), axis=2)
    stressed = variance.copy()
    stressed[:, 0, 1:] *= (
        np.clip(table.reshape(len(table), -1)[:, 1:] / below.reshape(len(table), -1)[:, 1:] / 2, 1, 4) ** 2
    )
    return stressed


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


def correlated_models(survey: Survey, variance: np.ndarray) -> list[CorrelatedNoise]:
    """Return the noise of each image, given its variances in the survey's units."""
    lags = fit_covariance(variance * survey.scale[:, None, None] ** 2)
    return [CorrelatedNoise._of_lags(each, survey.colours) for each in lags]
