"""How work is cut into slabs and tiles and shared out, with no image denoised."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from gpu_bm3d import Profile
from gpu_bm3d.backends.numpy import NumpyBackend
from gpu_bm3d.common.layout import Stack
from gpu_bm3d.common.settings import Settings
from gpu_bm3d.planning.parts import plan_images
from gpu_bm3d.planning.stack_steps import stack_passes
from gpu_bm3d.running.slabs import fade, slabs
from gpu_bm3d.running.tiles import SMALLEST_CORE, Halo, Tile, halo
from gpu_bm3d.running.workers import choose_workers

from ..support import clean, noisy

NO_HALO = Halo(pixels=0, grid=1, spans_planes=False)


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
    cpu = two_cores()
    workers = choose_workers([cpu], [whole_tile(plan, images, side, side)])
    assert (workers.backends == cpu.divided()) == cores_work_apart


def test_each_gpu_gets_more_than_one_tile(plan):
    whole = whole_tile(plan, images=64)
    workers = choose_workers(["one GPU", "the other"], [whole])
    assert len(whole.split(workers.most_bytes)) == 4


def step_of(floats=10, kept_copies=0):
    """Return a stand-in for a step that needs `floats` for each pixel and channel."""
    return SimpleNamespace(floats_per_pixel=lambda channels: floats * channels, kept_copies=kept_copies)


def simple_tile(steps=None, omit=False, channels=1, images=1, size=(100, 100), halo=NO_HALO):
    """Return a tile of whole images, whose plan has only what decides its memory: by default, 40 bytes a pixel."""
    conversion = SimpleNamespace(offset=np.zeros((images, channels)), omit=omit)
    plan = SimpleNamespace(steps=[step_of()] if steps is None else steps, conversion=conversion)
    height, width = size
    return Tile(plan=plan, images=range(images), rows=range(height), columns=range(width), size=size, halo=halo)


@pytest.mark.parametrize(
    "steps, omit, floats",
    [
        ([], False, 2),
        ([step_of(7), step_of(10), step_of(8)], False, 10),
        ([step_of(7, kept_copies=2), step_of(10, kept_copies=1)], False, 13),
        ([step_of(10)], True, 14),
    ],
    ids=["a copy", "the hungriest step", "kept copies", "missing pixels"],
)
def test_a_tiles_memory(steps, omit, floats):
    assert simple_tile(steps, omit, channels=3, images=2).bytes == 2 * 3 * 100 * 100 * floats * 4


def test_a_tiles_memory_counts_its_halo_and_its_padding_to_a_block():
    tile = replace(simple_tile(size=(3, 100), halo=NO_HALO._replace(pixels=5)), columns=range(40, 60))
    assert tile.pixels == 3 * 20
    assert tile.bytes == 8 * 30 * 40


def test_a_batch_is_cut_between_its_images_and_a_stack_across_them():
    batch = simple_tile(images=6)
    assert [tile.images for tile in batch.split(batch.bytes // 3)] == [range(2), range(2, 4), range(4, 6)]
    stack = replace(batch, halo=NO_HALO._replace(spans_planes=True))
    assert len(stack.split(int(stack.bytes / 1.45))) == 1  # it may take half as much again as its budget
    halves = stack.split(int(stack.bytes / 1.55))
    assert [(tile.images, tile.rows) for tile in halves] == [(range(6), range(50)), (range(6), range(50, 100))]


@pytest.mark.parametrize("width, cut", [(300, 144), (250, 125)])
def test_a_cut_moves_onto_the_grid_only_between_wide_tiles(width, cut):
    whole = simple_tile(size=(10, width), halo=NO_HALO._replace(grid=16))
    left, _ = whole.split(int(0.7 * whole.bytes))
    assert left.columns == range(cut)


@pytest.mark.parametrize("size", [(1, 32700), (32700, 1)])
def test_a_side_is_cut_to_leave_room_for_padding_whatever_the_budget(size):
    assert len(simple_tile(size=size).split(budget=1 << 40)) == 2


def test_a_stacks_halo_is_bounded():
    passes = stack_passes(Profile(), Stack(kind="video", length=48))
    for omit in False, True:
        assert halo(passes, omit).pixels == 32
        assert halo(passes, omit).spans_planes


def two_cores(memory=1 << 32):
    return SimpleNamespace(divided=lambda: ["one core", "the other"], device=SimpleNamespace(memory=lambda: memory))


@pytest.mark.parametrize(
    "images, memory_in_images, images_per_tile",
    [(80, 1000, 10), (80, 20, 5), (2, 1000, 1), (80, 2, 1)],
    ids=["four tiles a core", "half a core's memory", "few images", "little memory"],
)
def test_the_size_of_a_cores_tiles(images, memory_in_images, images_per_tile):
    image_bytes = simple_tile().bytes
    workers = choose_workers([two_cores(memory_in_images * image_bytes)], [simple_tile(images=images)])
    assert workers.most_bytes == images_per_tile * image_bytes


def test_cores_share_a_stack_and_any_image_that_one_of_them_could_not_hold():
    cpu = two_cores(memory=3 * simple_tile().bytes)
    stack = simple_tile(images=8, halo=NO_HALO._replace(spans_planes=True))
    assert choose_workers([cpu], [stack]).backends == [cpu]
    assert choose_workers([cpu], [simple_tile(), simple_tile(size=(100, 200))]).backends == [cpu]


@pytest.mark.parametrize("side, most_bytes", [(100, 200_000), (1000, 16 << 20), (2000, 40_000_000)])
def test_gpus_get_no_tile_under_16_mb_unless_it_is_half_the_work(side, most_bytes):
    assert choose_workers(["one GPU", "the other"], [simple_tile(size=(side, side))]).most_bytes == most_bytes


@pytest.mark.parametrize("dtype, value", [("i4", 2**30 + 1), ("i8", 2**62 + 1), ("f8", 1 / 3), ("f4", np.inf)])
def test_fading_keeps_values_that_float32_cannot_hold(dtype, value):
    later = np.full((2, 1, 2, 2), value, dtype)
    fade(later.copy(), later)
    assert (later == value).all()


def test_fading_keeps_the_precision_of_float64():
    later = np.full((1, 1, 2, 2), 1e12 + 2)
    fade(later - 2, later)
    assert (later == 1e12 + 1).all()
