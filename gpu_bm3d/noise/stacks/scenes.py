"""Cut a slab of planes into *scenes*, each with noise of one kind, and follow the noise's level within each scene."""

from itertools import pairwise

import numpy as np

from .glimpses import Glimpses

# A new scene starts at a jump in the noise's variance from one plane to the next, or at a cut.
JUMP = 2.5  # ratio of the variances. Interpolated slices differ by 2
CHANNEL_JUMP = 9.0  # the same in one channel of several. A codec makes chroma's noise come and go
CUT = 4.0  # how many times more two planes must differ than each does from itself moved aside
CUT_SHARE = 0.5  # of their crops, that must differ so much

# These are differences in the natural logarithm of the variance.
LEAST_TREND = 0.3  # a trend with a smaller range is taken for none
LEAST_STRAY = 0.35  # a plane that is further from the trend gets a level of its own
TYPICAL_WITHIN = 0.2  # a scene's noise is estimated in the planes that are this near its typical level
STANDARD_ERRORS = 4  # a trend or a stray must also exceed so many of these

PLANES_PER_DEGREE = 16  # of the polynomial that is the trend
FEWEST_FOR_TREND = 6  # planes


def split_by_level(variances: np.ndarray) -> list[np.ndarray]:
    """Return the indices of each scene's planes, given the variance of the noise in each plane."""
    return _split(_jumps(variances, JUMP))


def find_scenes(glimpses: Glimpses) -> list[np.ndarray]:
    """Return the indices of each scene's planes. Black, a title and a flash are scenes of their own."""
    if not glimpses.can_judge or len(glimpses) == 1:
        return [np.arange(len(glimpses))]
    starts_scene = _cuts(glimpses)
    if glimpses.channels > 1:
        starts_scene |= _jumps(glimpses.detail(), CHANNEL_JUMP).any(axis=1)
    variances = np.array([flat.energy for flat in glimpses.flats])
    starts_scene |= _jumps(variances, JUMP)
    return _split(starts_scene)


def find_drift(variances: np.ndarray, uncertainty: float) -> np.ndarray:
    """Return each plane's level: its variance as a multiple of the scene's median. Steady noise gives exactly 1.

    `variances` were measured with a relative standard error of `uncertainty`.
    """
    if not (variances > 0).all():
        return np.ones(len(variances))
    logs = np.log(variances)
    least_significant = STANDARD_ERRORS * uncertainty
    trend = _trend(logs, least_range=max(LEAST_TREND, least_significant))
    strays = np.abs(logs - trend) > max(LEAST_STRAY, least_significant)
    log_levels = np.where(strays, logs, trend)
    upper_median = np.sort(log_levels)[len(log_levels) // 2]  # so that some plane has a level of exactly 1
    return np.exp(log_levels - upper_median)


def typical_planes(drift: np.ndarray) -> np.ndarray:
    """Return the indices, within a scene, of the planes whose level is near 1."""
    return np.flatnonzero(np.abs(np.log(drift)) < TYPICAL_WITHIN)


def _split(starts_scene: np.ndarray) -> list[np.ndarray]:
    """Return the indices of each scene's planes, given for each plane but the first whether it starts a scene."""
    planes = np.arange(len(starts_scene) + 1)
    return np.split(planes, np.flatnonzero(starts_scene) + 1)


def _jumps(variances: np.ndarray, ratio: float) -> np.ndarray:
    """Return whether each variance but the first differs from the one before by more than a ratio, either way."""
    earlier = variances[:-1]
    later = variances[1:]
    return np.maximum(earlier, later) > ratio * np.minimum(earlier, later)


def _cuts(glimpses: Glimpses) -> np.ndarray:
    """Return whether each plane but the first shows something else than the one before."""
    comparisons = [glimpses.compare(first, second) for first, second in pairwise(range(len(glimpses)))]
    is_new = np.array([np.mean(each.between > CUT * each.within) > CUT_SHARE for each in comparisons])

    # Where every plane is new, as in a fast pan, they still have one noise. Estimates of their own would flicker.
    padded = np.pad(is_new, 1, constant_values=True)
    neighbours_are_new = padded[:-2] & padded[2:]
    return is_new & ~neighbours_are_new


def _trend(logs: np.ndarray, least_range: float) -> np.ndarray:
    """Return a smooth curve through some values; or their median, if the curve's range is too small to believe."""
    if len(logs) >= FEWEST_FOR_TREND:
        planes = np.arange(len(logs))
        degree = 1 + len(logs) // PLANES_PER_DEGREE
        curve = np.polynomial.Polynomial.fit(planes, logs, degree)(planes)
        if np.ptp(curve) > least_range:
            return curve
    return np.full(len(logs), np.median(logs))
