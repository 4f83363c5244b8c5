"""Between a file's samples and the values that are denoised, and from one depth to another."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gpu_bm3d.files import depth, mosaics, values, ycbcr
from gpu_bm3d.files.errors import FileError
from gpu_bm3d.files.picture import NAN_IS_NO_DATA, NoData, Picture, Scale, from_pixels

UINT8 = np.dtype(np.uint8)
UINT16 = np.dtype(np.uint16)


def grey_row(samples, dtype, **details):
    return from_pixels(np.array([samples], dtype), **details)


def stored(picture, row):
    """Store a row of values, and return the samples that they become."""
    values.store(picture, np.reshape(row, (1, 1, -1, 1)).astype(float))
    return picture.samples.ravel().tolist()


def test_values_are_scaled_and_have_nan_for_no_data():
    picture = grey_row([-7, -5, -4, 10], "i2", scale=Scale(slope=2, intercept=-1024), no_data=NoData(low=-7, high=-5))
    result, any_missing = values.to_denoise(picture)
    assert_array_equal(result.ravel(), [np.nan, np.nan, -1032, -1004])
    assert any_missing


def test_an_intercept_counts_without_a_slope():
    picture = grey_row([0, 1000], "u2", scale=Scale(slope=1, intercept=-1024))
    assert values.to_denoise(picture)[0].ravel().tolist() == [-1024, -24]
    assert stored(picture, [-1000, 0]) == [24, 1024]


def test_plain_samples_are_denoised_as_they_are():
    picture = grey_row([1, 2], "u2", no_data=NoData.only(0))
    result, any_missing = values.to_denoise(picture)
    assert np.shares_memory(result, picture.samples)
    assert not any_missing


def test_wide_integers_lose_nothing_as_floats():
    picture = grey_row([0, 2**30 + 1], "i4", no_data=NoData.only(0))
    assert float(values.to_denoise(picture)[0].ravel()[1]) == 2**30 + 1


@pytest.mark.parametrize(
    "no_data, samples, missing",
    [
        (np.nan, [np.nan, np.inf, 0], [True, True, False]),
        (0.1, [0.1, 0.2, 0], [True, False, False]),
        (-3.40282e38, [-3.4028235e38, -3.3e38, 3.4028235e38], [True, False, False]),
        (3.402823466385289e38, [-3.4028235e38, 3.3e38, 3.4028235e38], [False, False, True]),
    ],
)
def test_which_floats_are_missing(no_data, samples, missing):
    picture = grey_row(samples, "f4", no_data=NoData.only(no_data))
    assert values.missing_in(picture, picture.samples).ravel().tolist() == missing


def test_storing_undoes_the_scale_and_rounds():
    picture = grey_row([0, 0, 0], "i2", scale=Scale(slope=2, intercept=-1024))
    assert stored(picture, [-1024, -1000.8, 1e9]) == [0, 12, 32767]


@pytest.mark.parametrize("dtype, max_sample, expected", [("u2", 4095, [0, 4095]), ("i2", 2047, [-2048, 2047])])
def test_storing_keeps_within_the_bit_depth(dtype, max_sample, expected):
    assert stored(grey_row([0, 0], dtype, max_sample=max_sample), [-9000, 9000]) == expected


@pytest.mark.parametrize(
    "no_data, before, denoised, after",
    [
        (NoData(low=100, high=102), [90, 101, 110], [102, np.nan, 100], [99, 101, 103]),
        (NoData.only(0), [0, 5], [np.nan, -3], [0, 1]),
        (NoData.only(255), [255, 250], [np.nan, 300], [255, 254]),
    ],
)
def test_no_sample_becomes_no_data(no_data, before, denoised, after):
    assert stored(grey_row(before, "u1", no_data=no_data), denoised) == after


def test_a_float_steps_off_no_data_on_its_own_side():
    assert stored(grey_row([0.5, 2], "f4", no_data=NoData.only(1)), [1, 1]) == [1 - 2**-24, 1 + 2**-23]


def test_a_premultiplied_colour_comes_to_exceed_neither_its_alpha_nor_itself():
    picture = from_pixels(np.array([[[10, 50], [80, 50], [10, 50]]], "u1"), premultiplied=True)
    assert stored(picture, [60, 90, 40]) == [50, 50, 80, 50, 40, 50]


def test_each_place_in_a_mosaics_pattern_is_a_channel():
    mosaic = np.arange(15).reshape(3, 5)
    channels = mosaics.to_channels(mosaic, 2)
    assert channels[0].tolist() == [[0, 1, 5, 6], [2, 3, 7, 8], [4, 3, 9, 8]]
    assert channels[1, 0].tolist() == [10, 11, 5, 6]  # the padding has the colours that belong there
    assert_array_equal(mosaics.to_mosaics(channels, 2, mosaic.shape), mosaic)


@pytest.mark.parametrize(
    "dtype, details, peak",
    [
        ("u1", {}, 255),
        ("i2", {}, 32767),
        ("f4", {}, 1),
        (bool, {}, 1),
        ("u2", {"max_sample": 4095}, 4095),
        ("i2", {"scale": Scale(slope=1, intercept=32768)}, 65535),
        ("i2", {"scale": Scale(slope=1, intercept=-1024)}, 1),
    ],
)
def test_the_peak_of_a_dtype(dtype, details, peak):
    assert depth.peak_of(grey_row([0], dtype, **details)) == peak


def test_floats_remember_the_peak_that_they_had():
    floats = depth.in_floats(grey_row([0, 819, 4095], "u2", max_sample=4095))
    assert floats.samples.dtype == "f4"
    assert depth.in_integers(floats, UINT8).samples.ravel().tolist() == [0, 51, 255]


def test_a_data_range_is_not_applied_to_alpha():
    picture = from_pixels(np.array([[[1000, 514]]], "u2"))
    assert depth.in_integers(picture, UINT8, data_range=1000).samples.ravel().tolist() == [255, 2]


def test_a_no_data_value_is_rescaled_and_stays_apart():
    result = depth.in_integers(grey_row([25700, 25690, 25710, 0], "u2", no_data=NoData.only(25700)), UINT8)
    assert result.no_data == NoData.only(100)
    assert result.samples.ravel().tolist() == [100, 99, 101, 0]


@pytest.mark.parametrize("no_data, marker, darkest", [(np.nan, 0, 1), (-9999, 0, 1), (9999, 65535, 0)])
def test_a_no_data_value_that_integers_lack_becomes_the_nearest(no_data, marker, darkest):
    result = depth.in_integers(grey_row([no_data, 0], "f4", no_data=NoData.only(no_data)), UINT16)
    assert result.no_data == NoData.only(marker)
    assert result.samples.ravel().tolist() == [marker, darkest]


def test_black_stays_black_if_nothing_is_nan():
    assert depth.in_integers(grey_row([0, 1], "f4", no_data=NAN_IS_NO_DATA), UINT8).samples.min() == 0


@pytest.mark.parametrize("low, high, notes", [(-0.15, 1.15, 0), (0, 1.25, 1), (-0.25, 1, 1), (-0.45, 1.45, 1)])
def test_clipping_is_noted_if_it_shows(low, high, notes):
    result = depth.in_integers(grey_row([low, high], "f4"), UINT8)
    assert result.samples.ravel().tolist() == [0, 255]
    assert len(result.notes) == notes


@pytest.mark.parametrize(
    "low, high, remedy", [(0, 1.55, "--data-range"), (-0.55, 1.2, "--data-range"), (-0.55, 1, "--depth float")]
)
def test_values_far_outside_the_peak_are_refused(low, high, remedy):
    with pytest.raises(FileError, match=remedy):
        depth.in_integers(grey_row([low, high], "f4"), UINT8)


def test_labels_are_not_turned_into_floats():
    labels = Picture(np.ones((1, 2, 2, 1), "u1"), "grey", kept=1)
    assert depth.in_floats(labels).samples.dtype == "u1"


def test_floats_of_a_scaled_picture_are_what_it_measures():
    floats = depth.in_floats(grey_row([-1, 4], "i2", scale=Scale(slope=0.5, intercept=3), no_data=NoData.only(-1)))
    assert_allclose(floats.samples.ravel(), [np.nan, 5])
    assert floats.no_data.is_nan
    assert not floats.is_scaled


def test_a_mosaic_is_denoised_as_channels_and_stored_back_in_place():
    picture = from_pixels(np.arange(15, dtype="u2").reshape(3, 5), mosaic_period=2)
    channels, _ = values.to_denoise(picture)
    assert channels.shape == (1, 2, 3, 4)
    values.store(picture, channels + np.array([100, 0, 0, 0]))
    assert picture.samples[0, ..., 0].tolist() == [[100, 1, 102, 3, 104], [5, 6, 7, 8, 9], [110, 11, 112, 13, 114]]


def test_the_primaries_of_bt601_become_pure_colours():
    luma = np.array([0.299, 0.587, 0.114])
    cb = np.array([-0.168736, -0.331264, 0.5])
    cr = np.array([0.5, -0.418688, -0.081312])
    assert_allclose(ycbcr.to_rgb(luma, cb, cr), np.eye(3), atol=1e-5)


def test_a_large_intercept_costs_no_precision():
    picture = grey_row([1], "i2", scale=Scale(slope=1, intercept=2**30))
    assert float(values.to_denoise(picture)[0].item()) == 2**30 + 1


@pytest.mark.parametrize(
    "dtype, scale, expected",
    [("i4", (1, 2**31), "u4"), ("u2", (1, 32768), "f4"), ("i2", (2, 32768), "f4"), ("i4", (2, 0), "f8")],
)
def test_the_dtype_of_what_scaled_integers_measure(dtype, scale, expected):
    assert depth.measured_dtype(grey_row([0], dtype, scale=Scale(*scale))) == expected


def test_an_infinite_no_data_value_stands_only_for_itself():
    picture = grey_row([-np.inf, -3.4028235e38], "f4", no_data=NoData.only(-np.inf))
    assert values.missing_in(picture, picture.samples).ravel().tolist() == [True, False]


def test_a_scaled_tiff_has_nan_for_no_data_and_a_plain_one_keeps_its_number():
    details = {"no_data": NoData.only(7), "own": {"page": None}}
    assert depth.in_floats(grey_row([7], "u1", **details)).samples.item() == 7
    assert np.isnan(depth.in_floats(grey_row([7], "u1", scale=Scale(2, 0), **details)).samples.item())


def test_a_new_depth_forgets_the_old_peak():
    floats = depth.in_floats(grey_row([9], "u2", max_sample=4095))
    assert floats.max_sample is None
    assert depth.in_integers(floats, UINT8).original_peak is None
    assert depth.in_integers(grey_row([9], "u2", max_sample=4095), UINT8).max_sample is None


def test_a_number_for_no_data_is_rescaled_though_no_sample_has_it():
    result = depth.in_integers(grey_row([400], "u2", no_data=NoData.only(401)), UINT8, data_range=1020)
    assert result.no_data == NoData.only(100)
    assert result.samples.item() in (99, 101)


@pytest.mark.parametrize("low, high, notes", [(-15, 100, 0), (-25, 100, 1), (-150, 1150, 0), (-450, 1450, 1)])
def test_clipping_is_judged_in_proportion_to_the_values_and_the_peak(low, high, notes):
    assert len(depth.in_integers(grey_row([low, high], "f4"), UINT8, data_range=1000).notes) == notes


@pytest.mark.parametrize("no_data, towards, expected", [(0, -1, 1), (255, 256, 254)])
def test_a_sample_steps_the_other_way_if_its_dtype_has_no_room(no_data, towards, expected):
    assert values.moved_off_no_data(np.array([no_data], "u1"), np.array([towards]), NoData.only(no_data)) == [expected]
