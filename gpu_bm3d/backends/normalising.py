"""To normalised images and back, in NumPy: the definitions of `Backend.normalise` and `Backend.restore`."""

import numpy as np

from ..common.colour import mix_channels
from ..common.dtypes import cast
from .base import LIMIT
from .device import Device, Section

# Noise around a value `x` sigmas inside a limit has, once it is clipped, a mean of ``m = x * cdf(x) + pdf(x)``.
# ``m - exp(PULL_INTERCEPT - PULL_SLOPE * m)`` inverts that to within about 0.01 sigma.
PULL_INTERCEPT = 0.01
PULL_SLOPE = 2.33
PULL_REACH = 10  # sigmas from a limit, where the pull is under 1e-10


def normalise(
    device: Device, values: np.ndarray, offset: np.ndarray, scale: np.ndarray, colours: np.ndarray | None
) -> np.ndarray:
    """Return normalised images. The arguments are those of `Backend.normalise`."""
    normalised = np.empty(values.shape, np.float32)
    needs_no_copy = colours is None and offset.dtype == normalised.dtype

    def work(section: Section) -> None:
        images = section[0]
        out = normalised[section] if needs_no_copy else None
        with np.errstate(over="ignore"):
            scaled = np.subtract(values[section], offset[images, :, None, None], out, dtype=offset.dtype, order="C")
            scaled /= scale[images, :, None, None]
        scaled.clip(-LIMIT, LIMIT, out=scaled)
        if colours is not None:
            mix_channels(np, scaled.astype(np.float32, copy=False), colours, out=normalised[section])
        elif not needs_no_copy:
            normalised[section] = scaled

    device.for_each(work, device.sections(normalised.shape))
    return normalised


def restore(
    device: Device,
    values: np.ndarray,
    estimate_and_noisy: tuple[np.ndarray, np.ndarray],
    corner: tuple[int, int],
    scale: np.ndarray,
    colours: np.ndarray | None,
    clipping: np.ndarray | None,
    out: np.ndarray,
) -> None:
    """Subtract the noise that was found from the original `values`. The arguments are those of `Backend.restore`."""
    top, left = corner
    estimate, noisy = (each[:, :, top:, left : left + values.shape[3]] for each in estimate_and_noisy)
    needs_no_copy = clipping is None and out.dtype == scale.dtype

    def work(section: Section) -> None:
        images = section[0]
        change = estimate[section] - noisy[section]
        if colours is not None:
            change = mix_channels(np, change, colours)
        change = change.astype(scale.dtype, copy=False)
        change *= scale[images, :, None, None]
        if needs_no_copy:
            np.add(change, values[section], out=out[section])
            return
        result = np.add(change, values[section], out=change)
        if clipping is not None:
            result = declip(result, clipping[:, images, :, None, None])
        out[section] = cast(np, result, out.dtype)

    device.for_each(work, device.sections(out.shape))


def declip(values: np.ndarray, clipping: np.ndarray) -> np.ndarray:
    """Undo the bias of clipped noise, which pulls a mean away from the limits. `clipping` is black, peak and sigma."""
    black, peak, sigma = clipping
    with np.errstate(invalid="ignore"):  # an infinite pixel may meet an infinite limit, and is not pulled
        above_black = (values - black) / sigma
        below_peak = (peak - values) / sigma
    return values + (_pull(below_peak) - _pull(above_black)) * sigma


def _pull(distance: np.ndarray) -> np.ndarray:
    """Return how far clipping has pulled a mean that lies `distance` inside a limit. Both are in sigmas."""
    distance = np.fmin(np.fmax(distance, 0), PULL_REACH)
    return np.minimum(distance, np.exp(PULL_INTERCEPT - PULL_SLOPE * distance))
