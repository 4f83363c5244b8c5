"""What steps tell the planner of tiles, and the steps too small for a file of their own."""

import numpy as np
import pytest

from gpu_bm3d import PROFILES, Profile
from gpu_bm3d.backends.cells import FAR_CELLS
from gpu_bm3d.common.layout import Stack
from gpu_bm3d.methods.choice_of_stages import choose_stages
from gpu_bm3d.methods.components import InComponents
from gpu_bm3d.methods.hot_pixels import RemoveHotPixels
from gpu_bm3d.methods.level_steps import DriftingLevels, FittedLevels, GivenLevels
from gpu_bm3d.methods.masks import FillMask
from gpu_bm3d.methods.missing import Refill
from gpu_bm3d.methods.passes import Pass
from gpu_bm3d.methods.refinement import Refinement
from gpu_bm3d.methods.scales import CoarserScale
from gpu_bm3d.methods.steps import Reach, grid_of, reach_of, run_steps
from gpu_bm3d.methods.stripes import Destripe
from gpu_bm3d.planning.stack_steps import stack_passes

from .support import NUMPY, measurements, normal, normalised

HARD, WIENER = map(Pass, choose_stages(Profile(hard_radius=5, wiener_radius=5, wiener_step=3), 25, False))
BOUNDED = Pass(choose_stages(PROFILES["bounded"], 25, False)[1])
VIDEO, _ = stack_passes(Profile(stack_radius=3), Stack("video", 16))
VOLUME, _ = stack_passes(Profile(stack_radius=3), Stack("volume", 16))
# A pixel is in blocks that are matched up to a radius from their reference, which looks a radius further, at a guide
# that was filtered over 2 more pixels.
ONE_PASS = 8 + 5 + 5 + 2


@pytest.mark.parametrize(
    "steps, expected",
    [
        pytest.param([HARD], Reach(estimate=ONE_PASS), id="one pass"),
        pytest.param([HARD, WIENER], Reach(estimate=2 * ONE_PASS), id="two passes"),
        pytest.param([BOUNDED], Reach(estimate=8 + 19 + 19 + 6), id="regions are blurred"),
        pytest.param([HARD, Refill(None)], Reach(noisy=ONE_PASS, estimate=ONE_PASS), id="refill"),
        pytest.param([FillMask()], Reach(noisy=1 + 6 + 16, estimate=1 + 6 + 16), id="mask"),
        pytest.param([RemoveHotPixels(6)], Reach(noisy=3, estimate=3), id="hot pixels"),
        pytest.param([GivenLevels(), RemoveHotPixels(6)], Reach(noisy=6, estimate=6, levels=6), id="with a map"),
        pytest.param([InComponents(1, (HARD,))], Reach(estimate=ONE_PASS + 3 * 4 + 1), id="components"),
        pytest.param([CoarserScale((HARD,))], Reach(estimate=2 * ONE_PASS + 6 + 6), id="a coarser scale"),
        pytest.param([Refinement(8)], Reach(estimate=6 + 30 + 30 + 2), id="refinement"),
        pytest.param([VOLUME], Reach(estimate=8 + 3), id="volume"),
        pytest.param([VIDEO], Reach(estimate=8 + 3 + 15), id="video"),
    ],
)
def test_reach(steps, expected):
    assert reach_of(steps) == expected


def test_levels_reach_through_the_centre_of_a_reference_block():
    assert reach_of([HARD], Reach(levels=100)).estimate == 100 + 4 + 5


@pytest.mark.parametrize(
    "steps, expected",
    [
        ([], 1),
        ([HARD, WIENER], 12),
        ([CoarserScale((HARD,))], 8),
        ([InComponents(1, (WIENER,))], 3),
        ([Refinement(1)], 4),
        ([GivenLevels()], 4),
        ([FittedLevels()], 8),
        ([VOLUME], 8),
        ([VIDEO], 16),
    ],
)
def test_a_tile_starts_where_every_steps_grid_does(steps, expected):
    assert grid_of(steps) == expected


@pytest.mark.parametrize("inner, expected", [(HARD, False), (VIDEO, True)])
def test_a_step_spans_planes_if_one_inside_it_does(inner, expected):
    assert CoarserScale((GivenLevels(), inner)).spans_planes == expected
    assert InComponents(1, (GivenLevels(), inner)).spans_planes == expected


def test_steps_run_in_order_and_each_is_reported():
    stripes = normal(1, 1, 4)
    images = normalised(np.zeros((1, 1, 4, 4)), measurements(stripes=stripes))
    reports = []
    result = run_steps(NUMPY, [Destripe("rows"), Destripe("columns")], images, lambda: reports.append(None))
    np.testing.assert_allclose(result.noisy[0, 0], -np.add.outer(stripes[0, 0], stripes[0, 0]))
    assert len(reports) == 2


