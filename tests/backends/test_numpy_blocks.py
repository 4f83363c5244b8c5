"""NumPy's matching, aggregation and regression, held to plain loops and to formulas."""

from itertools import product

import numpy as np
import pytest
from scipy import signal, special

from gpu_bm3d.backends.filters import Sums, fits_fused_route
from gpu_bm3d.backends.levels import level_weight
from gpu_bm3d.backends.ridge import regress_groups

from .support import ORACLE, RNG, filter_for, search_for


def plain_group(image, y, x, search, mask):
    """Return one reference's group, by the paper's definition."""
    block = search.block
    reference = image[y : y + block, x : x + block].astype(int)
    candidates = []
    for dy, dx in product(range(-search.radius, search.radius + 1), repeat=2):
        candidate = image[y + dy : y + dy + block, x + dx : x + dx + block]
        if min(y + dy, x + dx) < 0 or candidate.shape != reference.shape or (dy, dx) in search.avoided:
            continue
        distance = ((candidate - reference) ** 2)[mask].mean()
        if distance <= search.max_distance:
            candidates.append((distance, dy**2 + dx**2, [y + dy, x + dx]))
    group = [corner for _, _, corner in sorted(candidates)[: search.group]]
    while search.power_of_two and len(group).bit_count() > 1:
        group.pop()
    return group


def assert_plain_groups(matches, guide, references, search, masks):
    for corners, count, (image, y, x), mask in zip(*matches, references, masks, strict=True):
        expected = plain_group(guide[image, 0], y, x, search, mask)
        assert count == len(expected)
        assert corners.tolist() == expected + [[y, x]] * (search.group - count)


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
@pytest.mark.parametrize(
    "options",
    [{}, {"max_distance": 1}, {"max_distance": 1.125, "power_of_two": False}, {"avoided": ((0, 1), (-2, 1))}],
    ids=str,
)
def test_a_group_is_the_nearest_blocks_within_the_threshold(dtype, options):
    guide = RNG(0).integers(0, 3, (2, 1, 13, 32)).astype(dtype)  # so few values that distances tie
    search = search_for(block=4, step=3, radius=3, group=8, **options)
    references = list(product(range(2), range(0, 10, 3), range(0, 29, 3)))
    masks = np.ones((len(references), 4, 4), bool)
    assert_plain_groups(ORACLE.match(guide, search), guide, references, search, masks)


def test_under_a_mask_only_its_pixels_count():
    guide = RNG(0).integers(0, 3, (2, 1, 13, 32)).astype(np.float32)
    search = search_for(block=4, radius=3, group=8, max_distance=0.75, power_of_two=False)
    references = RNG(1).integers(0, (2, 10, 29), (40, 3)).astype(np.int32)
    masks = RNG(2).random((40, 4, 4)) < 0.6
    matches = ORACLE.match_at(guide, references, search, masks.astype(np.uint8))
    assert_plain_groups(matches, guide, references.tolist(), search, masks)


def test_features_are_compared_as_a_block_of_them_would_be():
    guide = RNG(0).integers(0, 3, (1, 1, 12, 14)).astype(np.float32)
    features = np.lib.stride_tricks.sliding_window_view(guide[0, 0], (3, 3)).reshape(10, 12, 9).transpose(2, 0, 1)
    search = search_for(block=3, radius=2, group=8, max_distance=1)
    references = RNG(1).integers(0, (1, 10, 12), (20, 3)).astype(np.int32)
    matches = ORACLE.match_at(features[None], references, search)
    assert_plain_groups(matches, guide, references.tolist(), search, np.ones((20, 3, 3), bool))


def test_the_farthest_blocks_of_a_folded_guide_match_and_those_outside_do_not():
    guide = np.zeros((1, 1, 8, 16), np.uint8)
    guide[..., 8:] = 127
    matches = ORACLE.match(guide, search_for(radius=8, group=32, power_of_two=False))
    assert matches.counts.tolist() == [9, 9, 9]
    assert matches.corners[0, :9].tolist() == [[0, x] for x in range(9)]


def test_no_references_give_no_groups():
    matches = ORACLE.match_at(np.zeros((1, 1, 8, 8), np.float32), np.zeros((0, 3), np.int32), search_for())
    assert matches.corners.shape == (0, 16, 2)


@pytest.mark.parametrize("radius, mask", [(0, 0), (1, 15), (7, 255), (8, 511), (19, 2047)])
def test_a_key_gives_up_no_more_bits_than_its_numbers_need(radius, mask):
    assert search_for(radius=radius).number_mask == mask


def test_the_grid_has_every_reference_that_fits():
    assert search_for(block=8, step=3).grid(8, 19) == (1, 4)
    assert search_for(block=8, step=3).grid(20, 10) == (5, 1)


