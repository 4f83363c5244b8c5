"""Samples come from all over an image, and their statistics are what the formulas say."""

import numpy as np
import pytest

from gpu_bm3d import WhiteNoise, estimate_sigma
from gpu_bm3d.noise.models import StripeNoise
from gpu_bm3d.noise.quantiles import quantiles_above
from gpu_bm3d.noise.sampling import thumbnails
from gpu_bm3d.noise.sampling.glimpse_crops import take_glimpse_crops
from gpu_bm3d.noise.sampling.montages import crop_size_of, montage
from gpu_bm3d.noise.sampling.samples import Samples, bytes_needed, spread_over
from gpu_bm3d.noise.sigma_maps import SigmaMap

from ..support import need, noisy

SIGMAS = np.ones((1, 1))


def coordinates(height, width):
    """Return a batch of one image, whose two channels hold each pixel's row and its column."""
    return np.indices((height, width))[None]


def rows_and_columns(sample):
    """Return the rows and the columns from which a sample of `coordinates` was taken."""
    return sample[0, 0, :, 0], sample[0, 1, 0]


def one_image(rows):
    return np.array(rows, float)[None, None]


def test_a_montages_crops_are_spread_from_edge_to_edge():
    rows, columns = rows_and_columns(montage(coordinates(764, 1164)))
    np.testing.assert_array_equal(rows.reshape(8, 64), 100 * np.arange(8)[:, None] + np.arange(64))
    np.testing.assert_array_equal(columns.reshape(12, 64), 100 * np.arange(12)[:, None] + np.arange(64))


def test_a_quiet_corner_does_not_set_a_large_images_sigma():
    sigmas = np.full((1000, 1000), 20.0)
    sigmas[:64, :64] = 2
    assert estimate_sigma(noisy(np.zeros_like(sigmas), sigmas)) == pytest.approx(20, rel=0.03)


@pytest.mark.parametrize(
    "size, montage_size, crop_size",
    [
        ((600, 640), (600, 640), (600, 640)),
        ((640, 640), (640, 576), (64, 64)),
        ((20, 7000), (20, 6144), (20, 64)),
        ((7000, 20), (6144, 20), (64, 20)),
        ((100, 4500), (64, 4480), (64, 64)),
    ],
)
def test_a_montage_is_bounded_in_area_and_in_length(size, montage_size, crop_size):
    assert montage(np.zeros((1, 1, *size), np.uint8)).shape[2:] == montage_size
    assert crop_size_of(size) == crop_size


def test_a_thumbnail_has_a_cell_from_the_middle_of_each_sixteenth():
    rows, columns = rows_and_columns(thumbnails.thumbnail(coordinates(320, 640)))
    np.testing.assert_array_equal(rows.reshape(16, 2), 20 * np.arange(16)[:, None] + [10, 11])
    np.testing.assert_array_equal(columns.reshape(16, 2), 40 * np.arange(16)[:, None] + [20, 21])


@pytest.mark.parametrize("size, expected", [((4, 999), (4, 256)), ((999, 4), (256, 4)), ((1, 7), (2, 6))])
def test_a_narrow_images_thumbnail_is_longer(size, expected):
    assert thumbnails.thumbnail(coordinates(*size)).shape[2:] == expected


def test_a_missing_value_becomes_its_channels_median_or_zero():
    sample = np.array([[[[1, np.nan], [9, 4]], [[np.inf, np.nan], [np.nan, -np.inf]]]])
    np.testing.assert_array_equal(thumbnails.finite_values(sample)[0], [[[1, 4], [9, 4]], [[0, 0], [0, 0]]])


def test_steps_are_between_the_neighbours_that_differ():
    values = one_image([[5, 5, 0, 2, 7, 4], [1, 1, 3, 3, 0, 9]])
    assert thumbnails.typical_step(values) == 3
    assert thumbnails.finest_step(values) == 2
    assert thumbnails.varying_share(values) == 0.5


def test_a_blank_thumbnail_has_no_steps():
    blank = np.ones((1, 1, 2, 2))
    assert thumbnails.typical_step(blank) == np.inf
    assert thumbnails.finest_step(blank) == 0


@pytest.mark.parametrize("measure", [thumbnails.sigma_from_diagonals, thumbnails.sigma_from_slopes])
def test_a_thumbnails_sigma_is_that_of_white_noise(measure):
    assert measure(noisy(np.zeros((1, 1, 300, 300)), 7)) == pytest.approx(7, rel=0.02)


@pytest.mark.parametrize("slope", [np.arange(64)[:, None], np.arange(64)], ids=["down", "across"])
def test_a_slope_is_seen_either_way_and_is_no_noise(slope):
    values = noisy(np.zeros((1, 1, 64, 64)), 1) + 100 * slope
    assert thumbnails.sigma_from_slopes(values) == pytest.approx(100 / (2**0.5 * 0.6745), rel=0.01)
    assert thumbnails.rough_sigma(values) == pytest.approx(1, rel=0.1)


def test_one_row_has_a_sigma():
    assert estimate_sigma(noisy(np.zeros((1, 600)), 5)) == pytest.approx(5, rel=0.2)


@pytest.mark.parametrize(
    "size, lit, count, expected",
    [
        (1024, 30, 1, True),
        (1024, 10, 1, False),
        (1024, 120, 8, True),
        (1024, 140, 8, False),
        (1024, 30, 9, False),
        (128, 30, 1, False),
    ],
    ids=["faint", "blank", "just under a count", "over a count", "a wide range", "too few values"],
)
def test_a_faint_image_has_under_one_count_a_pixel(size, lit, count, expected):
    values = np.full(size, 100.0)
    values[:lit] += count
    assert thumbnails.is_faint(values.reshape(1, 1, 2, -1))[0] == expected


