from unittest import mock

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from gpu_bm3d import compat as bm3d
from gpu_bm3d.compat import deblurring
from gpu_bm3d.compat.filtering import Denoised
from gpu_bm3d.inputs import backend_choice

from ..support import clean, noisy, psnr, rms

IMAGE = clean(96, 96).astype(float)
PSFS = {
    "box": np.ones((9, 9)) / 81,
    "Gaussian": bm3d.gaussian_kernel((15, 15), 1.6),
    "even and lopsided": np.triu(np.ones((4, 6))) / 18,
}


def blurred(image, psf, sigma=2):
    kernel = psf if image.ndim == 2 else psf[..., None]
    return noisy(ndimage.convolve(image, kernel, mode="wrap"), sigma)


@pytest.mark.parametrize(
    "blur, profile, expected",
    [
        ("box", "np", 27.01),
        ("box", "deb", 26.73),
        ("Gaussian", "np", 27.77),
        ("Gaussian", "deb", 27.68),
        ("even and lopsided", "np", 31.88),
        ("even and lopsided", "deb", 31.36),
    ],
)
def test_a_blur_is_undone_in_any_units(blur, profile, expected):
    psf = PSFS[blur]
    observed = blurred(IMAGE, psf)
    result = bm3d.bm3d_deblurring(observed, 2, psf, profile)
    assert psnr(result, IMAGE) > psnr(observed, IMAGE) + 4
    assert psnr(result, IMAGE) == pytest.approx(expected, abs=0.03)

    psd = np.full((8, 8), 64 * (2 / 255) ** 2)
    in_unit_range = bm3d.bm3d_deblurring(observed[..., None] / 255, psd, psf, profile)
    assert rms(in_unit_range * 255, result) < 0.3


def test_the_mean_is_divided_by_the_kernels_sum_however_heavy_the_noise():
    result = bm3d.bm3d_deblurring(np.full((16, 16), 100.0), 50, np.full((3, 3), 0.5 / 9))
    np.testing.assert_allclose(result, 200, rtol=1e-4)


def test_a_kernel_that_removes_frequencies_gives_a_finite_result_without_noise():
    derivative = np.array([[1.0, -1]])
    observed = blurred(IMAGE[:16, :16], derivative, sigma=0)
    result = bm3d.bm3d_deblurring(observed, 0, derivative)
    np.testing.assert_allclose(blurred(result, derivative, sigma=0), observed, atol=1e-3)


def test_every_backend_agrees_in_colour(fast_backend, monkeypatch):
    psf = bm3d.gaussian_kernel((5, 5), 1)
    observed = blurred(clean(24, 28, "astronaut"), psf)

    def deblurred_on(backend):
        monkeypatch.setattr(backend_choice, "BACKENDS", (backend,))
        return bm3d.bm3d_deblurring(observed, 2, psf)

    result = deblurred_on(fast_backend)
    assert result.shape == observed.shape
    assert 0 < rms(result, deblurred_on("numpy")) < 0.3 < rms(result, observed)


def test_the_kernel_has_a_width_for_each_axis():
    kernel = bm3d.gaussian_kernel((3, 5), 1, 2)
    assert kernel.sum() == pytest.approx(1)
    assert kernel[0, 2] / kernel[1, 2] == pytest.approx(np.exp(-1 / 2))
    assert kernel[1, 3] / kernel[1, 2] == pytest.approx(np.exp(-1 / 8))


@pytest.mark.parametrize("size, std, name", [((3, 3), 0, "std"), ((3, 0), 1, "size")])
def test_a_kernel_needs_a_size_and_a_width(size, std, name):
    with pytest.raises(ValueError, match=name):
        bm3d.gaussian_kernel(size, std)


def test_a_kernel_of_an_even_size_is_symmetric():
    np.testing.assert_allclose(bm3d.gaussian_kernel((2, 2), 1), 0.25)


@pytest.mark.parametrize("psf", [np.ones(3), np.zeros((3, 3)), np.ones((97, 3)), np.ones((3, 97))])
def test_a_bad_psf_is_refused(psf):
    with pytest.raises(ValueError, match="give a 2-D kernel"):
        bm3d.bm3d_deblurring(IMAGE, 2, psf)


def test_missing_values_are_refused():
    with pytest.raises(ValueError, match="replace them"):
        bm3d.bm3d_deblurring(np.full((16, 16), np.nan), 2, PSFS["box"])


