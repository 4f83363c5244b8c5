"""Video and volumes."""

from itertools import count, islice

import numpy as np
import pytest
from scipy import ndimage

from gpu_bm3d import CorrelatedNoise, PoissonGaussianNoise, denoise, denoise_iter, estimate_noise
from gpu_bm3d.backends.host import fold
from gpu_bm3d.backends.numpy import NumpyBackend
from gpu_bm3d.experiments import add_noise
from gpu_bm3d.methods.motion import find_motion

from .support import clean, moving, need, noisy, psnr, rms

VIDEO = moving(12, 64, 72, 5)
VOLUME = 128 + 70 * np.tanh(60 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(16, 48, 48)), 3))
BOTH = pytest.mark.parametrize("axis, stack", [("time_axis", VIDEO), ("z_axis", VOLUME)], ids=["video", "volume"])


@BOTH
@pytest.mark.parametrize("profile, gain", [("draft", 0.5), ("fast", 1), ("default", 1)])
def test_a_stack_beats_its_planes(axis, stack, profile, gain):
    z = noisy(stack)
    assert (
        psnr(denoise(z, 25, profile=profile, **{axis: 0}), stack) > psnr(denoise(z, 25, profile=profile), stack) + gain
    )


@BOTH
def test_the_backends_agree(fast_backend, axis, stack):
    z = noisy(np.stack([stack[:9, :21, :26]] * 2, axis=-1))
    ours, expected = (
        denoise(z, 25, channel_axis=-1, profile="fast", backend=b, **{axis: 0}) for b in (fast_backend, "numpy")
    )
    assert rms(ours, expected) < 0.1 and rms(ours, z) > 15


def test_motion_is_found():
    guide = fold(np.rint(noisy(moving(3, 64, 64, 12) - 100, 5) * 4 / 25))[:, None]
    assert np.median(find_motion(NumpyBackend(), guide)[:, 1:, 1:].reshape(-1, 2), axis=0).tolist() == [-6, -12]


def test_no_frame_is_worse_at_a_cut_or_at_an_end():
    video = np.concatenate([VIDEO[:7], moving(7, 64, 72, 2, "brick")])
    together, apart = (denoise(noisy(video), 25, time_axis=axis) for axis in (0, None))
    assert min(psnr(a, frame) - psnr(b, frame) for a, b, frame in zip(together, apart, video, strict=True)) > 0


@BOTH
@pytest.mark.parametrize("length", [1, 2, 3])
def test_a_short_stack_is_no_worse(axis, stack, length):
    z, stack = noisy(stack[:length]), stack[:length]
    assert psnr(denoise(z, 25, **{axis: 0}), stack) > psnr(denoise(z, 25), stack) - 0.01


@pytest.mark.parametrize("axis", ["time_axis", "z_axis"])
def test_planes_that_differ_much_are_no_worse(axis):
    stack = np.stack([clean(64, 64, name) for name in ("camera", "brick", "moon", "grass", "gravel")] * 2)
    assert psnr(denoise(noisy(stack), 25, **{axis: 0}), stack) > psnr(denoise(noisy(stack), 25), stack) - 0.05


@pytest.mark.parametrize("axis", ["time_axis", "z_axis"])
@pytest.mark.parametrize("shape", [(2, 1, 5), (9, 3, 30), (5, 9, 11), (0, 9, 9), (8, 17, 5)])
def test_any_size(backend, axis, shape):
    result = denoise(noisy(np.full(shape, 100), 10), 10, profile="fast", backend=backend, **{axis: 0})
    assert result.shape == shape and (np.abs(result - 100) < 30).all()


def test_other_axes_are_channels_or_a_batch():
    clips = noisy(np.stack([moving(5, 24, 28, 1, "astronaut")] * 2))
    result = denoise(clips.transpose(4, 2, 0, 1, 3).swapaxes(1, 2), [[20], [30]], channel_axis=0, time_axis=3)
    for i, sigma in enumerate((20, 30)):
        np.testing.assert_array_equal(
            result[:, i].transpose(2, 1, 3, 0), denoise(clips[i], sigma, channel_axis=3, time_axis=0)
        )


@pytest.mark.parametrize("noise", [CorrelatedNoise([[15, 15]]), PoissonGaussianNoise(4)], ids=str)
@pytest.mark.parametrize("given", [True, False])
def test_noise_models(noise, given):
    z, noise = add_noise(VIDEO, noise=noise), noise if given else None
    assert psnr(denoise(z, noise=noise, time_axis=0), VIDEO) > psnr(denoise(z, noise=noise), VIDEO) + 0.7


@BOTH
def test_missing_voxels_and_out(axis, stack):
    z, out = noisy(stack), np.empty(stack.shape)
    z[3, 10:20, 10:20] = np.nan
    denoise(z, nan_policy="omit", out=out, **{axis: 0})
    assert (np.isnan(out) == np.isnan(z)).all() and psnr(np.where(np.isnan(z), stack, out), stack) > 29


@pytest.mark.parametrize("axis", ["time_axis", "z_axis"])
def test_dask(axis):
    da, video = need("dask.array", "Dask"), moving(50, 32, 40)
    z = noisy(np.stack([video] * 2))
    lazy = denoise(da.from_array(z, (1, 20, 32, 40)), profile="fast", **{axis: 1})
    assert lazy.chunks[1] == (20, 20, 10) and rms(lazy.compute(), denoise(z, profile="fast", **{axis: 1})) < 0.6


def test_an_endless_stream():
    video, taken = moving(130, 80, 96), count()
    z = noisy(video)
    frames = denoise_iter((z[min(i, 129)] for i in taken), video=True, profile="fast")
    results = np.array(list(islice(frames, 110)))
    whole = denoise(z, noise=estimate_noise(z[:56]), time_axis=0, profile="fast")  # as in the stream's first window
    assert next(taken) < 110 + 70
    assert max(abs(psnr(a, c) - psnr(b, c)) for a, b, c in zip(results, whole, video, strict=False)) < 0.2


def test_a_stream_ends_and_may_change_size():
    frames = [*noisy(VIDEO[:3]), *noisy(VIDEO[:2, :20])]
    results = list(denoise_iter(frames, 25, video=True))
    np.testing.assert_array_equal(results[:3], denoise(np.array(frames[:3]), 25, time_axis=0))
    assert [each.shape for each in results] == [each.shape for each in frames]


@pytest.mark.parametrize(
    "options, message",
    [({"z_axis": 1}, "both given"), ({"channel_axis": 0}, "an axis each"), ({"time_axis": 3}, "-3 to 2"),
     ({"profile": "best"}, "plane by plane"), ({"profile": "dft"}, "plane by plane"),
     ({"sigma": [1] * 12}, "broadcast")],
)  # fmt: skip
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        denoise(VIDEO, **{"sigma": 25, "time_axis": 0, **options})
