"""Noise models that the caller gives: what they mean, and that they denoise better than one sigma."""

import pickle

import numpy as np
import pytest
from scipy import ndimage, stats

from gpu_bm3d import CorrelatedNoise, PoissonGaussianNoise, RicianNoise, SpeckleNoise, WhiteNoise, denoise
from gpu_bm3d.experiments import add_noise
from gpu_bm3d.noise.models import FittedNoise, StripeNoise

from ..support import clean, denoised, noisy, psnr, rms

IMAGE = clean(160, 160)
KERNEL = 20 * np.outer([1, 2, 1], [1, 2, 1]) / 6
DEPENDENT = [
    PoissonGaussianNoise(25.5),
    PoissonGaussianNoise(2.55, 3),
    SpeckleNoise(0.01),
    SpeckleNoise(0.05),
    SpeckleNoise(0.25, "gamma"),
]


def best_with_one_sigma(observed):
    return max(psnr(denoised(observed, factor * rms(observed, IMAGE)), IMAGE) for factor in (0.9, 1, 1.15, 1.3, 1.6))


def test_a_kernel_and_its_spectrum_agree_and_beat_any_sigma():
    observed = IMAGE + ndimage.convolve(np.random.default_rng(0).standard_normal(IMAGE.shape), KERNEL, mode="wrap")
    spectrum = np.abs(np.fft.fft2(KERNEL, IMAGE.shape)) ** 2 * IMAGE.size
    result = denoised(observed, noise=CorrelatedNoise(KERNEL))
    assert rms(result, denoised(observed, noise=CorrelatedNoise(spectrum=spectrum))) < 0.05
    assert psnr(result, IMAGE) > best_with_one_sigma(observed) + 0.5


def test_white_noise_by_any_name():
    observed = noisy(clean())
    for model in (
        WhiteNoise(25),
        CorrelatedNoise([[25]]),
        CorrelatedNoise(spectrum=np.full(observed.shape, 625 * observed.size)),
    ):
        assert rms(denoised(observed, noise=pickle.loads(pickle.dumps(model))), denoised(observed, 25)) < 0.05


@pytest.mark.parametrize("model", DEPENDENT, ids=str)
def test_the_right_model_beats_any_sigma_and_keeps_the_mean(model):
    observed = add_noise(IMAGE, noise=model)
    result = denoised(observed, noise=model)
    assert psnr(result, IMAGE) > best_with_one_sigma(observed)
    assert result.mean() == pytest.approx(IMAGE.mean(), rel=0.01)


