"""A sigma with as many axes as the image."""

from dataclasses import replace

import numpy as np
import pytest

from gpu_bm3d import PROFILES, baselines, denoise, denoise_iter
from gpu_bm3d.experiments import add_noise

from ..support import clean, denoised, moving, need, noisy, psnr, rms

IMAGE = clean(128, 192)
RAMP = np.linspace(3, 35, 192)[None]


def best_with_one_sigma(observed, truth, **options):
    return max(psnr(denoised(observed, sigma, **options), truth) for sigma in (18, 22, 26, 30))


@pytest.mark.parametrize("profile", ["draft", "default", "best"])
def test_a_true_map_gains_a_decibel_on_any_one_sigma(profile):
    observed = add_noise(IMAGE, RAMP)
    options = {"profile": profile}
    assert psnr(denoised(observed, RAMP, **options), IMAGE) > best_with_one_sigma(observed, IMAGE, **options) + 1


def test_an_estimated_level_is_nearly_as_good_as_the_true_map():
    observed = add_noise(IMAGE, RAMP)
    assert psnr(denoised(observed), IMAGE) > psnr(denoised(observed, RAMP), IMAGE) - 0.4


@pytest.mark.parametrize("axis", ["time_axis", "z_axis"])
def test_each_plane_of_a_stack_has_its_own_sigma(axis):
    truth = moving(12, 48, 48)
    sigmas = np.linspace(3, 35, 12)[:, None, None]
    observed = add_noise(truth, sigmas)
    assert (
        psnr(denoised(observed, sigmas, **{axis: 0}), truth) > best_with_one_sigma(observed, truth, **{axis: 0}) + 0.15
    )


def test_each_channel_has_its_own_map():
    truth = clean(96, 96, "astronaut")
    sigmas = np.stack(np.broadcast_arrays(RAMP[:, ::2], RAMP[:, ::2].T, 10), axis=2)
    observed = add_noise(truth, sigmas, channel_axis=-1)
    right, turned = (denoised(observed, each, channel_axis=-1, opponent=False) for each in (sigmas, sigmas[..., ::-1]))
    assert psnr(right, truth) > psnr(turned, truth) + 1
    assert psnr(denoised(observed, sigmas, channel_axis=-1), truth) > psnr(right, truth)


def test_the_backends_agree(fast_backend):
    sigmas = RAMP[:, ::6, None]
    observed = add_noise(clean(24, 32, "astronaut"), sigmas, channel_axis=-1)
    ours, expected = (
        denoised(observed, sigmas, channel_axis=-1, profile="fast", backend=b) for b in (fast_backend, "numpy")
    )
    assert rms(ours, expected) < 0.05 < rms(ours, observed)


def test_a_map_on_the_device(cupy):
    sigmas = RAMP[:, ::6]
    observed = add_noise(clean(24, 32), sigmas)
    result = denoise(cupy.asarray(observed), cupy.asarray(sigmas), profile="fast")
    assert rms(result.get(), denoised(observed, sigmas, profile="fast", backend="numpy")) < 0.05


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_a_sigma_of_zero_leaves_its_pixels_alone(dtype):
    sigmas = np.zeros(IMAGE.shape)
    sigmas[41:79, 61:119] = 15
    observed = add_noise(IMAGE, sigmas).clip(0, 255).astype(dtype)
    result = denoised(observed, sigmas)
    inside = sigmas > 0
    np.testing.assert_array_equal(result[~inside], observed[~inside])
    assert rms(result[inside], IMAGE[inside]) < 10
    np.testing.assert_array_equal(denoise(observed, 0 * sigmas), observed)


def test_a_map_of_one_value_is_that_sigma():
    observed = noisy(IMAGE)
    assert rms(denoised(observed, np.full(observed.shape, 25)), denoised(observed, 25)) < 0.01


def test_one_map_serves_a_batch_and_a_stream():
    batch = add_noise(np.stack([IMAGE, IMAGE[::-1]]), RAMP[None])
    expected = [denoised(image, RAMP, profile="fast") for image in batch]
    np.testing.assert_allclose(denoised(batch, RAMP[None], profile="fast"), expected, atol=2e-3)
    np.testing.assert_array_equal(list(denoise_iter(batch, RAMP, profile="fast")), expected)
    video = list(denoise_iter(batch, RAMP, profile="fast", video=True))
    np.testing.assert_array_equal(video, denoised(batch, RAMP[None], profile="fast", time_axis=0))


@pytest.mark.parametrize("lazy_map", [False, True])
@pytest.mark.parametrize("shape", [(1, 1, 192), (2, 128, 192)])
def test_dask_chunks_give_the_whole_images_result(shape, lazy_map):
    da = need("dask.array", "Dask")
    sigmas = np.broadcast_to(RAMP, shape) * np.linspace(1, 0.5, shape[0])[:, None, None]
    observed = add_noise(np.stack([IMAGE] * 2), sigmas)
    profile = replace(PROFILES["fast"], scales=1)
    result = denoise(
        da.from_array(observed, (1, 64, 90)), da.from_array(sigmas, 50) if lazy_map else sigmas, profile=profile
    )
    np.testing.assert_allclose(result.compute(), denoised(observed, sigmas, profile=profile), atol=2e-3)


def test_a_sigma_for_each_image_of_a_batch():
    sigmas = np.array([5.0, 25, 50])
    batch = add_noise(np.broadcast_to(clean(), (3, 3, 40, 48)), sigmas[:, None, None, None], channel_axis=1)
    expected = denoised(batch, sigmas[:, None], channel_axis=1)
    np.testing.assert_array_equal(denoised(batch, sigmas.reshape(3, 1, 1, 1), channel_axis=1), expected)
    with pytest.warns(UserWarning, match=r"one for each channel.*\(3, 1, 1, 1\)"):
        by_channel = denoised(batch, sigmas, channel_axis=1)
    np.testing.assert_array_equal(by_channel, denoised(batch, sigmas.reshape(1, 3, 1, 1), channel_axis=1))


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: denoise(IMAGE, RAMP.T), "give each axis the image's length, or 1"),
        (lambda: denoise(IMAGE, RAMP[0]), r"all 2 of the image's axes, such as \(128, 192\)"),
        (lambda: denoise(IMAGE, RAMP - 10), "negative"),
        (lambda: denoise(IMAGE, RAMP * np.inf), "NaN or infinity"),
        (lambda: baselines.wavelet(IMAGE, RAMP), "only denoise follows a map"),
    ],
)
def test_bad_maps(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_map_in_xarray_is_matched_by_the_names_of_its_axes():
    xarray = need("xarray", "the extra test")
    sigmas = np.broadcast_to(RAMP[:, ::3], (64, 64))
    observed = add_noise(clean(64, 64), sigmas)
    result = denoise(xarray.DataArray(observed, dims=("y", "x")), xarray.DataArray(sigmas.T, dims=("x", "y")))
    np.testing.assert_array_equal(result, denoised(observed, sigmas))
