"""Which steps and parameters each situation gets."""

from types import SimpleNamespace

import numpy as np
import pytest

from gpu_bm3d import Profile
from gpu_bm3d.common.layout import Stack
from gpu_bm3d.common.settings import Settings
from gpu_bm3d.methods.scales import CoarserScale
from gpu_bm3d.planning import strands
from gpu_bm3d.planning.choice_of_steps import Situation, list_steps
from gpu_bm3d.planning.shared_noise import halved
from gpu_bm3d.planning.stack_steps import stack_passes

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
