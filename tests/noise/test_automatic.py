"""What `denoise` does when it is told little or nothing of the noise."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from gpu_bm3d import PROFILES, CorrelatedNoise, PoissonGaussianNoise, WhiteNoise, denoise, estimate_noise
from gpu_bm3d.common.settings import Settings
from gpu_bm3d.experiments import add_noise
from gpu_bm3d.inputs.backend_choice import open_backends
from gpu_bm3d.planning.parts import plan_images

from ..support import clean, denoised, noisy, photographed, psnr, rms

GREY = clean(160, 160)
COLOUR = data.astronaut()[20:212, 130:322].astype(np.float32)
PHOTO, TRUTH = photographed(COLOUR)
KINDS = {
    "white": noisy(COLOUR, 15),
    "correlated": add_noise(COLOUR, noise=CorrelatedNoise([[12, 12]]), channel_axis=-1),
    "camera": PHOTO,
    "Poisson": add_noise(COLOUR, noise=PoissonGaussianNoise(4), channel_axis=-1),
}
MODELS = {
    "white": "WhiteNoise",
    "correlated": "CorrelatedNoise",
    "camera": "FittedNoise",
    "Poisson": "PoissonGaussianNoise",
}


def in_colour(image, *arguments, **options):
    return denoised(image, *arguments, channel_axis=-1, dtype=np.float32, **options)


@pytest.mark.parametrize("kind", KINDS)
def test_the_kind_is_found_and_the_model_gives_the_same_picture(kind):
    model = estimate_noise(KINDS[kind], channel_axis=-1)
    assert type(model).__name__ == MODELS[kind]
    assert np.max(model.sigma) >= 0
    np.testing.assert_array_equal(
        in_colour(KINDS[kind], noise=pickle.loads(pickle.dumps(model))), in_colour(KINDS[kind])
    )


@pytest.mark.parametrize("kind", KINDS)
def test_every_backend_finds_the_same(backend, kind):
    crop = KINDS[kind][:56, :64].transpose(2, 0, 1)[None]
    plans = []
    for name in (backend, "cpu"):
        opened = open_backends(Settings(backend=name))[0]
        plans += plan_images(opened, crop, ["auto"], Settings())
    ours, expected = plans
    assert type(ours.models[0]) is type(expected.models[0])
    assert ours.steps == expected.steps
    drawn = [add_noise(COLOUR, noise=plan.models[0], channel_axis=-1) - COLOUR for plan in (ours, expected)]
    np.testing.assert_allclose(*(each.std(axis=(0, 1)) for each in drawn), rtol=0.01)


@pytest.mark.parametrize(
    "scene, gain, quality, least",
    [("astronaut", 6, 90, 2), ("coffee", 12, 85, 3.5), ("chelsea", 12, 90, 2.6), ("chelsea", 4, 95, 0.5)],
    ids=["a face", "heavy noise", "fur", "fur that is stronger than the noise"],
)
def test_a_cameras_noise_is_cleaned(scene, gain, quality, least):
    photo, truth = photographed(getattr(data, scene)()[40:240, 130:330].astype(float), gain, quality)
    assert isinstance(estimate_noise(photo, channel_axis=-1), CorrelatedNoise)
    assert psnr(in_colour(photo), truth) > psnr(photo, truth) + least


@pytest.mark.parametrize("dim", [1, 0.3])
def test_depth_and_scale_do_not_matter(dim):
    photo = (PHOTO * dim).astype(np.uint8)
    assert rms(in_colour(photo.astype(np.uint16) * 257) / 257, in_colour(photo)) < 0.15
    assert rms(in_colour(photo / np.float32(255)) * 255, in_colour(photo)) < 0.15


def test_a_mixed_batch_is_its_images():
    batch = np.stack([*KINDS.values(), KINDS["Poisson"] * 1.5, KINDS["white"] / 2])[:, :96, :96]
    for image, result in zip(batch, in_colour(batch, profile="fast"), strict=True):
        assert rms(result, in_colour(image, profile="fast")) < 0.01


@pytest.mark.parametrize("factor, order", [(2, 0), (3, 0), (4, 0), (2, 3), (3, 1)])
def test_an_enlarged_image_is_cleaned(factor, order):
    observed, image = (ndimage.zoom(each, factor, order=order) for each in (noisy(GREY[:90, :90], 15), GREY[:90, :90]))
    assert rms(denoised(observed), image) < 0.65 * rms(observed, image)


@pytest.mark.parametrize("noise", [WhiteNoise(15), CorrelatedNoise([[10, 10]]), PoissonGaussianNoise(2)], ids=str)
def test_grey_held_as_rgb_is_cleaned_as_grey(noise):
    observed = add_noise(GREY, noise=noise)
    assert (
        psnr(in_colour(np.dstack([observed] * 3), noise=noise)[..., 1], GREY)
        > psnr(denoised(observed, noise=noise), GREY) - 0.15
    )


def test_a_tinted_picture_is_cleaned_as_grey():
    observed = noisy(GREY, 15)
    assert (
        psnr(in_colour(np.dstack([observed + 20, observed, observed - 20]), 15)[..., 1], GREY)
        > psnr(denoised(observed, 15), GREY) - 0.15
    )


@pytest.mark.parametrize("sigma", [None, 40])
@pytest.mark.parametrize("peak", [255, 1.0])
def test_clipped_noise_does_not_bias_shadows_or_highlights(backend, sigma, peak):
    image = np.repeat([10.0, 128, 245], 32) + np.zeros((48, 1))
    unit = peak / 255
    observed = (np.clip(noisy(image, 40), 0, 255) * unit).astype(type(peak))
    result = denoised(observed, sigma and sigma * unit, dtype=float, profile="fast", backend=backend) / unit
    assert observed[:, :24].mean() / unit > 20
    assert result[:, :24].mean() == pytest.approx(10, abs=4)
    assert result[:, -24:].mean() == pytest.approx(245, abs=4)


@pytest.mark.parametrize("along", ["columns", "rows"])
@pytest.mark.parametrize("image", [GREY, COLOUR], ids=["grey", "colour"])
def test_stripes_go_and_are_never_assumed(along, image):
    axis = -1 if image.ndim == 3 else None
    stripe_axis = 1 if along == "rows" else 0
    shape = list(image.shape)
    shape[stripe_axis] = 1
    observed = noisy(image, 10) + noisy(np.zeros(shape), 10, 1)
    model = estimate_noise(observed, "stripes", channel_axis=axis)
    assert f"along {along}" in str(model)
    assert "stripes" not in str(estimate_noise(observed, channel_axis=axis))
    result = denoised(observed, noise="stripes", channel_axis=axis)
    np.testing.assert_array_equal(result, denoised(observed, noise=model, channel_axis=axis))
    assert (result - image).mean(axis=stripe_axis).std() < 5


@pytest.mark.parametrize("scale, sigma, warns", [(257, 25, True), (1, 0.1, True), (1, 1, False), (257, 3000, False)])
def test_a_sigma_far_below_the_noise_warns(scale, sigma, warns, recwarn):
    denoise(noisy(GREY, 15) * scale, sigma, profile="draft")
    assert len(recwarn) == (1 if warns else 0)
    assert all("far smaller" in str(warning.message) for warning in recwarn)


@pytest.mark.parametrize("gain", [25, 8, 2.5])
def test_photon_counts_are_not_taken_for_clipped_noise(gain):
    observed = add_noise(GREY, noise=PoissonGaussianNoise(gain))
    assert (observed == 0).mean() > 0.002
    assert abs(denoised(observed, np.std(observed - GREY)).mean() - observed.mean()) < 0.3


def test_the_bounded_profile_still_uses_its_regions_under_stripes():
    observed = noisy(GREY, 15) + noisy(np.zeros(160), 8, 1)
    bounded = PROFILES["bounded"]
    three, one = (denoised(observed, noise="stripes", profile=each) for each in (bounded, replace(bounded, regions=1)))
    assert rms(three, one) > 0.5
    assert rms(three, GREY) < 10


def test_a_fitted_model_follows_the_noise_of_another_frame():
    ramp = np.linspace(5, 30, 160)
    model = estimate_noise(noisy(GREY, ramp))
    other = noisy(GREY.T, ramp[:, None], seed=1)
    assert psnr(denoised(other, noise=model), GREY.T) > psnr(denoised(other, model.sigma), GREY.T) + 0.5


def test_a_fitted_model_serves_other_channels_at_its_typical_level():
    model = estimate_noise(PHOTO, channel_axis=-1)
    assert psnr(in_colour(PHOTO, noise=model, opponent=False), TRUTH) > psnr(PHOTO, TRUTH) + 1


@pytest.mark.parametrize("bands", [2, 5])
def test_each_band_has_a_spectrum_and_a_level_of_its_own(bands):
    truth = np.dstack([GREY] * bands)
    observed = noisy(truth, np.linspace(4, 20, 160)[:, None] * np.linspace(1, 2, bands))
    sigmas = estimate_noise(observed, channel_axis=-1).sigma
    assert sigmas[0] / sigmas[-1] == pytest.approx(0.5, rel=0.15)
    assert rms(in_colour(observed), truth) < 0.45 * rms(observed, truth)
