"""What the fitted estimator sees of a whole image: its survey, turned into features that are mostly log ratios.

No feature changes under ``a * image + b``, so neither the units nor any guess at the peak can sway the estimate.
The networks' weights were fitted on these features, so a change to any of them, their order or the constants here
means fitting again. The divisors only bring the features to about the same size.
"""

from dataclasses import dataclass

import numpy as np

from ...backends.statistics import (
    CLIPPED_COLUMN,
    CLIPPED_HIGH_COLUMN,
    COUNT_COLUMN,
    LAST_TEXTURE_COLUMN,
    SKEW_COLUMN,
    SPECTRUM_COLUMNS,
)
from ...common.colour import COLOUR_SPACES
from ...common.per_image import PerImage
from ..estimators.dependent import Points, Trends
from ..estimators.survey import Survey
from ..estimators.table import (
    ALL_BLOCKS,
    FLATTEST_2,
    FLATTEST_20,
    FLATTEST_50,
    FLATTEST_THREE_QUARTERS,
    MEAN_COLUMN,
    by_brightness,
    by_texture,
    spectra_of,
)
from ..frequencies import HORIZONTAL, VERTICAL, frequency_range

# Each column of these averages a set of DCT coefficients. The narrow sets are rings of frequency, then the two axes.
_RINGS = [frequency_range(low, high) for low, high in ((1, 1), (2, 2), (3, 4), (5, 6), (7, 8), (9, 10), (11, 14))]
_AXES = [(VERTICAL <= 1) & (HORIZONTAL >= 4), (HORIZONTAL <= 1) & (VERTICAL >= 4)]
_NARROW_SETS = np.stack([*_RINGS, *(axis / axis.sum() for axis in _AXES)], axis=1)
_MIDDLE_RINGS = _NARROW_SETS[:, 1:6]  # the frequencies from 2 to 10
_WIDE_SETS = np.stack([frequency_range(2, 5), frequency_range(6, 8), frequency_range(9)], axis=1)
_HIGH_FREQUENCIES = _WIDE_SETS[:, -1]

LEAST_VARIANCE = 1e-14  # in the survey's units: float32 shows nothing finer
LEAST_RATIO = 1e-6  # of a variance to the unit's. It keeps logarithms finite
LEAST_CHROMA = 1e-3  # of chroma's unit of variance to luminance's. A picture at that floor is grey
EMPTY_CHANNEL = 1e-8  # of the largest unit of variance among an image's channels
MOST_RISE = 1e4  # of energy, from the flattest three quarters of the blocks to all of them

LOG_VARIANCE_DIVISOR = 4
LOG_DIVISOR = 2  # of the other logarithms
MAGNIFICATION = 2.5  # of log ratios in which a few per cent matter, before a tanh bounds them
SKEW_RANGES = 3  # of brightness, over which the strata's skews are averaged
PLENTY_OF_PIXELS = 160 * 160  # beyond this, more do not make the evidence firmer
PIXELS_RANGE = (1e-3, 1)  # as a share of that
GROWTH_RANGE = (-2, 2)
MISFIT_RANGE = (0.01, 10)

IS_CHROMA = -9  # the index of the feature that says whether a channel is chroma: the first of `_image_features`


@dataclass(frozen=True, eq=False)
class Evidence(PerImage):
    """The features of some images. Each array's first two axes are the images and their filtered channels."""

    features: np.ndarray  # (..., features), in float32
    unit: np.ndarray  # a sigma in the image's units: that of its flat blocks at middle frequencies
    floors: np.ndarray  # (..., FLOOR_SHARES, 64): the survey's, in that unit
    brightness: np.ndarray  # (..., 2): the slope and intercept that take the darkest stratum to 0, the brightest to 1
    colour: bool  # whether the channels are luminance and two of chroma

    @property
    def is_shown(self) -> np.ndarray:
        """Which channels say anything of the image: all but empty ones, and the chroma of a grey picture."""
        least = 2 * LEAST_CHROMA if self.colour else EMPTY_CHANNEL
        return (self.unit / self.unit.max(axis=1, keepdims=True)) ** 2 >= least


