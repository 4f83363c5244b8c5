"""The difference between two planes of a still scene shows their noise, with none of the scene's texture.

That corrects an estimate from single planes where the two disagree. The constants were set on five real stacks
under simulated noise, and on stacks that were made of the real pairs.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from ...methods.missing import fill_missing
from ...methods.neighbourhoods import box_sum
from ..models import NO_NOISE, FittedNoise, Noise, PoissonGaussianNoise, WhiteNoise
from ..numerics import TINY_FLOAT32
from .alignment import shifted_back
from .glimpses import Glimpses
from .sharing import TEXTURED, ExpectedNoise

MOST_PAIRS = 8  # of planes, whose differences are used
TOO_LOW = 0.8  # an estimate is too low if it has under this share of the variance that the differences show
BLUR_SIGMA = 2.5  # pixels, of the Gaussian that takes the texture from a picture
NEARBY_PAIRS = 3  # on each side of a plane, from which its share of noise is taken

# Differences are not noise if motion explains them, or if most pixels do not change.
MOTION_CELL = 16  # pixels along a side of the squares that each have a motion of their own
MOST_MOVING = 0.05  # share of a difference's variance that motion may explain. It explains 0.01 of white noise
MOST_UNCHANGED = 0.5  # share of the pixels outside blank regions. Noise changes nearly all; a moving mask changes few

# Estimates a named kind of noise in one image's ``(crops, channels, height, width)``, in which NaN is missing.
Estimator: TypeAlias = Callable[[np.ndarray, str], Noise]


class _FlatVariances(NamedTuple):
    """The variances in the flat blocks of some pairs of planes."""

    change: float  # of the noise that the differences show, in the glimpses' units
    relative_energy: float  # of the planes themselves, as a multiple of that
    relative_estimate: float  # of the estimated noise, as a multiple of that


def some_pairs(strands: Sequence[Sequence[int]]) -> list[tuple[int, int]]:
    """Return up to `MOST_PAIRS` pairs of neighbouring planes, from all along some strands."""
    pairs = [pair for strand in strands for pair in pairwise(strand)]
    step = max(1, math.ceil(len(pairs) / MOST_PAIRS))
    return pairs[::step]


def correct_by_differences(
    model: Noise,
    name: str,
    expected: ExpectedNoise,
    glimpses: Glimpses,
    pairs: list[tuple[int, int]],
    estimate: Estimator,
) -> Noise | str:
    """Check a model that was estimated in single planes against the differences between planes.

    Parameters
    ----------
    model : Noise
        What was estimated.
    name : str
        The kind of noise that was asked for.
    expected : ExpectedNoise
        What the model says of the noise in the glimpses.
    glimpses : Glimpses
        Those of the slab.
    pairs : list of tuple of int
        Neighbouring planes that have the scene's typical level, and do not share their noise.
    estimate : callable
        Estimates a kind of noise in some crops.

    Returns
    -------
    Noise or str
        `model` itself, a better model, or another kind of noise to estimate in single planes.
    """
    variances = _flat_variances(glimpses, pairs, expected) if glimpses.can_judge else None
    if variances is None:
        return model
    is_too_low = variances.relative_estimate < TOO_LOW
    is_fair_white = type(model) is WhiteNoise and not is_too_low
    is_textured = variances.relative_energy > TEXTURED
    if not (is_too_low or is_fair_white or is_textured or expected.stabiliser):
        return model

    means, differences = _means_and_differences(glimpses, pairs)
    noise_alone = differences.astype(float) * glimpses.scale
    if is_fair_white:
        # Texture can only add to the one sigma and motion to the other, so the lesser is the nearer.
        sigmas = np.minimum(cast(WhiteNoise, model).sigma, _estimate_white(estimate, noise_alone).sigma)
        return WhiteNoise(tuple(np.atleast_1d(sigmas)))

    # Where flat blocks hold little but what changes, there is noise, however much it was doubted and whatever moves.
    was_missed = is_too_low and variances.relative_energy < TEXTURED**2
    unchanged_share = np.mean(differences[np.isfinite(differences)] == 0)
    if unchanged_share > MOST_UNCHANGED:
        return model
    if _moving_share(means.mean(axis=1), differences.mean(axis=1)) > MOST_MOVING:
        if not was_missed:
            return model
        white = _estimate_white(estimate, noise_alone)
        explains_change = _variance_of_mean(white) > TOO_LOW * (variances.change * glimpses.scale**2)
        return white if explains_change else "camera"

    # Only under a picture does noise show that it grows with brightness.
    better = estimate(noise_alone + _blurred(means) * glimpses.scale + glimpses.offset, name)
    if not isinstance(better, PoissonGaussianNoise):
        better = estimate(noise_alone, name)
    # A fitted model would have learnt that there is no texture, and would take all for noise. And heavy grain with no
    # picture under it can pass for a clean texture.
    if better != NO_NOISE and not isinstance(better, FittedNoise):
        return better
    return "camera" if was_missed else model


def share_of_noise(glimpses: Glimpses, strands: Sequence[Sequence[int]]) -> dict[int, float]:
    """Return the share of the energy in each plane's flat blocks that is noise and not texture.

    A plane is left out if it is alone in its strand, or blank.
    """
    shares = {}
    for strand in strands:
        flats = [glimpses.compare(first, second).flat for first, second in pairwise(strand)]
        for i, plane in enumerate(strand):
            nearby = flats[max(0, i - NEARBY_PAIRS) : i + NEARBY_PAIRS]
            energy = sum(flat.energy for flat in nearby)
            if energy:
                shares[plane] = sum(flat.change for flat in nearby) / energy
    return shares


def _flat_variances(glimpses: Glimpses, pairs: list[tuple[int, int]], expected: ExpectedNoise) -> _FlatVariances | None:
    """Measure some pairs of planes; or return None if nothing changes between them."""
    flats = [glimpses.compare(first, second).flat for first, second in pairs]
    total_change = sum(flat.change for flat in flats)
    if not total_change:
        return None
    return _FlatVariances(
        change=total_change / len(flats),
        relative_energy=sum(flat.energy for flat in flats) / total_change,
        relative_estimate=sum(expected.variance(glimpses, flat) for flat in flats) / total_change,
    )


def _means_and_differences(glimpses: Glimpses, pairs: list[tuple[int, int]]) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the difference of each pair's aligned crops: ``(crops, channels, height, width)``.

    They are in the glimpses' units. A difference has the sigma of one plane, and is NaN where it is blank.
    """
    earlier_crops = []
    later_crops = []
    for first, second in pairs:
        shifts = glimpses.compare(first, second).shifts
        earlier_crops.append(glimpses.in_units(glimpses.crops[first]))
        later_crops.append(shifted_back(glimpses.in_units(glimpses.crops[second]), shifts))
    earlier = np.concatenate(earlier_crops)
    later = np.concatenate(later_crops)

    means = (earlier + later) / 2
    differences = (earlier - later) / np.float32(2**0.5)
    changes_nearby = box_sum(np, (np.abs(differences) > 0).astype(np.float32)) > 0
    return means, np.where(changes_nearby, differences, np.nan)


