"""`estimate_sigma` and `estimate_noise` find the noise that was added."""

import io

import numpy as np
import pytest
from PIL import Image
from skimage import data

from gpu_bm3d import (
    CorrelatedNoise,
    PoissonGaussianNoise,
    SpeckleNoise,
    WhiteNoise,
    estimate_noise,
    estimate_sigma,
)
from gpu_bm3d.experiments import add_noise

from ..support import clean, denoised, noisy, psnr

IMAGE = clean(256, 256)
COLOUR = clean(256, 256, "astronaut")


@pytest.mark.parametrize("sigma, error", [(5, 0.1), (15, 0.03), (50, 0.02)])
@pytest.mark.parametrize("name", ["camera", "brick", "coins"])
def test_the_sigma_of_white_noise_is_found(name, sigma, error):
    observed = noisy(getattr(data, name)(), sigma)
    assert estimate_sigma(observed) == pytest.approx(sigma, rel=error)
    assert estimate_noise(observed) == WhiteNoise(estimate_sigma(observed))


def test_sigma_for_each_image_and_channel_in_any_units():
    sigmas = np.array([[10, 20, 30], [40, 15, 25]])
    batch = add_noise(np.stack([COLOUR] * 2), sigmas, channel_axis=-1).astype(float)
    for scale, offset in ((1, 0), (1e-9, 0), (0.1, 60000)):
        np.testing.assert_allclose(estimate_sigma(batch * scale + offset, channel_axis=-1), sigmas * scale, rtol=0.05)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda observed: np.pad(observed, 150),
        lambda observed: np.pad(observed, 450, constant_values=128),
        lambda observed: np.clip(observed * 1.0, 0, 150),
        lambda observed: np.where(np.arange(256) < 100, np.nan, observed),
    ],
    ids=["black border", "wide grey border", "clipped", "missing"],
)
def test_regions_with_no_noise_do_not_lower_the_estimate(spoil):
    observed = spoil(noisy(IMAGE, 15))
    assert estimate_sigma(observed) == pytest.approx(15, rel=0.06)
    assert estimate_noise(observed).sigma == pytest.approx(15, rel=0.06)


def test_estimating_white_noise_is_as_good_as_giving_its_sigma():
    observed = noisy(IMAGE)
    assert psnr(denoised(observed), IMAGE) > psnr(denoised(observed, 25), IMAGE) - 0.05


@pytest.mark.parametrize("kind", ["auto", "correlated"])
@pytest.mark.parametrize("kernel", [20 * np.outer([1, 2, 1], [1, 2, 1]) / 6, [[8, 8, 8]]])
def test_correlated_noise_is_found(kind, kernel):
    model = CorrelatedNoise(kernel)
    observed = add_noise(IMAGE, noise=model)
    assert estimate_noise(observed, kind).sigma == pytest.approx(model.sigma, rel=0.1)
    assert psnr(denoised(observed, noise=kind), IMAGE) > psnr(denoised(observed, noise=model), IMAGE) - 0.3


def test_a_noisy_jpeg_is_cleaned_better_than_by_white_noise():
    file = io.BytesIO()
    Image.fromarray(np.clip(noisy(COLOUR, 15), 0, 255).astype(np.uint8)).save(file, "JPEG", quality=80)
    observed = np.asarray(Image.open(file))
    auto, white = (psnr(denoised(observed, noise=kind, channel_axis=-1), COLOUR) for kind in (None, "white"))
    assert auto > white + 0.5
    assert auto > psnr(observed, COLOUR) + 3


@pytest.mark.parametrize(
    "model", [PoissonGaussianNoise(20), PoissonGaussianNoise(2, 10), PoissonGaussianNoise(3, 0, 500)], ids=str
)
def test_poisson_noise_is_found(model):
    observed = add_noise(data.camera() + model.offset, noise=model)
    found = estimate_noise(observed, "poisson")
    for level in (model.offset + 40, model.offset + 200):
        variances = [each.gain * (level - each.offset) + each.sigma**2 for each in (found, model)]
        assert variances[0] == pytest.approx(variances[1], rel=0.12)


@pytest.mark.parametrize("model", [SpeckleNoise(0.05), SpeckleNoise(0.25, "gamma")], ids=str)
def test_speckle_is_found(model):
    found = estimate_noise(add_noise(IMAGE, noise=model), "speckle")
    assert found.distribution == model.distribution
    assert found.variance == pytest.approx(model.variance, rel=0.12)


def test_one_model_serves_a_batch():
    image = COLOUR[:128, :128]
    batch = add_noise(np.stack([image] * 20), noise=CorrelatedNoise([[10, 10]]), channel_axis=-1)
    model = estimate_noise(batch, channel_axis=-1)
    np.testing.assert_allclose(model.sigma, 200**0.5, rtol=0.1)
    assert psnr(denoised(batch[:2], noise=model, channel_axis=-1), image) > psnr(batch, image) + 5


def test_a_blank_image_has_a_sigma_of_zero():
    assert estimate_sigma(np.zeros((50, 50))) == 0


def test_a_blank_image_cannot_show_photon_noise():
    with pytest.raises(ValueError, match="too small or too blank"):
        estimate_noise(np.ones((4, 4)), "poisson")
