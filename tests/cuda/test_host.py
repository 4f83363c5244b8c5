"""The CUDA backend's host code: arrays, streams, devices, memory and the self-check."""

import json

import numpy as np
import pytest

import gpu_bm3d

from ..support import clean, noisy, rms

BATCH = noisy(np.stack([clean(16, 20)] * 8))


def fast(image, sigma=25, **options):
    return gpu_bm3d.denoise(image, sigma, **{"profile": "fast", "backend": "cuda", **options})


def expected(image, sigma=25, **options):
    return fast(image, sigma, backend="numpy", **options)


@pytest.mark.parametrize("dtype", [np.uint8, np.int64, np.float16, np.float64])
@pytest.mark.parametrize("name", ["auto", "cpu"])
def test_a_device_array_comes_back_as_one(cupy, dtype, name):
    image = np.clip(noisy(clean(16, 20, "astronaut")), 0, 255).astype(dtype)
    given = cupy.asarray(image)
    result = fast(given[::-1], channel_axis=-1, backend=name)
    assert isinstance(result, cupy.ndarray) and result.dtype == dtype
    assert rms(result.get(), expected(image[::-1], channel_axis=-1)) < 0.1
    np.testing.assert_array_equal(given.get(), image)


def test_device_arrays_in_the_other_functions(cupy):
    image = noisy(clean(32, 32))
    given, out = cupy.asarray(image), cupy.zeros(image.shape, np.float32)
    assert gpu_bm3d.estimate_sigma(given) == gpu_bm3d.estimate_sigma(image)
    assert fast(given, None, out=out, pilot=given) is out
    assert rms(out.get(), expected(image, None, pilot=image)) < 0.01
    for result in gpu_bm3d.denoise_iter([given] * 3, 25, profile="fast"):
        assert rms(result.get(), expected(image)) < 0.01
    with pytest.raises(TypeError, match="same device"):
        fast(image, out=out)
    given[3, 4] = float("nan")
    with pytest.raises(ValueError, match=r"1 NaN.*\(3, 4\)"):
        fast(given)


@pytest.mark.parametrize("dtype", [">u2", np.longdouble])
def test_host_types_that_a_gpu_lacks(cupy, dtype):
    image = np.abs(BATCH[0]).astype(dtype)
    result = fast(image)
    assert result.dtype == image.dtype and rms(result, expected(image)) < 0.1


def test_work_follows_the_arrays_device_and_the_callers_stream(machine):
    import cupy

    with cupy.cuda.Device(1):
        stream = cupy.cuda.Stream(non_blocking=True)
    with cupy.cuda.Device(1), stream:
        given = cupy.asarray(BATCH)
        with cupy.cuda.Device(0):
            result = fast(given)
        assert result.device.id == 1 and rms(result.get(), expected(BATCH)) < 0.01
    assert {entry[1:3] for entry in machine.log} == {(1, stream.ptr)}
    assert len(machine.events("upload")) == 2 and not machine.events("download")  # the rows and columns to sample


@pytest.mark.parametrize("sigma, channels", [(25, 1), (90, 1), (25, 3)])
def test_launches_do_not_depend_on_the_count_and_nothing_waits_between_them(machine, sigma, channels):
    machine.execute = False

    def history(images):
        machine.log.clear()
        gpu_bm3d.denoise(noisy(np.zeros((images, 32, 32, channels))), sigma, channel_axis=-1, data_range=255)
        return [entry[0] for entry in machine.log if entry[0] not in ("table", "event")]

    one, many = history(1), history(8)
    assert one == many and one.count("operation") <= one.count("launch")
    assert not {"sync", "wait"} & set(many[many.index("launch") : many.index("download")])


@pytest.mark.parametrize("noise", ["auto", "camera"])
def test_nor_do_they_with_the_noise_estimated(machine, noise):
    def history(images):
        machine.log.clear()
        images = images * np.linspace(0.8, 1, len(images))[:, None, None]
        gpu_bm3d.denoise(images, noise=noise, profile="fast", stage="basic")
        return [entry[0] for entry in machine.log if entry[0] not in ("table", "event")]

    assert history(BATCH[[0] * 2]) == history(BATCH[[0] * 8])


def test_copies_are_pinned_and_overlap_with_work(machine):
    machine.free = 3 * 25_000  # room for two images at a time
    assert rms(fast(BATCH), expected(BATCH)) < 0.01
    uploads, downloads, launches = map(machine.events, ("upload", "download", "launch"))
    assert len(downloads) == 4 and len(uploads) == 8  # images, and their numbers
    assert all(entry[3] for entry in uploads + downloads)
    assert len({events[0][2] for events in (uploads, downloads, launches)}) == 3
    history = [entry[0] for entry in machine.log]
    assert history[: history.index("wait")].count("download") == 2 and "sync" not in history


def test_a_pools_limit_bounds_the_chunks(machine):
    import cupy

    cupy.get_default_memory_pool().set_limit(3 * 50_000)
    fast(BATCH)
    assert len(machine.events("download")) == 2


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
    assert {entry[1] for entry in machine.events("launch")} == {0, 1}


def test_devices_are_checked(machine, command):
    with pytest.raises(ValueError, match="no GPU 2"):
        fast(BATCH, devices=[0, 2])
    np.save("in.npy", BATCH)
    assert command("denoise", "in.npy", "-o", "out.npy", "--sigma", 25, "--profile", "fast", "--devices", "1")[0] == 0
    assert {entry[1] for entry in machine.events("launch")} == {1}


def test_doctor_and_bench_with_a_gpu(cupy, command):
    status, text = command("doctor")
    assert status == 0 and "auto takes cuda" in text and "GPU 0" in text
    options = "--backend", "cuda,numpy", "--profile", "fast", "--size", 16, "--images", 2, "--repeats", 1, "--json"
    gpu, host = json.loads(command("bench", *options)[1])["results"]
    assert gpu["mp_per_s"] > 0 and gpu["mp_per_s_on_device"] > 0 and abs(gpu["psnr"] - host["psnr"]) < 0.02
