import numpy as np
import pytest
from scipy import stats

from gpu_bm3d.common.colour import OPPONENT, YCBCR
from gpu_bm3d.methods.conversion import Conversion, Converter, working_dtype
from gpu_bm3d.methods.stabilise import Anscombe, Logarithm

from .support import NUMPY, measurements, normal

OFFSET = np.array([[10.0, 20, 30]])
SCALE = 4.0
IMAGES = OFFSET[..., None, None] + SCALE * normal(1, 3, 6, 7)


def converter(**fields):
    defaults = {
        "offset": OFFSET,
        "scale": np.array([SCALE]),
        "sigmas": np.full((1, 3), SCALE),
        "clipping": np.tile([-np.inf, np.inf, 1], (1, 3, 1)),
    }
    conversion = Conversion(**(defaults | fields))
    return Converter(NUMPY, conversion, conversion.numbers(np.dtype(np.float32)))


def normalise(chosen, images=IMAGES, pilot=None, sigma_map=None):
    return chosen.normalise(images, pilot, measurements(channels=3), sigma_map)


@pytest.mark.parametrize(
    "offset, scale, dtype, expected",
    [
        (6e4, 3, np.uint16, np.float32),
        (6e4, 3, np.float64, np.float64),
        (6e4, 3, np.int32, np.float64),
        (-1e25, 3, np.float32, np.float64),
        (0, 1e25, np.float32, np.float64),
        (0, 1e-25, np.float32, np.float64),
    ],
)
def test_float32_is_used_only_where_it_is_safe(offset, scale, dtype, expected):
    assert working_dtype(np.array([[offset], [0]]), np.array([scale, 1]), np.dtype(dtype)) == expected


def test_a_stabiliser_works_in_float64():
    assert converter().dtype == np.float32
    assert converter(stabiliser=Anscombe(np.array([[1.0, 0, 0]]))).dtype == np.float64


@pytest.mark.parametrize("omit", [False, True])
def test_images_and_pilot_are_offset_scaled_and_turned_into_the_colour_space(omit):
    result = normalise(converter(colours="opponent", omit=omit), pilot=IMAGES + SCALE)
    expected = np.einsum("kc,ncyx->nkyx", OPPONENT, normal(1, 3, 6, 7))
    np.testing.assert_allclose(result.noisy, expected, atol=1e-5)
    expected[:, 0] += 3**0.5
    np.testing.assert_allclose(result.estimate, expected, atol=1e-5)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_missing_value_is_filled_in_its_own_channel(value):
    images = IMAGES.copy()
    images[0, 1, 0, 0] = value
    result = normalise(converter(omit=True), images)
    expected = normal(1, 3, 6, 7)
    expected[0, 1, 0, 0] = expected[0, 1, [0, 1, 1], [1, 0, 1]].mean()
    np.testing.assert_allclose(result.noisy, expected, atol=1e-5)
    np.testing.assert_array_equal(np.argwhere(result.missing), [[0, 1, 0, 0]])


@pytest.mark.parametrize("colours, matrix", [(None, np.eye(3)), ("opponent", OPPONENT), ("ycbcr", YCBCR)])
def test_a_map_of_sigma_becomes_a_multiple_of_each_filtered_channels_variance(colours, matrix):
    typical = np.array([2.0, 4, 8])
    here = np.array([6.0, 1, 8])
    sigma_map = np.broadcast_to(here[:, None, None], IMAGES.shape)
    result = normalise(converter(colours=colours, sigmas=typical[None]), sigma_map=sigma_map)
    np.testing.assert_allclose(result.variance[0, :, 0, 0], (matrix**2 @ here**2) / (matrix**2 @ typical**2), rtol=1e-5)


def test_restoring_removes_the_noise_that_was_found_but_not_from_a_channel_without_any():
    estimate = normal(1, 3, 9, 9, seed=1)
    noisy = normal(1, 3, 9, 9, seed=2)
    out = np.empty(IMAGES.shape, np.float32)
    converter(sigmas=np.array([[4.0, 0, 1]])).restore(IMAGES, (estimate, noisy), (1, 2), out)
    expected = IMAGES - SCALE * (noisy - estimate)[..., 1:7, 2:9]
    expected[:, 1] = IMAGES[:, 1]
    np.testing.assert_allclose(out, expected, atol=1e-4)


def test_missing_values_come_back_through_a_stabiliser_as_they_were():
    images = IMAGES.copy()
    images[0, 0, 0, :3] = np.nan, np.inf, -np.inf
    no_change = np.zeros(images.shape, np.float32)
    out = np.empty(images.shape)
    chosen = converter(stabiliser=Anscombe(np.array([[1.0, 0, 0]])), omit=True)
    with np.errstate(invalid="ignore"):
        chosen.restore(images, (no_change, no_change), (0, 0), out)
    np.testing.assert_allclose(out, images, atol=0.3)  # the inverse adds a quarter of a photon


