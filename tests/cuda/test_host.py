"""The CUDA backend's host code: arrays, streams, devices and memory."""

import json

import numpy as np
import pytest

import gpu_bm3d

from ..support import clean, noisy, rms
from .support import BATCH, expected, fast, history, needs_real_cupy


@pytest.mark.parametrize("dtype", [np.uint8, np.int64, np.float16, np.float64])
@pytest.mark.parametrize("name", ["auto", "cpu"])
def test_a_device_array_comes_back_as_one(cupy, dtype, name):
    image = np.clip(noisy(clean(16, 20, "astronaut")), 0, 255).astype(dtype)
    given = cupy.asarray(image)
    result = fast(given[::-1], channel_axis=-1, backend=name)
    assert isinstance(result, cupy.ndarray)
    assert result.dtype == dtype
    assert rms(result.get(), expected(image[::-1], channel_axis=-1)) < 0.1
    np.testing.assert_array_equal(given.get(), image)


def test_sigma_is_estimated_on_a_device_array(cupy):
    image = noisy(clean(32, 32))
    assert gpu_bm3d.estimate_sigma(cupy.asarray(image)) == gpu_bm3d.estimate_sigma(image)


def test_out_and_the_pilot_may_be_device_arrays(cupy):
    image = noisy(clean(32, 32))
    given = cupy.asarray(image)
    out = cupy.zeros(image.shape, np.float32)
    assert fast(given, None, out=out, pilot=given) is out
    assert rms(out.get(), expected(image, None, pilot=image)) < 0.01


def test_a_stream_of_device_arrays(cupy):
    results = list(gpu_bm3d.denoise_iter([cupy.asarray(BATCH[0])] * 3, 25, profile="fast"))
    assert len(results) == 3
    for result in results:
        assert rms(result.get(), expected(BATCH[0])) < 0.01


def test_out_must_be_on_the_images_device(cupy):
    with pytest.raises(TypeError, match="same device"):
        fast(BATCH, out=cupy.zeros(BATCH.shape, np.float32))


def test_a_nan_in_a_device_array_is_located(cupy):
    given = cupy.asarray(BATCH[0])
    given[3, 4] = float("nan")
    with pytest.raises(ValueError, match=r"1 NaN.*\(3, 4\)"):
        fast(given)


@pytest.mark.parametrize("dtype", [">u2", np.longdouble])
def test_host_types_that_a_gpu_lacks(cupy, dtype):
    image = np.abs(BATCH[0]).astype(dtype)
    result = fast(image)
    assert result.dtype == image.dtype
    assert rms(result, expected(image)) < 0.1


@needs_real_cupy
def test_work_follows_the_arrays_device_and_the_callers_stream(machine):
    import cupy

    with cupy.cuda.Device(1):
        stream = cupy.cuda.Stream(non_blocking=True)
    with cupy.cuda.Device(1), stream:
        given = cupy.asarray(BATCH)
        with cupy.cuda.Device(0):
            result = fast(given)
        assert result.device.id == 1
        assert rms(result.get(), expected(BATCH)) < 0.01
    assert {(entry.device, entry.stream) for entry in machine.log} == {(1, stream.ptr)}
    assert len(machine.events("upload")) == 2
    assert not machine.events("download")  # the rows and columns to sample


@needs_real_cupy
@pytest.mark.parametrize("sigma, channels", [(25, 1), (90, 1), (25, 3)])
def test_launches_do_not_depend_on_the_count_and_nothing_waits_between_them(machine, sigma, channels):
    machine.execute = False

    def history_of(images):
        machine.log.clear()
        gpu_bm3d.denoise(noisy(np.zeros((images, 32, 32, channels))), sigma, channel_axis=-1, data_range=255)
        return history(machine)

    one = history_of(1)
    many = history_of(8)
    assert one == many
    assert one.count("operation") <= one.count("launch")
    assert not {"sync", "wait"} & set(many[many.index("launch") : many.index("download")])


@pytest.mark.parametrize("noise", ["auto", "camera"])
def test_launches_do_not_depend_on_the_count_with_the_noise_estimated(machine, noise):
    def history_of(images):
        machine.log.clear()
        images = images * np.linspace(0.8, 1, len(images))[:, None, None]
        gpu_bm3d.denoise(images, noise=noise, profile="fast", stage="basic")
        return history(machine)

    assert history_of(BATCH[[0] * 2]) == history_of(BATCH[[0] * 8])


@needs_real_cupy
def test_copies_are_pinned_and_overlap_with_work(machine):
    machine.free = 3 * 25_000  # room for two images at a time
    assert rms(fast(BATCH), expected(BATCH)) < 0.01
    uploads, downloads, launches = map(machine.events, ("upload", "download", "launch"))
    assert len(downloads) == 4
    assert len(uploads) == 8  # images, and their numbers
    assert all(entry.detail for entry in uploads + downloads)
    assert len({events[0].stream for events in (uploads, downloads, launches)}) == 3
    kinds = history(machine)
    assert kinds[: kinds.index("wait")].count("download") == 2
    assert "sync" not in kinds


@needs_real_cupy
def test_a_pools_limit_bounds_the_tiles(machine):
    import cupy

    cupy.get_default_memory_pool().set_limit(3 * 50_000)
    fast(BATCH)
    assert len(machine.events("download")) == 2


@needs_real_cupy
def test_out_of_memory_halves_and_retries(machine):
    machine.capacity = 40_000
    assert rms(fast(BATCH), expected(BATCH)) < 0.01
    assert len(machine.events("download")) > 1
    machine.capacity = 3000
    with pytest.raises(MemoryError, match="no memory for even a tile"):
        fast(BATCH)


@pytest.mark.parametrize("image", [BATCH, noisy(clean(12, 400))], ids=["batch", "one image"])
@pytest.mark.parametrize("devices", ["all", [1, 0]])
def test_two_gpus_share_the_work(machine, image, devices):
    assert rms(fast(image, devices=devices), expected(image)) < 0.01
    assert {entry.device for entry in machine.events("launch")} == {0, 1}


def test_devices_are_checked(machine, command):
    with pytest.raises(ValueError, match="no GPU 2"):
        fast(BATCH, devices=[0, 2])
    np.save("in.npy", BATCH)
    assert command("denoise", "in.npy", "-o", "out.npy", "--sigma", 25, "--profile", "fast", "--devices", "1")[0] == 0
    assert {entry.device for entry in machine.events("launch")} == {1}


def test_doctor_and_bench_with_a_gpu(cupy, command):
    status, text = command("doctor")
    assert status == 0
    assert "auto takes cuda" in text
    assert "GPU 0" in text
    options = "--backend", "cuda,numpy", "--profile", "fast", "--size", 16, "--images", 2, "--repeats", 1, "--json"
    gpu, host = json.loads(command("bench", *options)[1])["results"]
    assert gpu["mp_per_s"] > 0
    assert gpu["mp_per_s_on_device"] > 0
    assert abs(gpu["psnr"] - host["psnr"]) < 0.02
