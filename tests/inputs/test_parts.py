"""A call that is cut into parts, slabs or chunks keeps each image with its own noise, place and progress."""

from contextlib import nullcontext
from unittest import mock

import numpy as np
import pytest

import gpu_bm3d
from gpu_bm3d.backends.device import Device
from gpu_bm3d.backends.numpy import NumpyBackend
from gpu_bm3d.common.layout import Layout
from gpu_bm3d.common.settings import Settings
from gpu_bm3d.inputs import dask_tasks, in_memory, jobs, measured, views
from gpu_bm3d.noise.given import noise_per_image
from gpu_bm3d.planning import parts

from ..support import clean, denoised, moving, need, noisy, psnr

SIGMAS = np.array([[5, 10, 15], [20, 25, 30]])
BATCH = noisy(np.broadcast_to(clean(32, 32), (2, 3, 32, 32)), SIGMAS[..., None, None])


def one_by_one(sigmas):
    results = [denoised(BATCH[index], sigmas[index]) for index in np.ndindex(2, 3)]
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
    np.testing.assert_array_equal(result, denoised(image, 25))


def test_a_stream_gives_its_first_result_before_it_reads_a_second_image():
    images = iter(BATCH[0])
    next(gpu_bm3d.denoise_iter(images, 10))
    assert len(list(images)) == 2


def test_each_part_of_a_batch_has_its_own_pilots(monkeypatch):
    pilots = BATCH[::-1]
    expected = gpu_bm3d.denoise(BATCH, SIGMAS, pilot=pilots, profile="bounded")
    monkeypatch.setattr(parts, "bytes_needed", lambda *_: Device.memory(NumpyBackend().device) // 2)
    np.testing.assert_allclose(denoised(BATCH, SIGMAS, pilot=pilots, profile="bounded"), expected, atol=1e-3)


def test_one_image_that_cannot_be_planned_raises_the_hosts_own_error(monkeypatch):
    monkeypatch.setattr(parts, "make_plans", mock.Mock(side_effect=MemoryError("no room")))
    with pytest.raises(MemoryError, match="no room"):
        gpu_bm3d.denoise(BATCH, SIGMAS, backend="numpy")


@pytest.mark.parametrize("threads, plans_aside", [(1, False), (2, True)])
def test_a_thread_plans_ahead_unless_only_one_is_allowed(monkeypatch, threads, plans_aside):
    monkeypatch.setattr(parts, "bytes_needed", lambda *_: Device.memory(NumpyBackend().device) // 2)
    with mock.patch.object(jobs, "ahead", wraps=jobs.ahead) as ahead:
        gpu_bm3d.denoise(BATCH, 0, threads=threads, backend="cpu")
        gpu_bm3d.denoise(BATCH[0, 0], 0, threads=threads, backend="cpu")  # one part has nothing to wait for
    assert ahead.call_count == plans_aside


def test_a_long_stacks_slabs_fade_into_one_another():
    video = noisy(moving(50, 16, 16))
    options = {"sigma": 25, "time_axis": 0, "profile": "draft"}
    earlier = gpu_bm3d.denoise(video[:48], **options)
    later = gpu_bm3d.denoise(video[40:], **options)
    weights = np.arange(1, 9)[:, None, None] / 9
    expected = np.concatenate([earlier[:40], (1 - weights) * earlier[40:] + weights * later[:8], later[8:]])
    np.testing.assert_allclose(denoised(video, **options), expected, atol=1e-3)


def test_a_pilot_replaces_a_stacks_first_pass():
    truth = moving(6, 24, 24)
    options = {"sigma": 25, "time_axis": 0, "profile": "draft"}
    piloted = gpu_bm3d.denoise(noisy(truth), pilot=truth, **options)
    assert psnr(piloted, truth) > psnr(gpu_bm3d.denoise(noisy(truth), **options), truth) + 1


def test_a_dask_task_does_not_write_to_the_slabs_that_it_fades():
    earlier = np.zeros((1, 1, 2, 2))
    later = np.ones((1, 1, 2, 2))
    assert (dask_tasks.faded(earlier, later) == 0.5).all()
    assert (later == 1).all()


def test_a_lazy_map_is_checked_in_each_chunk():
    da = need("dask.array", "Dask")
    sigmas = np.full((100, 100), 10.0)
    sigmas[1, 1] = -1  # between the places at which the map is sampled
    lazy = gpu_bm3d.denoise(da.from_array(noisy(clean(100, 100))), da.from_array(sigmas), profile="draft")
    with pytest.raises(ValueError, match="negative"):
        lazy.compute()


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda lazy: gpu_bm3d.denoise(lazy, 5, pilot=BATCH), "neither pilot nor out"),
        (lambda lazy: gpu_bm3d.denoise(lazy, 5, out=BATCH.copy()), "neither pilot nor out"),
        (lambda lazy: gpu_bm3d.denoise(BATCH, 5, pilot=lazy), "must be in memory"),
        (lambda lazy: list(gpu_bm3d.denoise_iter([lazy], 5)), "keeps it lazy"),
    ],
)
def test_where_a_dask_array_is_refused(call, message):
    with pytest.raises(TypeError, match=message):
        call(need("dask.array", "Dask").from_array(BATCH))


def test_maps_of_two_files_or_two_halves_of_one_map_do_not_overlap(tmp_path):
    first = np.memmap(tmp_path / "first", np.float32, "w+", shape=(2, 9, 9))
    second = np.memmap(tmp_path / "second", np.float32, "w+", shape=(2, 9, 9))
    first[0] = 7
    gpu_bm3d.denoise(first[0], 0, out=first[1])
    gpu_bm3d.denoise(first, 0, out=second)
    assert (second == 7).all()


def test_a_missing_value_that_was_left_for_the_gpu_to_find_is_named_before_any_other_error(monkeypatch):
    monkeypatch.setattr(in_memory, "_is_checked_in_passing", lambda *_: True)
    monkeypatch.setattr(in_memory, "_run", mock.Mock(side_effect=ValueError("too blank")))
    with pytest.raises(ValueError, match="too blank"):
        gpu_bm3d.denoise(BATCH)
    with pytest.raises(ValueError, match="NaN or infinite"):
        gpu_bm3d.denoise(np.nan * BATCH)


def test_a_call_that_falls_back_from_a_gpu_keeps_its_pilot_and_its_out(monkeypatch):
    expected = gpu_bm3d.denoise(BATCH, 25, pilot=BATCH[::-1])
    failing_once = mock.Mock(wraps=in_memory._run, side_effect=[MemoryError, mock.DEFAULT])
    monkeypatch.setattr(in_memory, "_run", failing_once)
    monkeypatch.setattr(in_memory, "gives_up_gpu", lambda *_: True)
    out = np.zeros_like(BATCH)
    gpu_bm3d.denoise(BATCH, 25, pilot=BATCH[::-1], out=out)
    np.testing.assert_allclose(out, expected, atol=1e-3)
