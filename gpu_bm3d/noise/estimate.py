"""Fit a noise model to pieces of images, ``(pieces, channels, height, width)``."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..colour import OPPONENT
from .blocks import BLOCK, FEWEST_BLOCKS, FREQUENCY, normalise, spectra, usable_blocks
from .correlated import fit_spectrum, flat_variances, likeness_to_noise, pattern_stress
from .dependent import fit_line, variance_by_mean
from .models import CorrelatedNoise, Noise, PoissonGaussianNoise, SpeckleNoise, WhiteNoise
from .white import rough_sigma, white_variance

ENOUGH_FOR_A_SPECTRUM = 400  # blocks
# In white noise, the lower of these bands may exceed the highest by so much: the excess is the image's texture.
_HIGH = FREQUENCY >= 10
_WHITE_BANDS = (((FREQUENCY >= 3) & (FREQUENCY <= 6), 3.0), ((FREQUENCY >= 6) & (FREQUENCY <= 8), 1.45))


class _Evidence:
    """The spectra of an image's usable blocks, in units of `scale`, or None if it has too few."""

    def __init__(self, pieces: np.ndarray, zero_is_clipped: bool = True) -> None:
        self.planes, self.offset, self.scale = normalise(pieces)
        self.spectra = None
        if min(pieces.shape[2:]) >= BLOCK:
            blocks = usable_blocks(self.planes, zero_is_clipped)
            self.spectra = spectra(blocks) if blocks.shape[1] >= FEWEST_BLOCKS else None

    def white_sigmas(self) -> tuple[float, ...]:
        if self.spectra is None:
            return tuple(rough_sigma(planes) * self.scale for planes in self.planes.swapaxes(0, 1))
        return tuple(white_variance(channel) ** 0.5 * self.scale for channel in self.spectra)

    def variance_by_mean(self) -> tuple[np.ndarray, np.ndarray]:
        """Return brightnesses and variances over all channels, in units of `scale`."""
        if self.spectra is None:
            raise ValueError("the image is too small or too blank to show how its noise varies; pass a noise model")
        points = [variance_by_mean(channel) for channel in self.spectra]
        means = [mean + offset / self.scale for (mean, _), offset in zip(points, self.offset, strict=True)]
        return np.concatenate(means), np.concatenate([variance for _, variance in points])


def white_sigmas(pieces: np.ndarray) -> tuple[float, ...]:
    """Return the sigma of white noise in each channel."""
    return _Evidence(pieces).white_sigmas()


def _gaussian(pieces: np.ndarray, opponent: bool, may_be_white: bool) -> Noise:
    evidence = _Evidence(pieces)
    if evidence.spectra is None or evidence.spectra.shape[1] < ENOUGH_FOR_A_SPECTRUM:
        return WhiteNoise(evidence.white_sigmas())
    opponent = opponent and len(evidence.spectra) == 3
    channels = np.tensordot(OPPONENT.astype(np.float32), evidence.spectra, 1) if opponent else evidence.spectra
    variance = flat_variances(channels)
    if may_be_white:
        high = variance[:, _HIGH].mean(axis=1, keepdims=True)
        variance -= np.maximum(variance - high, 0) * (1 - likeness_to_noise(channels[0], variance[0])) ** 0.5
        # Noise that the channels share, as in a grey picture saved in colour, is white but not independent.
        shared = opponent and high[0, 0] > 1.5 * high[1:].mean()
        if not shared and all(
            (variance[:, band].mean(axis=1) <= most * high[:, 0]).all() for band, most in _WHITE_BANDS
        ):
            return WhiteNoise(evidence.white_sigmas())
    power = np.dstack([fit_spectrum(channel) for channel in variance]) * evidence.scale**2
    if may_be_white:
        power[..., 0] *= pattern_stress(variance[0])
    model = CorrelatedNoise(spectrum=power)
    model._opponent = opponent
    return model


def _poisson(pieces: np.ndarray, opponent: bool) -> Noise:
    evidence = _Evidence(pieces, zero_is_clipped=False)
    means, variances = evidence.variance_by_mean()
    if not variances.any():
        return WhiteNoise(0)
    gain, intercept = fit_line(means, variances)
    typical = float(np.median(variances))
    if gain * np.ptp(means) < 0.05 * typical:  # too little slope to see: it is Gaussian, or the image is flat
        return WhiteNoise(evidence.white_sigmas())
    sigma, offset = max(intercept, 0) ** 0.5, max(-intercept, 0) / gain
    return PoissonGaussianNoise(gain * evidence.scale, sigma * evidence.scale, offset * evidence.scale)


def _speckle(pieces: np.ndarray, opponent: bool) -> Noise:
    evidence = _Evidence(pieces, zero_is_clipped=False)
    means, variances = evidence.variance_by_mean()
    variance = min(4.0, float(np.median(variances / np.maximum(means**2, 1e-12))))
    # A gamma factor is skewed by twice its standard deviation, and a Gaussian one not at all.
    blocks = usable_blocks(evidence.planes, False) + (evidence.offset / evidence.scale)[:, None, None]
    factors = blocks / np.maximum(blocks.mean(axis=2, keepdims=True), 1e-12) - 1
    texture = np.sum(spectra(factors)[..., FREQUENCY <= 3] ** 2, axis=2)
    flat = factors[texture <= np.quantile(texture, 0.3)]
    skewed = np.mean(flat**3) > np.mean(flat**2) ** 2
    return SpeckleNoise(variance, "gamma" if skewed else "gaussian")


# name -> a function of the pieces, and of whether three channels are colours
ESTIMATORS: dict[str, Callable[[np.ndarray, bool], Noise]] = {
    "auto": partial(_gaussian, may_be_white=True),
    "white": lambda pieces, opponent: WhiteNoise(white_sigmas(pieces)),
    "correlated": partial(_gaussian, may_be_white=False),
    "poisson": _poisson,
    "speckle": _speckle,
}
