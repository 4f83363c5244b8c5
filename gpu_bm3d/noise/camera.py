"""A camera's noise, once demosaicing and compression have shaped it.

Its flattest blocks understate it: JPEG erases noise where there is least, and leaves it elsewhere. So
the spectrum has a fixed shape, and only its level is measured. docs/noise.md says what tuned the constants.
"""

from functools import cache

import numpy as np

from ..methods.transforms import coefficient_variance
from .correlated import fit_covariance, floor_variances, without_texture
from .models import LAGS, CameraNoise
from .survey import BLOCK, FINE_BAND, Survey, band

# The amplitudes of white noise, of grain and of blotches; and the last two's widths in cycles a pixel.
LUMINANCE = (2.16, 3.0, 2.5), (0.165, 0.05)
CHROMA = (1.6, 5.5, 6.0), (0.13, 0.05)
LEVEL, LEVEL_POWER = 2.45, 0.36  # on a 0..255 scale, from the floor of luminance at low frequencies
MORE_THAN_MEASURED = 0.2  # in sigma, where the flattest blocks do show the noise


def _bump(width: float) -> np.ndarray:
    """Return the autocovariance of a Gaussian spectrum that peaks at 1."""
    along = np.sqrt(np.pi) * width * np.exp(-((np.pi * width * LAGS) ** 2))
    return np.outer(along, along)


@cache
def _shape(channels: int, colours: str | None) -> np.ndarray:
    luminance, chroma = (
        white**2 * np.outer(LAGS == 0, LAGS == 0) + sum(a**2 * _bump(w) for a, w in zip(bumps, widths, strict=True))
        for (white, *bumps), widths in (LUMINANCE, CHROMA)
    )
    # Luminance is the sum of three channels over the root of three, and they share most of their noise.
    return np.array([luminance, chroma, chroma] if colours else [luminance / 3] * channels)


def _in_levels(survey: Survey, variance: np.ndarray) -> np.ndarray:
    """Return sigmas on a 0..255 scale, as they would be in the luminance of a colour image."""
    return np.sqrt(variance * (1 if survey.colours else 3)) * (255 * survey.scale / survey.white)


def _floor(survey: Survey) -> np.ndarray:
    """Return the variances in the flattest fifth of the blocks: in fewer, compression has left nothing."""
    return survey.floors()[:, :, 2].astype(float) + 1e-30


def _ramp(values: np.ndarray, none: float, full: float) -> np.ndarray:
    return np.clip((values - none) / (full - none), 0, 1)


def evidence(survey: Survey, likeness: np.ndarray) -> np.ndarray:
    """Return how far, from 0 to 1, each image looks as it came from a camera, noise and all."""
    floor, everywhere = _floor(survey), survey.everywhere[:, 0] + 1e-30
    # Demosaiced pixels have next to no detail of their own. A picture that was reduced has much, and little noise.
    detail = _in_levels(survey, everywhere @ FINE_BAND)
    sharpness = detail * np.sqrt((everywhere @ FINE_BAND) / (everywhere @ band(4, 6)))
    steepness = (floor @ band(2, 4)) / (floor @ band(6, 9))
    soft = _ramp(sharpness, 1.35, 0.9) * _ramp(steepness[:, 0], 1.5, 2.5)
    if not survey.colours:  # with no chroma to bear it out, it takes more
        return _ramp(sharpness, 0.8, 0.4) * soft * (1 - likeness[:, 0]) * (floor.shape[1] == 1)

    # Scenes have little fine colour, so a floor of it is noise. A camera's is coarser than its luminance's.
    chroma, luminance = (_in_levels(survey, each @ band(1, 3)) for each in (floor[:, 1:].mean(axis=1), floor[:, 0]))
    coarser = _ramp(steepness[:, 1:].mean(axis=1) / steepness[:, 0], 1.3, 1.9)
    middle = floor_variances(survey) @ band(3, 6) + 1e-30
    # With as much in chroma as in luminance, it is some other correlated noise.
    weaker = _ramp(middle[:, 1:].mean(axis=1) / middle[:, 0], 0.65, 0.45)
    blotchy = _ramp(chroma, 4, 6) * _ramp(chroma / luminance, 0.2, 0.35) * _ramp(detail / chroma, 1.5, 0.9)
    soft *= np.maximum(_ramp(luminance, 48, 32), likeness[:, 0])  # so high a floor, if uneven, is texture
    # Compression takes most of chroma's noise, and leaves a high, even floor in luminance.
    compressed = 0.7 * likeness[:, 0] * _ramp(_in_levels(survey, middle[:, 0]), 6, 10) * _ramp(chroma, 0.5, 1.5)
    return np.maximum(soft, np.maximum(blotchy, compressed) * coarser) * weaker


def camera_models(survey: Survey, likeness: np.ndarray, amount: np.ndarray) -> list[CameraNoise]:
    """Return the noise of each image: the fixed shape as far as `amount` says, and at least what was measured."""
    floor, shape = _floor(survey), _shape(survey.offset.shape[1], survey.colours)
    low = _in_levels(survey, floor[:, 0] @ band(1, 3))
    most = low * (1.5 - 0.75 * likeness[:, 0])  # an even floor is nearer the truth
    level = amount * np.minimum(LEVEL * low**LEVEL_POWER, most) * survey.white / 255
    measured = (
        without_texture(floor_variances(survey), likeness, survey.colours)
        * (survey.scale * (1 + MORE_THAN_MEASURED * amount))[:, None, None] ** 2
    )
    lacking = np.maximum(measured - level[:, None, None] ** 2 * coefficient_variance("dct", BLOCK, shape), 0)
    lags = level[:, None, None, None] ** 2 * shape + fit_covariance(lacking)
    return [CameraNoise._of_lags(each, survey.colours and "ycbcr") for each in lags]
