"""Noise of many kinds. The ranges of its numbers are wide guesses."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .tools import (
    TO_RGB,
    Random,
    between,
    blur,
    chance,
    filtered,
    frequencies,
    normal,
    radii,
    resize,
    stretched,
    waves,
)

FAINT = 0.012  # a sigma. In a sharp photograph, less than this is its grain, and is kept


class Pair(NamedTuple):
    """A noisy picture and its truth."""

    noisy: np.ndarray
    clean: np.ndarray
    route: str = "fitted"  # the one of `gpu_bm3d.noise.fitted.network.ROUTES` that describes the noise exactly
    variance: np.ndarray | None = None  # of each pixel, if the route is "white", "photon" or "speckle"
    processed: bool = False  # whether a real or simulated camera has worked on the noise


def _detail(picture: np.ndarray) -> float:
    return float(np.abs(np.diff(picture[::4], 2, axis=1)).mean())


def _some_sigma(rng: Random, clean: np.ndarray) -> float:
    """Draw a sigma. Where a picture has little detail of its own, a faint one shows too."""
    faintest = np.clip(_detail(clean) / 4, 1e-4, FAINT) if chance(rng, 0.4) else FAINT
    return between(rng, faintest, 0.4 if chance(rng, 0.15) else 0.2)


def grain(rng: Random, shape: tuple[int, ...]) -> np.ndarray:
    """Draw Gaussian noise of sigma 1, with some spectrum."""
    noise = normal(rng, shape)
    if chance(rng, 0.25):
        down, across = (np.hanning(taps + 2)[1:-1] ** rng.choice([0, 1]) for taps in rng.integers(1, 6, 2))
        noise = ndimage.convolve(noise, np.outer(down, across)[..., None], mode="wrap")
    else:
        down, across = frequencies((shape[0], shape[1]))
        stretch = between(rng, 0.3, 3.3) if chance(rng, 0.35) else 1
        radius = np.hypot(down * stretch, across / stretch)
        response = np.exp(-((radius / between(rng, 0.11, 0.9)) ** rng.choice([2, 2, 2, 4])))
        if chance(rng, 0.35):  # back-projection and sharpening weaken the lowest frequencies
            response *= (radius + 0.01) ** rng.uniform(0.3, 1)
        white_floor = between(rng, 0.01, 0.5) * chance(rng, 0.5)
        noise = filtered(noise, np.hypot(response / response.max(), white_floor))
    if shape[2] == 3 and chance(rng, 0.5):
        noise = noise * np.array([1, *[between(rng, 0.03, 1.2)] * 2], np.float32) @ TO_RGB
    return noise / noise.std()


def none(rng: Random, clean: np.ndarray) -> Pair:
    """Add nothing, or a faint grain that belongs to the picture."""
    if _detail(clean) > 2 * FAINT and chance(rng, 0.5):
        fine = blur(normal(rng, clean.shape), *rng.uniform(0.35, 0.7, 2))
        clean = clean + rng.uniform(0.3, 1.1) * FAINT * fine / fine.std()
    return Pair(clean, clean, "none")


def own_grain(rng: Random, clean: np.ndarray) -> Pair:
    """Add a grain that is faint beside the picture's detail, and may follow its brightness. It is part of the truth."""
    sigma = min(FAINT, _detail(clean) / 5) * rng.uniform(0.3, 1)
    level = (clean.mean(axis=2, keepdims=True).clip(0) + 0.1) ** (rng.uniform(-0.5, 1) * chance(rng, 0.5))
    fine = grain(rng, clean.shape) if chance(rng, 0.6) else normal(rng, clean.shape)
    clean = clean + sigma * level / level.mean() * fine
    return Pair(clean, clean, "none")


def white(rng: Random, clean: np.ndarray) -> Pair:
    """Add white Gaussian noise."""
    sigma = np.full(clean.shape[2], _some_sigma(rng, clean), np.float32)
    if chance(rng, 0.2):
        sigma *= rng.uniform(0.6, 1.4, len(sigma))
    return Pair(clean + sigma * normal(rng, clean.shape), clean, "white", np.broadcast_to(sigma**2, clean.shape))


def faint_white(rng: Random, clean: np.ndarray) -> Pair:
    """Add white noise that is only a little more than a picture's grain."""
    sigma = between(rng, FAINT, 5 * FAINT)
    return Pair(clean + sigma * normal(rng, clean.shape), clean, "white", np.full(clean.shape, sigma**2))


def correlated(rng: Random, clean: np.ndarray) -> Pair:
    """Add noise with a spectrum."""
    return Pair(clean + min(_some_sigma(rng, clean), 0.15) * grain(rng, clean.shape), clean, "correlated")


def uneven(rng: Random, clean: np.ndarray) -> Pair:
    """Add noise whose level varies with the place, as after flat-fielding, or else with the brightness."""
    size = clean.shape[0], clean.shape[1]
    if chance(rng, 0.3):
        level = (stretched(clean) + between(rng, 0.03, 0.3)) ** rng.uniform(-0.6, 0.8)
    else:
        field = waves(rng, size, rng.integers(2, 6))
        level = between(rng, 1.8, 12) ** stretched(np.sign(field) if chance(rng, 0.15) else field)
    noise = grain(rng, clean.shape) if chance(rng, 0.4) else normal(rng, clean.shape)
    return Pair(clean + min(_some_sigma(rng, clean), 0.15) * level / level.mean() * noise, clean)


