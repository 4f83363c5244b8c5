"""The one place that judges an image's black and white. No estimate of noise depends on either.

They decide only how heavy noise counts as, which picks the scales and groups, and whether it was clipped.
"""

import numpy as np

USUAL_PEAKS = np.array([1.0, 255, 65535])
TINY = np.finfo(float).smallest_subnormal  # in place of 0, as a divisor
BRIGHT = 0.85  # of white, where a photograph's brighter parts lie
CONTRASTS = 4  # standard deviations of a photograph's values, in its range
FEWEST_CLIPPED = 4  # pixels of a thumbnail at one limit: fewer meet there by chance
NEAR_LIMIT = 0.25  # sigmas. Clipped noise has values so near its limit, and counts of photons do not
NOISY_BESIDE = 0.6  # sigmas from a clipped pixel to its neighbour, on average
_ENDS, _ENDS_OF_A_PILE = np.array([0, -1]), np.array([FEWEST_CLIPPED - 1, -FEWEST_CLIPPED])


def usual_peak(peak: np.ndarray) -> np.ndarray:
    """Return white, for images whose brighter parts lie at `peak`."""
    fits = (peak[:, None] > USUAL_PEAKS / 16) & (peak[:, None] < USUAL_PEAKS * 1.3)
    usual = fits @ USUAL_PEAKS  # at most one fits
    return np.where(usual, usual, peak / BRIGHT)


def heaviness(values: np.ndarray, sigma: np.ndarray, span: float | None, by_contrast: bool) -> np.ndarray:
    """Return each image's sigma on a 0..255 scale: from 1, or 0 if there is no noise.

    `values` are thumbnails, and `span` is white less black if that is known. With `by_contrast`,
    the range is taken from the spread of the values alone.
    """
    spans = span if span and not by_contrast else _guessed_span(values.reshape(len(values), -1), sigma, by_contrast)
    scaled = np.rint(255 * (sigma / np.maximum(np.maximum(spans, sigma), TINY)))
    return np.maximum(scaled, sigma > 0).astype(int)


def _guessed_span(values: np.ndarray, sigma: np.ndarray, by_contrast: bool) -> np.ndarray:
    unit = np.maximum(np.abs(values).max(axis=1, initial=TINY), sigma)  # so that no square overflows
    relative = values / unit[:, None]
    mean = relative.sum(axis=1) / values.shape[1]
    relative -= mean[:, None]
    variance = np.einsum("ni,ni->n", relative, relative) / values.shape[1]
    contrast = np.sqrt(np.maximum(variance - (sigma / unit) ** 2, 0)) * unit
    return CONTRASTS * contrast if by_contrast else usual_peak(np.abs(mean) * unit + 2 * contrast)


def clipping_limits(values: np.ndarray, ranked: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
    """Return ``(images, 2)``: black and white where noise was clipped, and otherwise infinities.

    `ranked` has the `values` of each channel in order, and `sigmas` has each channel's.
    """
    found = np.full((len(values), 2), (-np.inf, np.inf))
    if values[0].size < FEWEST_CLIPPED:
        return found
    if ranked.shape[1] > 1:  # the ends of all the channels together are among those of each
        middle = slice(FEWEST_CLIPPED, -FEWEST_CLIPPED)
        ranked = np.sort(np.delete(ranked, middle, axis=2).reshape(len(ranked), 1, -1))
    limits, within = ranked[:, 0].take(_ENDS, axis=1), ranked[:, 0].take(_ENDS_OF_A_PILE, axis=1)
    images, ends = np.nonzero((limits == within) & (limits[:, :1] < limits[:, 1:]))
    if not images.size:
        return found

    sigma, limit = sigmas[images].sum(axis=1) / sigmas.shape[1], limits[images, ends]
    own, reach = values.reshape(len(values), -1)[images], NEAR_LIMIT * sigma
    is_at_limit = own == limit[:, None]
    is_near = (own > (limit - reach)[:, None]) & (own < (limit + reach)[:, None]) & ~is_at_limit
    rows, pairs = np.nonzero(is_at_limit[:, ::2] != is_at_limit[:, 1::2])  # of neighbours, with just one at the limit
    excess = np.abs(own[rows, 2 * pairs] - own[rows, 2 * pairs + 1]) - NOISY_BESIDE * sigma[rows]
    is_clipped = is_near.any(axis=1) & (np.bincount(rows, excess, len(images)) > 0)
    found[images[is_clipped], ends[is_clipped]] = limit[is_clipped]
    return found
