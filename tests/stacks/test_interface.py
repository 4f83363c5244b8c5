"""Video and volumes, however they are brought."""

import tracemalloc
from itertools import count, islice

import numpy as np
import pytest
from scipy import ndimage

from gpu_bm3d import CorrelatedNoise, PoissonGaussianNoise, RicianNoise, denoise, denoise_iter
from gpu_bm3d.backends.device import Device
from gpu_bm3d.backends.guides import fold
from gpu_bm3d.backends.numpy import NumpyBackend
from gpu_bm3d.experiments import add_noise
from gpu_bm3d.methods.motion import find_motion
from gpu_bm3d.running.slabs import OVERLAP, SLAB, STRIDE

from ..support import clean, denoised, moving, need, noisy, psnr, rms

VIDEO = moving(12, 64, 72, 5)
VOLUME = 128 + 70 * np.tanh(60 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(16, 48, 48)), 3))
BOTH = pytest.mark.parametrize("axis, stack", [("time_axis", VIDEO), ("z_axis", VOLUME)], ids=["video", "volume"])


@BOTH
@pytest.mark.parametrize("profile, gain", [("draft", 0.5), ("fast", 1), ("default", 1)])
def test_a_stack_beats_its_planes(axis, stack, profile, gain):
    observed = noisy(stack)
    together = denoise(observed, 25, profile=profile, **{axis: 0})
    apart = denoise(observed, 25, profile=profile)
    assert psnr(together, stack) > psnr(apart, stack) + gain


@BOTH
def test_the_backends_agree(fast_backend, axis, stack):
    observed = noisy(np.stack([stack[:9, :21, :26]] * 2, axis=-1))
    options = {"channel_axis": -1, "profile": "fast", axis: 0}
    result = denoise(observed, 25, backend=fast_backend, **options)
    assert rms(result, denoise(observed, 25, backend="numpy", **options)) < 0.1
    assert rms(result, observed) > 15


def test_motion_is_found():
    frames = noisy(moving(3, 64, 64, speed=12) - 100, 5)
    guide = fold(np.rint(frames * 4 / 25))[:, None]
    motion = find_motion(NumpyBackend(), guide)
    vectors = motion[:, 1:, 1:].reshape(-1, 2)  # the first row and column of tiles move out of view
    assert np.median(vectors, axis=0).tolist() == [-6, -12]


@BOTH
@pytest.mark.parametrize("length", [1, 2, 3])
def test_a_short_stack_is_no_worse(axis, stack, length):
    stack = stack[:length]
    observed = noisy(stack)
    assert psnr(denoise(observed, 25, **{axis: 0}), stack) > psnr(denoised(observed, 25), stack) - 0.01


@pytest.mark.parametrize("axis", ["time_axis", "z_axis"])
@pytest.mark.parametrize("shape", [(2, 1, 5), (9, 3, 30), (5, 9, 11), (0, 9, 9), (8, 17, 5)])
def test_any_size(backend, axis, shape):
    stack = noisy(np.full(shape, 100), 10)
    result = denoise(stack, 10, profile="fast", backend=backend, **{axis: 0})
    assert result.shape == shape
    assert (np.abs(result - 100) < 30).all()
    if stack.size:
        most_left = 0.9 if 1 in shape else 0.5  # padding repeats a lone row's noise
        assert result.std() < most_left * stack.std()


def test_other_axes_are_channels_or_a_batch():
    clips = noisy(np.stack([moving(5, 24, 28, 1, "astronaut")] * 2))
    shuffled = np.einsum("btyxc->cbytx", clips)  # batch, time, rows, columns and channels
    result = denoise(shuffled, [[20], [30]], channel_axis=0, time_axis=3)
    results = np.einsum("cbytx->btyxc", result)
    for i, sigma in enumerate((20, 30)):
        np.testing.assert_array_equal(results[i], denoised(clips[i], sigma, channel_axis=3, time_axis=0))


@pytest.mark.parametrize("noise", [CorrelatedNoise([[15, 15]]), PoissonGaussianNoise(4)], ids=str)
@pytest.mark.parametrize("given", [True, False])
def test_noise_models(noise, given):
    observed = add_noise(VIDEO, noise=noise)
    noise = noise if given else None
    together = denoise(observed, noise=noise, time_axis=0)
    apart = denoise(observed, noise=noise)
    assert psnr(together, VIDEO) > psnr(apart, VIDEO) + 0.7


@BOTH
def test_missing_voxels_and_out(axis, stack):
    observed = noisy(stack)
    out = np.empty(stack.shape)
    observed[3, 10:20, 10:20] = np.nan
    denoise(observed, nan_policy="omit", out=out, **{axis: 0})
    assert (np.isnan(out) == np.isnan(observed)).all()
    assert psnr(np.where(np.isnan(observed), stack, out), stack) > 29


def film():
    """Return 100 frames: black, a quiet scene, and one whose noise grows. They make three slabs."""
    truth = np.concatenate([np.full((20, 32, 40), 16), moving(25, 32, 40), moving(55, 32, 40, 0, "moon")])
    sigmas = np.concatenate([np.zeros(20), np.full(25, 6), np.linspace(12, 25, 55)])
    return noisy(truth, sigmas[:, None, None]).clip(0, 255).round().astype(np.uint8)


