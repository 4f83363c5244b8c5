"""How tiles are handed out, retried and submitted, on a mock device."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from gpu_bm3d.backends.numpy import NumpyBackend
from gpu_bm3d.common.settings import Settings
from gpu_bm3d.methods.masks import FillMask
from gpu_bm3d.planning.parts import plan_images
from gpu_bm3d.running import scheduler
from gpu_bm3d.running.submission import Buffers, submit

from ..support import noisy
from .test_cutting import whole_tile

IMAGES = noisy(np.full((8, 1, 16, 16), 100))
BUFFERS = Buffers(images=IMAGES, pilot=None, out=np.empty_like(IMAGES), size=(16, 16))


@pytest.fixture(scope="module")
def plan():
    (only,) = plan_images(NumpyBackend(), IMAGES, np.full((8, 1), 25), Settings())
    return only


@pytest.fixture
def tile(plan):
    return whole_tile(plan, images=8, height=16, width=16)


@pytest.fixture
def gpu(tile):
    """A mock backend, whose device has just the memory for `tile`, and would just replay it."""
    backend = mock.MagicMock(sum_bytes=4)
    backend.divided.return_value = [backend]
    backend.device.memory.return_value = tile.bytes
    backend.device.most_repeated = tile.bytes
    return backend


def images_of_tiles(backend, plan, most_images=8):
    """Return the images of each tile that is tried, if one of more than `most_images` runs out of memory."""
    tried = []

    def submit(backend, tile, buffers, advance):
        tried.append(list(tile.images))
        if len(tile.images) > most_images:
            raise MemoryError

    with mock.patch.object(scheduler, "submit", submit):
        scheduler.run_plans([backend], [plan], BUFFERS)
    return tried


def test_wider_sums_halve_the_tiles(gpu, plan):
    assert images_of_tiles(gpu, plan) == [list(range(8))]
    gpu.sum_bytes = 8
    assert images_of_tiles(gpu, plan) == [[0, 1, 2, 3], [4, 5, 6, 7]]


def test_each_shortage_frees_memory_and_halves_the_tiles_which_keep_their_order(gpu, plan):
    tried = images_of_tiles(gpu, plan, most_images=2)
    assert tried == [list(range(8)), [0, 1, 2, 3], [0, 1], [2, 3], [4, 5], [6, 7]]
    assert gpu.device.release.call_count == 2


def test_the_smallest_tile_is_tried_once_more_after_memory_is_freed(gpu, plan):
    with pytest.raises(MemoryError, match="no memory for even a tile of 16x16"):
        images_of_tiles(gpu, plan.part([0]), most_images=0)
    gpu.device.release.assert_called_once()
    gpu.device.finish.assert_called_once()


def test_later_tiles_are_asked_for_only_when_the_earlier_are_taken(tile):
    later = iter([[tile], [tile]])
    queue = scheduler._TileQueue([tile], later)
    assert queue.take(tile.bytes) is tile
    assert queue.take(tile.bytes) is tile
    queue.close()
    assert queue.take(tile.bytes) is None
    assert len(list(later)) == 1


def test_an_error_in_any_worker_reaches_the_caller(gpu, plan, tile):
    broken = mock.MagicMock()
    broken.device.memory.side_effect = RuntimeError("the second GPU is lost")
    with mock.patch.object(scheduler, "submit"), pytest.raises(RuntimeError, match="the second GPU is lost"):
        scheduler.run_plans([gpu, broken], [plan], BUFFERS)


def name_of(backend, tile, buffers=BUFFERS):
    """Return the name under which a tile's work may be replayed."""
    submit(backend, tile, buffers, advance=mock.Mock())
    return backend.device.submit.call_args.args[3]


def test_only_small_work_is_named_for_replay(gpu, tile):
    assert name_of(gpu, tile) is not None
    gpu.device.most_repeated -= 1
    assert name_of(gpu, tile) is None


def test_work_that_needs_more_than_primitives_is_never_replayed(gpu, tile, plan):
    gpu.device.most_repeated *= 10
    assert name_of(gpu, tile, BUFFERS._replace(sigma_map=IMAGES)) is None
    assert name_of(gpu, tile, BUFFERS._replace(is_unchecked=True)) is None
    for changes in (
        {"steps": ()},
        {"steps": (FillMask(), *plan.steps)},
        {"conversion": replace(plan.conversion, omit=True)},
        {"measured": replace(plan.measured, network="a network")},
    ):
        assert name_of(gpu, replace(tile, plan=replace(plan, **changes))) is None


def test_work_that_differs_has_another_name(gpu, tile, plan):
    other_noise = replace(plan.measured, covariance=2 * plan.measured.covariance)
    tiles = [
        tile,
        replace(tile, rows=range(8)),
        replace(tile, columns=range(8)),
        replace(tile, plan=replace(plan, steps=plan.steps[:1])),
        replace(tile, plan=replace(plan, measured=other_noise)),
    ]
    names = {name_of(gpu, each) for each in tiles}
    gpu.variant = "another"
    names.add(name_of(gpu, tile))
    assert len(names) == len(tiles) + 1


def test_a_tile_is_vetted_and_replayed_work_is_reported_at_once(gpu, tile):
    advance = mock.Mock()
    submit(gpu, tile, BUFFERS, advance)
    gpu.vet.assert_called_once_with(tile.plan.steps, 1)
    advance.assert_called_once_with(IMAGES.size)


def test_scattered_images_are_written_back_once_the_device_has_finished(gpu, plan):
    out = np.zeros_like(IMAGES)
    gpu.device.finish.side_effect = lambda: gpu.device.submit.call_args.args[2].fill(1)
    scattered = whole_tile(plan.part([1, 3]), images=2, height=16, width=16)
    submit(gpu, scattered, BUFFERS._replace(out=out), advance=mock.Mock())
    assert out.mean(axis=(1, 2, 3)).tolist() == [0, 1, 0, 1, 0, 0, 0, 0]
