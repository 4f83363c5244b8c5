"""Which steps and parameters each situation gets."""

from types import SimpleNamespace

import numpy as np
import pytest

from gpu_bm3d import PROFILES, Profile
from gpu_bm3d.common.layout import Stack
from gpu_bm3d.common.settings import Hints, Settings
from gpu_bm3d.methods.missing import Refill
from gpu_bm3d.methods.refinement import Refinement
from gpu_bm3d.methods.scales import CoarserScale
from gpu_bm3d.noise.autocovariance import UNIT_WHITE, ZERO_LAG
from gpu_bm3d.planning import strands
from gpu_bm3d.planning.choice_of_steps import Situation, list_steps
from gpu_bm3d.planning.shared_noise import avoided_displacements, halved
from gpu_bm3d.planning.stack_steps import stack_passes, takes_stacks

USUAL = Situation(heaviness=25, coarse_heaviness=25, pixels=256 * 256)


def steps(settings=None, **situation):
    return list_steps(settings or Settings(), USUAL._replace(**situation))


def count_scales(steps):
    if isinstance(steps[-1], CoarserScale):
        return 1 + count_scales(steps[-1].steps)
    return 1


@pytest.mark.parametrize(
    "situation, scales",
    [
        ({}, 1),
        ({"blotchy": True}, 3),
        ({"coarse_heaviness": 100}, 3),
        ({"blotchy": True, "pixels": 20 * 20}, 1),
        ({"blotchy": True, "stack": Stack(kind="video", length=7)}, 3),
        ({"blotchy": True, "stack": Stack(kind="video", length=8)}, 1),
    ],
    ids=str,
)
def test_coarse_noise_gets_coarser_scales(situation, scales):
    assert count_scales(steps(**situation)) == scales


def test_what_prepares_an_image_comes_first_and_in_order():
    listed = steps(Settings(hot_pixels=True), stripes="rows", levels="fitted", has_mask=True, has_pilot=True)
    names = [type(step).__name__ for step in listed]
    assert names == ["Destripe", "FittedLevels", "FillMask", "RemoveHotPixels", "Pass"]


def test_a_hot_pixel_is_judged_by_the_noise_whatever_the_strength():
    usual = steps(Settings(hot_pixels=True), strength=1)[0]
    doubled = steps(Settings(hot_pixels=True), strength=2)[0]
    assert doubled.min_sigmas == usual.min_sigmas / 2


@pytest.mark.parametrize("strength, grain", [(0.5, 0.5625), (1, 0), (2, 0)])
def test_a_low_strength_leaves_grain_outside_the_components(strength, grain):
    (only,) = steps(components=3, strength=strength)
    assert only.grain == grain


def test_at_half_size_only_even_displacements_are_avoided():
    assert halved(((0, 1), (0, 2), (-4, 6), (3, 2))) == ((0, 1), (-2, 3))
    *_, coarser = steps(Settings(profile=Profile(scales=2)), avoided=((0, 4), (0, 5)))
    assert coarser.steps[0].stage.search.avoided == ((0, 2),)


def test_a_video_follows_motion_with_blocks_of_two_frames():
    for each in stack_passes(Profile(), Stack(kind="video", length=48)):
        assert each.follows_motion
        assert (each.search.block, each.search.depth, each.search.radius, each.search.planes) == (8, 2, 3, 7)


def test_a_volume_of_eight_slices_or_more_ends_with_cubes():
    hard, wiener = stack_passes(Profile(), Stack(kind="volume", length=48))
    assert not hard.follows_motion
    assert hard.shrink.power == pytest.approx(2.95**2)
    assert wiener.shrink.power == pytest.approx(0.78)
    assert (wiener.search.block, wiener.search.depth, wiener.search.radius, wiener.search.planes) == (4, 4, 7, 3)
    for length, depth in (7, 2), (8, 4):
        _, wiener = stack_passes(Profile(), Stack(kind="volume", length=length))
        assert wiener.search.depth == depth


def test_a_threshold_of_your_own_holds_in_a_volume():
    hard, _ = stack_passes(Profile(threshold=2), Stack(kind="volume", length=48))
    assert hard.shrink.power == 4


def test_a_short_stack_is_searched_wider_for_as_many_candidates():
    hard, _ = stack_passes(Profile(), Stack(kind="video", length=4))
    starts = 3  # the frames in which a block of two can start
    assert (2 * hard.search.radius + 1) ** 2 * starts == pytest.approx(7**2 * 15, rel=0.1)


@pytest.mark.parametrize(
    "between, brightening, allowance, alike",
    [
        ([1.05] * 3, 0, 0, True),
        ([1.15] * 3, 0, 0, False),
        ([1.15] * 3, 0, 0.1, True),
        ([3] * 3, 3, 0, True),
        ([5] * 3, 5, 0, False),
        ([0.5, 0.5, 1000], 0, 0, True),  # something that moves in one glimpse does not outvote the others
    ],
)
def test_planes_are_alike_if_they_differ_little_more_than_within_one(between, brightening, allowance, alike):
    comparison = SimpleNamespace(between=np.array(between, float), brightening=brightening, within=np.ones(3))
    assert strands.are_alike(comparison, allowance) == alike


@pytest.mark.parametrize("pixels, scales", [(24 * 24, 3), (24 * 24 - 1, 1)])
def test_coarser_scales_need_24_pixels_a_side(pixels, scales):
    assert count_scales(steps(blotchy=True, pixels=pixels)) == scales