def gather_evidence(survey: Survey, trends: Trends) -> Evidence:
    """Turn a survey, and the trends of its noise with brightness, into the networks' inputs."""
    table = survey.filtered.astype(float)
    floors = survey.floors.astype(float)
    unit_variance = _unit_variance(floors, is_colour=bool(survey.colours))

    textured = _without_wild_blocks(by_texture(table))
    all_blocks = textured[:, :, ALL_BLOCKS]
    strata = by_brightness(table)
    strata = np.where(strata[..., COUNT_COLUMN, None] > 0, strata, all_blocks[:, :, None])  # fill any empty stratum
    means = strata[..., MEAN_COLUMN]
    darkest = means.min(axis=2)
    span = np.ptp(means, axis=2) + np.sqrt(unit_variance)

    def relative(variances: np.ndarray) -> np.ndarray:
        """Return variances as features: the logarithms of their ratios to the unit."""
        ratios = variances.reshape(*unit_variance.shape, -1) / unit_variance[..., None]
        return np.log(ratios + LEAST_RATIO) / LOG_VARIANCE_DIVISOR

    spectra = np.concatenate([floors, spectra_of(textured)], axis=2)
    energies = spectra @ _NARROW_SETS
    # A lattice fills a few coefficients of a set and noise fills them all, so their geometric means differ.
    geometric_means = np.exp(np.log(floors[:, :, FLATTEST_20:, 1:] + LEAST_VARIANCE) @ _NARROW_SETS[1:])
    compared = energies[:, :, [FLATTEST_2, FLATTEST_20, FLATTEST_50, -1]]  # the last is of all the blocks
    companions = relative(_swap_luminance_and_chroma(compared)) if survey.colours else np.zeros_like(relative(compared))

    features = [
        relative(energies),
        relative(geometric_means),
        relative(textured[..., LAST_TEXTURE_COLUMN]),
        relative(spectra_of(strata) @ _WIDE_SETS),
        relative(survey.filtered_white),
        relative(span**2),
        (means - darkest[..., None]) / span[..., None],
        _skews(strata),
        np.log1p(strata[:, :, [0, -1], CLIPPED_COLUMN]) / LOG_DIVISOR,  # in the darkest stratum and the brightest
        np.log1p(all_blocks[..., [CLIPPED_COLUMN, CLIPPED_HIGH_COLUMN]]) / LOG_DIVISOR,
        companions,
        _misfits(survey, trends, spectra, strata),
        _unevenness(floors),
        _image_features(survey, trends),
    ]
    return Evidence(
        features=np.concatenate(features, axis=2).astype(np.float32),
        unit=np.sqrt(unit_variance) * survey.scale[:, None],
        floors=floors / unit_variance[..., None, None],
        brightness=_brightness_line(survey, darkest, span),
        colour=bool(survey.colours),
    )


def _unit_variance(floors: np.ndarray, is_colour: bool) -> np.ndarray:
    """Return the geometric mean of the flat blocks' energies at middle frequencies: ``(images, channels)``."""
    energies = floors[:, :, FLATTEST_20] @ _MIDDLE_RINGS
    variance = np.exp(np.log(energies + LEAST_VARIANCE).mean(axis=2))
    if is_colour:
        return np.maximum(variance, LEAST_CHROMA * variance.max(axis=1, keepdims=True))
    return variance


def _without_wild_blocks(textured: np.ndarray) -> np.ndarray:
    """Limit the energies in the row for all the blocks, in place, so that one wild pixel cannot outweigh the rest."""
    for columns in (slice(1, SPECTRUM_COLUMNS), LAST_TEXTURE_COLUMN):
        most = MOST_RISE * textured[:, :, FLATTEST_THREE_QUARTERS, columns]
        textured[:, :, ALL_BLOCKS, columns] = np.minimum(textured[:, :, ALL_BLOCKS, columns], most)
    return textured


