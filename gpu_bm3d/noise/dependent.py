"""Noise that grows with the signal, from the variance of flat blocks at each brightness."""

import numpy as np

from .blocks import BLOCK, FREQUENCY

_COARSE = (FREQUENCY > 0) & (FREQUENCY <= 5)
_FINE = FREQUENCY >= BLOCK - 1
BINS = 16


def variance_by_mean(spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return some brightnesses and the noise's variance at each, from ``(blocks, 64)`` spectra."""
    means = spectra[:, 0] / BLOCK
    texture, noise = (np.mean(spectra[:, band] ** 2, axis=1) for band in (_COARSE, _FINE))
    points = []
    for members in np.array_split(np.argsort(means), np.clip(len(means) // 32, 1, BINS)):
        flat = members[texture[members] <= np.quantile(texture[members], 0.3)]
        points.append((means[flat].mean(), noise[flat].mean()))
    brightness, variance = np.array(points, np.float64).T
    return brightness, variance


def fit_line(means: np.ndarray, variances: np.ndarray) -> tuple[float, float]:
    """Return the slope and intercept of least absolute relative error: texture spoils some of the points."""
    design = np.stack([means, np.ones_like(means)], axis=1)
    size = np.maximum(variances, variances.max() / 100)
    weights = 1 / size
    for _ in range(20):
        line = np.linalg.lstsq(design * weights[:, None], variances * weights, rcond=None)[0]
        weights = 1 / size / np.sqrt(np.abs(design @ line - variances) / size + 0.01)
    return float(line[0]), float(line[1])
