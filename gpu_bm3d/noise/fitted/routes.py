"""Choose how an image's noise is described: by the network's odds, among the routes that could fit.

The constants were set on Set12 and BSD68 under simulated noise, and checked on the real pairs.
"""

import numpy as np

from ...backends.statistics import SPECTRUM_COLUMNS
from ...common.colour import COLOUR_SPACES
from ..estimators.correlated import has_peaks
from ..estimators.dependent import LEAST_GROWTH, Trends
from ..estimators.survey import Survey
from .caution import drowns, plainness
from .network import ROUTES, Verdict

# Added to a route's log odds. Where white noise, speckle or a spectrum is at all likely, it is nearly right even if
# it is wrong. A real detector's noise can look like photons' and have spikes, with which only the fitted route copes.
LEANING = {"fitted": 0.0, "white": 2.0, "photon": -0.25, "speckle": 2.0, "correlated": 3.0, "none": 0.7}
# That is not so for noise that drowns the picture, nor for what may be the picture's own grain.
FAINT = 0.35  # plainness
AGAINST_EXACT = -1.5  # in place of the leaning to white noise, photons and speckle
OFF_THE_LINE = 0.12  # misfit of sigma. Speckle gave at most 0.09, and a level that goes with the place 0.15 or more
SHARED = 0.25  # of the variance that chroma would have, if the channels' noise were independent


def choose_routes(survey: Survey, trends: Trends, verdict: Verdict) -> np.ndarray:
    """Return the name of each image's route."""
    found = dict(zip(ROUTES, verdict.routes.T, strict=True))
    odds = {route: found[route] + LEANING[route] for route in ROUTES}
    white = survey.filtered_white
    is_faint = plainness(survey, white[:, :1].repeat(SPECTRUM_COLUMNS, axis=1)) < FAINT
    is_unsure = is_faint | drowns(survey)
    is_shared = _channels_share_noise(survey, white)
    for route in ("white", "photon", "speckle"):
        odds[route] = np.where(is_unsure, found[route] + AGAINST_EXACT, odds[route])
        odds[route][is_shared] = -np.inf
    odds["photon"][trends.variance.growth <= LEAST_GROWTH] = -np.inf
    odds["speckle"][(trends.sigma.growth <= LEAST_GROWTH) | (trends.sigma.misfit > OFF_THE_LINE)] = -np.inf
    odds["correlated"][has_peaks(survey)] = -np.inf
    return np.array(ROUTES)[np.argmax(list(odds.values()), axis=0)]


def _channels_share_noise(survey: Survey, white: np.ndarray) -> np.ndarray:
    """Return which images are grey or tinted pictures held as colour."""
    if not survey.colours:
        return np.zeros(len(white), bool)
    independent = survey.own_white @ COLOUR_SPACES[survey.colours].forward.T ** 2
    return white[:, 1:].sum(axis=1) < SHARED * independent[:, 1:].sum(axis=1)
