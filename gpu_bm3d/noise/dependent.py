"""Noise that grows with the signal, from the variance of flat blocks at each brightness."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..backends.base import COUNT, SKEW, TEXTURES
from ..rows import Rows
from .models import PoissonGaussianNoise, SpeckleNoise
from .survey import Survey, band, by_brightness

LEAST_GROWTH = 0.05  # of the variance with brightness. With less, noise is Gaussian or the image is flat
_FINE = band(10)


class Points(NamedTuple):
    """Brightnesses and the noise's variance at each, ``(images, points)``, in units of the survey's scale."""

    means: np.ndarray
    variances: np.ndarray
    present: np.ndarray

    @classmethod
    def of(cls, survey: Survey) -> "Points":
        """Pool the channels of a survey."""
        rows = by_brightness(survey.own)
        means = rows[..., 0] + (survey.offset / survey.scale[:, None])[..., None]
        columns = means, (rows[..., :TEXTURES] @ _FINE).astype(float), rows[..., COUNT] > 0
        return cls(*(each.reshape(len(rows), -1) for each in columns))

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Average over the points that are present, as a column."""
        return (values * self.present).sum(axis=1, keepdims=True) / np.maximum(
            self.present.sum(axis=1, keepdims=True), 1
        )

    def median(self, values: np.ndarray) -> np.ndarray:
        """Take the median of the points that are present."""
        ranked = np.sort(np.where(self.present, values, np.inf))
        middle = np.take_along_axis(ranked, self.present.sum(axis=1, keepdims=True) // 2, axis=1)[:, 0]
        return np.where(self.present.any(axis=1), middle, 0)


@dataclass(frozen=True, eq=False)
class Line(Rows):
    """Variance as ``slope * brightness + intercept``, for each image."""

    slope: np.ndarray
    intercept: np.ndarray
    growth: np.ndarray  # from the darkest point to the brightest, over the variance there
    misfit: np.ndarray  # the points' typical relative distance from it
    flat_misfit: np.ndarray  # the same from a constant


def fit_line(points: Points) -> Line:
    """Fit for least absolute relative error: texture spoils some of the points."""
    means, variances, present = points
    centre = points.mean(means)
    x, size = (means - centre) * present, np.maximum(variances, variances.max(axis=1, keepdims=True) / 100 + 1e-30)
    weights = start = present / size**2
    for _ in range(12):
        total, sx, sxx, sy, sxy = (
            (weights * each).sum(axis=1, keepdims=True) for each in (1, x, x * x, variances, x * variances)
        )
        slope = (total * sxy - sx * sy) / np.maximum(total * sxx - sx * sx, 1e-300)
        level = (sy - slope * sx) / np.maximum(total, 1e-300)
        errors = np.abs(slope * x + level - variances) / size
        weights = start / (errors + 0.01)
    top = np.maximum(slope * x.max(axis=1, keepdims=True) + level, 1e-30)
    growth, flat = (
        slope * np.ptp(x, axis=1, keepdims=True) / top,
        np.abs(points.median(variances)[:, None] - variances) / size,
    )
    return Line(
        slope[:, 0], (level - slope * centre)[:, 0], growth[:, 0], points.median(errors), points.mean(flat)[:, 0]
    )


def poisson_models(survey: Survey, line: Line) -> list[PoissonGaussianNoise]:
    """Return the model for lines that rise."""
    sigma, offset = np.sqrt(np.maximum(line.intercept, 0)), np.maximum(-line.intercept, 0) / line.slope
    return [PoissonGaussianNoise(*row) for row in (np.stack([line.slope, sigma, offset]) * survey.scale).T.tolist()]


def speckle_models(survey: Survey) -> list[SpeckleNoise]:
    """Return the factor's variance and distribution for each image."""
    points = Points.of(survey)
    means = np.maximum(np.abs(points.means), 1e-6)
    variance = np.minimum(points.median(points.variances / means**2), 4)
    # A gamma factor is skewed by twice its standard deviation, and a Gaussian one not at all.
    skewed = points.median(by_brightness(survey.own)[..., SKEW].reshape(means.shape) / means**3) > 0.7 * variance**2
    return [SpeckleNoise(float(v), "gamma" if s else "gaussian") for v, s in zip(variance, skewed, strict=True)]
