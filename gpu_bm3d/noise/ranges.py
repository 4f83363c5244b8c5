"""The one place that judges an image's black and white. No estimate of noise depends on either.

They decide only how heavy noise counts as, which picks the scales and groups, and whether it was clipped.
"""

import numpy as np

USUAL_WHITES = (1, 255, 65535)
BRIGHT = 0.85  # of white, where a photograph's brighter parts lie
CONTRASTS = 4  # standard deviations of a photograph's values, in its range
FEWEST_CLIPPED = 4  # pixels of a thumbnail at one limit: fewer meet there by chance
NEAR_LIMIT = 0.25  # sigmas. Clipped noise has values so near its limit, and counts of photons do not
NOISY_BESIDE = 0.6  # sigmas from a clipped pixel to its neighbour, on average


def usual_white(peak: np.ndarray) -> np.ndarray:
    """Return white, for images whose brighter parts lie at `peak`."""
    white = peak / BRIGHT
    for usual in USUAL_WHITES:
        white[(usual / 16 < peak) & (peak < usual * 1.3)] = usual
    return white


def heaviness(values: np.ndarray, sigma: np.ndarray, span: float | None, by_contrast: bool) -> np.ndarray:
    """Return each image's sigma on a 0..255 scale: from 1, or 0 if there is no noise.

    `values` are thumbnails, and `span` is white less black if that is known. With `by_contrast`,
    the range is taken from the spread of the values alone.
    """
    values = values.reshape(len(values), -1)
    spans = np.full(len(values), span or 0.0)
    if by_contrast or not span:
        unit = np.maximum(np.abs(values).max(axis=1), sigma)  # so that no square overflows
        unit = np.where(unit, unit, 1)
        relative = values / unit[:, None]
        contrast = np.sqrt(np.maximum(relative.var(axis=1) - (sigma / unit) ** 2, 0)) * unit
        brighter = np.abs(relative.mean(axis=1)) * unit + 2 * contrast
        spans = CONTRASTS * contrast if by_contrast else usual_white(brighter)
    scaled = np.rint(255 * (sigma / np.where(sigma, np.maximum(spans, sigma), 1)))
    return np.where(sigma, np.maximum(scaled, 1), 0).astype(int)


def clipping_limits(values: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """Return ``(images, 2)``: black and white where noise of this sigma was clipped, and otherwise infinities."""
    values = values.reshape(len(values), -1)
    limits = np.stack([values.min(axis=1), values.max(axis=1)], axis=1)
    piles = np.count_nonzero(values[:, None] == limits[..., None], axis=2)
    images, ends = np.nonzero((piles >= FEWEST_CLIPPED) & (limits[:, :1] < limits[:, 1:]))

    inside = np.abs(values[images] - limits[images, ends, None])
    gap = np.where(inside, inside, np.inf).min(axis=1, initial=np.inf)
    left, right = inside[:, ::2], inside[:, 1::2]
    beside = np.where((left == 0) | (right == 0), left + right, 0)
    noisy = beside.sum(axis=1) > NOISY_BESIDE * sigma[images] * np.count_nonzero(beside, axis=1)
    clipped = np.zeros(limits.shape, bool)
    clipped[images, ends] = noisy & (gap < NEAR_LIMIT * sigma[images])
    return np.where(clipped, limits, (-np.inf, np.inf))
