"""What a profile leaves open is chosen as docs/methods.md and the papers say."""

import math
from dataclasses import replace

import pytest

from gpu_bm3d import PROFILES, Profile
from gpu_bm3d.backends.filters import Filter
from gpu_bm3d.backends.search import FARTHEST, Search
from gpu_bm3d.methods.choice_of_stages import choose_stages
from gpu_bm3d.methods.stages import avoiding, candidates_in_corner


def stages(profile="default", heaviness=25, large=False, colour=None):
    return choose_stages(PROFILES.get(profile, profile), heaviness, large, colour)


def sigmas_squared(stage):
    """Return a stage's largest distance of a match, in units of the noise's variance."""
    return stage.search.max_distance / stage.resolution**2


@pytest.mark.parametrize(
    "heaviness, expected",
    [
        (2, (7, 7)),
        (3, (9, 7)),
        (7, (9, 7)),
        (8, (11, 7)),
        (19, (11, 7)),
        (20, (11, 9)),
        (39, (11, 9)),
        (40, (11, 11)),
        (44, (11, 11)),
        (45, (13, 11)),
    ],
)
def test_the_blocks_of_dft_grow_with_the_noise(heaviness, expected):
    hard, wiener = stages("dft", heaviness)
    assert (hard.search.block, wiener.search.block) == expected


def test_dft_has_the_papers_thresholds():
    hard, wiener = stages("dft", 25)
    universal = math.sqrt(2 * math.log(11 * 11))
    assert hard.shrink.power == pytest.approx((0.75 * universal) ** 2)
    assert hard.prefilter == pytest.approx(0.82 * universal)
    assert sigmas_squared(hard) == pytest.approx((0.233 / (25 / 255)) ** 2)
    assert sigmas_squared(wiener) == pytest.approx((2 * (25 / 4000 + 0.0105) / (25 / 255)) ** 2)
    assert not hard.search.power_of_two
    assert not wiener.search.power_of_two


@pytest.mark.parametrize("large, block", [(False, 7), (True, 11)])
def test_the_blocks_of_frat_follow_the_images_size(large, block):
    assert [stage.search.block for stage in stages("frat", large=large)] == [block, block]


@pytest.mark.parametrize(
    "profile, heaviness, block",
    [
        ("bounded", 55, 8),
        ("bounded", 56, 11),
        ("adaptive", 56, 11),
        ("default", 100, 8),
        (Profile(scales=1, wiener_transform="haar"), 100, 8),
    ],
)
def test_wiener_blocks_grow_only_under_heavy_noise_at_one_scale(profile, heaviness, block):
    hard, wiener = stages(profile, heaviness)
    assert hard.search.block == 8
    assert wiener.search.block == block


@pytest.mark.parametrize(
    "scales, heaviness, colour, expected",
    [
        (None, 45, None, (16, 16)),
        (None, 46, None, (32, 16)),
        (None, 25, "white", (16, 16)),
        (None, 25, "other", (16, 32)),
        (1, 55, None, (16, 32)),
        (1, 56, None, (32, 32)),
    ],
)
def test_group_sizes(scales, heaviness, colour, expected):
    hard, wiener = stages(Profile(scales=scales), heaviness, colour=colour)
    assert (hard.search.group, wiener.search.group) == expected


@pytest.mark.parametrize("shrinkage, threshold", [("hard", 2.85), ("soft", 2.85 / 2)])
def test_the_automatic_threshold(shrinkage, threshold):
    hard, _ = stages(Profile(shrinkage=shrinkage))
    assert hard.shrink.power == pytest.approx(threshold**2)


def test_by_default_no_match_is_refused():
    assert [stage.search.max_distance for stage in stages()] == [FARTHEST, FARTHEST]


def test_a_distance_of_zero_is_not_taken_for_none():
    profile = Profile(hard_distance=0, wiener_distance=0)
    assert [stage.search.max_distance for stage in stages(profile)] == [0, 0]


