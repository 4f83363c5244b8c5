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
    denoise,
    estimate_noise,
    estimate_sigma,
)
from gpu_bm3d.experiments import add_noise

from ..support import clean, noisy, psnr

IMAGE, COLOUR = clean(256, 256), clean(256, 256, "astronaut")


@pytest.mark.parametrize("sigma, error", [(5, 0.1), (15, 0.03), (50, 0.02)])
@pytest.mark.parametrize("name", ["camera", "brick", "coins"])
def test_sigma(name, sigma, error):
    z = noisy(getattr(data, name)(), sigma)
    assert estimate_sigma(z) == pytest.approx(sigma, rel=error)
    assert estimate_noise(z) == WhiteNoise(estimate_sigma(z))


def test_sigma_for_each_image_and_channel_in_any_units():
    sigmas = np.array([[10, 20, 30], [40, 15, 25]])
    batch = add_noise(np.stack([COLOUR] * 2), sigmas, channel_axis=-1).astype(float)
    for scale, offset in ((1, 0), (1e-9, 0), (0.1, 60000)):
        np.testing.assert_allclose(estimate_sigma(batch * scale + offset, channel_axis=-1), sigmas * scale, rtol=0.05)


@pytest.mark.parametrize(
    "spoil",
    [lambda z: np.pad(z, 150), lambda z: np.pad(z, 450, constant_values=128), lambda z: np.clip(z * 1.0, 0, 150),
     lambda z: np.where(np.arange(256) < 100, np.nan, z)],
    ids=["black border", "wide grey border", "clipped", "missing"],
)  # fmt: skip
def test_what_holds_no_noise_does_not_fool_it(spoil):
    z = spoil(noisy(IMAGE, 15))
    assert estimate_sigma(z) == pytest.approx(15, rel=0.06)
    assert estimate_noise(z).sigma == pytest.approx(15, rel=0.06)


def test_white_noise_costs_nothing_unannounced():
    z = noisy(IMAGE)
    assert psnr(denoise(z), IMAGE) > psnr(denoise(z, 25), IMAGE) - 0.05


@pytest.mark.parametrize("kind", ["auto", "correlated"])
@pytest.mark.parametrize("kernel", [20 * np.outer([1, 2, 1], [1, 2, 1]) / 6, [[8, 8, 8]]])
def test_correlated_noise_is_found(kind, kernel):
    model = CorrelatedNoise(kernel)
    z = add_noise(IMAGE, noise=model)
    assert estimate_noise(z, kind).sigma == pytest.approx(model.sigma, rel=0.1)
    assert psnr(denoise(z, noise=kind), IMAGE) > psnr(denoise(z, noise=model), IMAGE) - 0.3


def test_a_noisy_jpeg_is_cleaned_better_than_by_white_noise():
    file = io.BytesIO()
    Image.fromarray(np.clip(noisy(COLOUR, 15), 0, 255).astype(np.uint8)).save(file, "JPEG", quality=80)
    z = np.asarray(Image.open(file))
    auto, white = (psnr(denoise(z, noise=kind, channel_axis=-1), COLOUR) for kind in (None, "white"))
    assert auto > white + 0.5 and auto > psnr(z, COLOUR) + 3


@pytest.mark.parametrize(
    "model", [PoissonGaussianNoise(20), PoissonGaussianNoise(2, 10), PoissonGaussianNoise(3, 0, 500)], ids=str
)
def test_poisson_noise_is_found(model):
    z = add_noise(data.camera() + model.offset, noise=model)
    found = estimate_noise(z, "poisson")
    for level in (model.offset + 40, model.offset + 200):
        variances = [each.gain * (level - each.offset) + each.sigma**2 for each in (found, model)]
        assert variances[0] == pytest.approx(variances[1], rel=0.12)


@pytest.mark.parametrize("model", [SpeckleNoise(0.05), SpeckleNoise(0.25, "gamma")], ids=str)
def test_speckle_is_found(model):
    found = estimate_noise(add_noise(IMAGE, noise=model), "speckle")
    assert found.distribution == model.distribution and found.variance == pytest.approx(model.variance, rel=0.12)


def test_one_model_serves_a_batch():
    image = COLOUR[:128, :128]
    batch = add_noise(np.stack([image] * 20), noise=CorrelatedNoise([[10, 10]]), channel_axis=-1)
    model = estimate_noise(batch, channel_axis=-1)
    np.testing.assert_allclose(model.sigma, 200**0.5, rtol=0.1)
    assert psnr(denoise(batch[:2], noise=model, channel_axis=-1), image) > psnr(batch, image) + 5


def test_too_little_to_go_on():
    assert estimate_sigma(np.zeros((50, 50))) == 0
    with pytest.raises(ValueError, match="too small or too blank"):
        estimate_noise(np.ones((4, 4)), "poisson")
