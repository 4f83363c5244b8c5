"""What the bands of a multispectral image show of one another: each one's noise, and their principal components."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..common.arrays import Array
from ..common.per_image import PerImage

MAX_SEPARATE_CHANNELS = 4  # as in RGBA. The channels of an image with more are taken for bands
SAMPLED_PIXELS = 1 << 14  # of each image, roughly
FEWEST_PER_BAND = 4  # sampled pixels, for the bands' covariance to be known
REGION_SIDE = 8  # sampled pixels along a side of the regions in which faint signals are sought
RIDGE = 1e-12  # of the Gram matrix's trace. It keeps that matrix invertible

# Margins on the Marchenko-Pastur range, which holds the variances of the principal components of pure noise.
ABOVE_NOISE = 1.05
BELOW_NOISE = 0.6

# Bands that share their noise, as interpolated ones do, leave components with far less variance than a band's noise.
SHARED_VARIANCE = 0.25  # of that noise's
SHARED_QUANTILE = 0.25  # of the components, that must have less for the noise to count as shared
LEAST_UNPREDICTED = SHARED_VARIANCE / 4  # of a band's variance: `lower_sigmas` divides a sigma by at most 4


def sample_band_pixels(batch: Array) -> Array:
    """Return a grid of about `SAMPLED_PIXELS` from each image; or None if the images have too few channels."""
    _, channels, height, width = batch.shape
    if channels <= MAX_SEPARATE_CHANNELS:
        return None
    step = max(1, round((height * width / SAMPLED_PIXELS) ** 0.5))
    return batch[:, :, :: min(step, height), :: min(step, width)]


def _usable_pixels(sample: np.ndarray) -> np.ndarray | None:
    """Turn ``(bands, height, width)`` into ``(pixels, bands)``; or return None if too few pixels are usable.

    A pixel is left out if it is missing, or if it repeats the one before it, as in a blank region.
    """
    bands = len(sample)
    pixels = sample.reshape(bands, -1).T.astype(float)
    differs = np.ones(len(pixels), bool)
    differs[1:] = (pixels[1:] != pixels[:-1]).any(axis=1)
    pixels = pixels[differs & np.isfinite(pixels).all(axis=1)]
    return pixels if len(pixels) >= FEWEST_PER_BAND * bands else None


def lower_sigmas(sigmas: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """Lower each band's sigma to that of its residual, after a linear regression on all the other bands.

    Texture, which the bands have in common, adds far less to that residual than to an estimate from one band.
    `sample` is ``(bands, height, width)``.
    """
    pixels = _usable_pixels(sample)
    is_noisy = sigmas > 0
    if pixels is None or is_noisy.sum() <= MAX_SEPARATE_CHANNELS:
        return sigmas

    normalised = (pixels - pixels.mean(axis=0))[:, is_noisy] / sigmas[is_noisy]
    count, bands = normalised.shape
    gram = normalised.T @ normalised
    inverse = np.linalg.inv(gram + RIDGE * np.trace(gram) * np.eye(bands))
    # The inverse's diagonal holds the reciprocal of each regression's residual sum of squares.
    unpredicted = 1 / np.diag(inverse) / (count - bands)
    if np.median(unpredicted) < SHARED_VARIANCE:
        return sigmas

    lowered = sigmas.copy()
    lowered[is_noisy] *= np.sqrt(unpredicted.clip(LEAST_UNPREDICTED, 1))
    return lowered


def _region_means(sample: np.ndarray) -> np.ndarray:
    """Return ``(regions, bands)``, scaled so that white noise keeps its sigma. Blank and missing ones are left out."""
    bands, height, width = sample.shape
    rows = height // REGION_SIDE
    columns = width // REGION_SIDE
    covered = sample[:, : rows * REGION_SIDE, : columns * REGION_SIDE]
    regions = covered.reshape(bands, rows, REGION_SIDE, columns, REGION_SIDE)
    with np.errstate(invalid="ignore"):  # a missing pixel may be infinite
        means = REGION_SIDE * regions.mean(axis=(2, 4))
        varies = regions[0].std(axis=(1, 3)) > 0
    is_usable = varies & np.isfinite(means).all(axis=0)
    return means[:, is_usable].T.astype(float, copy=False)  # linalg takes no long double


class _Principal(NamedTuple):
    """The principal components of some centred observations, the strongest first."""

    variances: np.ndarray
    axes: np.ndarray  # as columns
    noise_low: float  # the least variance that is to be expected of unit white noise
    noise_high: float  # and the most


def _principal_components(observations: np.ndarray) -> _Principal:
    count, dimensions = observations.shape
    variances, axes = np.linalg.eigh(observations.T @ observations / count)
    ratio = np.sqrt(dimensions / count)
    return _Principal(
        variances=variances[::-1],
        axes=axes[:, ::-1],
        noise_low=BELOW_NOISE * (1 - ratio) ** 2,
        noise_high=ABOVE_NOISE * (1 + ratio) ** 2,
    )


def _axes_with_signal(pixels: np.ndarray, region_means: np.ndarray) -> np.ndarray:
    """Return the axes, as columns, along which normalised bands hold more than noise; none if they share it."""
    of_pixels = _principal_components(pixels)
    if np.quantile(of_pixels.variances, SHARED_QUANTILE) < SHARED_VARIANCE:
        return of_pixels.axes[:, :0]
    if of_pixels.variances[-1] < of_pixels.noise_low:  # there is less noise than was said, so signal may hide under it
        return of_pixels.axes

    strong_count = max(1, int(np.sum(of_pixels.variances > of_pixels.noise_high)))
    strong, weak = np.split(of_pixels.axes, [strong_count], axis=1)
    if not len(region_means) or not weak.size:
        return strong

    # What is faint in each pixel may be plain over a region.
    of_regions = _principal_components(region_means @ weak)
    has_signal = of_regions.variances > of_regions.noise_high
    return np.hstack([strong, weak @ of_regions.axes[:, has_signal]])


@dataclass(frozen=True, eq=False)
class Components(PerImage):
    """The principal components of some images, once each band's noise has a sigma of 1."""

    counts: np.ndarray  # (images,): how many hold more than noise, or 0 where the bands are to stay apart
    axes: np.ndarray  # (images, components, bands), the strongest first
    means: np.ndarray  # (images, bands), in the images' units

    @classmethod
    def of(cls, samples: np.ndarray, sigmas: np.ndarray) -> Self:
        """Find them in samples of ``(images, bands, height, width)``, whose noise has sigmas of ``(images, bands)``."""
        images, bands = sigmas.shape
        counts = np.zeros(images, int)
        means = np.zeros((images, bands))
        axes = np.zeros((images, bands, bands), np.float32)
        for i, (sample, sigma) in enumerate(zip(samples, sigmas, strict=True)):
            pixels = _usable_pixels(sample)
            is_noisy = sigma > 0
            if pixels is None or is_noisy.sum() <= MAX_SEPARATE_CHANNELS:
                continue
            means[i] = pixels.mean(axis=0)
            normalised_pixels = (pixels - means[i])[:, is_noisy] / sigma[is_noisy]
            normalised_sample = (sample[is_noisy] - means[i, is_noisy, None, None]) / sigma[is_noisy, None, None]
            found = _axes_with_signal(normalised_pixels, _region_means(normalised_sample))
            counts[i] = found.shape[1]
            axes[i, : counts[i], is_noisy] = found  # NumPy puts the masked axis first, as it is in `found`
        return cls(counts=counts, axes=axes[:, : counts.max()], means=means)
