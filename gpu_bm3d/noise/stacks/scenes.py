"""Cut a slab of planes into *scenes*, each with noise of one kind, and follow its level within each."""

from itertools import pairwise

import numpy as np

from .glimpses import Glimpses

JUMP = 2.5  # ratio of variances from one plane to the next, that starts a scene. Interpolated slices differ by 2
CHANNEL_JUMP = 9.0  # the same in one channel of several. A codec makes chroma's noise come and go
CUT = 4.0  # how many times more two planes must differ than each does from itself moved aside
STEADY = 0.3  # in the logarithm of the variance: a trend with less rise than this is taken for none
STRAY = 0.35  # the same, by which a plane may stray from the trend before it gets a level of its own
STANDARD_ERRORS = 4  # or so many of these, if that is more
PLANES_PER_DEGREE = 16  # of the polynomial that is the trend
FEWEST_FOR_TREND = 6  # planes
TYPICAL_WITHIN = 0.2  # in the logarithm of the variance, of the planes in which a scene's noise is estimated


def _runs(starts_anew: np.ndarray) -> list[np.ndarray]:
    """Return the planes of each run, given for each plane but the first whether it starts one."""
    return np.split(np.arange(len(starts_anew) + 1), np.flatnonzero(starts_anew) + 1)


def _jumps(variances: np.ndarray, ratio: float = JUMP) -> np.ndarray:
    earlier, later = variances[:-1], variances[1:]
    return np.maximum(earlier, later) > ratio * np.minimum(earlier, later)


def split_by_level(variances: np.ndarray) -> list[np.ndarray]:
    """Return the planes of each scene, given the variance of the noise in each plane."""
    return _runs(_jumps(variances))


def find_scenes(glimpses: Glimpses) -> list[np.ndarray]:
    """Return the planes of each scene. Black, a title and a flash are scenes of their own."""
    if not glimpses.can_judge or len(glimpses) == 1:
        return [np.arange(len(glimpses))]
    comparisons = [glimpses.compare(*pair) for pair in pairwise(range(len(glimpses)))]
    is_cut = np.array([np.mean(each.between > CUT * each.within) > 0.5 for each in comparisons])
    # Where every plane is new, as in a fast pan, they still have one noise. Estimates of their own would flicker.
    around = np.pad(is_cut, 1, constant_values=True)
    is_cut &= ~(around[:-2] & around[2:])
    if glimpses.channels > 1:
        is_cut |= _jumps(glimpses.detail(), CHANNEL_JUMP).any(axis=1)
    return _runs(is_cut | _jumps(np.array([flat.energy for flat in glimpses.flats])))


def find_drift(variances: np.ndarray, uncertainty: float) -> np.ndarray:
    """Return each plane's variance as a multiple of the scene's typical one. Steady noise gives exactly 1.

    `variances` were measured with a relative standard error of `uncertainty`.
    """
    if not (variances > 0).all():
        return np.ones(len(variances))
    logs, places = np.log(variances), np.arange(len(variances))
    trend = np.full(len(logs), np.median(logs))
    if len(logs) >= FEWEST_FOR_TREND:
        fitted = np.polynomial.Polynomial.fit(places, logs, 1 + len(logs) // PLANES_PER_DEGREE)(places)
        if np.ptp(fitted) > max(STEADY, STANDARD_ERRORS * uncertainty):
            trend = fitted
    strays = np.abs(logs - trend) > max(STRAY, STANDARD_ERRORS * uncertainty)
    levels = np.where(strays, logs, trend)
    return np.exp(levels - np.sort(levels)[len(levels) // 2])


def typical_planes(drift: np.ndarray) -> np.ndarray:
    """Return the places in a scene of the planes whose level is the typical one."""
    return np.flatnonzero(np.abs(np.log(drift)) < TYPICAL_WITHIN)
