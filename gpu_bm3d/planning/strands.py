"""Sort a scene's planes into *strands*: those of a strand are denoised together, and a lone one by itself.

A plane follows another in a strand if the two are alike and each has noise of its own. So a cut ends a
strand, a flash is stepped over, and frames that repeat or slices that were interpolated make several
strands side by side.
"""

from typing import TypeAlias

import numpy as np

from ..noise.stacks.glimpses import SELF_SHIFT, Glimpses, PlaneComparison
from ..noise.stacks.sharing import ExpectedNoise, share_noise

Strand: TypeAlias = list[int]  # planes, ascending

LOOK_BACK = 6  # planes, within which a plane may continue a strand
SHORTEST_STRAND = 4  # planes. Fewer may be alike by chance, and then lose by being joined
BLUR_SIDE = 3  # of the box filter through which glimpses are compared

# These were set on five real stacks with planes left out, and on pans, fades and flashes of photographs.
MAX_CHANGE = 1.1  # between two planes, as a multiple of the change within one over `SELF_SHIFT` pixels
BRIGHTENING_WEIGHT = 0.25  # of a change of brightness alone, in the change between two planes
MAX_VOTE = 2.0  # the ratio of change to allowed change, and its inverse, up to which one glimpse counts


def find_strands(glimpses: Glimpses, scene: np.ndarray, expected: ExpectedNoise) -> list[Strand]:
    """Return the strands of the planes in `scene`, by their first plane. Every plane is in just one."""
    if not glimpses.can_judge:
        return [[plane] for plane in scene.tolist()]
    allowance = _allowance(expected.covariance)

    def can_follow(last: int, plane: int) -> bool:
        if plane - last > LOOK_BACK:
            return False
        comparison = glimpses.compare(last, plane)
        if glimpses.reach and _has_outrun(comparison.shifts, glimpses.reach):
            return False
        if not are_alike(comparison, allowance * expected.drift[plane]):
            return False
        return not share_noise(glimpses, last, plane, scene, expected)

    strands: list[Strand] = []  # the one that grew last is at the end
    for plane in scene.tolist():
        for strand in reversed(strands):
            if can_follow(strand[-1], plane):
                strands.remove(strand)
                strands.append([*strand, plane])
                break
        else:
            strands.append([plane])
    return sorted(_with_short_ones_broken_up(strands, shortest=min(SHORTEST_STRAND, len(scene))))


def are_alike(comparison: PlaneComparison, allowance: float) -> bool:
    """Return whether two planes would gain from one another, by a vote of their glimpses.

    `allowance` is what correlated noise adds to the change between planes, and not to the change within one.
    """
    change = comparison.between - (1 - BRIGHTENING_WEIGHT) * comparison.brightening
    allowed = MAX_CHANGE * comparison.within + allowance
    votes = (change > 0) | (comparison.within > 0)  # a blank glimpse has none
    ratios = change[votes] / np.maximum(allowed[votes], np.finfo(np.float32).tiny)
    return bool(np.log(np.clip(ratios, 1 / MAX_VOTE, MAX_VOTE)).sum() <= 0)


def _allowance(covariance: np.ndarray) -> float:
    """Return twice the covariance of the blurred noise at a lag of `SELF_SHIFT`, as a mean over both axes."""
    lags = np.arange(len(covariance)) - len(covariance) // 2

    def blur_around(lag: int) -> np.ndarray:
        """Return the autocorrelation of the box filter along one axis, centred on a lag."""
        return np.maximum(BLUR_SIDE - np.abs(lags - lag), 0) / BLUR_SIDE**2

    near = blur_around(0)
    apart = blur_around(SELF_SHIFT)
    return max(0.0, float(near @ covariance @ apart + apart @ covariance @ near))


def _has_outrun(shifts: np.ndarray, reach: int) -> bool:
    """Return whether a plane has moved further than can be followed.

    Then most glimpses end at the same edge of their search. In plain noise they go to any edge.
    """
    at_each_edge = np.hstack([shifts == reach, shifts == -reach])
    return bool(at_each_edge.mean(axis=0).max() > 0.5)


def _with_short_ones_broken_up(strands: list[Strand], shortest: int) -> list[Strand]:
    result = []
    for strand in strands:
        if len(strand) >= shortest:
            result.append(strand)
        else:
            result += [[plane] for plane in strand]
    return result