@pytest.mark.parametrize(
    "axis, sigma",
    [("time_axis", None), ("z_axis", np.linspace(5, 25, 100)[None, :, None, None])],
    ids=["estimated", "map"],
)
def test_dask_gives_what_an_array_does(axis, sigma):
    observed = np.stack([film(), film()[::-1]])
    options = {"profile": "draft", axis: 1}
    lazy = denoise(need("dask.array", "Dask").from_array(observed, (1, 30, 32, 40)), sigma, **options)
    assert lazy.chunks[1] == (30, 30, 30, 10)
    np.testing.assert_array_equal(lazy.compute(), denoised(observed, sigma, **options))


@pytest.mark.parametrize("length", [40, SLAB, SLAB + 1, 2 * STRIDE + OVERLAP, 100])
def test_a_stream_gives_what_an_array_does(length):
    observed = film()[:length]
    expected = denoise(observed, time_axis=0, profile="draft")
    np.testing.assert_array_equal(list(denoise_iter(iter(observed), video=True, profile="draft")), expected)
    assert rms(expected, observed) > 2


def test_a_stream_may_be_endless():
    observed = noisy(VIDEO[:, :16, :16])
    taken = count()
    frames = denoise_iter((observed[i % len(observed)] for i in taken), 25, video=True, profile="draft")
    assert len(list(islice(frames, 100))) == 100
    assert next(taken) <= 100 + SLAB


@pytest.mark.parametrize("place", [0, 8, SLAB + 2])
@pytest.mark.parametrize("bad, error", [(np.full((16, 16), np.nan), ValueError), ("frame.png", TypeError)])
def test_an_error_comes_after_the_frames_before_it(place, bad, error):
    observed = noisy(np.full((place, 16, 16), 100.0))
    done = []
    with pytest.raises(error):
        done.extend(denoise_iter([*observed, bad, *observed], 25, video=True, profile="draft"))
    expected = denoised(observed, 25, time_axis=0, profile="draft") if place else observed
    np.testing.assert_array_equal(np.reshape(done, observed.shape), expected)


@pytest.mark.parametrize(
    "options", [{"time_axis": 0}, {"z_axis": 1}, {"channel_axis": 1, "time_axis": 0}, {"channel_axis": 1}], ids=str
)
def test_a_memory_map_is_never_copied_whole(tmp_path, monkeypatch, options):
    monkeypatch.setattr(Device, "memory", lambda self: 4 << 20)
    shape = (6, 2, 8, 512, 512)
    image = np.lib.format.open_memmap(tmp_path / "in", "w+", np.uint16, shape)
    out = np.lib.format.open_memmap(tmp_path / "out", "w+", np.uint16, shape)
    image[...] = np.arange(96).reshape(6, 2, 8, 1, 1)
    tracemalloc.start()
    denoise(image, 0, out=out, backend="numpy", **options)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < image.nbytes / 3
    assert np.array_equal(out, image)


def test_a_stream_ends_and_may_change_size():
    frames = [*noisy(VIDEO[:3]), *noisy(VIDEO[:2, :20])]
    results = list(denoise_iter(frames, 25, video=True))
    np.testing.assert_array_equal(results[:3], denoised(np.array(frames[:3]), 25, time_axis=0))
    assert [each.shape for each in results] == [each.shape for each in frames]


@pytest.mark.parametrize(
    "options, message",
    [
        ({"z_axis": 1}, "both given"),
        ({"channel_axis": 0}, "an axis each"),
        ({"time_axis": 3}, "-3 to 2"),
        ({"profile": "best"}, "plane by plane"),
        ({"profile": "dft"}, "plane by plane"),
        ({"profile": "bounded"}, "plane by plane"),
        ({"profile": "adaptive"}, "plane by plane"),
        ({"sigma": [1] * 12}, "broadcast"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        denoise(VIDEO, **{"sigma": 25, "time_axis": 0, **options})


@pytest.mark.parametrize("unit", [1e-8, 1e-25, 1e25])
def test_a_rician_stack_is_denoised_alike_in_any_units(unit):
    truth = np.stack([60 + 0.7 * clean(64, 72, "grass")] * 12)  # still texture, which could pass for shared noise
    observed = add_noise(truth, noise=RicianNoise(5)).astype(float)

    def quality(unit, **axes):
        result = denoise(observed * unit, noise=RicianNoise(5 * unit), profile="draft", **axes)
        return psnr(result / unit, truth)

    as_stack = quality(unit, z_axis=0)
    assert as_stack == pytest.approx(quality(1, z_axis=0), abs=0.05)
    assert as_stack > quality(1) + 3


def test_a_stream_keeps_its_byte_order():
    frames = noisy(film()[: SLAB + 2]).astype(np.dtype(np.float32).newbyteorder())
    results = list(denoise_iter(frames, 25, video=True, profile="draft"))
    assert {result.dtype for result in results} == {frames.dtype}
    np.testing.assert_array_equal(results, denoise(frames, 25, time_axis=0, profile="draft"))
    assert rms(np.array(results), frames) > 2
