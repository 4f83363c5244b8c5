"""Where the evidence for noise is weak, lower its estimate, so as to keep texture at the price of a little noise.

The constants were set on the clean images of Set12, BSD68 and Kodak, and on the real pairs.
"""

import numpy as np

from ...methods.transforms import coefficient_variance
from ..estimators.lattices import energy_without_peaks, is_lattice
from ..estimators.survey import Survey
from ..estimators.table import ALL_BLOCKS, FLATTEST_THREE_QUARTERS, MEAN_COLUMN, by_brightness, by_texture, spectra_of
from ..frequencies import BLOCK, frequency_range
from ..numerics import TINY_FLOAT32
from .network import ROUTES, STRENGTHS, Verdict

MOST_RISK = 0.1  # the chance of harming an image that is accepted

# The *doubt* is the network's chance that a picture is clean. At these doubts, the sigma is halved.
HALVING_DOUBT = 0.22
HALVING_DOUBT_OF_CAMERAS = 0.32  # whose faint noise is more often doubted, and does less harm if it is not there
DOUBT_EXPONENT = 4

# Noise is *faint* if it is under all three of these. A few strong edges, as in a CT, make only the first share small.
FAINT_IN_ALL_BLOCKS = 0.11  # its share of the energy at middle frequencies
FAINT_IN_FLAT_BLOCKS = 0.55  # the same in the flattest three quarters of the blocks
FAINT_SIGMA = 0.18  # its sigma over the picture's contrast
FAINT_EXPONENT = 3  # the sigma of faint noise is multiplied by its `visibility` to this power,
LEAST_IF_FAINT = 0.5  # or by this if that is more

# Noise *drowns* a picture if it has between these shares of the energy at low frequencies. The first leaves no texture
# to be seen, and the second no picture.
DROWNING_SHARES = (0.8, 0.95)
MORE_IF_DROWNING = 1.1  # a factor on its sigma

UNDER_PEAKS = 0.2  # of the sigma under a lattice's peaks, since those leak into all the coefficients

_LOW_FREQUENCIES = frequency_range(1, 2)
_MIDDLE_FREQUENCIES = frequency_range(3, 6)


def caution(survey: Survey, verdict: Verdict, covariance: np.ndarray) -> np.ndarray:
    """Return a factor on each image's sigma, given its estimated autocovariance in the image's units."""
    variances = coefficient_variance("dct", BLOCK, covariance[:, 0] / survey.scale[:, None, None] ** 2)
    for_faintness = np.maximum(visibility(survey, variances).clip(max=1) ** FAINT_EXPONENT, LEAST_IF_FAINT)
    factor = np.where(drowns(survey), MORE_IF_DROWNING, for_faintness)

    # A lattice fills every block as noise does. Only what lies under its peaks can be noise.
    for_lattice = UNDER_PEAKS * np.sqrt(energy_without_peaks(survey) / variances.mean(axis=1))
    factor = np.where(is_lattice(survey), np.minimum(factor, for_lattice), factor)

    halving_doubt = HALVING_DOUBT_OF_CAMERAS if survey.colours == "ycbcr" else HALVING_DOUBT
    factor /= 1 + (_doubt(verdict) / halving_doubt) ** DOUBT_EXPONENT

    safe = safe_strength(verdict)
    return np.where(safe < 1, np.minimum(factor, safe), factor)


def safe_strength(verdict: Verdict) -> np.ndarray:
    """Return the largest factor on each image's sigma, up to 1, whose risk of harm is at most `MOST_RISK`."""
    most_log_odds = np.log(MOST_RISK / (1 - MOST_RISK))
    # From the lowest strength to the highest, the risk is taken never to fall.
    rising_risks = np.maximum.accumulate(verdict.risks[:, ::-1], axis=1)
    return np.array([np.interp(most_log_odds, risks, STRENGTHS[::-1]) for risks in rising_risks])


def visibility(survey: Survey, variances: np.ndarray) -> np.ndarray:
    """Return how plainly each image's noise shows beside its detail. It is under 1 if the noise is faint.

    `variances` are the noise's in each coefficient of the first filtered channel: ``(images, 64)``, in the survey's
    units.
    """
    noise = variances @ _MIDDLE_FREQUENCIES
    in_all_blocks = noise / _energy(survey, ALL_BLOCKS, _MIDDLE_FREQUENCIES)
    in_flat_blocks = noise / _energy(survey, FLATTEST_THREE_QUARTERS, _MIDDLE_FREQUENCIES)
    relative_sigma = np.sqrt(variances.mean(axis=1)) / _contrast(survey)
    measures = [
        in_all_blocks / FAINT_IN_ALL_BLOCKS,
        in_flat_blocks / FAINT_IN_FLAT_BLOCKS,
        relative_sigma / FAINT_SIGMA,
    ]
    return np.max(measures, axis=0)


def drowns(survey: Survey) -> np.ndarray:
    """Return which images have a picture that white noise all but hides."""
    white = survey.filtered_white[:, 0]
    share = white / _energy(survey, ALL_BLOCKS, _LOW_FREQUENCIES)
    least, most = DROWNING_SHARES
    return (least < share) & (share < most) & (_contrast(survey) < np.sqrt(white))


def _energy(survey: Survey, row: int, frequencies: np.ndarray) -> np.ndarray:
    """Return the first filtered channel's mean square at some frequencies, in one row of `by_texture`. It is over 0."""
    return spectra_of(by_texture(survey.filtered)[:, 0, row]) @ frequencies + TINY_FLOAT32


def _contrast(survey: Survey) -> np.ndarray:
    """Return about the standard deviation of the picture's own brightness, from that of its strata."""
    return by_brightness(survey.filtered)[:, 0, :, MEAN_COLUMN].std(axis=1) + TINY_FLOAT32


def _doubt(verdict: Verdict) -> np.ndarray:
    """Return the chance that each picture is clean: the softmax of the route "none"."""
    odds = np.exp(verdict.routes - verdict.routes.max(axis=1, keepdims=True))
    return odds[:, ROUTES.index("none")] / odds.sum(axis=1)
