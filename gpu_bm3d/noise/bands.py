"""What the bands of an image say of one another: each one's noise, and their principal components."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..common.arrays import Array
from ..common.per_image import PerImage

MAX_SEPARATE_CHANNELS = 4  # channels. With more, they are taken for bands
PIXELS = 1 << 14  # about how many of an image's are sampled
FEWEST_PER_BAND = 4  # sampled pixels, for the bands' covariance to be known
ABOVE_NOISE = 1.05  # times the largest variance that noise alone would give a component
BELOW_NOISE = 0.6  # times the smallest
BLOCK = 8  # sampled pixels along a side
# Bands that share their noise, as interpolated ones do, leave components with far less than their own.
SHARED_VARIANCE = 0.25


def sample_spectra(stack: Array) -> Array:
    """Return evenly spread pixels of each image, if it has bands."""
    if stack.shape[1] <= MAX_SEPARATE_CHANNELS:
        return None
    step = max(1, round((stack.shape[2] * stack.shape[3] / PIXELS) ** 0.5))
    return stack[:, :, :: min(step, stack.shape[2]), :: min(step, stack.shape[3])]


def _rows(spectra: np.ndarray) -> np.ndarray | None:
    """Return ``(pixels, bands)`` of one image, less those that are blank or missing; or None if too few are left."""
    rows = spectra.reshape(len(spectra), -1).T.astype(float)
    differs = np.ones(len(rows), bool)
    differs[1:] = (rows[1:] != rows[:-1]).any(axis=1)
    rows = rows[differs & np.isfinite(rows).all(axis=1)]
    return rows if len(rows) >= FEWEST_PER_BAND * len(spectra) else None


def tightened(sigmas: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """Lower each band's sigma to what all the other bands cannot predict of it. Texture adds far less to that."""
    rows, noisy = _rows(spectra), sigmas > 0
    if rows is None or noisy.sum() <= MAX_SEPARATE_CHANNELS:
        return sigmas
    rows = (rows - rows.mean(axis=0))[:, noisy] / sigmas[noisy]
    gram = rows.T @ rows
    inverse = np.linalg.inv(gram + 1e-12 * np.trace(gram) * np.eye(len(gram)))
    shares = 1 / np.diag(inverse) / (len(rows) - len(gram))
    if np.median(shares) < SHARED_VARIANCE:
        return sigmas
    lowered = sigmas.copy()
    lowered[noisy] *= np.sqrt(shares.clip(SHARED_VARIANCE / 4, 1))
    return lowered


def _block_means(planes: np.ndarray) -> np.ndarray:
    """Return ``(blocks, bands)``, scaled so that white noise keeps its sigma. Blank and missing blocks are left out."""
    bands, rows, columns = len(planes), planes.shape[1] // BLOCK, planes.shape[2] // BLOCK
    blocks = planes[:, : rows * BLOCK, : columns * BLOCK].reshape(bands, rows, BLOCK, columns, BLOCK)
    means = BLOCK * blocks.mean(axis=(2, 4))
    return means[:, (blocks[0].std(axis=(1, 3)) > 0) & np.isfinite(means).all(axis=0)].T


def _principal(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, tuple[float, float]]:
    """Return variances and axes, the strongest first, and the range of Marchenko and Pastur that noise alone gives."""
    variances, axes = np.linalg.eigh(rows.T @ rows / len(rows))
    ratio = np.sqrt(rows.shape[1] / len(rows))
    return variances[::-1], axes[:, ::-1], ((1 - ratio) ** 2, ABOVE_NOISE * (1 + ratio) ** 2)


def _worth_filtering(pixels: np.ndarray, block_means: np.ndarray) -> np.ndarray:
    """Return the axes, as columns, along which bands with a noise of 1 hold more than that."""
    variances, axes, (lowest, highest) = _principal(pixels)
    if np.quantile(variances, 0.25) < SHARED_VARIANCE:
        return axes[:, :0]
    if variances[-1] < BELOW_NOISE * lowest:  # there is less noise than was said, so signal may hide under it
        return axes
    strong, weak = np.split(axes, [max(1, int(np.sum(variances > highest)))], axis=1)
    if not len(block_means) or not weak.size:
        return strong
    # What is faint in each pixel may be plain over a region.
    variances, axes, (_, highest) = _principal(block_means @ weak)
    return np.hstack([strong, weak @ axes[:, variances > highest]])


@dataclass(frozen=True, eq=False)
class Components(PerImage):
    """The principal components of some images, once each band's noise has a sigma of 1."""

    counts: np.ndarray  # (images,): how many hold more than noise, or 0 where the bands are to stay apart
    axes: np.ndarray  # (images, components, bands), the strongest first
    means: np.ndarray  # (images, bands), in the images' units

    @classmethod
    def of(cls, spectra: np.ndarray, sigmas: np.ndarray) -> Self:
        """Find them in ``(images, bands, rows, columns)``, whose noise has ``(images, bands)`` sigmas."""
        images, bands = sigmas.shape
        counts, means = np.zeros(images, int), np.zeros((images, bands))
        axes = np.zeros((images, bands, bands), np.float32)
        for i, own in enumerate(sigmas):
            rows, noisy = _rows(spectra[i]), own > 0
            if rows is None or noisy.sum() <= MAX_SEPARATE_CHANNELS:
                continue
            means[i] = rows.mean(axis=0)
            white = (rows - means[i])[:, noisy] / own[noisy]
            planes = (spectra[i][noisy] - means[i, noisy, None, None]) / own[noisy, None, None]
            worth = _worth_filtering(white, _block_means(planes))
            counts[i] = worth.shape[1]
            axes[i, : counts[i], noisy] = worth
        return cls(counts=counts, axes=axes[:, : counts.max()], means=means)
