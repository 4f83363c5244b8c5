"""A call that is cut into parts, slabs or chunks keeps each image with its own noise, place and progress."""

from contextlib import nullcontext

import numpy as np
import pytest

import gpu_bm3d
from gpu_bm3d.backends.device import Device
from gpu_bm3d.backends.numpy import NumpyBackend
from gpu_bm3d.common.layout import Layout
from gpu_bm3d.common.settings import Settings
from gpu_bm3d.inputs import in_memory, measured, views
from gpu_bm3d.noise.given import noise_per_image
from gpu_bm3d.planning import parts

from ..support import clean, moving, need, noisy

SIGMAS = np.array([[5, 10, 15], [20, 25, 30]])
BATCH = noisy(np.broadcast_to(clean(32, 32), (2, 3, 32, 32)), SIGMAS[..., None, None])


def one_by_one(sigmas):
    results = [gpu_bm3d.denoise(BATCH[index], sigmas[index]) for index in np.ndindex(2, 3)]
    return np.reshape(results, BATCH.shape)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_batch_that_is_planned_in_parts(monkeypatch, threads):
    monkeypatch.setattr(parts, "bytes_needed", lambda *_: Device.memory(NumpyBackend().device) // 2)
    out = np.full_like(BATCH, np.nan)
    gpu_bm3d.denoise(BATCH, SIGMAS, threads=threads, out=out)
    np.testing.assert_allclose(out, one_by_one(SIGMAS), atol=1e-3)


def test_a_part_is_halved_if_planning_it_runs_out_of_memory(monkeypatch):
    expected = one_by_one(SIGMAS)
    make_plans = parts.make_plans

    def for_two_at_most(backend, samples, noise, settings):
        if len(noise) > 2:
            raise MemoryError
        return make_plans(backend, samples, noise, settings)

    monkeypatch.setattr(parts, "make_plans", for_two_at_most)
    np.testing.assert_allclose(gpu_bm3d.denoise(BATCH, SIGMAS), expected, atol=1e-3)


@pytest.mark.parametrize("most_copied", [0, 1 << 30], ids=["taken in parts", "copied"])
def test_a_batch_whose_axes_cannot_be_merged(monkeypatch, most_copied):
    monkeypatch.setattr(views, "MOST_COPIED", most_copied)
    out = np.full_like(BATCH, np.nan)
    gpu_bm3d.denoise(BATCH.swapaxes(0, 1), SIGMAS.T, out=out.swapaxes(0, 1))
    np.testing.assert_allclose(out, one_by_one(SIGMAS), atol=1e-3)


def test_each_plane_of_a_long_stack_has_one_model_and_it_is_its_own():
    sigmas = np.repeat([5, 20], 30)
    video = noisy(np.full((60, 48, 48), 100), sigmas[:, None, None])
    layout = Layout.of(video.shape, channel_axis=None, time_axis=0)
    models = []
    in_memory.denoise_array(
        video, layout, noise_per_image(None, "white", layout), Settings(profile="draft"), found=models
    )
    assert [model.sigma for model in models] == pytest.approx(sigmas, rel=0.15)


@pytest.mark.parametrize(
    "image, options",
    [(BATCH, {}), (noisy(moving(50, 16, 24)), {"time_axis": 0}), (BATCH, {"strength": 0})],
    ids=["batch", "two slabs", "no steps"],
)
def test_progress_adds_up_to_its_total(monkeypatch, image, options):
    totals = []
    amounts = []

    def progress_bar(shown, total):
        totals.append(total)
        return nullcontext(amounts.append)

    monkeypatch.setattr(in_memory, "progress_bar", progress_bar)
    gpu_bm3d.denoise(image, 25, profile="draft", **options)
    assert [sum(amounts)] == pytest.approx(totals)


def test_a_missing_value_in_a_dask_chunk_is_named_by_its_place_in_the_whole_batch():
    batch = np.zeros((2, 400, 400), np.float32)
    batch[1, 390, 380] = np.nan
    lazy = need("dask.array", "Dask").from_array(batch, (1, 200, 200))
    with pytest.raises(ValueError, match=r"in image 1 at \(390, 380\)"):
        gpu_bm3d.denoise(lazy, 1, profile="draft").compute()


def test_one_model_for_a_batch_is_measured_in_more_than_its_first_image():
    batch = noisy(np.full((4, 64, 64), 100), 10)
    batch[0] = 100
    assert gpu_bm3d.estimate_noise(batch, "white").sigma == pytest.approx(10, rel=0.1)


def test_sigmas_that_are_measured_in_parts_keep_their_order(monkeypatch):
    monkeypatch.setattr(measured, "MOST_BYTES", 1)
    batch = noisy(np.full((2, 3, 64, 64), 100), SIGMAS[..., None, None])
    assert gpu_bm3d.estimate_sigma(batch) == pytest.approx(SIGMAS, rel=0.1)


def test_two_maps_of_one_file_overlap_only_if_their_bytes_do(tmp_path):
    image = BATCH[1, 1]
    np.concatenate([image, image]).tofile(tmp_path / "both")

    def mapped(offset):
        return np.memmap(tmp_path / "both", image.dtype, "r+", offset, image.shape)

    with pytest.raises(ValueError, match="overlaps"):
        gpu_bm3d.denoise(mapped(0), 25, out=mapped(image.nbytes - 4))
    result = gpu_bm3d.denoise(mapped(0), 25, out=mapped(image.nbytes))
    np.testing.assert_array_equal(result, gpu_bm3d.denoise(image, 25))


def test_a_stream_gives_its_first_result_before_it_reads_a_second_image():
    images = iter(BATCH[0])
    next(gpu_bm3d.denoise_iter(images, 10))
    assert len(list(images)) == 2
