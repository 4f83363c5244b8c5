"""With `hot_pixels=True`, hot and dead pixels are removed, and stars and thin lines are not."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

from ..support import clean, denoised, need, noisy, rms

TRUTH = 1000 + clean(96, 96, "moon").astype(float)
GRID = [(row, column) for row in range(0, 96, 19) for column in range(0, 96, 19)]
PAIR = [(50, 0), (50, 1)]
PLACES = tuple(np.array(GRID + PAIR).T)


def with_specks(image):
    spoilt = image.copy()
    spoilt[PLACES] += np.resize([3000, -900, 200], len(PLACES[0]))  # hot, dead and faintly hot, in turn
    return spoilt


@pytest.mark.parametrize("options", [{}, {"sigma": 10}, {"sigma": 10, "strength": 0.7}, {"noise": "camera"}], ids=str)
def test_hot_and_dead_pixels_go_only_when_asked(options):
    observed = with_specks(noisy(TRUTH, 10))
    assert np.abs(denoised(observed, hot_pixels=True, **options) - TRUTH)[PLACES].max() < 25
    assert np.median(np.abs(denoised(observed, **options) - TRUTH)[PLACES]) > 800


def test_hot_pixels_go_from_one_channel_of_three():
    truth = np.dstack([TRUTH, TRUTH.T, TRUTH[::-1]])
    observed = noisy(truth, 10)
    observed[..., 2] = with_specks(observed[..., 2])
    errors = np.abs(denoised(observed, 10, channel_axis=-1, hot_pixels=True) - truth)[PLACES]
    assert errors[::3].max() < 25
    assert errors[1::3].max() < 25  # a faint one is fainter still in each mix of channels


def test_hot_pixels_go_from_a_picture_with_next_to_no_noise():
    truth = clean(96, 96).astype(float)
    errors = np.abs(denoised(with_specks(truth), hot_pixels=True) - truth)[PLACES]
    assert errors[::3].max() < 60
    assert errors[1::3].max() < 60


@pytest.mark.parametrize("width", [2, 3])
@pytest.mark.parametrize("peak", [10, 1000])
def test_stars_keep_their_flux(width, peak):
    down, across = np.indices((96, 96))
    centres = 12 + 24 * np.indices((4, 4)).reshape(2, -1).T + np.random.default_rng(0).uniform(-0.5, 0.5, (16, 2))
    light = sum(peak * 0.5 ** (((down - y) ** 2 + (across - x) ** 2) / (width / 2) ** 2) for y, x in centres)
    observed = noisy(100 + light, 1)
    is_star = light > peak / 100
    kept, plain = ((denoised(observed, 1, hot_pixels=asked) - 100)[is_star].sum() for asked in (True, False))
    assert kept == pytest.approx(plain, rel=0.01)
    assert kept > 0.6 * light.sum()


def test_a_line_one_pixel_wide_stays():
    truth = TRUTH.copy()
    truth[40] += 200
    assert rms(denoised(noisy(truth, 10), 10, hot_pixels=True)[40], truth[40]) < 6


def test_the_command_counts_hot_pixels_or_hints(command):
    tifffile.imwrite("hot.tif", with_specks(noisy(TRUTH, 10)).astype(np.uint16))
    tifffile.imwrite("plain.tif", noisy(TRUTH, 10).astype(np.uint16))
    text = command("denoise", "hot.tif", "-o", "out.tif", "--hot-pixels")[1]
    assert f"pixels removed: {len(PLACES[0])}\n" in text
    assert "hint" not in text
    assert Path("out.tif").exists()
    assert "--hot-pixels removes them" in command("denoise", "hot.tif", "-o", "kept.tif")[1]
    assert "hot" not in command("denoise", "plain.tif", "-o", "same.tif")[1]


def test_a_sparse_images_photons_are_no_hot_pixels():
    counts = np.random.default_rng(0).poisson(0.01, (96, 96)).astype(np.uint16)
    assert denoised(counts, hot_pixels=True, dtype=float).sum() == pytest.approx(counts.sum(), rel=0.3)


def test_narrow_stars_in_a_mosaic_are_no_hot_pixels(command):
    fits = need("astropy.io.fits", "the extra science")
    down, across = np.indices((96, 96))
    centres = 12 + 24 * np.indices((4, 4)).reshape(2, -1).T + np.random.default_rng(0).uniform(-1, 1, (16, 2))
    light = sum(4000 * 0.5 ** ((down - y) ** 2 + (across - x) ** 2) for y, x in centres)
    frame = noisy(500 + light, 10)
    frame[24::24, 24::24] += 3000
    fits.writeto("in.fits", frame.astype(np.uint16), fits.Header({"BAYERPAT": "RGGB"}))
    assert "removed: 9\n" in command("denoise", "in.fits", "-o", "out.fits", "--hot-pixels", "--sigma", 10)[1]
    assert (fits.getdata("out.fits") - 500.0)[light > 20].sum() == pytest.approx(light.sum(), rel=0.03)