def test_a_tile_loses_the_stripes_of_its_own_place():
    stripes = np.arange(20, dtype=np.float32).reshape(1, 1, 20)
    tile = normalised(np.zeros((1, 1, 2, 3)), measurements(stripes=stripes), origin=(4, 10))
    np.testing.assert_array_equal(Destripe("columns").run(NUMPY, tile).noisy[0, 0], [[-10, -11, -12]] * 2)
    np.testing.assert_array_equal(Destripe("rows").run(NUMPY, tile).noisy[0, 0], [[-4] * 3, [-5] * 3])


def test_each_plane_gets_its_drifting_level_in_every_channel():
    planes = normalised(np.zeros((2, 3, 16, 16)), measurements(2, 3, drift=np.array([0.5, 4])))
    levels = DriftingLevels().run(NUMPY, planes).levels.on_grid(np, np.array([8]), np.array([8]), block=8)
    np.testing.assert_array_equal(levels[..., 0], [[0.5] * 3, [4] * 3])


def test_levels_reach_through_a_coarser_scale():
    assert reach_of([CoarserScale((HARD,))], Reach(levels=101)).estimate == 2 * (51 + 4 + 5) + 6 + 6


def test_fitted_levels_reach_as_far_as_the_cells_that_they_read():
    assert reach_of([FittedLevels()], Reach(noisy=5)).levels == 5 + 2 + 8 * (1 + FAR_CELLS)


@pytest.mark.parametrize(
    "step, floats, kept_copies",
    [
        pytest.param(HARD, 20.2, 0, id="pass"),
        pytest.param(BOUNDED, 39.8, 0, id="bounded"),
        pytest.param(VIDEO, 22.8, 0, id="video"),
        pytest.param(Refinement(8), 34.2, 0, id="refinement"),
        pytest.param(CoarserScale((HARD, BOUNDED)), 18.9, 0, id="a coarser scale"),
        pytest.param(InComponents(1, (HARD,)), 18, 0, id="few components"),
        pytest.param(InComponents(3, (HARD,)), 26.2, 0, id="many components"),
        pytest.param(RemoveHotPixels(6), 54, 1, id="hot pixels"),
        pytest.param(FillMask(), 24, 1, id="mask"),
        pytest.param(Refill(None), 18, 0, id="refill"),
        pytest.param(Destripe("rows"), 9, 1, id="stripes"),
        pytest.param(GivenLevels(), 9, 2, id="given levels"),
        pytest.param(FittedLevels(), 9, 0, id="fitted levels"),
        pytest.param(DriftingLevels(), 6, 0, id="drifting levels"),
    ],
)
def test_the_memory_that_is_budgeted_for_a_colour_pixel(step, floats, kept_copies):
    """These set the size of tiles. Change one only with a measurement from benchmarks/."""
    assert step.floats_per_pixel(3) == pytest.approx(floats, abs=0.1)
    assert step.kept_copies == kept_copies


@pytest.mark.parametrize(
    "step, expected",
    [
        pytest.param(Destripe("rows"), Reach(noisy=10, estimate=100, levels=1), id="stripes"),
        pytest.param(DriftingLevels(), Reach(noisy=10, estimate=100, levels=1), id="drift"),
        pytest.param(FillMask(), Reach(noisy=10 + 23, estimate=100, levels=1), id="mask"),
        pytest.param(RemoveHotPixels(6), Reach(noisy=10 + 3, estimate=100, levels=1), id="hot pixels"),
        pytest.param(InComponents(1, (HARD,)), Reach(noisy=10, estimate=100 + ONE_PASS + 13, levels=1), id="bands"),
        pytest.param(CoarserScale((HARD,)), Reach(noisy=10, estimate=100 + 12, levels=1), id="a coarser scale"),
    ],
)
def test_a_step_adds_to_the_reach_of_those_before_it(step, expected):
    assert step.reach(Reach(noisy=10, estimate=100, levels=1)) == expected


def test_a_coarser_scale_reaches_through_the_noisy_image():
    assert CoarserScale((HARD,)).reach(Reach(noisy=10, estimate=10)).estimate == 10 + 2 * ONE_PASS + 12


@pytest.mark.parametrize("step, radius, block", [(Refinement(1), 30, 6), (VOLUME, 3, 8), (VIDEO, 3 + 15, 8)])
def test_levels_reach_through_the_matches_of_other_passes(step, radius, block):
    assert step.reach(Reach(levels=100)).estimate == 100 + radius + block // 2


def test_the_variance_is_the_covariance_at_lag_0():
    covariance = np.arange(18.0).reshape(1, 2, 3, 3)
    assert measurements(covariance=covariance).variance.tolist() == [[4, 13]]