def _moving_share(means: np.ndarray, differences: np.ndarray) -> float:
    """Return the median share of a cell's differences that follows the picture's slopes, as sub-pixel motion does.

    Both arrays are ``(crops, height, width)``. The share is 1 if it cannot be measured.
    """
    count, height, width = means.shape
    rows = height // MOTION_CELL
    columns = width // MOTION_CELL
    if not rows or not columns:
        return 1.0

    def cell_sums(values: np.ndarray) -> np.ndarray:
        covered = np.nan_to_num(values[:, : rows * MOTION_CELL, : columns * MOTION_CELL])
        return covered.reshape(count, rows, MOTION_CELL, columns, MOTION_CELL).sum(axis=(2, 4))

    total = cell_sums(differences**2)
    if not total.any():
        return 1.0
    # Regress the differences on the slope down, and on the slope across.
    explained = np.zeros(total.shape)
    for slope in np.gradient(means.astype(float), axis=(1, 2)):
        explained += cell_sums(slope * differences) ** 2 / (cell_sums(slope**2) + TINY_FLOAT32)
    shares = explained / (total + TINY_FLOAT32)
    return float(np.median(shares[total > 0]))


def _blurred(crops: np.ndarray) -> np.ndarray:
    """Return ``(crops, channels, height, width)`` with their gaps filled and their texture blurred away, in float64."""
    from scipy import ndimage

    return ndimage.gaussian_filter(fill_missing(np, crops), (0, 0, BLUR_SIGMA, BLUR_SIGMA)).astype(float)


def _estimate_white(estimate: Estimator, crops: np.ndarray) -> WhiteNoise:
    return cast(WhiteNoise, estimate(crops, "white"))


def _variance_of_mean(white: WhiteNoise) -> float:
    """Return the variance of white noise in the mean of the channels."""
    variances = np.square(np.atleast_1d(white.sigma))
    return variances.sum() / len(variances) ** 2
