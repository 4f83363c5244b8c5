"""Noise that grows with the signal, from the variance of flat blocks at each brightness."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ...backends.statistics import COUNT_COLUMN, SKEW_COLUMN, SPECTRUM_COLUMNS
from ...common.per_image import PerImage
from ...methods.stabilise import rician_moments
from ..models import PoissonGaussianNoise, RicianNoise, SpeckleNoise
from .survey import Survey
from .table import band, by_brightness

LEAST_GROWTH = 0.05  # of the variance with brightness. With less, noise is Gaussian or the image is flat
LEAST_LIGHT = 1e-6  # in the survey's units
MOST_SPECKLE = 4  # variance of the factor
GAMMA_SKEW = 0.7  # third moment over the squared variance. A gamma factor has 2, and a Gaussian one none
RICIAN_ROUNDS = 8
REWEIGHTINGS = 12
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
        columns = means, (rows[..., :SPECTRUM_COLUMNS] @ _FINE).astype(float), rows[..., COUNT_COLUMN] > 0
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
class Line(PerImage):
    """The noise as ``slope * brightness + intercept``, for each image."""

    slope: np.ndarray
    intercept: np.ndarray
    growth: np.ndarray  # from the darkest point to the brightest, over the noise there
    misfit: np.ndarray  # the points' typical relative distance from it
    flat_misfit: np.ndarray  # the same from a constant

    def at(self, brightness: np.ndarray) -> np.ndarray:
        """Return the noise at ``(images, points)``."""
        return self.slope[:, None] * brightness + self.intercept[:, None]


@dataclass(frozen=True, eq=False)
class Trends(PerImage):
    """How the noise grows with brightness. Photons put the variance on a line, and speckle the sigma."""

    variance: Line
    sigma: Line

    @classmethod
    def of(cls, survey: Survey) -> Self:
        """Fit both lines."""
        points = Points.of(survey)
        sigmas = np.sqrt(np.maximum(points.variances, 0))
        both = fit_line(Points(*map(np.vstack, zip(points, points._replace(variances=sigmas), strict=True))))
        return cls(variance=both.part(slice(len(sigmas))), sigma=both.part(slice(len(sigmas), None)))


def fit_line(points: Points) -> Line:
    """Fit for least absolute relative error: texture spoils some of the points."""
    means, variances, present = points
    centre = points.mean(means)
    x, size = (means - centre) * present, np.maximum(variances, variances.max(axis=1, keepdims=True) / 100 + 1e-30)
    weights = start = present / size**2
    terms = np.stack([np.ones_like(x), x, x * x, variances, x * variances])
    for _ in range(REWEIGHTINGS):
        total, sx, sxx, sy, sxy = np.einsum("tnp,np->tn", terms, weights)[..., None]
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
    light = np.maximum(np.abs(points.means), LEAST_LIGHT)
    variance = np.minimum(points.median(points.variances / light**2), MOST_SPECKLE)
    skew = points.median(by_brightness(survey.own)[..., SKEW_COLUMN].reshape(light.shape) / light**3)
    distributions = np.where(skew > GAMMA_SKEW * variance**2, "gamma", "gaussian")
    return list(map(SpeckleNoise, variance.tolist(), distributions.tolist()))


def rician_models(survey: Survey) -> list[RicianNoise]:
    """Return the sigma for each image. Dark parts show less than it, and how much less depends on it."""
    points = Points.of(survey)
    _, mean, variance = rician_moments()
    sigma = np.sqrt(points.median(points.variances)) + LEAST_LIGHT
    for _ in range(RICIAN_ROUNDS):
        shares = np.interp(points.means / sigma[:, None], mean, variance)
        sigma = np.sqrt(points.median(points.variances / shares)) + LEAST_LIGHT
    return list(map(RicianNoise, (sigma * survey.scale).tolist()))