@pytest.mark.parametrize("is_everywhere", [(False, False), (True, False), (True, True)])
def test_a_mask_has_its_value_in_every_channel_and_takes_strays_only_if_told(is_everywhere):
    images = np.full((2, 3, 8, 12), 50)
    images[..., :3] = 0  # a border
    images[:, :, 4, 9] = 0  # a stray
    images[:, 0, :, 3] = 0  # in one channel only
    chosen = converter(mask_values=np.zeros((2, 3)), mask_is_everywhere=np.array(is_everywhere))

    expected = np.zeros((2, 1, 8, 12), bool)
    expected[..., :3] = True
    expected[:, 0, 4, 9] = is_everywhere
    np.testing.assert_array_equal(chosen.find_mask(images), expected)


def test_only_the_kept_pixels_are_put_back():
    out = np.zeros((1, 1, 1, 3), np.uint8)
    converter().put_back(np.array([[[[1.6, 5, 300]]]]), np.array([[[[True, False, True]]]]), out)
    np.testing.assert_array_equal(out.ravel(), [2, 0, 255])


@pytest.mark.parametrize("black, peak, sign", [(0, np.inf, 1), (-np.inf, 0, -1)], ids=["at black", "at the peak"])
def test_the_bias_of_noise_that_was_clipped_at_one_end_is_undone(black, peak, sign):
    truth = 0.5 * SCALE  # inside the limit
    clipped_mean = truth * stats.norm.cdf(0.5) + SCALE * stats.norm.pdf(0.5)
    images = np.full((1, 3, 2, 2), sign * clipped_mean, np.float32)
    no_change = np.zeros_like(images)
    out = np.empty_like(images)
    chosen = converter(clipping=np.tile([black, peak, SCALE], (1, 3, 1)))
    chosen.restore(images, (no_change, no_change), (0, 0), out)
    np.testing.assert_allclose(out, sign * truth, atol=0.03 * SCALE)


def test_each_image_of_a_batch_goes_through_its_own_stabiliser():
    gains = np.array([1.0, 8])
    chosen = converter(
        offset=np.zeros((2, 1)),
        scale=np.ones(2),
        sigmas=np.ones((2, 1)),
        clipping=np.tile([-np.inf, np.inf, 1], (2, 1, 1)),
        stabiliser=Anscombe(np.array([[gain, 0, 0] for gain in gains])),
    )
    images = np.full((2, 1, 600, 600), 800.0)  # so large that they are taken one at a time
    noisy = normalise(chosen, images).noisy
    np.testing.assert_allclose(noisy[:, 0, -1, -1], 2 * np.sqrt(800 / gains + 3 / 8), rtol=1e-6)

    out = np.empty_like(images)
    chosen.restore(images, (noisy, noisy), (0, 0), out)
    np.testing.assert_allclose(out[:, 0, -1, -1], 800 + gains / 4, atol=0.2)


@pytest.mark.parametrize("unit", [1, 1e-30, 1e30])
def test_a_map_of_sigma_may_be_in_any_unit_and_have_a_channel_without_noise(unit):
    sigma_map = np.broadcast_to(unit * np.array([6.0, 0, 4])[:, None, None], IMAGES.shape)
    chosen = converter(scale=np.array([8.0 * unit]), sigmas=unit * np.array([[2.0, 0, 8]]))
    np.testing.assert_allclose(normalise(chosen, sigma_map=sigma_map).variance[0, :, 0, 0], [9, 0, 0.25], rtol=1e-5)


def test_integers_are_rounded_and_saturated_after_a_stabiliser():
    images = np.tile([10.4, 300], (1, 3, 1, 1))
    no_change = np.zeros(images.shape, np.float32)
    out = np.empty(images.shape, np.uint8)
    converter(stabiliser=Anscombe(np.array([[1.0, 0, 0]]))).restore(images, (no_change, no_change), (0, 0), out)
    assert out[0, 0, 0].tolist() == [11, 255]  # the inverse adds a quarter of a photon


def test_what_is_missing_is_told_by_the_images_and_not_by_the_pilot():
    pilot = IMAGES.copy()
    pilot[0, 0, 0, 0] = np.nan
    assert not normalise(converter(omit=True), pilot=pilot).missing.any()


def test_minus_infinity_comes_back_through_a_stabiliser_that_drops_signs():
    images = np.full(IMAGES.shape, -np.inf)
    no_change = np.zeros(images.shape, np.float32)
    out = np.empty(images.shape)
    converter(stabiliser=Logarithm(np.array([[1.0, 0, 1]])), omit=True).restore(
        images, (no_change, no_change), (0, 0), out
    )
    np.testing.assert_array_equal(out, images)
