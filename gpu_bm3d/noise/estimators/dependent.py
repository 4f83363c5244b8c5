"""Noise that grows with the signal, from the variance of flat blocks at each brightness."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ...backends.statistics import COUNT_COLUMN, SKEW_COLUMN
from ...common.per_image import PerImage
from ...methods.stabilise import rician_moments
from ..frequencies import frequency_range
from ..models import MAX_SPECKLE_VARIANCE, PoissonGaussianNoise, RicianNoise, SpeckleNoise
from ..numerics import TINY_FLOAT32, TINY_FLOAT64
from .survey import Survey
from .table import MEAN_COLUMN, by_brightness, spectra_of

LEAST_GROWTH = 0.05  # a `Line.growth` under which the noise is Gaussian, or the image is flat
LEAST_LIGHT = 1e-6  # in the survey's units. It keeps a divisor above 0
GAMMA_SKEW = 0.7  # the factor's third moment over its squared variance. A gamma factor has 2, and a Gaussian one 0
RICIAN_ITERATIONS = 8

# A line is fitted by iteratively reweighted least squares.
REWEIGHTINGS = 12
WIDEST_RANGE = 100  # an error counts relative to its point's noise, or to the largest noise over this if that is more
LEAST_ERROR = 0.01  # added to each relative error, so that a point on the line gets a finite weight

_FINE_FREQUENCIES = frequency_range(10)


class Points(NamedTuple):
    """The noise at some brightnesses. Each array is ``(images, points)``, in units of the survey's scale."""

    means: np.ndarray  # measured from the images' own 0, and not from the survey's offset
    variances: np.ndarray
    present: np.ndarray  # whether any block was measured there

    @classmethod
    def of(cls, survey: Survey) -> "Points":
        """Return a point for each stratum of brightness in each of the images' own channels."""
        strata = by_brightness(survey.own)
        images = len(strata)
        means = strata[..., MEAN_COLUMN] + (survey.offset / survey.scale[:, None])[..., None]
        variances = (spectra_of(strata) @ _FINE_FREQUENCIES).astype(float)
        present = strata[..., COUNT_COLUMN] > 0
        return cls(
            means=means.reshape(images, -1),
            variances=variances.reshape(images, -1),
            present=present.reshape(images, -1),
        )

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Return the mean of ``(images, points)`` over the points that are present, or 0 if none is."""
        counts = self.present.sum(axis=1)
        return (values * self.present).sum(axis=1) / np.maximum(counts, 1)

    def median(self, values: np.ndarray) -> np.ndarray:
        """Return the upper median of ``(images, points)`` over the points that are present, or 0 if none is."""
        ranked = np.sort(np.where(self.present, values, np.inf))
        middle = self.present.sum(axis=1, keepdims=True) // 2
        medians = np.take_along_axis(ranked, middle, axis=1)[:, 0]
        return np.where(self.present.any(axis=1), medians, 0)


@dataclass(frozen=True, eq=False)
class Line(PerImage):
    """Each image's noise, whether its variance or its sigma, as ``slope * brightness + intercept``."""

    slope: np.ndarray
    intercept: np.ndarray
    growth: np.ndarray  # the line's rise from the darkest point to the brightest, over its height at the brightest
    misfit: np.ndarray  # the points' median relative distance from the line
    flat_misfit: np.ndarray  # their mean relative distance from a constant

    def at(self, brightness: np.ndarray) -> np.ndarray:
        """Return the noise at brightnesses of ``(images, points)``."""
        return self.slope[:, None] * brightness + self.intercept[:, None]


@dataclass(frozen=True, eq=False)
class Trends(PerImage):
    """How the noise grows with brightness. Photon noise puts the variance on a line, and speckle the sigma."""

    variance: Line
    sigma: Line

    @classmethod
    def of(cls, survey: Survey) -> Self:
        """Fit both lines to each image."""
        points = Points.of(survey)
        sigmas = np.sqrt(np.maximum(points.variances, 0))
        # Both lines are fitted in one call, as if there were twice as many images.
        both = Points(
            means=np.vstack([points.means, points.means]),
            variances=np.vstack([points.variances, sigmas]),
            present=np.vstack([points.present, points.present]),
        )
        lines = fit_line(both)
        images = len(sigmas)
        return cls(variance=lines.part(slice(images)), sigma=lines.part(slice(images, None)))


