"""What the fitted estimator sees of a whole image: a survey, as logarithms of ratios.

No figure changes under ``a * image + b``, so neither units nor any guess at white can sway the estimate.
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
from ..estimators.table import BLOCK, band, by_brightness, by_texture

_DOWN, _ACROSS = np.indices((BLOCK, BLOCK)).reshape(2, -1)
_RINGS = [band(1, 1), band(2, 2), band(3, 4), band(5, 6), band(7, 8), band(9, 10), band(11)]
_AXES = [(_DOWN <= 1) & (_ACROSS >= 4), (_ACROSS <= 1) & (_DOWN >= 4)]
_BANDS = np.stack([*_RINGS, *(axis / axis.sum() for axis in _AXES)], axis=1)
_WIDE_BANDS = np.stack([band(2, 5), band(6, 8), band(9)], axis=1)

FIFTH, HALF = 2, 3  # the places, among a survey's floors, of those in so many of the blocks
LEAST_RATIO = 1e-6  # of a variance to the unit's; it keeps logarithms finite
LEAST_CHROMA = 1e-3  # of chroma's unit of variance to luminance's. Below that, a picture is grey
LEAST_UNIT = 1e-14  # of variance, in the survey's units: float32 shows nothing finer
EMPTY = 1e-8  # of the largest unit of variance among an image's channels
MAGNIFICATION = 2.5
MISFIT_RANGE = (0.01, 10)
IS_CHROMA = -9  # the place of that feature
MOST_RISE = 1e4  # of energy, from the flattest three quarters of the blocks to all
PLENTY = 160 * 160  # pixels, beyond which more do not make the evidence firmer


@dataclass(frozen=True, eq=False)
class Evidence(PerImage):
    """Each array has a row for each image, and in it one for each filtered channel."""

    features: np.ndarray
    unit: np.ndarray  # a sigma in the image's units, that of its flat blocks at middle frequencies
    floors: np.ndarray  # the survey's, in that unit
    brightness: np.ndarray  # slope and intercept, that take the darkest flat blocks to 0 and the brightest to 1
    colour: bool  # whether the channels are luminance and two of chroma

    @property
    def is_shown(self) -> np.ndarray:
        """Which channels say anything of the image: all but empty ones, and the chroma of a grey picture."""
        least = 2 * LEAST_CHROMA if self.colour else EMPTY
        return (self.unit / self.unit.max(axis=1, keepdims=True)) ** 2 >= least


def gather_evidence(survey: Survey, trends: Trends) -> Evidence:
    """Return the evidence in a survey."""
    table, floors = survey.filtered.astype(float), survey.floors.astype(float)
    unit = np.exp(np.log(floors[:, :, FIFTH] @ _BANDS[:, 1:6] + LEAST_UNIT).mean(axis=2))
    if survey.colours:
        unit = np.maximum(unit, LEAST_CHROMA * unit.max(axis=1, keepdims=True))

    textured = by_texture(table)
    for columns in (
        slice(1, SPECTRUM_COLUMNS),
        LAST_TEXTURE_COLUMN,
    ):  # one wild pixel is not to outweigh all the other blocks
        textured[:, :, -1, columns] = np.minimum(textured[:, :, -1, columns], MOST_RISE * textured[:, :, -2, columns])
    everywhere = textured[:, :, -1:]
    strata = by_brightness(table)
    strata = np.where(strata[..., COUNT_COLUMN, None] > 0, strata, everywhere)
    dark = strata[..., 0].min(axis=2)
    span = np.ptp(strata[..., 0], axis=2) + np.sqrt(unit)

    def relative(variances: np.ndarray) -> np.ndarray:
        return np.log(variances.reshape(*unit.shape, -1) / unit[..., None] + LEAST_RATIO) / 4

    spectra = np.concatenate([floors, textured[..., :SPECTRUM_COLUMNS]], axis=2) @ _BANDS
    # A lattice fills a few coefficients of a band, and noise fills them all.
    troughs = np.exp(np.log(floors[:, :, FIFTH:, 1:] + LEAST_UNIT) @ _BANDS[1:])
    spread = strata[..., :SPECTRUM_COLUMNS] @ band(1) + LEAST_UNIT
    features = [
        relative(spectra),
        relative(troughs),
        relative(textured[..., LAST_TEXTURE_COLUMN]),
        relative(strata[..., :SPECTRUM_COLUMNS] @ _WIDE_BANDS),
        relative(survey.filtered_white),
        relative(span**2),
        (strata[..., 0] - dark[..., None]) / span[..., None],
        np.arcsinh(strata[..., SKEW_COLUMN] / spread**1.5).reshape(*unit.shape, 3, -1).mean(axis=3),
        np.log1p(strata[:, :, [0, -1], CLIPPED_COLUMN]) / 2,
        np.log1p(everywhere[..., [CLIPPED_COLUMN, CLIPPED_HIGH_COLUMN]][:, :, 0]) / 2,
        relative(_companions(spectra[:, :, [0, FIFTH, HALF, -1]], survey)) * bool(survey.colours),
        _misfits(survey, trends, np.concatenate([floors, textured[..., :SPECTRUM_COLUMNS]], axis=2), strata),
        _unevenness(floors),
        _of_whole_image(survey, trends),
    ]
    scale, offset = survey.scale[:, None], survey.offset
    if survey.colours:  # cells take their brightness from luminance
        offset = offset @ COLOUR_SPACES[survey.colours].forward[:1].T
        dark, span = dark[:, :1], span[:, :1]
    brightness = np.stack([1 / (span * scale), -(dark * scale + offset) / (span * scale)], axis=2)
    return Evidence(
        features=np.concatenate(features, axis=2).astype(np.float32),
        unit=np.sqrt(unit) * scale,
        floors=floors / unit[..., None, None],
        brightness=np.broadcast_to(brightness, (*unit.shape, 2)),
        colour=bool(survey.colours),
    )


def _misfits(survey: Survey, trends: Trends, spectra: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """Return how far the survey is from white noise, photon noise and speckle, magnified: a few per cent tell."""
    white, own_white = survey.filtered_white[..., None], survey.own_white[..., None]
    independent = COLOUR_SPACES[survey.colours].forward ** 2 @ own_white if survey.colours else own_white
    points = Points.of(survey)
    pairs = [
        (spectra @ _WIDE_BANDS, white),
        (strata[..., :SPECTRUM_COLUMNS] @ _WIDE_BANDS[:, -1], white),
        (points.variances, trends.variance.at(points.means) * points.present),
        (points.variances, np.maximum(trends.sigma.at(points.means), 0) ** 2 * points.present),
        (white, independent),
    ]
    ratios = []
    for pair in pairs:
        found, expected = (np.maximum(each.reshape(*white.shape[:2], -1), 0) + LEAST_UNIT for each in pair)
        ratios.append(found / expected)
    return np.tanh(MAGNIFICATION * np.log(np.concatenate(ratios, axis=2)))


def _unevenness(floors: np.ndarray) -> np.ndarray:
    """Return how much more each set of flat blocks holds than the last, magnified. Noise is everywhere alike."""
    squares = floors[..., 1:] + LEAST_UNIT
    rises = np.log(squares[:, :, 1:] / squares[:, :, :-1]) @ _WIDE_BANDS[1:]
    return np.tanh(MAGNIFICATION * rises).reshape(*floors.shape[:2], -1)


def _companions(spectra: np.ndarray, survey: Survey) -> np.ndarray:
    """Return chroma's spectra in the place of luminance, and luminance's in those of chroma."""
    if not survey.colours:
        return spectra
    return np.stack([spectra[:, 1:].mean(axis=1), spectra[:, 0], spectra[:, 0]], axis=1)


def _of_whole_image(survey: Survey, trends: Trends) -> np.ndarray:
    """Return the features that are not read from a channel's own table."""
    images, channels = survey.offset.shape
    is_chroma = np.arange(channels) > 0 if survey.colours else np.zeros(channels)
    misfits = trends.variance.flat_misfit, trends.variance.misfit, 2 * trends.sigma.misfit  # each of the variance
    of_image = [
        np.log(np.clip(survey.usable_share * survey.pixels / PLENTY, 1e-3, 1)) / 2,
        survey.usable_share,
        survey.enlarged,
        np.full(images, bool(survey.colours)),
        np.clip(trends.variance.growth, -2, 2),
        *(np.log(np.clip(misfit, *MISFIT_RANGE)) / 2 for misfit in misfits),
    ]
    return np.stack(np.broadcast_arrays(is_chroma, *(each[:, None] for each in of_image)), axis=2)
