"""A folded guide must not hide an edge, whatever its height."""

import numpy as np
import pytest
from scipy import ndimage

from gpu_bm3d import denoise
from gpu_bm3d.backends.guides import MAX_STEP_MARK, TALL_STEP, mark_tall_steps

from ..support import noisy, rms

SHAPES = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(96, 96)), 4) > 0


def error(height, shapes=SHAPES, **options):
    """Return the noise that is left of a sigma of 1, around shapes of this height."""
    truth = shapes * float(height)
    return rms(denoise(noisy(truth, 1), 1, **options), truth)


@pytest.mark.parametrize("height", [32, 64, -64, 128, 640, 6400])
def test_an_edge_at_a_multiple_of_the_fold_is_seen(height):
    assert error(height) < 1.15 * error(48) < 0.7


def test_such_an_edge_is_seen_in_a_stack():
    clip = np.stack([SHAPES[:48, i : i + 48] for i in range(8)])
    assert error(64, clip, time_axis=0) < 1.15 * error(48, clip, time_axis=0) < 0.5


def test_such_an_edge_is_seen_in_colour():
    colour = np.dstack([SHAPES] * 3) / 3**0.5
    assert error(64, colour, channel_axis=-1) < 1.15 * error(48, colour, channel_axis=-1) < 0.5


def test_only_the_pixels_beside_a_tall_step_are_marked():
    guide = np.zeros((2, 1, 3, 4), np.float32)
    guide[0, 0, :, 2:] = TALL_STEP + 5
    guide[1, 0, 2] = -1000
    expected = np.zeros_like(guide)
    expected[0, 0, :, 1:3] = -5, 5
    expected[1, 0, 1:] = [[MAX_STEP_MARK], [-MAX_STEP_MARK]]
    np.testing.assert_array_equal(mark_tall_steps(guide) - guide, expected)