def photons(rng: Random, clean: np.ndarray) -> Pair:
    """Count photons, and read them out with some noise."""
    peak = between(rng, 3, 3000)
    read = between(rng, 0.2, 5) * chance(rng, 0.6)
    clean = clean.clip(0) + between(rng, 0.003, 0.2) * chance(rng, 0.4)
    counts = rng.poisson(clean * peak).astype(np.float32) + read * normal(rng, clean.shape)
    return Pair(counts / peak, clean, "photon", (clean * peak + read**2) / peak**2)


def detector(rng: Random, clean: np.ndarray) -> Pair:
    """Count photons with a real detector, which multiplies them unevenly, spreads them, or has a tone curve."""
    peak = between(rng, 1.5, 1000)
    clean = clean.clip(0) + between(rng, 0.001, 0.1)
    counts = rng.poisson(clean * peak).astype(np.float32)
    if chance(rng, 0.5):
        spread = between(rng, 0.1, 1)
        counts = rng.gamma(counts / spread + 1e-9, spread).astype(np.float32)
    noise = counts / peak - clean
    if chance(rng, 0.6):
        noise = blur(noise, *rng.uniform(0.2, 1, 2))
    noisy = clean + noise + between(rng, 0.05, 3) / peak * normal(rng, clean.shape)
    if peak > 30 and chance(rng, 0.4):
        power = rng.uniform(0.4, 0.7)
        toe = 4 / peak
        noisy, clean = ((each + toe).clip(0) ** power - toe**power for each in (noisy, clean))
    return Pair(noisy, clean)


def speckle(rng: Random, clean: np.ndarray) -> Pair:
    """Multiply by noise, as in radar, ultrasound or OCT."""
    if chance(rng, 0.65):
        spread = between(rng, 0.03, 0.4)
        if chance(rng, 0.3):
            return Pair(clean * (1 + spread * grain(rng, clean.shape)), clean)
        return Pair(clean * (1 + spread * normal(rng, clean.shape)), clean, "speckle", (spread * clean) ** 2)
    looks = between(rng, 1, 30)
    factor = rng.gamma(looks, 1 / looks, clean.shape).astype(np.float32)
    is_blurred = chance(rng, 0.45)
    if is_blurred:
        factor = blur(factor, *rng.uniform(0.3, 1.2, 2))
    if chance(rng, 0.3):  # shown in decibels
        logarithm = np.log(factor + 0.02)
        return Pair(clean + between(rng, 0.05, 0.2) * (logarithm - logarithm.mean()), clean)
    return Pair(clean * factor, clean) if is_blurred else Pair(clean * factor, clean, "speckle", clean**2 / looks)


def magnitude(rng: Random, clean: np.ndarray) -> Pair:
    """Take the magnitude of a complex image, as MRI does. The truth is the mean of that."""
    size = clean.shape[0], clean.shape[1]
    sigma = between(rng, 0.006, 0.1) * np.exp(rng.uniform(0, 0.4) * waves(rng, size, 3))
    down, across = frequencies(size)
    window = np.exp(-((np.abs(down) / between(rng, 0.28, 1)) ** 6) - (across / between(rng, 0.28, 1)) ** 6)
    parts = filtered(normal(rng, (*size, 2 * clean.shape[2])), window)
    real, imaginary = np.split(sigma * parts / parts.std(), 2, axis=2)
    mean = np.sqrt(clean**2 + sigma**2 * (1 + (np.pi / 2 - 1) / (1 + (clean / sigma) ** 2)))
    return Pair(np.hypot(clean + real, imaginary), mean)


def tomography(rng: Random, clean: np.ndarray) -> Pair:
    """Add the noise of filtered back-projection: strongest where the rays were weakest, and in streaks along them."""
    from skimage.transform import iradon

    size = (clean.shape[0], clean.shape[1])
    coarse = 32
    views = 12
    small = resize(clean[..., :1], (coarse, coarse))[..., 0]
    paths = [ndimage.rotate(small, -angle, reshape=False, order=1).sum(axis=0) for angle in range(0, 180, 180 // views)]
    side = int(max(size) / between(rng, 1, 2))  # a scanner's pixels are often finer than what it resolves
    depth = resize(stretched(np.array(paths).T[..., None]), (side, side))
    sinogram = blur(np.exp(depth * rng.uniform(0.8, 3.2)) * normal(rng, depth.shape), rng.uniform(0, 0.8), 0)
    kernel = rng.choice(["ramp", "shepp-logan", "cosine", "hann"])
    noise = resize(iradon(sinogram[..., 0], filter_name=kernel, circle=False, output_size=side)[..., None], size)
    noisy = clean + between(rng, 0.002, 0.06) / noise.std() * noise
    if chance(rng, 0.4):  # nothing is reconstructed outside a circle
        outside = np.hypot(*radii(size)) > 1
        padding = rng.choice([0, -0.01, -0.5, -1])
        noisy, clean = (np.where(outside, np.float32(padding), each) for each in (noisy, clean))
    if chance(rng, 0.4):  # nor is anything stored below air
        noisy = np.maximum(noisy, np.minimum(clean, -0.01))
    return Pair(noisy, clean)