@pytest.mark.parametrize(
    "options, shares",
    [
        ({"radius": 22, "group": 32}, True),
        ({"radius": 23}, False),
        ({"group": 33}, False),
        ({"step": 3}, False),
        ({"block": 7}, False),
    ],
)
def test_which_searches_share_quadrants(options, shares):
    assert search_for(**options).shares_quadrants == shares


@pytest.mark.parametrize(
    "block, group, transform, fits",
    [
        (8, 32, "dct", True),
        (8, 16, "haar", True),
        (8, 16, "bior1.5", True),
        (8, 33, "dct", False),
        (7, 16, "dct", False),
        (8, 16, "dft", False),
    ],
)
def test_which_passes_fit_the_fused_route(block, group, transform, fits):
    search = search_for(block=block, group=group)
    shrink = filter_for(block=block, transform=transform)
    assert fits_fused_route(search, shrink) == fits
    assert not ORACLE.can_fuse(search, shrink)


def test_the_window_is_kaisers():
    expected = special.i0(2 * np.sqrt(1 - np.linspace(-1, 1, 8) ** 2)) / special.i0(2)
    np.testing.assert_allclose(filter_for(block=8).window, expected, rtol=1e-6)


def test_gather_and_aggregate_move_blocks_between_images_and_groups():
    images = RNG(0).random((2, 3, 9, 11), np.float32)
    image_indices = np.int32([1, 0, 1])
    corners = RNG(1).integers(0, (6, 8), (3, 5, 2)).astype(np.int16)
    weights = RNG(2).random((3, 3), np.float32)
    blocks = ORACLE.gather(images, image_indices, corners, 4)
    sums = ORACLE.new_sums(images.shape)
    ORACLE.aggregate(sums, image_indices, corners, blocks, weights)

    expected = Sums(estimate=np.zeros(images.shape), weight=np.zeros(images.shape))
    for group, k in np.ndindex(3, 5):
        y, x = corners[group, k]
        block = np.s_[image_indices[group], :, y : y + 4, x : x + 4]
        np.testing.assert_array_equal(blocks[group, :, k], images[block])
        expected.estimate[block] += images[block]
        expected.weight[image_indices[group], :, y, x] += weights[group]
    np.testing.assert_allclose(sums, expected, rtol=1e-12)


@pytest.mark.parametrize("cover", [None, 0.5])
def test_average_divides_by_the_weights_spread_over_the_window(cover):
    estimate, weight = RNG(0).random((2, 1, 1, 9, 11))
    window = np.array([1.0, 3.0, 2.0])
    spread = signal.convolve2d(weight[0, 0], np.outer(window, window))[:9, :11] + (cover or 0)
    average = ORACLE.average(Sums(estimate=estimate, weight=weight), window, (range(1, 8), range(2, 11)), cover)
    assert average.dtype == np.float32
    np.testing.assert_allclose(average[0, 0], (estimate[0, 0] / spread)[1:8, 2:], rtol=1e-6)


def test_a_weight_goes_as_one_over_the_level_between_two_limits():
    levels = np.array([1e-3, 1 / 16, 1, 4, 16, 1e3])
    np.testing.assert_allclose(level_weight(levels), [1, 1, 1 / 16, 1 / 64, 1 / 256, 1 / 256])


def test_regression_is_the_ridge_mix_of_the_noisy_blocks():
    pilot = RNG(0).normal(3, 1, (64, 36))
    noisy = pilot + RNG(1).normal(size=pilot.shape)
    centred = pilot - pilot.mean(axis=0)
    hat = centred @ np.linalg.inv(centred.T @ centred + 20 * np.eye(36)) @ centred.T
    changes, weights = regress_groups(noisy, pilot, np.array(20.0))
    np.testing.assert_allclose(pilot + changes, (1 / 64 + hat) @ noisy, atol=1e-3)
    np.testing.assert_allclose(weights, 1 / (1 + 64 * np.diag(hat)), rtol=1e-3)


def test_at_high_contrast_the_ridge_has_a_floor_that_does_not_smooth_the_pilot():
    pilot = 1e4 * RNG(0).normal(size=(64, 36))
    centred = pilot - pilot.mean(axis=0)
    gram = centred.T @ centred
    hat = centred @ np.linalg.inv(gram + 36e-6 * np.diag(np.diag(gram))) @ centred.T
    changes, weights = regress_groups(pilot, pilot, np.array(1e-6))
    assert np.abs(changes).max() < 1e-6
    np.testing.assert_allclose(weights, 1 / (1 + 64 * np.diag(hat)), rtol=1e-8)