def _brightness_line(survey: Survey, darkest: np.ndarray, span: np.ndarray) -> np.ndarray:
    """Return `Evidence.brightness`, given each channel's darkest stratum and span in the survey's units."""
    scale = survey.scale[:, None]
    offset = survey.offset
    if survey.colours:  # cells take their brightness from luminance
        offset = offset @ COLOUR_SPACES[survey.colours].forward[:1].T
        darkest = darkest[:, :1]
        span = span[:, :1]
    slope = 1 / (span * scale)
    intercept = -(darkest * scale + offset) / (span * scale)
    return np.broadcast_to(np.stack([slope, intercept], axis=2), (*survey.offset.shape, 2))


def _skews(strata: np.ndarray) -> np.ndarray:
    """Return the skewness of the pixels in dark, middling and bright flat blocks, compressed by an arcsinh."""
    variances = spectra_of(strata) @ frequency_range(1) + LEAST_VARIANCE
    skews = np.arcsinh(strata[..., SKEW_COLUMN] / variances**1.5)
    return skews.reshape(*strata.shape[:2], SKEW_RANGES, -1).mean(axis=3)


def _swap_luminance_and_chroma(energies: np.ndarray) -> np.ndarray:
    """Return chroma's mean energies in the place of luminance's, and luminance's in both places of chroma."""
    luminance = energies[:, 0]
    chroma = energies[:, 1:].mean(axis=1)
    return np.stack([chroma, luminance, luminance], axis=1)


def _misfits(survey: Survey, trends: Trends, spectra: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """Return how far the survey is from white noise, from photon noise and from speckle."""
    white = survey.filtered_white[..., None]
    white_if_independent = survey.own_white[..., None]
    if survey.colours:
        white_if_independent = COLOUR_SPACES[survey.colours].forward ** 2 @ white_if_independent
    points = Points.of(survey)
    if_photons = trends.variance.at(points.means) * points.present
    if_speckle = np.maximum(trends.sigma.at(points.means), 0) ** 2 * points.present

    def positive(variances: np.ndarray) -> np.ndarray:
        return np.maximum(variances.reshape(*white.shape[:2], -1), 0) + LEAST_VARIANCE

    ratios = [
        positive(spectra @ _WIDE_SETS) / positive(white),
        positive(spectra_of(strata) @ _HIGH_FREQUENCIES) / positive(white),
        positive(points.variances) / positive(if_photons),
        positive(points.variances) / positive(if_speckle),
        positive(white) / positive(white_if_independent),
    ]
    return np.tanh(MAGNIFICATION * np.log(np.concatenate(ratios, axis=2)))


def _unevenness(floors: np.ndarray) -> np.ndarray:
    """Return how much more energy each share of the flat blocks holds than the last. Noise is alike everywhere."""
    energies = floors[..., 1:] + LEAST_VARIANCE
    rises = np.log(energies[:, :, 1:] / energies[:, :, :-1]) @ _WIDE_SETS[1:]
    return np.tanh(MAGNIFICATION * rises).reshape(*floors.shape[:2], -1)


def _image_features(survey: Survey, trends: Trends) -> np.ndarray:
    """Return the features that are not read from a channel's own table. All but the first are the whole image's."""
    images, channels = survey.offset.shape
    is_chroma = np.arange(channels) > 0 if survey.colours else np.zeros(channels)
    usable_pixels = survey.usable_share * survey.pixels

    def bounded_log(values: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
        return np.log(np.clip(values, *limits)) / LOG_DIVISOR

    of_image = [
        bounded_log(usable_pixels / PLENTY_OF_PIXELS, PIXELS_RANGE),
        survey.usable_share,
        survey.enlarged,
        np.full(images, bool(survey.colours)),
        np.clip(trends.variance.growth, *GROWTH_RANGE),
        bounded_log(trends.variance.flat_misfit, MISFIT_RANGE),
        bounded_log(trends.variance.misfit, MISFIT_RANGE),
        bounded_log(2 * trends.sigma.misfit, MISFIT_RANGE),  # doubled, to be an error of the variance like the others
    ]
    columns = np.broadcast_arrays(is_chroma, *(feature[:, None] for feature in of_image))
    return np.stack(columns, axis=2)
