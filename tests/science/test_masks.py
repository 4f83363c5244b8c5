"""A large region of one exact value comes back exactly, and does not darken its neighbours."""

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage

from gpu_bm3d import denoise, estimate_noise

from ..support import clean, denoised, noisy, rms

DOWN, ACROSS = np.indices((96, 96)) - 48
INSIDE = np.hypot(DOWN, ACROSS) < 34 + 4 * np.sin(9 * np.arctan2(DOWN, ACROSS))


@pytest.mark.parametrize("noise", [None, "white", "poisson", "camera", "rician"])
@pytest.mark.parametrize("value, dtype", [(0, np.float32), (0, np.uint16), (-1024, np.int16), (-1e9, np.float64)])
def test_a_mask_comes_back_exactly(noise, value, dtype):
    observed = np.where(INSIDE, noisy(clean(96, 96) + 60, 12).astype(float), value).astype(dtype)
    result = denoised(observed, noise=noise, profile="fast")
    assert (result[~INSIDE] == value).all()
    assert rms(result[INSIDE], observed[INSIDE]) > 6


def test_a_mask_does_not_darken_a_dim_neighbour():
    observed = np.where(INSIDE, noisy(np.full(INSIDE.shape, 20.0), 10), 0)
    rim = INSIDE & ~ndimage.binary_erosion(INSIDE)
    assert denoised(observed)[rim].mean() == pytest.approx(20, abs=1)
    assert denoised(observed, 10)[rim].mean() < 18  # with a sigma, nothing is taken for a mask


def test_a_thin_border_in_colour_that_shares_its_value_with_the_picture():
    truth = 0.3 * clean(120, 120, "astronaut") + 20
    observed = np.pad(noisy(truth, 10).round(), [(4, 4), (4, 4), (0, 0)], constant_values=40)
    result = denoised(observed, channel_axis=-1)
    assert (result[:4] == 40).all()
    assert (result[:, -4:] == 40).all()
    assert rms(result[4:-4, 4:-4], truth) < 4


def test_a_model_that_is_passed_back_gives_the_same_picture():
    observed = np.where(INSIDE, noisy(clean(96, 96), 12), 0)
    np.testing.assert_array_equal(denoised(observed, noise=estimate_noise(observed)), denoised(observed))


@pytest.mark.parametrize("light", [0.03, 0.2, 1])
def test_the_zeros_of_a_faint_photon_image_are_no_mask(light):
    truth = light * np.where(INSIDE, 3, 1.0)
    counts = np.random.default_rng(0).poisson(truth).astype(float)
    result = denoised(counts, noise="poisson")
    assert result[counts == 0].mean() > 0.5 * light
    assert rms(result, truth) < 0.5 * rms(counts, truth)


def test_the_zeros_round_a_bright_subject_are_no_mask():
    counts = np.random.default_rng(0).poisson(np.where(INSIDE, 20, 0.01)).astype(float)
    assert np.mean(denoised(counts, noise="poisson")[~INSIDE] == 0) < 0.5


def test_noise_that_was_clipped_at_black_is_no_mask():
    observed = noisy(np.where(INSIDE, 100.0, -4), 10).clip(0)
    assert denoised(observed)[~INSIDE].std() < 0.4 * observed[~INSIDE].std()


@pytest.mark.parametrize("height", [10, 24, 60])
def test_clean_print_comes_back_as_it_was(height):
    page = Image.new("L", (160, 128), 255)
    ImageDraw.Draw(page).multiline_text((4, 0), "Denoising\n" * 12, fill=20, font_size=height)
    assert rms(denoise(np.asarray(page)), np.asarray(page)) < 0.5