def test_each_scale_halves_the_displacements_again():
    *_, half = steps(blotchy=True, avoided=((0, 4), (2, 0)))
    *_, quarter = half.steps
    assert [each.stage.search.avoided for each in half.steps[:2]] == [((0, 2), (1, 0))] * 2
    assert [each.stage.search.avoided for each in quarter.steps] == [((0, 1),)] * 2


def test_coarser_scales_are_the_same_in_grey_and_in_colour():
    assert steps(blotchy=True, colours="opponent")[-1] == steps(blotchy=True)[-1]


@pytest.mark.parametrize(
    "colours, is_white, chroma_factor, group",
    [(None, False, 1, 16), ("opponent", True, 1.2, 16), ("ycbcr", False, 1, 32)],
)
def test_colour_has_its_own_parameters_for_white_noise_and_for_other(colours, is_white, chroma_factor, group):
    _, wiener = steps(colours=colours, is_white=is_white)
    assert wiener.stage.chroma_factor == chroma_factor
    assert wiener.stage.search.group == group


@pytest.mark.parametrize("side, block", [(256, 7), (362, 7), (363, 11), (512, 11)])
def test_frat_takes_larger_blocks_in_a_larger_image(side, block):
    hard, _ = steps(Settings(profile="frat"), pixels=side**2)
    assert hard.stage.search.block == block


def test_missing_pixels_are_refilled_in_the_filtered_colours_and_never_in_components():
    omit = Settings(nan_policy="omit")
    assert steps(omit, colours="ycbcr")[1] == Refill("ycbcr")
    (in_components,) = steps(omit, components=3)
    assert in_components.count == 3
    assert in_components.steps == steps()


def test_the_steps_are_told_of_a_mosaic_and_of_the_refinements():
    settings = Settings(profile=Profile(refinements=3), hot_pixels=True, hints=Hints(is_mosaic=True))
    first, *_, last = steps(settings)
    assert first.in_mosaic
    assert last == Refinement(3)


@pytest.mark.parametrize(
    "profile, kind, groups, grid_steps",
    [
        (PROFILES["default"], "video", [16, 16], [4, 4]),
        (PROFILES["default"], "volume", [16, 32], [4, 4]),
        (PROFILES["draft"], "volume", [8, 16], [8, 4]),
        (Profile(hard_group=32, wiener_group=32), "video", [16, 16], [4, 4]),
    ],
)
def test_a_stacks_groups_fit_the_fused_route_and_its_cubes_leave_no_gaps(profile, kind, groups, grid_steps):
    passes = stack_passes(profile, Stack(kind=kind, length=48))
    assert [each.search.group for each in passes] == groups
    assert [each.step for each in passes] == grid_steps
    assert passes[1].noisy_share == profile.noisy_share


@pytest.mark.parametrize("length, planes, radius", [(2, 1, 13), (3, 1, 9), (6, 4, 6), (9, 7, 4), (16, 7, 3)])
def test_a_stack_is_searched_no_further_than_it_is_long(length, planes, radius):
    hard, _ = stack_passes(Profile(), Stack(kind="video", length=length))
    assert (hard.search.planes, hard.search.radius) == (planes, radius)


@pytest.mark.parametrize("profile, radius", [(Profile(stack_radius=0), 0), (Profile(hard_radius=5), 5)])
def test_a_profile_limits_the_search_of_a_short_stack(profile, radius):
    hard, _ = stack_passes(profile, Stack(kind="video", length=2))
    assert hard.search.radius == radius


def test_a_volume_keeps_a_soft_threshold_and_searches_at_least_one_plane():
    hard, _ = stack_passes(Profile(shrinkage="soft", stack_planes=1), Stack(kind="volume", length=48))
    assert hard.shrink.power == pytest.approx((2.85 / 2) ** 2)
    assert hard.search.planes == 1


@pytest.mark.parametrize(
    "values, expected",
    [
        ({"scales": 1}, True),
        ({"hard_block": 4}, False),
        ({"wiener_block": 4}, False),
        ({"prefilter": 1}, False),
        ({"remove_mean": True}, False),
    ],
    ids=str,
)
def test_only_the_fused_route_takes_stacks(values, expected):
    assert takes_stacks(Profile(**values)) == expected


def covariance_with(correlations):
    """Return a symmetric autocovariance of variance 4, given the correlation at some displacements."""
    covariance = 4 * UNIT_WHITE
    for (dy, dx), correlation in correlations.items():
        covariance[ZERO_LAG + dy, ZERO_LAG + dx] = 4 * correlation
        covariance[ZERO_LAG - dy, ZERO_LAG - dx] = 4 * correlation
    return covariance


@pytest.mark.parametrize(
    "correlations, expected",
    [
        ({(4, 4): 0.9}, ()),
        ({(0, 5): 0.14}, ()),
        ({(0, 5): 0.16}, ((0, -5), (0, 5))),
        ({(5, 1): 0.2, (0, 1): 0.5, (0, 2): 0.14}, ((0, -1), (0, 1), (-5, -1), (5, 1))),
    ],
    ids=["grain", "weak", "far", "the worst first"],
)
def test_displacements_are_avoided_once_a_correlation_reaches_beyond_grain(correlations, expected):
    covariance = covariance_with(correlations)[None, None]
    assert avoided_displacements(covariance, first_is_luminance=False) == [expected]


def test_only_the_noise_of_what_is_matched_is_avoided():
    covariance = np.array([[covariance_with({}), covariance_with({(0, 5): 0.4})]])
    assert avoided_displacements(covariance, first_is_luminance=True) == [()]
    assert avoided_displacements(covariance, first_is_luminance=False) == [((0, -5), (0, 5))]
