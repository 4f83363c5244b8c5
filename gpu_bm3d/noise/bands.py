"""What the bands of an image say of one another: each one's noise, and their principal components."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..backends.device import Array
from ..rows import Rows

MOST_APART = 4  # channels. With more, they are taken for bands
PIXELS = 1 << 14  # about how many of an image's are sampled
FEWEST_PER_BAND = 4  # sampled pixels, for the bands' covariance to be known
ABOVE_NOISE = 1.05  # times the largest variance that noise alone would give a component
# Bands that share their noise, as interpolated ones do, leave components with far less than their own.
SHARED_VARIANCE = 0.25


def sample_spectra(stack: Array) -> Array:
    """Return evenly spread pixels of each image, if it has bands."""
    if stack.shape[1] <= MOST_APART:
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
    if rows is None or noisy.sum() <= MOST_APART:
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


@dataclass(frozen=True, eq=False)
class Components(Rows):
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
            if rows is None or noisy.sum() <= MOST_APART:
                continue
            means[i] = rows.mean(axis=0)
            white = (rows - means[i])[:, noisy] / own[noisy]
            variances, vectors = np.linalg.eigh(white.T @ white / len(white))
            if np.quantile(variances, 0.25) < SHARED_VARIANCE:
                continue
            edge = (1 + np.sqrt(len(variances) / len(white))) ** 2  # Marchenko and Pastur's
            counts[i] = max(1, np.count_nonzero(variances > ABOVE_NOISE * edge))
            axes[i, : len(variances), noisy] = vectors[:, ::-1]
        return cls(counts=counts, axes=axes[:, : counts.max()], means=means)