def test_each_pass_has_its_own_window():
    assert [stage.shrink.beta for stage in stages(Profile(hard_beta=1, wiener_beta=3))] == [1, 3]


@pytest.mark.parametrize(
    "profile, colour, factor",
    [("default", "white", 1.2), ("default", "other", 1), ("default", None, 1), ("dft", "white", 1)],
)
def test_chroma_is_shrunk_more_only_under_white_noise(profile, colour, factor):
    assert [stage.chroma_factor for stage in stages(profile, colour=colour)] == [factor, factor]


@pytest.mark.parametrize(
    "profile, lead", [("default", 2), ("draft", 4), ("adaptive", 0), ("frat", 0), (Profile(wiener_step=3), 0)]
)
def test_the_first_grid_lies_half_a_step_aside(profile, lead):
    assert [stage.lead for stage in stages(profile)] == [lead, 0]


def test_only_the_first_displacements_in_the_window_are_avoided():
    hard, _ = stages(Profile(hard_radius=1))  # a quarter of its window is two candidates
    stage = avoiding(hard, ((0, 2), (1, 0), (-2, 0), (-1, 1), (0, -1)))
    assert stage.search.avoided == ((-1, 1), (1, 0))


def test_groups_are_known_to_be_full_only_if_a_corner_has_candidates_enough():
    hard, _ = stages("frat")  # groups of 16 blocks of 7x7
    assert hard.fills_groups(10, 10)
    assert not hard.fills_groups(10, 9)
    assert not avoiding(hard, ((0, 1),)).fills_groups(10, 10)


def test_groups_are_not_known_to_be_full_if_a_match_may_be_refused():
    hard, _ = stages("frat")
    assert not replace(hard, search=replace(hard.search, max_distance=9)).fills_groups(64, 64)
    assert not replace(hard, adaptive_limit=2).fills_groups(64, 64)
    assert not replace(hard, regions=2).fills_groups(64, 64)


def test_each_pass_takes_its_own_fields_of_the_profile():
    profile = Profile(
        hard_block=4,
        hard_step=2,
        hard_radius=5,
        hard_group=8,
        hard_distance=3,
        hard_transform="haar",
        threshold=1.5,
        shrinkage="soft",
        wiener_block=9,
        wiener_step=3,
        wiener_radius=6,
        wiener_group=4,
        wiener_distance=7,
        wiener_transform="dft",
        wiener_noise=0.7,
        weighted=False,
    )
    hard, wiener = stages(profile)
    assert hard.search == Search(block=4, step=2, radius=5, group=8, max_distance=3 * 32**2, power_of_two=True)
    assert wiener.search == Search(block=9, step=3, radius=6, group=4, max_distance=7 * 32**2, power_of_two=False)
    assert hard.shrink == Filter(block=4, transform="haar", rule="soft", power=1.5**2, beta=2, weighted=False)
    assert wiener.shrink == Filter(block=9, transform="dft", rule="wiener", power=0.7, beta=2, weighted=False)


def test_both_radon_transforms_get_prime_blocks():
    profile = Profile(hard_transform="frat-dct", wiener_transform="frat-dct")
    assert [stage.search.block for stage in stages(profile, large=True)] == [11, 11]


@pytest.mark.parametrize(
    "change, resolution", [({}, 4), ({"prefilter": 1}, 32), ({"remove_mean": True}, 32), ({"regions": 2}, 32)], ids=str
)
def test_only_a_guide_that_is_compared_as_it_is_gets_folded(change, resolution):
    hard, _ = stages()
    assert replace(hard, **change).resolution == resolution


def test_the_groups_of_a_fusable_pass_are_always_counted():
    hard, _ = stages()
    assert not hard.fills_groups(64, 64)


@pytest.mark.parametrize("height, width, count", [(64, 64, 20 * 20), (9, 64, 2 * 20), (64, 10, 20 * 3), (5, 5, 0)])
def test_a_corners_candidates_are_within_both_the_radius_and_the_image(height, width, count):
    hard, _ = stages()
    assert candidates_in_corner(hard.search, height, width) == count
