"""The level of white noise, from the directions in which the flattest blocks vary least."""

import numpy as np

from .blocks import BLOCK, FEWEST_BLOCKS, FREQUENCY

_COARSE = (FREQUENCY > 0) & (FREQUENCY <= BLOCK)
_FINE = FREQUENCY > BLOCK
DIRECTIONS = 12


def _least_variance(fine: np.ndarray) -> float:
    """Return the variance along the quietest directions of ``(blocks, coefficients)``.

    Each half of the blocks picks the directions for the other: in its own, chance would make some quiet.
    """
    halves = [(half.T @ half).astype(np.float64) / len(half) for half in np.array_split(fine, 2)]
    total = 0.0
    for chooser, measured in (halves, halves[::-1]):
        leaning = np.diag(FREQUENCY[_FINE] * np.trace(chooser) / len(chooser) / 20)  # in doubt, the finest
        directions = np.linalg.eigh(chooser - leaning)[1][:, :DIRECTIONS]
        total += np.trace(directions.T @ measured @ directions)
    return max(0.0, total / (2 * DIRECTIONS))


def white_variance(spectra: np.ndarray) -> float:
    """Return the noise's variance in one channel, from ``(blocks, 64)`` spectra.

    Blocks are chosen by their coarse coefficients and measured in their fine ones. Noise in the two
    is independent, so choosing the flattest does not also choose the least noisy.
    """
    texture, fine = np.mean(spectra[:, _COARSE] ** 2, axis=1), spectra[:, _FINE]
    fewest = max(FEWEST_BLOCKS, min(1000, len(fine) // 4))
    floor = np.partition(texture, fewest - 1)[fewest - 1]
    variance = _least_variance(fine)
    for _ in range(2):
        variance = _least_variance(fine[texture <= max(floor, 1.1 * variance)])
    return variance


def rough_sigma(planes: np.ndarray) -> float:
    """Return sigma from the differences of neighbours, for planes too small for blocks."""
    differences = np.concatenate([np.diff(planes, axis=axis).ravel() for axis in (-1, -2)])
    differences = differences[np.isfinite(differences)]
    return float(np.median(np.abs(differences))) / (0.6745 * 2**0.5) if differences.size else 0.0
