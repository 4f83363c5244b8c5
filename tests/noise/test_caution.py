"""The rules that overrule or temper the fitted networks, given verdicts that are made up here."""

from dataclasses import replace

import numpy as np
import pytest

from gpu_bm3d import estimate_noise
from gpu_bm3d.noise.autocovariance import UNIT_WHITE
from gpu_bm3d.noise.estimators.dependent import Trends
from gpu_bm3d.noise.fitted import assembly, caution
from gpu_bm3d.noise.fitted.network import ROUTES, Verdict
from gpu_bm3d.noise.fitted.routes import choose_routes

from ..support import noisy
from .surveys import survey_of

ZEROS = np.zeros((96, 96))
STEPS = ZEROS + np.repeat([40, 120, 240], 32)
NO_RISK = (0.01, 0.01, 0.01, 0.01)


def verdict_of(risks=NO_RISK, **chances):
    """Return the verdict on one image, with these chances for some routes and next to none for the rest."""
    routes = np.log([[chances.get(route, 1e-9) for route in ROUTES]])
    risks = np.array([risks])
    return Verdict(routes=routes, risks=np.log(risks / (1 - risks)), amounts=None, bias=None)


def factor_for(survey, verdict, sigma):
    return caution.caution(survey, verdict, sigma**2 * UNIT_WHITE[None, None])


@pytest.mark.parametrize(
    "risks, expected",
    [(NO_RISK, 1), ((0.5, 0.1, 0.03, 0.02), 0.7), ((0.01, 0.5, 0.1, 0.02), 0.45), ((0.5, 0.5, 0.5, 0.5), 0.2)],
)
def test_sigma_is_lowered_until_the_risk_is_one_in_ten(risks, expected):
    assert factor_for(survey_of(noisy(STEPS, 5)), verdict_of(risks, fitted=1), 5) == pytest.approx(expected)


@pytest.mark.parametrize(
    "colours, doubt, expected", [(None, 0.22, 1 / 2), (None, 0.44, 1 / 17), ("ycbcr", 0.32, 1 / 2)]
)
def test_doubt_lowers_sigma(colours, doubt, expected):
    survey = survey_of(noisy(np.zeros((64, 64, 3)), 5), colours)
    assert factor_for(survey, verdict_of(fitted=1 - doubt, none=doubt), 5) == pytest.approx(expected)


@pytest.mark.parametrize("visibility, expected", [(1.5, 1), (0.9, 0.9**3), (0.3, 0.5)])
def test_faint_noise_gets_a_lower_sigma(monkeypatch, visibility, expected):
    monkeypatch.setattr(caution, "visibility", lambda *_: np.array([visibility]))
    assert factor_for(survey_of(noisy(STEPS, 5)), verdict_of(fitted=1), 5) == pytest.approx(expected)


def test_noise_between_a_few_strong_edges_is_visible():
    survey = survey_of(noisy(20 * STEPS, 5))
    variances = np.full((1, 64), (5 / survey.scale[0]) ** 2)
    assert caution.visibility(survey, variances) == pytest.approx(1 / 0.55, rel=0.05)


def test_only_a_fifth_of_what_lies_under_a_lattices_peaks_is_trusted(monkeypatch):
    survey = survey_of(noisy(ZEROS, 5))
    monkeypatch.setattr(caution, "is_lattice", lambda _: np.array([True]))
    assert factor_for(survey, verdict_of(fitted=1), 10) == pytest.approx(0.2 * 5 / 10, rel=0.1)


@pytest.mark.parametrize(
    "chances, growth, misfit, expected",
    [
        ({"fitted": 0.85, "white": 0.15}, 0.5, 0, "white"),
        ({"fitted": 0.9, "white": 0.1}, 0.5, 0, "fitted"),
        ({"fitted": 0.94, "correlated": 0.06}, 0.5, 0, "correlated"),
        ({"fitted": 0.96, "correlated": 0.04}, 0.5, 0, "fitted"),
        ({"fitted": 0.64, "none": 0.36}, 0.5, 0, "none"),
        ({"fitted": 0.7, "none": 0.3}, 0.5, 0, "fitted"),
        ({"fitted": 0.46, "photon": 0.54}, 0.5, 0, "fitted"),
        ({"fitted": 0.4, "photon": 0.6}, 0.06, 0, "photon"),
        ({"fitted": 0.01, "photon": 0.99}, 0.04, 0, "fitted"),
        ({"fitted": 0.85, "speckle": 0.15}, 0.06, 0.1, "speckle"),
        ({"fitted": 0.01, "speckle": 0.99}, 0.04, 0.1, "fitted"),
        ({"fitted": 0.01, "speckle": 0.99}, 0.5, 0.14, "fitted"),
    ],
)
def test_the_likeliest_route_that_fits_is_taken_after_leaning(chances, growth, misfit, expected):
    survey = survey_of(noisy(STEPS, 5))
    line = replace(Trends.of(survey).sigma, growth=np.array([growth]), misfit=np.array([misfit]))
    assert choose_routes(survey, Trends(variance=line, sigma=line), verdict_of(**chances)) == expected


@pytest.mark.parametrize("own_share, expected", [(0.2, "fitted"), (0.3, "white")])
def test_noise_that_the_channels_share_is_not_white(own_share, expected):
    shared = noisy(ZEROS, (1 - own_share) ** 0.5)[..., None]
    survey = survey_of(shared + noisy(np.zeros((96, 96, 3)), own_share**0.5, seed=1), "opponent")
    assert choose_routes(survey, Trends.of(survey), verdict_of(fitted=0.01, white=0.99)) == expected


def test_caution_judges_the_noise_at_its_median_level_and_scales_sigma(monkeypatch):
    image = noisy(ZEROS, np.linspace(4, 20, 96))
    judged_sigmas = []

    def halve(_survey, _verdict, covariance):
        judged_sigmas.append(covariance.max() ** 0.5)
        return np.array([0.5])

    monkeypatch.setattr(assembly, "caution", halve)
    incautious_sigma = estimate_noise(image, "camera").sigma
    assert estimate_noise(image).sigma == pytest.approx(incautious_sigma / 2)
    assert judged_sigmas == [pytest.approx(incautious_sigma * 12 / 16, rel=0.15)]  # the ramp's median and quartile
