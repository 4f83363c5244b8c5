"""The smooth spectra, or *atoms*, of which the fitted estimator mixes an image's noise. Each is an autocovariance."""

from functools import cache

import numpy as np

from ...methods.transforms import coefficient_variance
from ..autocovariance import LAGS
from ..estimators.correlated import fit_covariance
from ..estimators.table import BLOCK
from .evidence import FIFTH, HALF, Evidence

# Widths of Gaussian spectra, in cycles a pixel: down, then across.
_BUMPS = ((0.36, 0.36), (0.22, 0.22), (0.13, 0.13), (0.07, 0.07), (0.035, 0.035), (0.13, 0.4), (0.4, 0.13))
_RINGS = ((0.36, 0.18), (0.2, 0.1))  # outer and inner widths, as back-projection and sharpening leave them
LENT_TO_CHROMA = 0.3  # of luminance's room
ATOMS = 1 + len(_BUMPS) + len(_RINGS) + 1  # white noise comes first, and last the spectrum that was measured


def _bump(down: float, across: float) -> np.ndarray:
    """Return the autocovariance of a Gaussian spectrum that peaks at 1."""
    return np.pi * down * across * np.exp(-(np.pi**2) * np.add.outer((down * LAGS) ** 2, (across * LAGS) ** 2))


@cache
def fixed_atoms() -> np.ndarray:
    """Return all the atoms but the measured one."""
    white = np.outer(LAGS == 0, LAGS == 0)
    bumps = [_bump(*widths) for widths in _BUMPS]
    rings = [_bump(outer, outer) - _bump(inner, inner) for outer, inner in _RINGS]
    return np.array([white, *bumps, *rings])


@cache
def _anchor_weights() -> np.ndarray:
    variances = coefficient_variance("dct", BLOCK, fixed_atoms())[:, 1:].astype(float)
    return (variances**2 / variances.sum(axis=1, keepdims=True)).T


def anchors(evidence: Evidence) -> np.ndarray:
    """Return about the most of each atom that the flatter half of the blocks has room for.

    The network gives multiples of these, so even where it errs it stays near what the image holds.
    """
    room = 1 / ((1 / (evidence.floors[:, :, HALF, 1:] + 1e-9)) @ _anchor_weights())
    if evidence.colour:  # JPEG can leave chroma blank within each block, and its noise in the steps between them
        room[:, 1:] += LENT_TO_CHROMA * room[:, :1] * (evidence.unit[:, :1] / evidence.unit[:, 1:])[..., None] ** 2
    return np.concatenate([room, np.ones_like(room[..., :1])], axis=2)


def measured_atom(evidence: Evidence) -> np.ndarray:
    """Return the autocovariance of what the flattest fifth of the blocks holds."""
    return fit_covariance(evidence.floors[:, :, FIFTH])


def mix_atoms(amounts: np.ndarray, evidence: Evidence) -> np.ndarray:
    """Return each channel's autocovariance, in the evidence's unit."""
    fixed = np.einsum("nca,aij->ncij", amounts[..., :-1], fixed_atoms())
    return fixed + amounts[..., -1, None, None] * measured_atom(evidence)
