"""Choose each image's route: by the network's odds, among the routes that could fit the image.

The constants were set on Set12 and BSD68 under simulated noise, and checked on the real pairs.
"""

import numpy as np

from ...backends.statistics import SPECTRUM_COLUMNS
from ...common.colour import COLOUR_SPACES
from ..estimators.dependent import LEAST_GROWTH, Trends
from ..estimators.lattices import has_peaks
from ..estimators.survey import Survey
from .caution import drowns, visibility
from .network import ROUTES, Verdict

# Added to a route's log odds. Where white noise, speckle or a spectrum is at all likely, it is nearly right even if
# it is wrong. A real detector's noise can look like photons' and have spikes, with which only the fitted route copes.
LEANING = {"fitted": 0.0, "white": 2.0, "photon": -0.25, "speckle": 2.0, "correlated": 3.0, "none": 0.7}

# These routes take all that is in the finest coefficients for noise, independent between pixels and channels.
UNCORRELATED_ROUTES = ("white", "photon", "speckle")
# That is unsafe if the noise drowns the picture, or is so faint that it may be the picture's own grain.
GRAIN_VISIBILITY = 0.35
LEANING_IF_UNSURE = -1.5  # in place of their usual leaning

MOST_SPECKLE_MISFIT = 0.12  # of sigma. Speckle gave at most 0.09, and a level that goes with the place 0.15 or more
SHARED_CHROMA = 0.25  # channels share their noise if chroma has under this share of what independent noise gives it


def choose_routes(survey: Survey, trends: Trends, verdict: Verdict) -> np.ndarray:
    """Return the name of each image's route, which is one of `ROUTES`."""
    white_spectra = survey.filtered_white[:, :1].repeat(SPECTRUM_COLUMNS, axis=1)
    is_unsure = (visibility(survey, white_spectra) < GRAIN_VISIBILITY) | drowns(survey)
    is_shared = _channels_share_noise(survey)

    scores = {}
    for route, log_odds in zip(ROUTES, verdict.routes.T, strict=True):
        if route in UNCORRELATED_ROUTES:
            scores[route] = log_odds + np.where(is_unsure, LEANING_IF_UNSURE, LEANING[route])
            scores[route][is_shared] = -np.inf
        else:
            scores[route] = log_odds + LEANING[route]

    scores["photon"][trends.variance.growth <= LEAST_GROWTH] = -np.inf
    scores["speckle"][trends.sigma.growth <= LEAST_GROWTH] = -np.inf
    scores["speckle"][trends.sigma.misfit > MOST_SPECKLE_MISFIT] = -np.inf
    scores["correlated"][has_peaks(survey)] = -np.inf
    best = np.argmax([scores[route] for route in ROUTES], axis=0)
    return np.array(ROUTES)[best]


def _channels_share_noise(survey: Survey) -> np.ndarray:
    """Return which images are grey or tinted pictures that are held as colour."""
    if not survey.colours:
        return np.zeros(len(survey.scale), bool)
    if_independent = survey.own_white @ COLOUR_SPACES[survey.colours].forward.T ** 2
    chroma = survey.filtered_white[:, 1:].sum(axis=1)
    return chroma < SHARED_CHROMA * if_independent[:, 1:].sum(axis=1)