@pytest.mark.parametrize(
    "model, level",
    [(PoissonGaussianNoise(1), 1), (PoissonGaussianNoise(2, 2, 100), 108), (SpeckleNoise(1, "gamma"), 9)],
)
def test_the_inverse_is_unbiased_where_the_plain_one_is_far_off(model, level):
    observed = add_noise(np.full((400, 400), float(level)), noise=model)
    stabiliser = model._stabiliser(observed)
    restored = stabiliser.inverse(np, stabiliser.forward(np, observed).mean())
    assert restored == pytest.approx(level, abs=0.1 if level > 1 else 0.02)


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
    [
        (lambda: CorrelatedNoise(), "either"),
        (lambda: CorrelatedNoise([1, 2]), "2-D"),
        (lambda: CorrelatedNoise(spectrum=[[1, -1]]), "negative"),
        (lambda: PoissonGaussianNoise(0), "gain"),
        (lambda: SpeckleNoise(0.1, "cauchy"), "gamma"),
        (lambda: SpeckleNoise(4.1), "variance"),
        (lambda: WhiteNoise(-1), "from 0"),
        (lambda: denoise(IMAGE, noise=WhiteNoise((1, 2))), "2 channels"),
        (lambda: denoise(IMAGE - 200, noise=SpeckleNoise(0.1)), "negative"),
    ],
)
def test_bad_models(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


@pytest.mark.parametrize("noise", [None, "poisson", PoissonGaussianNoise(4, 20)], ids=str)
def test_photon_noise_keeps_values_below_zero(noise):
    truth = IMAGE - 100
    observed = add_noise(IMAGE, noise=PoissonGaussianNoise(4)) - 100
    result = denoised(observed, noise=noise)
    assert rms(result, truth) < 0.5 * rms(observed, truth)
    assert result[truth < -70].mean() == pytest.approx(truth[truth < -70].mean(), abs=1.5)


@pytest.mark.parametrize("border", [0, -1000])
@pytest.mark.parametrize("noise", [None, PoissonGaussianNoise(4, 0, 500)], ids=str)
def test_a_border_below_the_black_level_stays_there(noise, border):
    observed = np.pad(add_noise(IMAGE + 500, noise=PoissonGaussianNoise(4, 0, 500)), 20, constant_values=border)
    assert np.abs(denoised(observed, noise=noise)[:8] - border).max() < 2


@pytest.mark.parametrize("model", [SpeckleNoise(0.01), SpeckleNoise(0.1), SpeckleNoise(0.25, "gamma")], ids=str)
def test_speckle_keeps_a_negative_region_negative(model):
    truth = np.where(np.arange(160) < 40, -50, IMAGE)
    assert denoised(add_noise(truth, noise=model), noise=model)[:, :30].mean() == pytest.approx(-50, abs=1.5)


@pytest.mark.parametrize(
    "model, text",
    [
        (WhiteNoise((1, 2, 3, 4)), "white noise, sigma 1, 2, 3, 4"),
        (WhiteNoise((1, 2, 3, 4, 5)), "white noise, sigma 1, 2, 3, 4, ..."),
        (CorrelatedNoise([[3, 4]]), "correlated noise, sigma 5"),
        (StripeNoise(2.0, 3, "rows"), "stripes of sigma 3 along rows, on white noise, sigma 2"),
        (PoissonGaussianNoise(2, 3, 4), "Poisson noise, gain 2, sigma 3, offset 4"),
        (SpeckleNoise(0.25, "gamma"), "speckle, variance 0.25, gamma"),
        (RicianNoise(7), "Rician noise, sigma 7"),
    ],
)
def test_a_model_describes_itself(model, text):
    assert str(model) == text


@pytest.mark.parametrize("kernel, grain", [([[3, 4]], "coarse"), ([[3], [4]], "coarse"), ([[1.4, 4.8]], "fine")])
def test_a_fitted_model_describes_its_grain_and_its_range(kernel, grain):
    model = FittedNoise._of_network(CorrelatedNoise(kernel)._lags, None, {}, (), spread=(0.5, 2))
    assert str(model) == f"{grain}-grained noise, sigma 5, from 2.5 to 10 across the image"


@pytest.mark.parametrize(
    "model, mean, variance",
    [
        (WhiteNoise(3), 40, 9),
        (PoissonGaussianNoise(2, 3, 10), 40, 2 * 30 + 9),
        (SpeckleNoise(0.04), 40, 64),
        (SpeckleNoise(0.04, "gamma"), 40, 64),
        (RicianNoise(20), stats.rice.mean(2, scale=20), stats.rice.var(2, scale=20)),
    ],
    ids=str,
)
def test_drawn_noise_has_the_models_moments(model, mean, variance):
    drawn = add_noise(np.full((200, 200), 40.0), noise=model)
    assert drawn.mean() == pytest.approx(mean, rel=0.005)
    assert drawn.var() == pytest.approx(variance, rel=0.03)


@pytest.mark.parametrize("along, axis", [("columns", 0), ("rows", 1)])
def test_drawn_stripes_run_along_their_lines(along, axis):
    drawn = add_noise(np.zeros((300, 300)), noise=StripeNoise(2.0, 5, along))
    assert drawn.std(axis=axis).mean() == pytest.approx(2, rel=0.02)
    assert drawn.mean(axis=axis).std() == pytest.approx(5, rel=0.12)


def test_noise_in_luminance_alone_is_grey():
    lags = CorrelatedNoise([[3]])._lags * np.array([3, 0, 0])[:, None, None]
    model = CorrelatedNoise._of_lags(lags, "ycbcr")
    drawn = add_noise(np.zeros((100, 100, 3)), noise=model, channel_axis=-1)
    np.testing.assert_allclose(model.sigma, 3, rtol=1e-4)
    np.testing.assert_allclose(drawn.mean(axis=2).std(), 3, rtol=0.03)
    np.testing.assert_allclose(np.ptp(drawn, axis=2), 0, atol=1e-3)


@pytest.mark.parametrize(
    "model", [PoissonGaussianNoise(2, 6, 10), SpeckleNoise(0.04), SpeckleNoise(0.5, "gamma"), RicianNoise(3)], ids=str
)
def test_stabilised_noise_has_the_models_variance(model):
    drawn = add_noise(np.full((200, 200), 60.0), noise=model)
    assert model._stabiliser(drawn).forward(np, drawn).var() == pytest.approx(model._covariance.item(), rel=0.04)


@pytest.mark.parametrize(
    "model, negative_share, sign",
    [(SpeckleNoise(0.25), 0.048, 1), (SpeckleNoise(0.25), 0.053, -1), (SpeckleNoise(0.01), 0.001, -1)],
)
def test_negative_pixels_are_made_positive_only_if_speckle_explains_them(model, negative_share, sign):
    sample = np.where(np.arange(1000) < 1000 * negative_share, -5.0, 5.0)[None]  # a variance of 0.25 explains 0.023
    assert np.sign(model._stabiliser(sample).forward(np, sample)[0, 0]) == sign


@pytest.mark.parametrize(
    "model, arguments",
    [
        (PoissonGaussianNoise, (1, -1)),
        (PoissonGaussianNoise, (1, 0, np.nan)),
        (RicianNoise, (-1,)),
        (SpeckleNoise, (-0.1,)),
        (WhiteNoise, (-1.0,)),
        (WhiteNoise, (np.inf,)),
        (WhiteNoise, ((),)),
        (WhiteNoise, ([[1, 2]],)),
    ],
)
def test_a_models_numbers_are_checked(model, arguments):
    with pytest.raises(ValueError, match="give"):
        model(*arguments)


def test_a_kernels_channels_are_last_and_its_lags_do_not_wrap_round():
    model = CorrelatedNoise(np.ones((1, 9, 2)) * [1, 2])
    assert model.sigma == pytest.approx((3, 6))
    np.testing.assert_allclose(model._lags[0, 15], np.maximum(9 - np.abs(np.arange(-15, 16)), 0), atol=1e-9)


def test_no_photons_are_drawn_below_the_black_level():
    assert (add_noise(np.zeros((8, 8)), noise=PoissonGaussianNoise(2, 0, 10)) == 10).all()
