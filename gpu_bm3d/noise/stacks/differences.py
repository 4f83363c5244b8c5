"""The difference between two planes of a still scene shows their noise, with none of the scene's texture.

That corrects an estimate from single planes where the two disagree. The constants were set on five real stacks
under simulated noise, and on stacks that were made of the real pairs.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...methods.missing import fill_missing
from ...methods.neighbourhoods import box_sum
from ..estimate import NO_NOISE
from ..models import FittedNoise, Noise, PoissonGaussianNoise, WhiteNoise
from .alignment import moved
from .glimpses import Glimpses
from .sharing import TEXTURED, ExpectedNoise

PAIRS = 8  # of planes
BLUR = 2.5  # pixels: the sigma of the Gaussian that takes the texture from a picture
CELL = 16  # pixels along a side, over which a difference is explained by a small motion
MOST_MOVING = 0.05  # of a difference's variance that this may explain. It explains 0.01 of white noise
MOST_UNCHANGED = 0.5  # of the pixels, outside blank regions. Noise changes nearly all; a moving mask changes few
NEAR = 3  # pairs on each side of a plane, from which its share of noise is taken
TOO_LOW = 0.8  # of the variance that the differences show, for an estimate

# Runs the named estimator on one image's ``(patches, channels, height, width)``, in which NaN is missing.
Estimator: TypeAlias = Callable[[np.ndarray, str], Noise]


class Disagreement(NamedTuple):
    """Variances in the flat blocks of a scene, as multiples of what the differences show there."""

    change: float  # that itself
    planes: float
    estimate: float


def some_pairs(strands: Sequence[Sequence[int]]) -> list[tuple[int, int]]:
    """Return a few pairs of neighbours from all along some strands."""
    pairs = [pair for strand in strands for pair in pairwise(strand)]
    return pairs[:: max(1, -(-len(pairs) // PAIRS))]


def _disagreement(glimpses: Glimpses, pairs: list[tuple[int, int]], expected: ExpectedNoise) -> Disagreement | None:
    flats = [glimpses.compare(*pair).flat for pair in pairs]
    change = sum(flat.change for flat in flats)
    if not change:
        return None
    return Disagreement(
        change=change / len(flats),
        planes=sum(flat.energy for flat in flats) / change,
        estimate=sum(expected.variance(glimpses, flat) for flat in flats) / change,
    )


def _moving_share(means: np.ndarray, differences: np.ndarray) -> float:
    """Return the share of the differences that follows the slopes of the picture, as motion within a pixel does."""
    count, height, width = means.shape
    if min(height, width) < CELL:
        return 1.0
    whole = np.s_[:, : height - height % CELL, : width - width % CELL]

    def sums(values: np.ndarray) -> np.ndarray:
        return np.nan_to_num(values[whole]).reshape(count, height // CELL, CELL, -1, CELL).sum(axis=(2, 4))

    total = sums(differences**2)
    slopes = np.gradient(means.astype(float), axis=(1, 2))
    explained = sum(sums(slope * differences) ** 2 / (sums(slope**2) + 1e-30) for slope in slopes)
    return float(np.median((explained / (total + 1e-30))[total > 0])) if total.any() else 1.0


def _means_and_differences(glimpses: Glimpses, pairs: list[tuple[int, int]]) -> tuple[np.ndarray, np.ndarray]:
    """Return those of the pairs' patches. A difference has the sigma of one plane, and is NaN where it is blank."""
    earlier = np.concatenate([glimpses.normalised(glimpses.patches[first]) for first, _ in pairs])
    later = np.concatenate(
        [moved(glimpses.normalised(glimpses.patches[pair[1]]), glimpses.compare(*pair).shifts) for pair in pairs]
    )
    means = (earlier + later) / 2
    differences = (earlier - later) / np.float32(2**0.5)
    is_lively = box_sum(np, (np.abs(differences) > 0).astype(np.float32)) > 0
    return means, np.where(is_lively, differences, np.nan)


def _white_or_camera(white: Any, change: float) -> Noise | str:
    """Return white noise if it explains the change in the mean of the channels."""
    variances = np.square(np.atleast_1d(white.sigma))
    return white if variances.sum() / len(variances) ** 2 > TOO_LOW * change else "camera"


def correct_by_differences(
    model: Noise,
    name: str,
    expected: ExpectedNoise,
    glimpses: Glimpses,
    pairs: list[tuple[int, int]],
    estimate: Estimator,
) -> Noise | str:
    """Return the model that the estimator of some `name` found in single planes, a better one, or a name to try."""
    from scipy import ndimage

    if not glimpses.can_judge or not (found := _disagreement(glimpses, pairs, expected)):
        return model
    is_low = found.estimate < TOO_LOW
    is_white = type(model) is WhiteNoise and not is_low
    if not (is_low or is_white or found.planes > TEXTURED or expected.stabiliser):
        return model
    means, differences = _means_and_differences(glimpses, pairs)
    alone = differences.astype(float) * glimpses.scale
    if is_white:  # texture can only add to the one sigma and motion to the other, so the lesser is the nearer
        both: Any = model, estimate(alone, "white")
        return WhiteNoise(tuple(np.atleast_1d(np.minimum(*(each.sigma for each in both)))))
    # Where flat blocks hold little but what changes, there is noise, however much it was doubted and whatever moves.
    is_plain = is_low and found.planes < TEXTURED**2
    if np.mean(differences[np.isfinite(differences)] == 0) > MOST_UNCHANGED:
        return model
    if _moving_share(means.mean(axis=1), differences.mean(axis=1)) > MOST_MOVING:
        return _white_or_camera(estimate(alone, "white"), found.change * glimpses.scale**2) if is_plain else model

    # Only under a picture does noise show that it grows with brightness.
    blurred = ndimage.gaussian_filter(fill_missing(np, means), (0, 0, BLUR, BLUR))
    better = estimate(alone + blurred.astype(float) * glimpses.scale + glimpses.offset, name)
    if not isinstance(better, PoissonGaussianNoise):
        better = estimate(alone, name)
    if better != NO_NOISE and not isinstance(better, FittedNoise):
        return better
    # A fitted model has learnt that there is no texture, and would take all for noise. And heavy grain with no picture
    # under it can pass for a clean texture.
    return "camera" if is_plain else model


def share_of_noise(glimpses: Glimpses, strands: Sequence[Sequence[int]]) -> dict[int, float]:
    """Return how much of the energy in each plane's flat blocks is noise and not texture, if it has neighbours."""
    shares = {}
    for strand in strands:
        flats = [glimpses.compare(*pair).flat for pair in pairwise(strand)]
        for i, plane in enumerate(strand):
            own = flats[max(0, i - NEAR) : i + NEAR]
            if energy := sum(flat.energy for flat in own):
                shares[plane] = sum(flat.change for flat in own) / energy
    return shares
