"""Where the evidence for noise is weak, keep texture and leave a little noise.

The constants were set on the clean images of Set12, BSD68 and Kodak, and on the real pairs.
"""

import numpy as np

from ...backends.statistics import SPECTRUM_COLUMNS
from ...methods.transforms import coefficient_variance
from ..estimators.correlated import is_lattice, without_peaks
from ..estimators.survey import Survey
from ..estimators.table import BLOCK, SHARES, band, by_brightness, by_texture
from .network import ROUTES, STRENGTHS, Verdict

MOST_RISK = 0.1  # the chance of harm that is run
HALVING_DOUBT = 0.22  # the chance that a picture is clean, at which its sigma is halved
HALVING_DOUBT_OF_CAMERAS = 0.32  # whose faint noise is more often doubted, and does less harm if it is not there
# Noise is faint if it has less than these shares of the energy at middle frequencies: in all the blocks,
# and in the flattest three quarters. A few strong edges, as in a CT, make only the first share small.
FAINT_SHARES = {1: 0.11, 3 / 4: 0.55}
FAINT_SIGMA = 0.18  # it must also be under this much of the picture's own deviation
LEAST_IF_FAINT = 0.5  # of its sigma
DROWNING = (0.8, 0.95)  # of the energy at low frequencies: so much leaves no texture to be seen, and more no picture
MORE_IF_DROWNING = 1.1  # of its sigma
UNDER_PEAKS = 0.2  # of that sigma, since the peaks leak into all the coefficients
_MIDDLE = band(3, 6)


def _first_variances(survey: Survey, covariance: np.ndarray) -> np.ndarray:
    """Return the variance of each coefficient in the first filtered channel, in the survey's units."""
    return coefficient_variance("dct", BLOCK, covariance[:, 0] / survey.scale[:, None, None] ** 2)


def _share_of_energy(survey: Survey, variances: np.ndarray, blocks: float) -> np.ndarray:
    """Return noise's share of that channel's middle frequencies, in the flattest so many of the blocks."""
    energies = by_texture(survey.filtered)[:, 0, SHARES.index(blocks), :SPECTRUM_COLUMNS]
    return variances @ _MIDDLE / (energies @ _MIDDLE + 1e-30)


def plainness(survey: Survey, variances: np.ndarray) -> np.ndarray:
    """Return how plainly noise shows, given the variance of each coefficient in luminance: under 1 if it is faint."""
    measures = [_share_of_energy(survey, variances, blocks) / faint for blocks, faint in FAINT_SHARES.items()]
    return np.max([*measures, np.sqrt(variances.mean(axis=1)) / _deviation(survey) / FAINT_SIGMA], axis=0)


def drowns(survey: Survey) -> np.ndarray:
    """Return in which images there is a picture, and white noise all but hides it."""
    white = survey.filtered_white[:, 0]
    share = white / (by_texture(survey.filtered)[:, 0, -1, :SPECTRUM_COLUMNS] @ band(1, 2) + 1e-30)
    return (DROWNING[0] < share) & (share < DROWNING[1]) & (_deviation(survey) < np.sqrt(white))


def _deviation(survey: Survey) -> np.ndarray:
    """Return about that of the picture's own brightness."""
    return by_brightness(survey.filtered)[:, 0, :, 0].std(axis=1) + 1e-30


def safe_strength(verdict: Verdict) -> np.ndarray:
    """Return the largest factor on each image's sigma, up to 1, whose risk of harm is small."""
    most = np.log(MOST_RISK / (1 - MOST_RISK))
    rising = np.maximum.accumulate(verdict.risks[:, ::-1], axis=1)
    return np.array([np.interp(most, risks, STRENGTHS[::-1]) for risks in rising])


def caution(survey: Survey, verdict: Verdict, covariance: np.ndarray) -> np.ndarray:
    """Return a factor for each image's sigma, given the autocovariance that was found."""
    odds = np.exp(verdict.routes - verdict.routes.max(axis=1, keepdims=True))
    doubt = odds[:, ROUTES.index("none")] / odds.sum(axis=1)
    variances = _first_variances(survey, covariance)
    factor = np.where(
        drowns(survey), MORE_IF_DROWNING, np.maximum(plainness(survey, variances).clip(max=1) ** 3, LEAST_IF_FAINT)
    )
    # A lattice fills every block as noise does. Only what lies under its peaks can be noise.
    under = without_peaks(survey)[1] / variances.mean(axis=1)
    factor = np.where(is_lattice(survey), np.minimum(factor, UNDER_PEAKS * np.sqrt(under)), factor)
    factor /= 1 + (doubt / (HALVING_DOUBT_OF_CAMERAS if survey.colours == "ycbcr" else HALVING_DOUBT)) ** 4
    safe = safe_strength(verdict)
    return np.where(safe < 1, np.minimum(factor, safe), factor)
