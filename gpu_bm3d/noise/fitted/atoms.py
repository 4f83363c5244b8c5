"""The smooth spectra, or *atoms*, of which the fitted estimator mixes an image's noise. Each is an autocovariance.

The network's weights were fitted with these atoms, so any change to them means fitting it again.
"""

from functools import cache

import numpy as np

from ...methods.transforms import coefficient_variance
from ..autocovariance import LAGS, UNIT_WHITE
from ..estimators.correlated import fit_covariance
from ..estimators.table import FLATTEST_20, FLATTEST_50
from ..frequencies import BLOCK
from .evidence import Evidence

# The widths of Gaussian spectra, in cycles a pixel: down, then across.
_BUMPS = ((0.36, 0.36), (0.22, 0.22), (0.13, 0.13), (0.07, 0.07), (0.035, 0.035), (0.13, 0.4), (0.4, 0.13))
# The outer and inner widths of rings, as back-projection and sharpening leave them.
_RINGS = ((0.36, 0.18), (0.2, 0.1))
ATOMS = 1 + len(_BUMPS) + len(_RINGS) + 1  # white noise comes first, and last the spectrum that was measured

LENT_TO_CHROMA = 0.3  # of luminance's anchors
LEAST_FLOOR = 1e-9  # in the evidence's unit. It keeps a reciprocal finite


def _bump(down: float, across: float) -> np.ndarray:
    """Return the autocovariance of a Gaussian spectrum whose maximum is 1."""
    squared_distances = np.add.outer((down * LAGS) ** 2, (across * LAGS) ** 2)
    return np.pi * down * across * np.exp(-(np.pi**2) * squared_distances)


@cache
def fixed_atoms() -> np.ndarray:
    """Return all the atoms but the measured one: ``(ATOMS - 1, lags, lags)``."""
    bumps = [_bump(down, across) for down, across in _BUMPS]
    rings = [_bump(outer, outer) - _bump(inner, inner) for outer, inner in _RINGS]
    return np.array([UNIT_WHITE, *bumps, *rings])


def measured_atom(evidence: Evidence) -> np.ndarray:
    """Return the autocovariance of what the flattest fifth of the blocks holds: ``(images, channels, lags, lags)``."""
    return fit_covariance(evidence.floors[:, :, FLATTEST_20])


@cache
def _anchor_weights() -> np.ndarray:
    """Return the weights, ``(63, fixed atoms)``, of a harmonic mean over the coefficients where each atom is strong."""
    variances = coefficient_variance("dct", BLOCK, fixed_atoms())[:, 1:].astype(float)
    return (variances**2 / variances.sum(axis=1, keepdims=True)).T


def anchors(evidence: Evidence) -> np.ndarray:
    """Return about the most of each atom that fits under the flatter half of the blocks: ``(images, channels, ATOMS)``.

    The network gives multiples of these, so even where it errs it stays near what the image holds.
    """
    floors = evidence.floors[:, :, FLATTEST_50, 1:] + LEAST_FLOOR
    fixed = 1 / ((1 / floors) @ _anchor_weights())
    if evidence.colour:
        # JPEG can leave chroma blank within each block, and its noise in the steps between the blocks.
        to_chroma_units = (evidence.unit[:, :1] / evidence.unit[:, 1:])[..., None] ** 2
        fixed[:, 1:] += LENT_TO_CHROMA * fixed[:, :1] * to_chroma_units
    measured = np.ones_like(fixed[..., :1])
    return np.concatenate([fixed, measured], axis=2)


def mix_atoms(amounts: np.ndarray, evidence: Evidence) -> np.ndarray:
    """Return each channel's autocovariance in the evidence's unit, from amounts of ``(images, channels, ATOMS)``."""
    fixed = np.einsum("nca,aij->ncij", amounts[..., :-1], fixed_atoms())
    return fixed + amounts[..., -1, None, None] * measured_atom(evidence)
