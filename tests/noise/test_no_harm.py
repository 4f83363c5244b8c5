"""What must hold with no options, whatever the picture and its noise."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from gpu_bm3d import denoise, estimate_noise, estimate_sigma

from ..support import clean, denoised, noisy, psnr, rms
from .simulated import NOISES, PICTURES, SIZE, blind, generator, pair

every_noise = pytest.mark.parametrize("noise", NOISES)
every_picture = pytest.mark.parametrize("picture", PICTURES)

TAKEN_FOR_CLEAN = {("stars", "speckle"), ("lattice", "camera")}


@every_noise
def test_no_result_is_further_from_the_truth_than_its_input_and_most_are_much_nearer(noise):
    ratios = {}
    for picture in PICTURES:
        for seed in range(2):
            observed, truth = pair(picture, noise, seed)
            result = denoise(observed, channel_axis=-1, dtype=float)
            ratios[picture, seed] = rms(result, truth) / rms(observed, truth)
    assert {case: ratio for case, ratio in ratios.items() if ratio > 1.1} == {}
    assert np.median(list(ratios.values())) < 0.8


@every_noise
@every_picture
def test_units_do_not_matter(picture, noise):
    observed, truth = pair(picture, noise)
    observed = np.rint(8 * observed)  # so that integers hold every version exactly
    sigma = rms(observed, 8 * truth)
    expected = denoise(observed, channel_axis=-1, dtype=float)
    assert np.array_equal(expected, observed) == ((picture, noise) in TAKEN_FOR_CLEAN)
    for gain, offset, dtype in ((2, 20000, np.uint16), (1, -3000, np.int32), (1e-7, 1e-3, float), (0.3, 0, np.float32)):
        result = denoise((gain * observed + offset).astype(dtype), channel_axis=-1, dtype=float)
        assert rms((result - offset) / gain, expected) < 0.1 * sigma, dtype


@pytest.mark.parametrize("sigma", [10, 40])
def test_units_do_not_matter_for_bytes_whose_noise_was_clipped(sigma):
    observed = noisy(clean(128, 128), sigma).clip(0, 255).astype(np.uint8)
    for gain, offset in ((257, 0), (3, 1000), (1 / 255, -0.5), (-1, 255)):
        result = denoised(observed * float(gain) + offset)
        assert rms((result - offset) / gain, denoised(observed, dtype=float)) < 0.1 * sigma


@every_noise
@pytest.mark.parametrize("seed", range(2))
def test_a_flat_region_keeps_its_mean(noise, seed):
    channels = 3 if noise == "camera" else 1
    steps = np.broadcast_to(np.repeat(np.float32([0.15, 0.4, 0.7]), 48)[:, None], (*SIZE, channels))
    made = NOISES[noise](generator(noise, seed), steps.copy())
    result = blind(made.noisy)
    for region in (np.s_[:, 8:40], np.s_[:, 56:88], np.s_[:, 104:136]):
        sigma = rms(made.noisy[region], made.clean[region])
        assert abs(result[region].mean() - made.noisy[region].mean()) < 0.06 * sigma


def label_maps():
    rng = np.random.default_rng(0)
    field = ndimage.gaussian_filter(rng.standard_normal((160, 160)), 3)
    nearest_seed = ndimage.distance_transform_edt(rng.random((160, 160)) > 0.02, return_indices=True)[1]
    return {
        "bands": np.digitize(field, np.linspace(-0.15, 0.15, 7)),
        "mask": (field > 0.05).astype(int),
        "instances": ndimage.label(field > 0.05)[0],
        "cells": np.unique(np.ravel_multi_index(nearest_seed, (160, 160)), return_inverse=True)[1].reshape(160, 160),
        "tiles": np.kron(rng.integers(0, 200, (20, 20)), np.ones((8, 8), int)),
        "small tiles": np.kron(rng.integers(0, 6, (50, 50)), np.ones((3, 3), int)),
        "outlines": (ndimage.morphological_gradient((field > 0).astype(int), 2)).astype(int),
    }


@pytest.mark.parametrize("name", label_maps())
@pytest.mark.parametrize("colour", [False, True])
def test_a_label_map_comes_back_exactly(name, colour):
    labels = label_maps()[name]
    palette = np.random.default_rng(1).integers(0, 256, (labels.max() + 1, 3))
    image = palette[labels].astype(np.uint8) if colour else labels[..., None].astype(np.int16)
    np.testing.assert_array_equal(denoise(image, channel_axis=-1, dtype=float), image)


def test_faint_counts_are_no_label_map():
    truth = 0.5 * clean(160, 160) / 255
    counts = np.random.default_rng(0).poisson(truth).astype(float)
    assert rms(denoised(counts), truth) < 0.3 * rms(counts, truth)


def test_the_air_around_a_body_stays_air():
    observed, truth = (each * 8 - 1000 for each in pair("body", "tomography", 1))
    air = np.abs(truth + 1000) < 1
    assert air.mean() > 0.05
    assert blind(observed.round().astype(np.int16))[air].mean() == pytest.approx(observed[air].mean(), abs=2)


@pytest.mark.parametrize(
    "truth, sigma",
    [
        (data.gravel()[:256, :256] * 1.0, 3),
        (data.gravel()[:256, :256] * 25.0, 75),
        (data.grass()[:256, :256] + 5000.0, 5),
        (ndimage.gaussian_filter(clean(256, 256) * 250.0, 2), 10),
    ],
    ids=["gravel", "deep gravel", "raised grass", "soft"],
)
def test_a_16_bit_image_is_not_smeared(truth, sigma):
    observed = noisy(truth, sigma).round().clip(0).astype(np.uint16)
    assert rms(denoise(observed, dtype=float), truth) < 1.1 * sigma


@pytest.mark.parametrize("period", [2.3, 2.7, 3.3, 4.3, 8, 11])
def test_a_lattice_keeps_its_contrast(period):
    y, x = np.mgrid[:160, :160] * (2 * np.pi / period)
    truth = 128 + 30 * (np.cos(x) + np.cos(x / 2 + 0.866 * y))
    result = denoised(noisy(truth, 10))
    assert rms(result, truth) < 8
    assert result.std() == pytest.approx(truth.std(), rel=0.05)


def test_spots_whose_brightness_varies_are_no_noise():
    truth = np.full((192, 192), 20.0)
    truth[::4, ::4] = np.random.default_rng(0).uniform(120, 220, (48, 48))
    assert rms(denoised(noisy(truth, 2)), truth) < 2.2


def speckled(looks=4):
    truth = data.camera()[::2, ::2].astype(float)
    return truth * np.random.default_rng(0).gamma(looks, 1 / looks, truth.shape), truth


@pytest.mark.parametrize("value", [-9999, 0, 255])
def test_what_speckle_spares_stays_as_it_is(value):
    observed, truth = speckled()
    observed[:24] = value
    result = denoised(observed)
    assert np.abs(result[:12] - value).max() < 1
    assert rms(result[40:], truth[40:]) < 0.3 * rms(observed[40:], truth[40:])


@pytest.mark.parametrize("strength", [0.5, 1])
def test_speckle_keeps_its_mean_at_any_strength(strength):
    observed, _ = speckled()
    assert denoised(observed, strength=strength).mean() == pytest.approx(observed.mean(), rel=0.01)


def test_speckle_is_found_in_a_grey_picture_held_as_colour():
    observed, truth = (np.dstack([each] * 3) for each in speckled())
    assert rms(blind(observed), truth) < 0.35 * rms(observed, truth)


@pytest.mark.parametrize(
    "name, least",
    [("immunohistochemistry", 42), ("camera", 40), ("chelsea", 40), ("grass", 40), ("gravel", 40), ("text", 40)],
)
def test_a_clean_photograph_comes_back_nearly_unchanged(name, least):
    image = np.atleast_3d(getattr(data, name)())
    assert psnr(denoise(image, channel_axis=-1, dtype=float, profile="fast") + 1e-3, image) > least


@pytest.mark.parametrize("canvas", [0, -9999, np.nan])
@pytest.mark.parametrize("side, subject", [(3000, 200), (600, 60)])
def test_a_small_subject_on_a_blank_canvas_is_found(canvas, side, subject):
    image = np.full((side, side), canvas, np.float32)
    image[side // 2 - 130 :, side // 2 + 90 :][:subject, :subject] = noisy(np.full((subject, subject), 100), 15)
    assert estimate_sigma(image) == pytest.approx(15, rel=0.05)
    assert estimate_noise(image).sigma == pytest.approx(15, rel=0.1)


@pytest.mark.parametrize("missing", ["columns", "rows", "scattered", "half"])
def test_scattered_missing_pixels_do_not_inflate_the_noise(missing):
    truth = clean(256, 256)
    draws = np.random.default_rng(1).random((256, 256))
    lines = np.broadcast_to(np.arange(256) % 8 == 3, truth.shape)
    gone = {"columns": lines, "rows": lines.T, "scattered": draws < 0.3, "half": draws < 0.5}[missing]
    observed = np.where(gone, np.nan, noisy(truth, 5))
    assert estimate_sigma(observed) == pytest.approx(5, rel=0.25)
    assert rms(denoised(observed, nan_policy="omit")[~gone], truth[~gone]) < 5


@pytest.mark.parametrize("value", [np.inf, -np.inf, np.nan])
@pytest.mark.parametrize("noise", [None, "white", "poisson", "camera"])
def test_a_missing_pixel_comes_back_as_it_was(backend, noise, value):
    observed = noisy(clean(32, 32) - 100, 15).clip(0, 100)
    observed[5, 5] = value
    result = denoised(observed, noise=noise, nan_policy="omit", backend=backend, profile="draft")
    np.testing.assert_array_equal(result[5, 5], value)
    assert np.isfinite(result).sum() == result.size - 1


@pytest.mark.parametrize("strength", [1, 2, 3])
def test_strength_does_not_move_the_shadows(strength):
    truth = np.repeat([0.0, 15, 30, 128], 64) + np.zeros((128, 1))
    observed = noisy(truth, 10).clip(0, 255).round().astype(np.uint8)
    assert denoised(observed, 10, strength=strength, dtype=float)[:, 76:116].mean() == pytest.approx(15, abs=0.5)


@pytest.mark.parametrize("gain", [0, 0.05])
def test_an_empty_or_weak_channel_gets_nothing_from_the_others(gain):
    truth = clean(128, 128, "astronaut") * [1, 1, gain]
    observed = noisy(truth, np.linspace(5, 20, 128)[:, None] * [1, 1, gain])
    result = blind(observed)
    assert rms(result[..., 2], truth[..., 2]) <= rms(observed[..., 2], truth[..., 2]) + 1e-3
    assert rms(result, truth) < 0.6 * rms(observed, truth)


@pytest.mark.parametrize("tint", [(1, 1, 1), (1, 0.8, 0.6)])
def test_channels_that_share_their_noise_are_cleaned_as_one(tint):
    truth = clean(128, 128)[..., None]
    observed = noisy(truth, 15)
    assert rms(blind(observed * tint), truth * tint) < 0.55 * rms(observed * tint, truth * tint)


@pytest.mark.parametrize("value", [1e7, -1e10, -3.4e38])
@pytest.mark.parametrize("place", [np.s_[:, :20], np.s_[30, 30], np.s_[4, 4]], ids=["border", "pixel", "sampled pixel"])
def test_a_wild_value_does_not_spoil_the_estimate(value, place):
    truth = clean(128, 128)
    observed = noisy(truth, 15)
    observed[place] = value
    assert rms(denoised(observed)[:, 70:], truth[:, 70:]) < 9


def test_values_too_small_to_square_come_back_finite():
    observed = noisy(clean(64, 64), np.linspace(5, 30, 64)).astype(float)
    assert rms(denoise(observed * 1e-200) * 1e200, clean(64, 64)) <= 1.001 * rms(observed, clean(64, 64))
