"""How work is cut into slabs and tiles and shared out, with no image denoised."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from gpu_bm3d.backends.numpy import NumpyBackend
from gpu_bm3d.common.settings import Settings
from gpu_bm3d.planning.parts import plan_images
from gpu_bm3d.running.slabs import fade, slabs
from gpu_bm3d.running.tiles import SMALLEST_CORE, Halo, Tile, halo
from gpu_bm3d.running.workers import choose_workers

from ..support import clean, noisy


@pytest.mark.parametrize(
    "length, expected",
    [
        (1, [(0, 1)]),
        (48, [(0, 48)]),
        (49, [(0, 48), (40, 49)]),
        (88, [(0, 48), (40, 88)]),
        (89, [(0, 48), (40, 88), (80, 89)]),
    ],
)
def test_slabs_lie_at_fixed_places(length, expected):
    assert [(slab.start, slab.stop) for slab in slabs(length)] == expected


@pytest.mark.parametrize(
    "dtype, expected", [("f4", [107.5, 105, 102.5]), ("u1", [108, 105, 102]), ("i8", [108, 105, 102])]
)
def test_the_earlier_slab_fades_into_the_later(dtype, expected):
    earlier = np.full((3, 1, 300, 300), 110, dtype)  # more rows than are mixed at once
    later = np.full_like(earlier, 100)
    fade(earlier, later)
    assert [np.unique(plane).item() for plane in later] == expected


def test_fading_leaves_equal_values_exactly_as_they_are():
    values = np.random.default_rng(0).random((8, 1, 9, 9), np.float32)
    later = values.copy()
    fade(values, later)
    np.testing.assert_array_equal(later, values)


@pytest.fixture(scope="module")
def plan():
    (only,) = plan_images(NumpyBackend(), noisy(clean())[None, None], np.full((1, 1), 25), Settings())
    return only


def whole_tile(plan, images=1, height=1000, width=1500):
    return Tile(
        plan=plan,
        images=range(images),
        rows=range(height),
        columns=range(width),
        size=(height, width),
        halo=halo(plan.steps, omit=False),
    )


def test_a_window_has_the_halo_and_starts_on_the_grid(plan):
    tile = replace(
        whole_tile(plan),
        rows=range(105, 990),
        columns=range(3, 50),
        halo=Halo(pixels=20, grid=8, spans_planes=False),
    )
    assert tile.window.rows == range(80, 1000)
    assert tile.window.columns == range(70)


def test_missing_pixels_widen_the_halo(plan):
    assert halo(plan.steps, omit=True).pixels > halo(plan.steps, omit=False).pixels


@pytest.mark.parametrize("images", [1, 5])
@pytest.mark.parametrize("share", [0.7, 0.1])
def test_tiles_fit_their_budget_and_write_each_pixel_once(plan, images, share):
    whole = whole_tile(plan, images)
    budget = int(whole.bytes * share)
    written = np.zeros((images, *whole.size), np.uint8)
    for tile in whole.split(budget):
        written[tuple(slice(span.start, span.stop) for span in tile.core)] += 1
        assert tile.bytes <= budget * 1.05  # starting on the grid moves a cut by a few pixels
    assert (written == 1).all()


def test_tiles_are_about_square(plan):
    whole = whole_tile(plan)
    assert all(1 / 2 < len(tile.rows) / len(tile.columns) < 2 for tile in whole.split(whole.bytes // 10))


def test_no_tile_is_smaller_than_is_of_any_use(plan):
    tiles = whole_tile(plan, height=200, width=300).split(budget=1)
    sides = [len(span) for tile in tiles for span in (tile.rows, tile.columns)]
    assert min(sides) >= SMALLEST_CORE
    assert max(sides) <= 2 * SMALLEST_CORE


@pytest.mark.parametrize(
    "images, side, cores_work_apart",
    [(1, 64, False), (2, 64, True), (3, 64, False), (9, 64, True), (2, 4000, False)],
)
def test_cores_take_whole_images_only_if_those_are_small_and_keep_them_all_busy(plan, images, side, cores_work_apart):
    cpu = SimpleNamespace(divided=lambda: ["one core", "the other"], device=SimpleNamespace(memory=lambda: 1 << 32))
    workers = choose_workers([cpu], [whole_tile(plan, images, side, side)])
    assert (workers.backends == cpu.divided()) == cores_work_apart


def test_each_gpu_gets_more_than_one_tile(plan):
    whole = whole_tile(plan, images=64)
    workers = choose_workers(["one GPU", "the other"], [whole])
    assert len(whole.split(workers.most_bytes)) == 4
