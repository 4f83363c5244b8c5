"""The one place that judges an image's black and its peak. No estimate of noise depends on either.

They decide only the noise's heaviness, by which parameters are chosen, and whether the noise was clipped.
"""

import numpy as np

HEAVINESS_PEAK = 255  # the scale on which BM3D's parameters are usually stated

USUAL_PEAKS = np.array([1.0, 255, 65535])  # of floats, uint8 and uint16
# An image has a usual peak if its brighter parts lie between these multiples of it.
DIMMEST = 1 / 16
BRIGHTEST = 1.3
BRIGHT_SHARE = 0.85  # of the peak: where a photograph's brighter parts lie
DEVIATIONS_IN_RANGE = 4  # standard deviations of a photograph's values, from black to the peak

FEWEST_CLIPPED = 4  # pixels of a thumbnail at one limit. Fewer meet there by chance
NEAR_LIMIT = 0.25  # sigmas. Clipped noise has values this near its limit, and counts of photons do not
NOISY_BESIDE = 0.6  # sigmas from a clipped pixel to an unclipped neighbour, at least and on average

_SMALLEST_FLOAT = np.finfo(float).smallest_subnormal  # in place of 0, as a divisor
_EXTREME_RANKS = np.array([0, -1])
_INNER_RANKS = np.array([FEWEST_CLIPPED - 1, -FEWEST_CLIPPED])


def usual_peak(bright: np.ndarray) -> np.ndarray:
    """Guess each image's peak from the value of its brighter parts: 1, 255 or 65535 if one of those fits."""
    fits = (bright[:, None] > USUAL_PEAKS * DIMMEST) & (bright[:, None] < USUAL_PEAKS * BRIGHTEST)
    usual = fits @ USUAL_PEAKS  # at most one fits
    return np.where(usual, usual, bright / BRIGHT_SHARE)


def heaviness(values: np.ndarray, sigma: np.ndarray, span: float | None, by_contrast: bool) -> np.ndarray:
    """Return each image's sigma as an integer on a scale of 0 to 255. It is 0 only if there is no noise.

    `values` are finite thumbnails, and `span` is the peak less black if that is known. With `by_contrast`, the span
    is taken from the spread of the values alone, so that no offset changes it.
    """
    spans = span if span and not by_contrast else _guess_spans(values, sigma, by_contrast)
    spans = np.maximum(np.maximum(spans, sigma), _SMALLEST_FLOAT)
    scaled = np.rint(HEAVINESS_PEAK * (sigma / spans))
    return np.maximum(scaled, sigma > 0).astype(int)


def _guess_spans(values: np.ndarray, sigma: np.ndarray, by_contrast: bool) -> np.ndarray:
    """Guess the peak less black from some thumbnails, by their mean and their deviation without the noise."""
    values = values.reshape(len(values), -1)
    count = values.shape[1]
    unit = np.maximum(np.abs(values).max(axis=1, initial=_SMALLEST_FLOAT), sigma)  # so that no square overflows
    relative = values / unit[:, None]
    mean = relative.sum(axis=1) / count
    relative -= mean[:, None]
    variance = np.einsum("ni,ni->n", relative, relative) / count
    contrast = np.sqrt(np.maximum(variance - (sigma / unit) ** 2, 0)) * unit
    if by_contrast:
        return DEVIATIONS_IN_RANGE * contrast
    return usual_peak(np.abs(mean) * unit + DEVIATIONS_IN_RANGE / 2 * contrast)


def no_clipping(images: int) -> np.ndarray:
    """Return the limits, ``(images, 2)``, of images whose noise was not clipped."""
    return np.full((images, 2), (-np.inf, np.inf))


def clipping_limits(values: np.ndarray, ranked: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
    """Return ``(images, 2)``: the lowest and the highest value where they clipped the noise, and otherwise infinities.

    `values` are finite thumbnails, `ranked` is the same with each channel flattened and sorted, and `sigmas` is
    ``(images, channels)``.
    """
    limits = no_clipping(len(values))
    if values[0].size < FEWEST_CLIPPED:
        return limits

    extremes, is_piled_up = _extremes(ranked)
    images, ends = np.nonzero(is_piled_up)
    if not images.size:
        return limits

    candidates = extremes[images, ends]
    mean_sigmas = sigmas[images].sum(axis=1) / sigmas.shape[1]
    is_clipped = _cuts_off_noise(values.reshape(len(values), -1)[images], candidates, mean_sigmas)
    limits[images[is_clipped], ends[is_clipped]] = candidates[is_clipped]
    return limits


def _extremes(ranked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each image's lowest and highest value, and whether several pixels have it. Both are ``(images, 2)``."""
    if ranked.shape[1] > 1:  # the extremes of all the channels together are among those of each
        ends = np.delete(ranked, slice(FEWEST_CLIPPED, -FEWEST_CLIPPED), axis=2)
        merged = np.sort(ends.reshape(len(ranked), -1))
    else:
        merged = ranked[:, 0]
    extremes = merged.take(_EXTREME_RANKS, axis=1)
    is_repeated = extremes == merged.take(_INNER_RANKS, axis=1)
    varies = extremes[:, :1] < extremes[:, 1:]
    return extremes, is_repeated & varies


def _cuts_off_noise(values: np.ndarray, limit: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """Return whether the pixels at a limit are clipped noise, and not photon counts of 0 or a flat part of the scene.

    `values` is a flattened thumbnail for each limit, so that values ``2 * i`` and ``2 * i + 1`` are neighbours.
    """
    is_at_limit = values == limit[:, None]
    reach = NEAR_LIMIT * sigma
    is_near = (values > (limit - reach)[:, None]) & (values < (limit + reach)[:, None])
    has_near_values = (is_near & ~is_at_limit).any(axis=1)

    # Look at the pairs of neighbours of which just one is at the limit.
    images, pairs = np.nonzero(is_at_limit[:, ::2] != is_at_limit[:, 1::2])
    steps = np.abs(values[images, 2 * pairs] - values[images, 2 * pairs + 1])
    total_excess = np.bincount(images, weights=steps - NOISY_BESIDE * sigma[images], minlength=len(values))
    return has_near_values & (total_excess > 0)
