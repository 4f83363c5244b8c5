import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from gpu_bm3d import compat as bm3d
from gpu_bm3d.compat.overstated import share_of_sigma
from gpu_bm3d.inputs import backend_choice

from ..support import clean, noisy, psnr, rms

IMAGE = clean(96, 96).astype(float)


def blurred(image, psf, sigma=2):
    return noisy(ndimage.convolve(image, psf.reshape(psf.shape + (1,) * (image.ndim - 2)), mode="wrap"), sigma)


@pytest.mark.parametrize(
    "psf", [np.ones((9, 9)) / 81, bm3d.gaussian_kernel((15, 15), 1.6), np.triu(np.ones((4, 6))) / 18],
    ids=["box", "Gaussian", "even and lopsided"],
)  # fmt: skip
@pytest.mark.parametrize("profile", ["np", "deb"])
def test_a_blur_is_undone_in_any_units(psf, profile):
    z = blurred(IMAGE, psf)
    result = bm3d.bm3d_deblurring(z, 2, psf, profile)
    assert psnr(result, IMAGE) > psnr(z, IMAGE) + 4
    assert (
        rms(bm3d.bm3d_deblurring(z[..., None] / 255, np.full((8, 8), 64 * (2 / 255) ** 2), psf, profile) * 255, result)
        < 0.3
    )


def test_every_backend_agrees_in_colour(fast_backend, monkeypatch):
    psf = bm3d.gaussian_kernel((5, 5), 1)
    z, results = blurred(clean(24, 28, "astronaut"), psf), []
    for name in (fast_backend, "numpy"):
        monkeypatch.setattr(backend_choice, "BACKENDS", (name,))
        results.append(bm3d.bm3d_deblurring(z, 2, psf))
    assert results[0].shape == z.shape and 0 < rms(*results) < 0.3 < rms(results[0], z)


def test_the_kernel_has_a_width_for_each_axis():
    kernel = bm3d.gaussian_kernel((3, 5), 1, 2)
    np.testing.assert_allclose([kernel.sum(), *kernel[[0, 1], [2, 3]] / kernel[1, 2]], np.exp([0, -1 / 2, -1 / 8]))


@pytest.mark.parametrize("psf", [np.ones(3), np.zeros((3, 3)), np.ones((97, 3))])
def test_a_bad_psf(psf):
    with pytest.raises(ValueError, match="give a 2-D kernel"):
        bm3d.bm3d_deblurring(IMAGE, 2, psf)


def test_a_plug_and_play_loop_keeps_up_with_the_package():
    truth, noise = data.camera()[90:186, 200:296] / 255, 0.02
    point = np.zeros(truth.shape)
    point[0, 0] = 1
    blur = np.fft.fft2(ndimage.gaussian_filter(point, 1.6, mode="wrap"))
    seen = blur * np.fft.fft2(truth) + np.fft.fft2(np.random.default_rng(0).normal(0, noise, truth.shape))
    back = blur.conj() * seen
    estimate = np.fft.ifft2(back).real
    for sigma in np.geomspace(49 / 255, noise, 8):
        trust = (sigma / noise) ** 2 / 0.23
        inverted = np.fft.ifft2((trust * back + np.fft.fft2(estimate)) / (trust * abs(blur) ** 2 + 1)).real
        estimate = bm3d.bm3d(inverted, sigma)
    assert -20 * np.log10(rms(estimate, truth)) > 27.64 - 0.15  # the first is what bm3d 4.0.3 reaches


@pytest.mark.parametrize("shape", [(96, 96), (3, 4000), (300, 700)])
@pytest.mark.parametrize("true_sigma", [0, 5, 25])
def test_the_share_of_sigma_is_that_of_the_noise(shape, true_sigma):
    expected = 1 if shape[0] == 3 else true_sigma / 25  # too few pixels are sampled to tell
    assert share_of_sigma(noisy(np.full(shape, 100), true_sigma), 25) == pytest.approx(expected, abs=0.05)