def test_a_glimpse_keeps_clear_of_the_edges():
    planes = coordinates(392, 150)
    crops = take_glimpse_crops(planes, thumbnails.thumbnail(planes))
    assert crops.shape == (1, 2, 3, 64, 2, 75)
    assert crops[0, 0, :, 0, 0, 0].tolist() == [50, 164, 278]
    assert crops[0, 1, 0, 0, :, 0].tolist() == [0, 75]


def test_only_what_the_noise_needs_is_sampled():
    batch = coordinates(40, 50)
    assert Samples.of(batch, SIGMAS).crops is None
    assert Samples.of(batch, [WhiteNoise(1)]).crops is not None
    assert Samples.of(batch, ["auto"]).rows is None


@pytest.mark.parametrize("noise", ["stripes", StripeNoise(1.0)], ids=str)
def test_stripes_are_sampled_in_complete_lines(noise):
    samples = Samples.of(coordinates(600, 300), [noise])
    np.testing.assert_array_equal(samples.rows[0, 0, :, 0], np.arange(1, 600, 3))
    np.testing.assert_array_equal(samples.columns[0, 1, :, 0], np.arange(1, 300, 2))
    assert samples.rows.shape[3] == 300
    assert samples.columns.shape[3] == 600


@pytest.mark.parametrize("regions", [False, True])
def test_a_pilot_is_sampled_like_its_image(regions):
    batch = coordinates(70, 80)
    samples = Samples.of(batch, SIGMAS, regions, pilot=-batch)
    np.testing.assert_array_equal(-samples.pilots, samples.region_crops if regions else samples.thumbnails)


def test_bands_are_sampled_on_a_grid():
    assert Samples.of(np.zeros((1, 5, 384, 384)), SIGMAS).band_pixels.shape == (1, 5, 128, 128)
    assert Samples.of(np.zeros((1, 4, 16, 16)), SIGMAS).band_pixels is None


def test_pooling_takes_images_from_all_along_a_batch_and_keeps_their_channels():
    batch = noisy(np.zeros((40, 2, 8, 10)))
    pooled = Samples.of(batch, ["auto"] * 40).pooled(np.arange(4, 40))
    np.testing.assert_array_equal(pooled.crops[0], np.concatenate(batch[4::3], axis=1))


def test_tall_images_are_pooled_only_as_far_as_int16_reaches():
    assert 1 < len(range(100)[spread_over(100, (6000, 64))]) <= 32767 // 6000


def test_the_memory_for_planning_is_bounded_and_covers_a_survey():
    block_statistics = 4096 * 70 * 4
    assert bytes_needed((1, 9000, 9000), SIGMAS, regions=False) == 32 * 1024
    assert bytes_needed((3, 64, 64), ["auto"], regions=False) > 6 * block_statistics
    assert bytes_needed((1, 64, 64), SIGMAS, regions=True) > block_statistics
    assert bytes_needed((1, 9000, 9000), ["auto"], regions=False) < 4e6


def canvases():
    """Return two blank canvases and their subjects, of which the first is shorter than a crop."""
    batch = np.zeros((2, 2, 700, 700), np.float32)
    subjects = noisy(np.zeros((2, 40, 64))), noisy(np.zeros((2, 64, 64)), seed=1)
    batch[0, :, 330:370, 470:534] = subjects[0]
    batch[1, :, 500:564, 320:384] = subjects[1]
    return batch, subjects


@pytest.mark.parametrize("chunks", [None, (1, 1, 350, 350), (2, 2, 700, 350)], ids=str)
def test_the_crops_of_a_blank_canvas_are_of_its_subject(chunks):
    batch, (short, square) = canvases()
    if chunks:
        batch = need("dask.array", "Dask").from_array(batch, chunks)
    crops = np.asarray(Samples.of(batch, ["auto"] * 2).crops)
    mirrored = np.pad(short, [(0, 0), (0, 24), (0, 0)], "symmetric")
    np.testing.assert_array_equal(crops, np.tile([mirrored, square], (1, 1, 10, 9)))


def test_quantiles_ignore_what_is_not_above_the_threshold():
    values = np.array([[0, 0, 5, 1, 4, 2, 3], [0, 0, 0, 0, 0, 0, -1]])
    np.testing.assert_array_equal(quantiles_above(values, 0, [0, 0.5, 1]), [[1, 3, 5], [0, 0, 0]])


def test_a_maps_typical_sigma_is_the_upper_quartile_of_its_noisy_part():
    ramp = np.concatenate([np.zeros(300), np.linspace(0, 40, 660)])
    assert SigmaMap(ramp.reshape(1, 1, 1, -1), images=1, channels=1).typical() == pytest.approx(30, abs=1.5)


def test_a_map_that_is_noisy_in_one_pixel_is_not_taken_for_zeros():
    values = np.zeros((2, 1, 100, 100))
    values[1, 0, 50, 50] = 7
    sigma_map = SigmaMap(values, images=2, channels=3)
    np.testing.assert_array_equal(sigma_map.typical(), [[0, 0, 0], [7, 7, 7]])
    np.testing.assert_array_equal(sigma_map[1:].typical(), [[7, 7, 7]])


@pytest.mark.parametrize("side, is_refilled", [(200, True), (300, False)])
def test_only_a_mostly_blank_canvas_is_searched(side, is_refilled):
    canvas = np.zeros((1, 1, 700, 700), np.float32)
    canvas[..., :side, :side] = noisy(np.zeros((side, side)))
    assert Samples.of(canvas, ["auto"]).crops.all() == is_refilled


def test_a_plane_of_a_stack_has_a_smaller_montage():
    samples = Samples.of_slab(coordinates(400, 600), ["auto"])
    assert samples.crops.shape[2:] == (4 * 64, 6 * 64)
    assert samples.are_planes