def fit_line(points: Points) -> Line:
    """Fit a line to each image's points. It has the least absolute relative error, since texture spoils some points."""
    centre = points.mean(points.means)[:, None]
    x = (points.means - centre) * points.present
    y = points.variances
    error_unit = np.maximum(y, y.max(axis=1, keepdims=True) / WIDEST_RANGE + TINY_FLOAT32)

    terms = np.stack([np.ones_like(x), x, x * x, y, x * y])
    relative_weights = points.present / error_unit**2
    weights = relative_weights
    for _ in range(REWEIGHTINGS):
        total, sum_x, sum_xx, sum_y, sum_xy = np.einsum("tnp,np->tn", terms, weights)[..., None]
        slope = (total * sum_xy - sum_x * sum_y) / np.maximum(total * sum_xx - sum_x * sum_x, TINY_FLOAT64)
        at_centre = (sum_y - slope * sum_x) / np.maximum(total, TINY_FLOAT64)
        errors = np.abs(slope * x + at_centre - y) / error_unit
        weights = relative_weights / (errors + LEAST_ERROR)

    at_brightest = np.maximum(slope * x.max(axis=1, keepdims=True) + at_centre, TINY_FLOAT32)
    growth = slope * np.ptp(x, axis=1, keepdims=True) / at_brightest
    errors_of_constant = np.abs(points.median(y)[:, None] - y) / error_unit
    return Line(
        slope=slope[:, 0],
        intercept=(at_centre - slope * centre)[:, 0],
        growth=growth[:, 0],
        misfit=points.median(errors),
        flat_misfit=points.mean(errors_of_constant),
    )


def poisson_models(survey: Survey, line: Line) -> list[PoissonGaussianNoise]:
    """Return a model for each image, given the rising line of its variance.

    A line cannot tell read noise from a black level. A positive intercept is taken for the one, and a negative
    intercept for the other.
    """
    gains = line.slope * survey.scale
    sigmas = np.sqrt(np.maximum(line.intercept, 0)) * survey.scale
    offsets = np.maximum(-line.intercept, 0) / line.slope * survey.scale
    return [
        PoissonGaussianNoise(gain=gain, sigma=sigma, offset=offset)
        for gain, sigma, offset in zip(gains.tolist(), sigmas.tolist(), offsets.tolist(), strict=True)
    ]


def speckle_models(survey: Survey) -> list[SpeckleNoise]:
    """Return a model of speckle for each image. The factor's skew tells its distribution."""
    points = Points.of(survey)
    light = np.maximum(np.abs(points.means), LEAST_LIGHT)
    variances = np.minimum(points.median(points.variances / light**2), MAX_SPECKLE_VARIANCE)
    third_moments = by_brightness(survey.own)[..., SKEW_COLUMN].reshape(light.shape)
    is_gamma = points.median(third_moments / light**3) > GAMMA_SKEW * variances**2
    return [
        SpeckleNoise(variance=variance, distribution="gamma" if gamma else "gaussian")
        for variance, gamma in zip(variances.tolist(), is_gamma.tolist(), strict=True)
    ]


def rician_models(survey: Survey) -> list[RicianNoise]:
    """Return a model of Rician noise for each image.

    Dark parts vary by less than sigma, and how much less depends on sigma, so it is found by iteration.
    """
    points = Points.of(survey)
    _, unit_means, unit_variances = rician_moments()
    sigmas = np.sqrt(points.median(points.variances)) + LEAST_LIGHT
    for _ in range(RICIAN_ITERATIONS):
        shown_shares = np.interp(points.means / sigmas[:, None], unit_means, unit_variances)
        sigmas = np.sqrt(points.median(points.variances / shown_shares)) + LEAST_LIGHT
    return [RicianNoise(sigma) for sigma in (sigmas * survey.scale).tolist()]