def test_a_plug_and_play_loop_keeps_up_with_the_package():
    """Deblur by DPIR's eight rounds of half-quadratic splitting, with `bm3d` as the prior."""
    truth = data.camera()[90:186, 200:296] / 255
    noise_sigma = 0.02
    impulse = np.zeros(truth.shape)
    impulse[0, 0] = 1
    blur = np.fft.fft2(ndimage.gaussian_filter(impulse, 1.6, mode="wrap"))
    noise = np.random.default_rng(0).normal(0, noise_sigma, truth.shape)
    observed = blur * np.fft.fft2(truth) + np.fft.fft2(noise)

    back_projected = blur.conj() * observed
    estimate = np.fft.ifft2(back_projected).real
    for sigma in np.geomspace(49 / 255, noise_sigma, 8):
        data_weight = (sigma / noise_sigma) ** 2 / 0.23
        spectrum = (data_weight * back_projected + np.fft.fft2(estimate)) / (data_weight * abs(blur) ** 2 + 1)
        estimate = bm3d.bm3d(np.fft.ifft2(spectrum).real, sigma)

    package_psnr = 27.64  # of bm3d 4.0.3
    assert -20 * np.log10(rms(estimate, truth)) > package_psnr - 0.15


def calls_of_passes(*arguments, basic):
    """Deblur with a denoiser that always gives `basic`, and return the two calls of it."""
    with mock.patch.object(deblurring, "run", return_value=Denoised(image=basic)) as run:
        bm3d.bm3d_deblurring(*arguments)
    return run.call_args_list


def test_the_passes_are_given_a_regularised_inverse_and_then_a_wiener_inverse():
    observed = IMAGE[:6, :8]
    basic = IMAGE[20:26, :8]
    first, second = calls_of_passes(observed, 20, [[0.2, 0.7, 0.1]], basic=basic[..., None])
    shift = np.exp(2j * np.pi * np.fft.fftfreq(8))
    response = np.tile(0.2 * shift + 0.7 + 0.1 / shift, (6, 1))

    def assert_inverted(call, noise_over_signal, guess):
        inverse = response.conj() / (np.abs(response) ** 2 + noise_over_signal)
        inverse[0, 0] = 1
        spectrum = inverse * np.fft.fft2(observed) + (1 - inverse * response) * guess
        np.testing.assert_allclose(call.args[0][..., 0], np.fft.ifft2(spectrum).real, rtol=1e-9)
        np.testing.assert_allclose(call.args[1][..., 0], 20**2 * np.abs(inverse) ** 2, rtol=1e-9)

    assert_inverted(first, 2.5e-4 * 20**2 / (255 / 256) ** 2, guess=0)
    assert_inverted(second, 1e-2 * 20**2 / np.abs(np.fft.fft2(basic, norm="ortho")) ** 2, guess=np.fft.fft2(basic))
    assert (first.args[3], second.args[3]) == ("basic", "final")
    np.testing.assert_array_equal(second.kwargs["pilot"][..., 0], basic)


def test_np_stands_for_a_profile_that_was_tuned_for_deblurring():
    tuned = bm3d.BM3DProfile(
        step_ht=4,
        step_wiener=4,
        max_3d_size_ht=32,
        search_window_ht=45,
        search_window_wiener=45,
        lambda_thr3d=3.5,
        mu2=0.6,
    )
    calls = calls_of_passes(IMAGE, 2, PSFS["box"], basic=IMAGE[..., None])
    assert [call.args[2] for call in calls] == [tuned, tuned]


def test_a_kernel_may_be_as_large_as_the_image_and_is_centred_at_half_its_shape():
    image = IMAGE[:6, :8]
    impulse = np.zeros((6, 8))
    impulse[3, 4] = 1
    first, _ = calls_of_passes(image, 0, impulse, basic=image[..., None])
    np.testing.assert_allclose(first.args[0][..., 0], image)


def test_a_second_width_of_0_is_the_first():
    np.testing.assert_array_equal(bm3d.gaussian_kernel((3, 3), 2, 0), bm3d.gaussian_kernel((3, 3), 2, 2))


@pytest.mark.parametrize("psf_sum, gain", [(2e-6, 1 / 2e-6), (-2, -1 / 2), (5e-7, 0)])
def test_the_mean_is_lost_only_under_a_kernel_that_sums_to_almost_0(psf_sum, gain):
    image = np.ones((4, 4))
    first, _ = calls_of_passes(image, 1, [[1, psf_sum - 1]], basic=image[..., None])
    np.testing.assert_allclose(first.args[0], gain, rtol=1e-6, atol=1e-9)
