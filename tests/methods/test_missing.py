"""Filling in missing pixels and masks."""

import numpy as np
import pytest

from gpu_bm3d.common.colour import COLOUR_SPACES
from gpu_bm3d.methods.masks import FillMask, connected
from gpu_bm3d.methods.missing import Refill, fill_missing

from .support import NUMPY, normal, normalised


def test_a_missing_pixel_takes_the_mean_of_its_known_neighbours():
    image = np.float32([[np.nan, 1, 2], [3, np.nan, 5], [6, 7, 11]])
    expected = [[2, 1, 2], [3, 5, 5], [6, 7, 11]]
    np.testing.assert_allclose(fill_missing(np, image[None, None])[0, 0], expected)


def test_a_hole_is_filled_as_far_as_the_largest_block_and_then_with_0():
    row = np.full((1, 1, 1, 20), np.nan, np.float32)
    row[..., 0] = 5
    np.testing.assert_array_equal(fill_missing(np, row).ravel(), np.repeat([5, 0], [17, 3]))


@pytest.mark.parametrize("colours", [None, *COLOUR_SPACES])
def test_refill_takes_the_estimate_only_in_the_missing_channels_of_a_pixel(colours):
    matrix = COLOUR_SPACES[colours].forward if colours else np.eye(3)

    def in_colour_space(rgb):
        return np.einsum("kc,ncyx->nkyx", matrix, rgb).astype(np.float32)

    noisy = normal(1, 3, 4, 5)
    estimate = normal(1, 3, 4, 5, seed=1)
    missing = normal(1, 3, 4, 5, seed=2) > 0.5
    images = normalised(in_colour_space(noisy), estimate=in_colour_space(estimate), missing=missing)
    refilled = Refill(colours).run(NUMPY, images).noisy
    np.testing.assert_allclose(refilled, in_colour_space(np.where(missing, estimate, noisy)), atol=1e-5)


def test_a_region_needs_a_square_of_3x3_and_reaches_six_pixels_from_its_centre():
    has_value = np.zeros((12, 16), bool)
    has_value[1:4, 1:4] = True  # a square
    has_value[2, 4:] = True  # with a long crevice
    has_value[7:10, 5:8] = True  # and a square that lacks a corner
    has_value[7, 5] = False

    expected = np.zeros_like(has_value)
    expected[1:4, 1:4] = True
    expected[2, 4:9] = True
    np.testing.assert_array_equal(connected(np, has_value[None, None])[0, 0], expected)


def test_a_border_two_pixels_wide_is_a_region():
    has_value = np.zeros((1, 1, 8, 8), bool)
    has_value[..., :2] = True
    np.testing.assert_array_equal(connected(np, has_value), has_value)


def test_a_mask_is_filled_from_the_pixels_beside_it():
    masked = np.zeros((1, 1, 6, 8), bool)
    masked[..., :3] = True
    picture = np.broadcast_to(np.float32([4, 9])[:, None, None], (1, 2, 6, 8))
    images = normalised(np.where(masked, -50, picture), masked=masked)
    np.testing.assert_allclose(FillMask().run(NUMPY, images).noisy, picture)
