"""Fixed offsets along columns or rows, as a sensor with an amplifier for each leaves them."""

import numpy as np

from ..models import StripeNoise, WhiteNoise

SHARP = 3.2  # standard deviations of the bend that stripes give a profile
WALL_GAPS = (1, 2, 3)  # columns, over which a bend is measured
BESIDE_WALL = 1  # columns
AT_WALLS = 0.25  # of the stripes' sigma: the most that is taken from a column beside a wall
TREND_DEGREE = 5
NEIGHBOURS = 15  # frequencies over which the profile's power is averaged


def _profile(lines: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """Return the level of each column of ``(channels, rows, columns)``, by steps that edges do not sway."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(lines.astype(float), axis=2)
    known = np.isfinite(steps)
    ranked = np.sort(np.where(known, steps, np.inf), axis=1)
    typical = np.take_along_axis(ranked, known.sum(axis=1, keepdims=True) // 2 % len(ranked[0]), axis=1)
    steps, typical = np.where(known, steps, 0), np.where(np.isfinite(typical), typical, 0)
    margin = 3 * sigma[:, None, None]
    for _ in range(3):  # Huber's mean: the errors of a plain mean would cancel along the row, and these nearly do
        pulls = np.clip(steps - typical, -margin, margin) * known
        typical = typical + pulls.sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1)
    return np.pad(np.cumsum(typical[:, 0], axis=1), [(0, 0), (1, 0)])


def _roughness(profile: np.ndarray) -> np.ndarray:
    """Return the sigma of the white part of each profile."""
    bends = np.diff(profile, 2) if profile.shape[1] > 2 else profile * 0
    return np.median(np.abs(bends), axis=1) / (0.6745 * 6**0.5)


def with_stripes(white: WhiteNoise, rows: np.ndarray, columns: np.ndarray) -> StripeNoise:
    """Add the stripes that some whole rows or whole columns show, whichever are the stronger."""
    sigma = np.broadcast_to(white.sigma, len(rows))
    excess = [np.mean(_roughness(_profile(each, sigma)) ** 2 - sigma**2 / each.shape[1]) for each in (rows, columns)]
    return StripeNoise(white.sigma, float(max(*excess, 0)) ** 0.5, "columns" if excess[0] >= excess[1] else "rows")


def _white_part(profile: np.ndarray, level: float) -> np.ndarray:
    """Return that of a stretch of a profile, by a Wiener filter."""
    from scipy import fft, ndimage

    spectrum = fft.dct(profile, norm="ortho")
    spectrum[0] = 0
    power = ndimage.uniform_filter1d(spectrum**2, NEIGHBOURS)
    noise = 1.5 * level**2  # the power is a noisy estimate, and a stripe that is left shows more than a lost line
    offsets = fft.idct(spectrum * np.minimum(1, noise / np.maximum(power, 1e-300)), norm="ortho")
    return np.clip(offsets, -4 * level, 4 * level)


def _between_walls(profile: np.ndarray, level: float) -> list[slice]:
    """Return the stretches of a profile that have no bend too sharp for stripes.

    A sample on the axis of a scan has walls that are the same in every row, as stripes are.
    """
    from scipy import ndimage

    profile = ndimage.median_filter(profile, 3, mode="nearest")  # one strong stripe is no wall
    is_wall = np.zeros(len(profile), bool)
    for gap in WALL_GAPS:
        bends = profile[2 * gap :] - 2 * profile[gap:-gap] + profile[: -2 * gap]
        is_wall[gap:-gap] |= np.abs(bends) > SHARP * 6**0.5 * level
    is_wall = ndimage.binary_dilation(is_wall, iterations=BESIDE_WALL)
    return [own for (own,) in ndimage.find_objects(ndimage.label(~is_wall)[0])]


def stripe_offsets(model: StripeNoise, lines: np.ndarray) -> np.ndarray:
    """Return ``(channels, stripes)``: the white part of the profile across lines. Walls are all but left alone."""
    profiles = _profile(lines, np.broadcast_to(model.sigma, len(lines)))
    offsets = np.zeros_like(profiles)
    for profile, level, own in zip(profiles, _roughness(profiles).tolist(), offsets, strict=True):
        own[1:-1] = AT_WALLS * np.clip(-np.diff(profile, 2) / 3, -level, level)  # a third of a bend is the stripe
        for stretch in _between_walls(profile, level):
            values = profile[stretch]
            if len(values) < len(profile):  # beside a wall it is steep, which would ring
                places = np.linspace(-1, 1, len(values))
                degree = min(len(values) - 1, TREND_DEGREE)
                values = values - np.polynomial.Legendre.fit(places, values, degree, domain=[-1, 1])(places)
            own[stretch] = _white_part(values, level)
    return offsets
