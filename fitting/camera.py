"""A colour camera, from its sensor to its file. The ranges of its numbers are wide guesses."""

from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from .noises import Pair
from .tools import TO_RGB, TO_YCBCR, Random, between, blur, chance, compressed, eight_bit, normal

TENT = np.array([0.5, 1, 0.5], np.float32)


def _interpolate(samples: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Fill in one colour of a mosaic from its neighbours."""
    sums = np.stack([samples * present, present])
    for axis in (1, 2):
        sums = ndimage.convolve1d(sums, TENT, axis, mode="mirror")
    return np.where(present, samples, sums[0] / sums[1])


class Camera(NamedTuple):
    """How one camera develops its mosaic."""

    balance: np.ndarray  # the gains of red, green and blue
    colours: np.ndarray  # the matrix from the sensor's to the file's
    gamma: float
    toe: float  # keeps the tone curve's slope finite at black
    borrowing: float  # how much fine detail each colour takes from the others
    chroma_blur: float
    chroma_smoothing: float
    luminance_blur: float
    luminance_smoothing: float
    sharpening: float

    @classmethod
    def draw(cls, rng: Random) -> Self:
        """Draw a camera."""
        saturation = rng.uniform(1, 1.9)
        smooths = chance(rng, 0.55)
        return cls(
            balance=np.array([rng.uniform(1.1, 2.4), 1, rng.uniform(1.1, 2.3)], np.float32),
            colours=(saturation * np.eye(3) + (1 - saturation) * np.array([[0.27], [0.55], [0.18]])).astype(np.float32),
            gamma=rng.uniform(1.7, 2.4) if chance(rng, 0.9) else 1.0,
            toe=between(rng, 0.002, 0.03),
            borrowing=rng.uniform(0.6, 1) * chance(rng, 0.75),
            chroma_blur=between(rng, 0.7, 4),
            chroma_smoothing=rng.uniform(0.5, 1) * smooths,
            luminance_blur=between(rng, 0.6, 1.6),
            luminance_smoothing=rng.uniform(0, 0.95) * smooths,
            sharpening=rng.uniform(0, 1.2) * chance(rng, 0.5),
        )

    def _curve(self, light: np.ndarray | float) -> np.ndarray:
        return (light + self.toe) ** (1 / self.gamma) - np.float32(self.toe ** (1 / self.gamma))

    def expose(self, picture: np.ndarray, filters: np.ndarray) -> np.ndarray:
        """Return the mosaic that would develop into about this picture."""
        light = (picture * self._curve(1.0) + self.toe ** (1 / self.gamma)) ** self.gamma - self.toe
        return (light @ np.linalg.inv(self.colours) / self.balance * filters).sum(axis=2).clip(0)

    def develop(self, mosaic: np.ndarray, filters: np.ndarray, noise_variance: float) -> np.ndarray:
        """Return the picture that the camera would compress. It smooths what is no larger than its noise."""
        mosaic = mosaic * (filters @ self.balance)
        plain = np.dstack([_interpolate(mosaic, filters[..., i]) for i in range(3)])
        own = (plain * filters).sum(axis=2, keepdims=True) - (blur(plain, 1) * filters).sum(axis=2, keepdims=True)
        light = plain + self.borrowing * own * (1 - filters)
        ycbcr = self._curve((light @ self.colours).clip(0, 1)) / self._curve(1.0) @ TO_YCBCR
        luminance = ycbcr[..., :1]
        chroma = ycbcr[..., 1:]
        if self.chroma_smoothing:
            chroma += self.chroma_smoothing * (blur(chroma, self.chroma_blur) - chroma)
            detail = luminance - blur(luminance, self.luminance_blur)
            luminance -= self.luminance_smoothing * detail / (1 + detail**2 / (30 * noise_variance))
        luminance += self.sharpening * (luminance - blur(luminance, 1))
        return (ycbcr @ TO_RGB).clip(0, 1)


def camera(rng: Random, clean: np.ndarray) -> Pair:
    """Photograph a colour picture."""
    model = Camera.draw(rng)
    down, across = np.indices(clean.shape[:2]) % 2
    filters = np.eye(3, dtype=np.float32)[down + across]
    mosaic = model.expose(clean.clip(0, 1), filters)
    shot = between(rng, 4e-5, 2e-2)
    variance = shot * mosaic + (shot * between(rng, 0.2, 4)) ** 2
    typical = float(variance.mean())
    noisy = model.develop(mosaic + np.sqrt(variance) * normal(rng, mosaic.shape), filters, typical)
    noisy = compressed(rng, noisy, 75) if chance(rng, 0.55) else eight_bit(noisy)
    return Pair(noisy, model.develop(mosaic, filters, typical))
