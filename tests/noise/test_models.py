import pickle

import numpy as np
import pytest
from scipy import ndimage

from gpu_bm3d import CorrelatedNoise, PoissonGaussianNoise, SpeckleNoise, WhiteNoise, denoise
from gpu_bm3d.experiments import add_noise

from ..support import clean, noisy, psnr, rms

IMAGE = clean(160, 160)
KERNEL = 20 * np.outer([1, 2, 1], [1, 2, 1]) / 6
DEPENDENT = [
    PoissonGaussianNoise(25.5),
    PoissonGaussianNoise(2.55, 3),
    SpeckleNoise(0.01),
    SpeckleNoise(0.05),
    SpeckleNoise(0.25, "gamma"),
]


def best_with_one_sigma(z):
    return max(psnr(denoise(z, factor * rms(z, IMAGE)), IMAGE) for factor in (0.9, 1, 1.15, 1.3, 1.6))


def test_a_kernel_and_its_spectrum_agree_and_beat_any_sigma():
    z = IMAGE + ndimage.convolve(np.random.default_rng(0).standard_normal(IMAGE.shape), KERNEL, mode="wrap")
    spectrum = np.abs(np.fft.fft2(KERNEL, IMAGE.shape)) ** 2 * IMAGE.size
    result = denoise(z, noise=CorrelatedNoise(KERNEL))
    assert rms(result, denoise(z, noise=CorrelatedNoise(spectrum=spectrum))) < 0.05
    assert psnr(result, IMAGE) > best_with_one_sigma(z) + 0.5


def test_white_noise_by_any_name():
    z = noisy(clean())
    for model in (WhiteNoise(25), CorrelatedNoise([[25]]), CorrelatedNoise(spectrum=np.full(z.shape, 625 * z.size))):
        assert rms(denoise(z, noise=pickle.loads(pickle.dumps(model))), denoise(z, 25)) < 0.05


@pytest.mark.parametrize("model", DEPENDENT, ids=str)
def test_the_right_model_beats_any_sigma_and_keeps_the_mean(model):
    z = add_noise(IMAGE, noise=model)
    result = denoise(z, noise=model)
    assert psnr(result, IMAGE) > best_with_one_sigma(z)
    assert result.mean() == pytest.approx(IMAGE.mean(), rel=0.01)


@pytest.mark.parametrize(
    "model, level",
    [(PoissonGaussianNoise(1), 1), (PoissonGaussianNoise(2, 2, 100), 108), (SpeckleNoise(1, "gamma"), 9)],
)
def test_the_inverse_is_unbiased_where_the_plain_one_is_far_off(model, level):
    z = add_noise(np.full((400, 400), float(level)), noise=model)
    stabiliser = model._stabiliser(z)
    assert stabiliser.inverse(np, stabiliser.forward(np, z).mean()) == pytest.approx(
        level, abs=0.1 if level > 1 else 0.02
    )


@pytest.mark.parametrize("model", [*DEPENDENT, SpeckleNoise(0)], ids=str)
def test_black_stays_black(model):
    # The unbiased inverse expects read noise, so it lifts a black that has none by a little of it.
    lift = getattr(model, "sigma", 0) / 4
    assert np.abs(denoise(np.zeros((12, 12, 3)), noise=model, channel_axis=-1)).max() < 1e-6 + lift


def test_drawn_noise_has_the_models_covariance():
    noise = add_noise(np.zeros((300, 300)), noise=CorrelatedNoise([[3, 4]]))
    found = [np.mean(noise * np.roll(noise, shift, (0, 1))) for shift in ((0, 0), (0, 1), (1, 0))]
    np.testing.assert_allclose(found, [25, 12, 0], atol=0.5)


@pytest.mark.parametrize(
    "make, message",
    [(lambda: CorrelatedNoise(), "either"), (lambda: CorrelatedNoise([1, 2]), "2-D"),
     (lambda: CorrelatedNoise(spectrum=[[1, -1]]), "negative"), (lambda: PoissonGaussianNoise(0), "gain"),
     (lambda: SpeckleNoise(0.1, "cauchy"), "gamma"), (lambda: WhiteNoise(-1), "from 0"),
     (lambda: denoise(IMAGE, noise=WhiteNoise((1, 2))), "2 channels"),
     (lambda: denoise(IMAGE - 200, noise=SpeckleNoise(0.1)), "negative")],
)  # fmt: skip
def test_bad_models(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


@pytest.mark.parametrize("noise", [None, "poisson", PoissonGaussianNoise(4, 20)], ids=str)
def test_photon_noise_keeps_values_below_zero(noise):
    truth = IMAGE - 100
    z = add_noise(IMAGE, noise=PoissonGaussianNoise(4)) - 100
    result = denoise(z, noise=noise)
    assert rms(result, truth) < 0.5 * rms(z, truth)
    assert result[truth < -70].mean() == pytest.approx(truth[truth < -70].mean(), abs=1.5)


@pytest.mark.parametrize("border", [0, -1000])
@pytest.mark.parametrize("noise", [None, PoissonGaussianNoise(4, 0, 500)], ids=str)
def test_a_border_below_the_black_level_stays_there(noise, border):
    z = np.pad(add_noise(IMAGE + 500, noise=PoissonGaussianNoise(4, 0, 500)), 20, constant_values=border)
    assert np.abs(denoise(z, noise=noise)[:8] - border).max() < 2


@pytest.mark.parametrize("model", [SpeckleNoise(0.01), SpeckleNoise(0.1), SpeckleNoise(0.25, "gamma")], ids=str)
def test_speckle_keeps_a_negative_region_negative(model):
    truth = np.where(np.arange(160) < 40, -50, IMAGE)
    assert denoise(add_noise(truth, noise=model), noise=model)[:, :30].mean() == pytest.approx(-50, abs=1.5)
