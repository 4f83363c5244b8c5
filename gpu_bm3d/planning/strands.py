"""Sort a scene's planes into *strands*: those of a strand are denoised together, and a lone one by itself.

A plane follows another in a strand if the two are alike and each has noise of its own. So a cut ends a
strand, a flash is stepped over, and frames that repeat or slices that were interpolated make several
strands side by side.
"""

import numpy as np

from ..noise.stacks.glimpses import SELF_SHIFT, Glimpses, PlaneComparison
from ..noise.stacks.sharing import ExpectedNoise, share_noise

LOOK_BACK = 6  # planes, within which a plane may continue a strand
SHORTEST = 4  # planes. Fewer may be alike by chance, and then lose by being joined
# These were set on five real stacks with planes left out, and on pans, fades and flashes of photographs.
MOST_CHANGE = 1.1  # by which the next plane may differ more than a plane does from itself `SELF_SHIFT` pixels aside
BRIGHTENING = 0.25  # how much a change of brightness alone counts in that
MOST_SAY = 2.0  # ratio, up to which one patch counts


def are_alike(comparison: PlaneComparison, allowance: float) -> bool:
    """Whether two planes would gain from one another.

    `allowance` is what correlated noise adds to the change between planes, and not to that within one.
    """
    between = comparison.between - (1 - BRIGHTENING) * comparison.brightening
    allowed = MOST_CHANGE * comparison.within + allowance
    shown = (between > 0) | (comparison.within > 0)
    ratios = np.clip(between[shown] / np.maximum(allowed[shown], np.finfo(np.float32).tiny), 1 / MOST_SAY, MOST_SAY)
    return bool(np.log(ratios).sum() <= 0)


def _allowance(covariance: np.ndarray) -> float:
    """Return twice the covariance of blurred noise at `SELF_SHIFT` pixels."""
    lags = np.arange(len(covariance)) - len(covariance) // 2
    near, apart = (np.maximum(3 - np.abs(lags - lag), 0) / 9 for lag in (0, SELF_SHIFT))
    return max(0.0, float(near @ covariance @ apart + apart @ covariance @ near))


def _has_outrun(shifts: np.ndarray, reach: int) -> bool:
    """Whether a plane has moved further than can be followed. In plain noise, patches go to any edge of the search."""
    at_each_edge = np.hstack([shifts == reach, shifts == -reach])
    return bool(at_each_edge.mean(axis=0).max() > 0.5)


def find_strands(glimpses: Glimpses, scene: np.ndarray, expected: ExpectedNoise) -> list[list[int]]:
    """Return the planes of each strand."""
    if not glimpses.can_judge:
        return [[plane] for plane in scene.tolist()]
    allowance = _allowance(expected.covariance)

    def follows(last: int, plane: int) -> bool:
        comparison = glimpses.compare(last, plane)
        if glimpses.reach and _has_outrun(comparison.shifts, glimpses.reach):
            return False
        is_alike = are_alike(comparison, allowance * expected.drift[plane])
        return is_alike and not share_noise(glimpses, last, plane, scene, expected)

    strands: list[list[int]] = []  # the one that grew last is at the end
    for plane in scene.tolist():
        recent = (strand for strand in reversed(strands) if plane - strand[-1] <= LOOK_BACK)
        strand = next((strand for strand in recent if follows(strand[-1], plane)), [])
        if strand:
            strands.remove(strand)
        strands.append([*strand, plane])
    shortest = min(SHORTEST, len(scene))
    lone = [[plane] for strand in strands if len(strand) < shortest for plane in strand]
    return sorted(lone + [strand for strand in strands if len(strand) >= shortest])
