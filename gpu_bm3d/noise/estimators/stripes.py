"""Fixed offsets along columns or rows, as a sensor with an amplifier for each leaves them.

The code speaks of stripes along columns; for rows it is given the transpose. An image's *profile* is the mean value of
each column. The scene's part of it is smooth, and the stripes are its white part. A *bend* is a second difference.
"""

import numpy as np

from ..models import StripeNoise, WhiteNoise
from ..numerics import MEDIAN_ABSOLUTE_NORMAL, TINY_FLOAT64

BEND_SIGMA = 6**0.5  # of the bends of unit white noise, whose weights are 1, -2 and 1

# A step between two columns is averaged over the rows by Huber's mean.
HUBER_LIMIT = 3  # sigmas of the white noise
HUBER_ITERATIONS = 3

# The profile's white part is found by a Wiener filter.
POWER_WINDOW = 15  # frequencies over which the profile's power is averaged
POWER_MARGIN = 1.5  # on the stripes' power: the estimate is noisy, and a stripe left shows more than a line lost
LARGEST_OFFSET = 4  # sigmas of the stripes

# A *wall* is a bend that is too sharp for stripes. A sample on the axis of a scan has walls that are the same in every
# row, as stripes are.
WALL_BEND = 3.2  # standard deviations of the bends that the stripes give
WALL_GAPS = (1, 2, 3)  # columns between the three points of a bend
WALL_MEDIAN = 3  # columns in the median filter that keeps one strong stripe from being a wall
WALL_MARGIN = 1  # columns on each side that count as part of a wall
WALL_OFFSET = 0.25  # sigmas of the stripes: the most that is taken from a column in a wall
TREND_DEGREE = 5  # of the polynomial that is removed from a stretch beside a wall


def with_stripes(white: WhiteNoise, rows: np.ndarray, columns: np.ndarray) -> StripeNoise:
    """Add to white noise the stripes along an image's columns or along its rows, whichever are the stronger.

    `rows` and `columns` are samples of complete lines, each ``(channels, lines, length)``.
    """
    sigmas = np.broadcast_to(white.sigma, len(rows))
    along_columns = _stripe_variance(rows, sigmas)
    along_rows = _stripe_variance(columns, sigmas)
    return StripeNoise(
        sigma=white.sigma,
        stripes=float(max(along_columns, along_rows, 0)) ** 0.5,
        along="columns" if along_columns >= along_rows else "rows",
    )


def stripe_offsets(model: StripeNoise, lines: np.ndarray) -> np.ndarray:
    """Return each stripe's offset, ``(channels, length)``, from ``(channels, lines, length)`` across the stripes."""
    profiles = _profiles(lines, np.broadcast_to(model.sigma, len(lines)))
    stripe_sigmas = _white_sigmas(profiles).tolist()
    return np.array([_offsets(profile, sigma) for profile, sigma in zip(profiles, stripe_sigmas, strict=True)])


def _stripe_variance(lines: np.ndarray, sigmas: np.ndarray) -> float:
    """Return the variance of the profile's white part, less what the white noise leaves in a mean over the lines."""
    left_by_noise = sigmas**2 / lines.shape[1]
    return np.mean(_white_sigmas(_profiles(lines, sigmas)) ** 2 - left_by_noise)


def _profiles(lines: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
    """Return each channel's profile, from 0, as the sum of robust mean steps that the scene's edges do not sway."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(lines.astype(float), axis=2)
    is_known = np.isfinite(steps)
    known_counts = is_known.sum(axis=1, keepdims=True)

    ranked = np.sort(np.where(is_known, steps, np.inf), axis=1)
    medians = np.take_along_axis(ranked, known_counts // 2, axis=1)
    typical = np.where(np.isfinite(medians), medians, 0)

    # The errors of plain means would cancel along the row, and those of medians would not. Huber's nearly do.
    steps = np.where(is_known, steps, 0)
    limit = HUBER_LIMIT * sigmas[:, None, None]
    for _ in range(HUBER_ITERATIONS):
        pulls = np.clip(steps - typical, -limit, limit) * is_known
        typical = typical + pulls.sum(axis=1, keepdims=True) / np.maximum(known_counts, 1)
    return np.pad(np.cumsum(typical[:, 0], axis=1), [(0, 0), (1, 0)])


def _white_sigmas(profiles: np.ndarray) -> np.ndarray:
    """Return the sigma of each profile's white part, from its median bend."""
    if profiles.shape[1] <= 2:
        return np.zeros(len(profiles))
    bends = np.diff(profiles, n=2)
    return np.median(np.abs(bends), axis=1) / (MEDIAN_ABSOLUTE_NORMAL * BEND_SIGMA)


def _offsets(profile: np.ndarray, stripe_sigma: float) -> np.ndarray:
    """Return the white part of one profile. Walls are all but left alone."""
    offsets = np.zeros_like(profile)
    above_neighbours = -np.diff(profile, n=2) / 3  # each column less the mean of itself and its two neighbours
    offsets[1:-1] = WALL_OFFSET * np.clip(above_neighbours, -stripe_sigma, stripe_sigma)
    for stretch in _stretches_between_walls(profile, stripe_sigma):
        values = profile[stretch]
        if len(values) < len(profile):  # beside a wall the profile is steep, which would ring in the filter
            values = _without_trend(values)
        offsets[stretch] = _white_part(values, stripe_sigma)
    return offsets


def _stretches_between_walls(profile: np.ndarray, stripe_sigma: float) -> list[slice]:
    from scipy import ndimage

    smoothed = ndimage.median_filter(profile, WALL_MEDIAN, mode="nearest")
    is_wall = np.zeros(len(profile), bool)
    for gap in WALL_GAPS:
        bends = smoothed[2 * gap :] - 2 * smoothed[gap:-gap] + smoothed[: -2 * gap]
        is_wall[gap:-gap] |= np.abs(bends) > WALL_BEND * BEND_SIGMA * stripe_sigma
    is_wall = ndimage.binary_dilation(is_wall, iterations=WALL_MARGIN)
    labels, _ = ndimage.label(~is_wall)
    return [stretch for (stretch,) in ndimage.find_objects(labels)]


def _without_trend(values: np.ndarray) -> np.ndarray:
    positions = np.linspace(-1, 1, len(values))
    degree = min(len(values) - 1, TREND_DEGREE)
    trend = np.polynomial.Legendre.fit(positions, values, degree, domain=[-1, 1])
    return values - trend(positions)


def _white_part(values: np.ndarray, stripe_sigma: float) -> np.ndarray:
    """Return what a Wiener filter would remove from a stretch of a profile. Its mean is the scene's."""
    from scipy import fft, ndimage

    spectrum = fft.dct(values, norm="ortho")
    spectrum[0] = 0
    power = ndimage.uniform_filter1d(spectrum**2, POWER_WINDOW)
    stripe_power = POWER_MARGIN * stripe_sigma**2
    gains = np.minimum(1, stripe_power / np.maximum(power, TINY_FLOAT64))
    offsets = fft.idct(spectrum * gains, norm="ortho")
    return np.clip(offsets, -LARGEST_OFFSET * stripe_sigma, LARGEST_OFFSET * stripe_sigma)
