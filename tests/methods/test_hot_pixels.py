import numpy as np
import pytest

from gpu_bm3d.methods.hot_pixels import HOT_PIXEL_SIGMAS, RemoveHotPixels, find_hot_pixels
from gpu_bm3d.methods.level_map import LevelMap

from .support import NUMPY, measurements, normal, normalised

BACKGROUND = 7


def with_centre(pattern):
    """Return a flat image of one channel, with a 3x3 pattern added around the pixel (4, 4)."""
    return BACKGROUND + np.pad(np.float32(pattern), 3)[None, None]


def centre_is_hot(images, in_mosaic=False):
    is_hot, _ = find_hot_pixels(np, images, 6, in_mosaic)
    return is_hot[0, 0, 4, 4]


@pytest.mark.parametrize("sign", [1, -1], ids=["hot", "dead"])
@pytest.mark.parametrize(
    "pattern, expected",
    [
        pytest.param([[0, 0, 0], [0, 6.1, 0], [0, 0, 0]], True, id="high enough"),
        pytest.param([[0, 0, 0], [0, 5.9, 0], [0, 0, 0]], False, id="too low"),
        pytest.param([[0, 19, 0], [19, 100, 19], [0, 19, 0]], True, id="narrower than a star"),
        pytest.param([[0, 21, 0], [21, 100, 21], [0, 21, 0]], False, id="a star"),
        pytest.param([[0, 0, 0], [0, 100, 100], [0, 0, 0]], True, id="a pair"),
        pytest.param([[49, 0, 0], [0, 100, 0], [0, 0, 100]], True, id="a pair with a faint third"),
        pytest.param([[51, 0, 0], [0, 100, 0], [0, 0, 100]], False, id="a line"),
    ],
)
def test_what_is_hot(pattern, expected, sign):
    assert centre_is_hot(with_centre(sign * np.array(pattern))) == expected


@pytest.mark.parametrize("sign", [1, -1], ids=["hot", "dead"])
@pytest.mark.parametrize("others, expected", [(95, True), (105, False)])
def test_in_a_mosaic_a_star_is_told_by_the_other_channels(others, expected, sign):
    images = np.zeros((1, 4, 9, 9), np.float32)
    images[0, 0, 4, 4] = sign * 100
    images[0, 1:, 4, 3] = sign * others / 3
    assert centre_is_hot(images)
    assert centre_is_hot(images, in_mosaic=True) == expected


@pytest.mark.parametrize("first, second", [((0, 0), (0, 1)), ((8, 8), (7, 8)), ((0, 4), (1, 4)), ((4, 8), (4, 7))])
def test_a_pair_at_an_edge_is_found(first, second):
    image = np.zeros((9, 9), np.float32)
    image[first] = image[second] = 100
    is_hot, _ = find_hot_pixels(np, image[None, None], 6, False)
    np.testing.assert_array_equal(is_hot[0, 0], image > 0)


def test_the_replacement_is_the_median_of_the_nearest_four():
    image = normal(9, 9)
    _, replacement = find_hot_pixels(np, image[None, None], 6, False)
    nearest = [image[:-2, 1:-1], image[2:, 1:-1], image[1:-1, :-2], image[1:-1, 2:]]
    np.testing.assert_allclose(replacement[0, 0, 1:-1, 1:-1], np.median(nearest, axis=0), atol=1e-6)


@pytest.mark.parametrize(
    "variance, level, finest_step, min_height", [(1, None, 0, 6), (4, None, 0, 12), (4, 9, 0, 36), (1, None, 5, 20)]
)
def test_a_pixel_must_pass_six_sigmas_where_it_is_and_four_steps(variance, level, finest_step, min_height):
    measured = measurements(covariance=np.full((1, 1, 1, 1), variance), finest_step=np.array([finest_step]))
    levels = LevelMap(values=np.full((1, 1, 1, 1), level, np.float32), spacing=4) if level else None

    def height_after(height):
        images = normalised(with_centre(np.diag([0, height, 0])), measured, levels=levels)
        return RemoveHotPixels(HOT_PIXEL_SIGMAS).run(NUMPY, images).noisy.max() - BACKGROUND

    assert height_after(min_height + 0.25) == 0
    assert height_after(min_height - 0.25) == min_height - 0.25


def test_the_background_is_the_median_of_the_pixels_two_steps_along_the_axes():
    images = with_centre(np.diag([0, 100, 0]))
    images[0, 0, [2, 6, 4, 4], [4, 4, 2, 6]] += [0, 94, 96, 1000]
    assert not centre_is_hot(images)  # it is 5 above that median
    images[0, 0, 6, 4] -= 4
    assert centre_is_hot(images)


def test_the_least_height_follows_the_level_from_pixel_to_pixel():
    points = np.ones((1, 1, 4, 6), np.float32)
    points[..., 1, 2] = 9  # at the pixel (4, 8), and nearest to the columns from 6 to 9
    images = np.zeros((1, 1, 12, 20), np.float32)
    images[0, 0, [2, 5, 8, 2], [5, 6, 8, 10]] = 10
    measured = measurements(finest_step=np.zeros(1))
    tile = normalised(images, measured, levels=LevelMap(values=points, spacing=4))
    left = RemoveHotPixels(HOT_PIXEL_SIGMAS).run(NUMPY, tile).noisy
    assert np.argwhere(left[0, 0]).tolist() == [[5, 6]]


@pytest.mark.parametrize("dy, dx", [(0, 1), (1, 0), (1, 1), (1, -1)])
def test_a_thin_line_is_not_hot_in_any_direction(dy, dx):
    pattern = np.full((3, 3), -30)  # so low that the line is no star
    pattern[[1 - dy, 1, 1 + dy], [1 - dx, 1, 1 + dx]] = 60, 100, 60
    assert not centre_is_hot(with_centre(pattern))
