"""How a slab's planes are sorted into strands, and what each strand's plan is told."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal

from gpu_bm3d import CorrelatedNoise, PoissonGaussianNoise, denoise
from gpu_bm3d.common.layout import Layout
from gpu_bm3d.common.settings import Settings
from gpu_bm3d.experiments import add_noise
from gpu_bm3d.noise.given import noise_per_image
from gpu_bm3d.noise.sampling.samples import Samples
from gpu_bm3d.planning import strands
from gpu_bm3d.planning.stack_planner import plan_slab

from ..noise.surveys import cpu
from ..support import clean, moving, noisy, psnr

STILL = moving(8, 64, 64, speed=0)
NO_ALLOWANCE = np.zeros((1, 1))  # an autocovariance


@pytest.fixture
def strands_of(monkeypatch):
    """Give a function that sorts planes which are alike if they have the same letter, and share no noise."""
    monkeypatch.setattr(strands, "share_noise", lambda *_: False)

    def find(letters, shifts=((0, 0),), covariance=NO_ALLOWANCE, drift=1, can_judge=True):
        def compare(first, second):
            between = 1.0 if letters[first] == letters[second] else 2.0
            return SimpleNamespace(
                shifts=np.array(shifts), between=np.array([between]), brightening=0, within=np.ones(1)
            )

        glimpses = SimpleNamespace(can_judge=can_judge, reach=10, compare=compare)
        expected = SimpleNamespace(covariance=covariance, drift=np.full(len(letters), drift))
        return strands.find_strands(glimpses, np.arange(len(letters)), expected)

    return find


@pytest.mark.parametrize(
    "letters, expected",
    [
        ("aaa", [[0, 1, 2]]),
        ("aaaabbb", [[0, 1, 2, 3], [4], [5], [6]]),
        ("aaxaa", [[0, 1, 3, 4], [2]]),
        ("abababab", [[0, 2, 4, 6], [1, 3, 5, 7]]),
        ("aaaabbbbba", [[0, 1, 2, 3, 9], [4, 5, 6, 7, 8]]),
        ("aaaabbbbbba", [[0, 1, 2, 3], [4, 5, 6, 7, 8, 9], [10]]),
    ],
)
def test_a_strand_has_four_planes_or_all_and_steps_over_five_at_most(strands_of, letters, expected):
    assert strands_of(letters) == expected


def test_planes_too_small_to_judge_stay_alone(strands_of):
    assert strands_of("aa", can_judge=False) == [[0], [1]]


@pytest.mark.parametrize(
    "shifts, has_outrun",
    [
        ([(10, 0), (10, 3), (0, 0)], True),
        ([(0, -10), (3, -10), (0, 0)], True),
        ([(10, 0), (0, 0)], False),
        ([(10, 0), (-10, 0), (0, 10)], False),
        ([(9, 9)], False),
    ],
)
def test_a_strand_ends_where_most_glimpses_reach_the_same_edge_of_their_search(strands_of, shifts, has_outrun):
    assert strands_of("aa", shifts) == ([[0], [1]] if has_outrun else [[0, 1]])


def test_the_allowance_is_twice_the_blurred_noises_covariance_three_pixels_away():
    kernel = np.array([[1, 2, 3, 2], [0, 1, 1, 2]])
    covariance = np.pad(signal.correlate2d(kernel, kernel), [(6, 6), (4, 4)])
    blurred = np.pad(signal.convolve2d(kernel, np.ones((3, 3)) / 9), 3)
    down = np.sum(blurred[3:] * blurred[:-3])
    across = np.sum(blurred[:, 3:] * blurred[:, :-3])
    assert strands._allowance(covariance) == pytest.approx(down + across)
    assert strands._allowance(-covariance) == 0


@pytest.mark.parametrize("drift, expected", [(1, [[0], [1]]), (2, [[0, 1]])])
def test_the_allowance_grows_with_a_planes_level(strands_of, drift, expected):
    assert strands_of("ab", covariance=np.full((15, 15), 0.3), drift=drift) == expected


def test_blank_glimpses_have_no_vote():
    comparison = SimpleNamespace(between=np.array([0, 0, 1.5]), brightening=0, within=np.array([0, 0, 1]))
    assert not strands.are_alike(comparison, allowance=0)


def plans_of(planes, sigma=None, noise=None, kind="video"):
    batch = planes[:, None]
    layout = Layout.of(planes.shape, channel_axis=None, time_axis=0)
    per_image = noise_per_image(sigma, noise, layout)
    return plan_slab(cpu(), Samples.of_slab(batch, per_image), per_image, Settings(), kind)


def planes_of(plans):
    return [plan.images.tolist() for plan in plans]


def test_a_lone_plane_is_planned_as_an_image_with_its_own_part_of_a_map():
    truth = STILL[:5].copy()
    truth[2] = clean(64, 64, "brick")
    sigmas = np.array([10, 10, 12, 10, 10])[:, None, None]
    strand, lone = plans_of(noisy(truth, sigmas), sigmas)
    assert planes_of([strand, lone]) == [[0, 1, 3, 4], [2]]
    assert strand.steps[-1].spans_planes
    assert not any(step.spans_planes for step in lone.steps)
    assert lone.conversion.scale == 12


def test_a_map_starts_a_scene_where_its_variance_jumps():
    sigmas = np.repeat([10, 17], 4)[:, None, None]
    plans = plans_of(noisy(STILL, sigmas), sigmas)
    assert planes_of(plans) == [[0, 1, 2, 3], [4, 5, 6, 7]]
    assert [plan.conversion.scale[0] for plan in plans] == [10, 17]


def test_a_map_that_drifts_keeps_one_strand():
    sigmas = np.geomspace(5, 30, 8)[:, None, None]
    assert planes_of(plans_of(noisy(STILL, sigmas), sigmas)) == [list(range(8))]


def test_a_later_scenes_drift_is_the_variance_of_each_of_its_planes():
    sigmas = np.concatenate([np.full(4, 2), np.geomspace(10, 20, 8)])
    _, later = plans_of(noisy(moving(12, 96, 96, speed=0), sigmas[:, None, None]), noise="white")
    found = later.conversion.scale * np.sqrt(later.measured.drift)
    np.testing.assert_allclose(found, sigmas[4:], rtol=0.08)


def test_photon_noise_that_follows_the_light_does_not_drift():
    truth = STILL * np.linspace(0.4, 1, 8)[:, None, None]
    (only,) = plans_of(add_noise(truth, noise=PoissonGaussianNoise(2), seed=0), noise="poisson")
    assert (only.measured.drift == 1).all()


def test_a_fast_pan_is_one_strand_in_a_video_and_none_in_a_volume():
    planes = noisy(moving(4, 64, 64, speed=12, name="gravel"), 10)
    assert plans_of(planes, 10, kind="video")[0].steps[0].spans_planes
    assert not plans_of(planes, 10, kind="volume")[0].steps[0].spans_planes


def test_a_strand_is_searched_by_its_own_length():
    truth = np.concatenate([STILL[:4], moving(6, 64, 64, speed=0, name="brick")])
    assert [plan.steps[0].search.planes for plan in plans_of(noisy(truth, 10), 10)] == [2, 4]


@pytest.mark.parametrize(
    "name, noise, expected",
    [
        ("grass", CorrelatedNoise([[4, 4]]), 37.405),
        ("camera", CorrelatedNoise(np.full((3, 3), 5)), 30.03),
        ("gravel", PoissonGaussianNoise(0.5), 35.9),
    ],
    ids=["faint on texture", "coarse", "photons on texture"],
)
def test_the_quality_of_a_video_with_its_noise_estimated(name, noise, expected):
    truth = moving(8, 64, 64, speed=2, name=name)
    result = denoise(add_noise(truth, noise=noise, seed=0), time_axis=0, profile="fast")
    assert psnr(result, truth) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("sigma", [0, np.zeros((8, 1, 1))], ids=["a sigma", "a map"])
def test_a_stack_with_no_noise_has_one_plan_and_no_steps(sigma):
    (only,) = plans_of(STILL, sigma)
    assert only.steps == ()
