"""What the planner is told of an image's noise."""

import warnings

import numpy as np
import pytest

from gpu_bm3d import CorrelatedNoise, PoissonGaussianNoise, WhiteNoise
from gpu_bm3d.common.layout import Layout
from gpu_bm3d.common.settings import Hints, Settings
from gpu_bm3d.noise import ranges
from gpu_bm3d.noise.gaussian import Gaussian
from gpu_bm3d.noise.given import noise_of_slab, noise_per_image
from gpu_bm3d.noise.models import StripeNoise
from gpu_bm3d.noise.record import find_noise, for_planes
from gpu_bm3d.noise.sampling.samples import Samples
from gpu_bm3d.noise.sigma_maps import SigmaMap
from gpu_bm3d.noise.units import warn_of_units

from ..support import clean, need, noisy, photographed
from .surveys import as_batch, cpu, record_of

GREY = noisy(clean(64, 64), 10)
COLOUR = noisy(clean(64, 64, "astronaut"), 10)
CHECKS = np.indices((32, 32)).sum(axis=0)[None, None] % 2 * 2.0 - 1  # a mean of 0 and a deviation of 1
UNCLIPPED = [-np.inf, np.inf]


def variances(record):
    return record.gaussian.variance[0] * record.gaussian.unit[0] ** 2


@pytest.mark.parametrize(
    "bright, peak",
    [(0.07, 1), (1.25, 1), (17, 255), (325, 255), (4200, 65535), (0.051, 0.06), (13.6, 16), (340, 400), (3400, 4000)],
)
def test_the_peak_is_a_usual_one_if_any_fits(bright, peak):
    assert ranges.usual_peak(np.array([bright])) == pytest.approx(peak)


@pytest.mark.parametrize(
    "sigma, span, by_contrast, expected",
    [
        (0, 1000, False, 0),
        (1e-9, 1000, False, 1),
        (120, 1000, False, 31),
        (5000, 1000, False, 255),
        (60, None, False, round(255 * 60 / ((690 + 2 * 80) / 0.85))),
        (60, 1000, True, round(255 * 60 / (4 * 80))),
    ],
)
def test_heaviness_is_sigma_on_a_scale_of_255(sigma, span, by_contrast, expected):
    values = 690 + 100 * CHECKS  # without a sigma of 60, their deviation is 80
    assert ranges.heaviness(values, np.array([sigma]), span, by_contrast) == expected


def test_heaviness_follows_the_dtype_the_range_and_the_strength():
    dark = noisy(np.full((32, 32), 6), 1).clip(0).astype(np.uint8)
    assert record_of(dark, 2).heaviness == 2
    assert record_of(dark, 2, data_range=51).heaviness == 10
    assert record_of(dark, 2, strength=3).heaviness == 6
    assert record_of(dark.astype(np.uint16), 2).heaviness > 50


def test_an_estimated_spectrums_heaviness_depends_on_no_offset_unless_a_range_is_given():
    assert record_of(GREY, "correlated").heaviness == record_of(GREY + 3000, "correlated").heaviness
    record = record_of(GREY, "correlated", data_range=1020)
    assert record.heaviness == np.rint(record.gaussian.unit / 4)


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("limits", [(90, 115), (90, np.inf), (-np.inf, 115), UNCLIPPED])
def test_clipping_is_found_at_either_end(limits, channels):
    image = noisy(np.full((32, 32, channels), 100), 10).clip(*limits)
    np.testing.assert_array_equal(record_of(image, 10).clipping[0], limits)


def test_clipping_in_one_channel_is_found():
    image = noisy(np.full((32, 32, 3), (100, 100, 250)), 10).clip(max=255)
    np.testing.assert_array_equal(record_of(image, 10).clipping[0], [-np.inf, 255])


@pytest.mark.parametrize("count, expected", [(3, -np.inf), (4, 60)])
def test_a_few_pixels_at_the_minimum_are_chance(count, expected):
    image = noisy(np.full((32, 32), 100), 10)
    image[:count, 0] = 60
    image[9, 9] = 61
    assert record_of(image, 10).clipping[0, 0] == expected


def test_counts_of_zero_are_not_clipped():
    counts = np.random.default_rng(0).poisson(4, (32, 32)) * 1.0
    assert record_of(counts, 2).clipping[0, 0] == -np.inf


def test_a_smooth_highlight_is_not_clipped():
    highlight = np.minimum(np.tile(np.arange(32.0), (32, 1)), 21)
    assert record_of(highlight, 5).clipping[0, 1] == np.inf


@pytest.mark.parametrize(
    "noise, hints",
    [(CorrelatedNoise([[7, 7]]), Hints()), (PoissonGaussianNoise(1), Hints()), (10, Hints(declips=False))],
)
def test_only_white_noise_is_declipped(noise, hints):
    image = noisy(np.full((32, 32), 100), 10).clip(90, 115)
    np.testing.assert_array_equal(record_of(image, noise, hints=hints).clipping[0], UNCLIPPED)


def test_noise_with_a_map_is_not_declipped():
    batch = as_batch(noisy(np.full((32, 32), 100), 10).clip(90, 115))
    sigmas = SigmaMap(np.full(batch.shape, 10.0), images=1, channels=1)
    (record,) = find_noise(cpu(), Samples.of(batch, sigmas), sigmas, Settings())
    assert record.levels == "given"
    np.testing.assert_array_equal(record.clipping[0], UNCLIPPED)


def test_the_offset_is_the_stabilised_median():
    image = np.arange(1024.0).reshape(32, 32) ** 2
    assert record_of(image, 10).offset == 512**2
    assert record_of(image, PoissonGaussianNoise(4)).offset == pytest.approx(2 * (512**2 / 4 + 3 / 8) ** 0.5)


def test_a_mask_does_not_set_the_offset():
    image = np.pad(noisy(np.full((40, 40), 100), 5), 20)
    assert record_of(image, WhiteNoise(5)).offset == pytest.approx(100, abs=1)


@pytest.mark.parametrize("noise", [(6, 12, 18), WhiteNoise((6, 12, 18))], ids=str)
def test_variances_are_mixed_into_the_opponent_space(noise):
    record = record_of(COLOUR, noise)
    np.testing.assert_allclose(variances(record), [(36 + 144 + 324) / 3, (36 + 324) / 2, (36 + 4 * 144 + 324) / 6])
    np.testing.assert_allclose(record.gaussian.sigmas[0], [6, 12, 18])
    np.testing.assert_allclose(variances(record_of(COLOUR, noise, opponent=False)), [36, 144, 324])


@pytest.mark.parametrize("sigmas, first_is_luminance, unit", [((7, 1), False, 5), ((7, 1), True, 7), ((1, 7), True, 5)])
def test_the_unit_is_the_sigma_of_what_is_matched(sigmas, first_is_luminance, unit):
    gaussian = Gaussian.of_sigmas(np.array([sigmas], float), opponent=False)
    assert gaussian.in_matched_units(first_is_luminance).unit == pytest.approx(unit)


def test_grey_held_as_colour_has_all_its_noise_in_luminance():
    record = record_of(np.dstack([GREY] * 3), 10)
    np.testing.assert_allclose(variances(record), [300, 1, 1])
    assert record.gaussian.unit == pytest.approx(300**0.5)


def test_noise_stays_in_chroma_if_one_channel_of_chroma_has_it():
    image = np.dstack([GREY, noisy(clean(64, 64), 10, seed=1), GREY])
    np.testing.assert_allclose(variances(record_of(image, 10)), 100)


@pytest.mark.parametrize("strengths", [(0.5, 2), (2, 0.5)])
def test_each_strength_scales_its_own_channels(strengths):
    record = record_of(COLOUR, 10, strength=strengths)
    luminance, chroma = strengths
    np.testing.assert_allclose(np.sqrt(variances(record)) * record.strength / 10, [luminance, chroma, chroma])


def test_only_a_colour_cameras_noise_is_blotchy():
    photo, _ = photographed(clean(96, 96, "astronaut"))
    record = record_of(photo, "camera")
    assert (record.blotchy, record.gaussian.colours, record.levels) == (True, "ycbcr", "fitted")
    record = record_of(COLOUR, "camera")
    assert (record.blotchy, record.gaussian.colours, record.levels) == (False, "opponent", "fitted")


def test_models_of_one_class_share_a_record_and_keep_their_own_numbers():
    models = [PoissonGaussianNoise(2), StripeNoise(1.0), PoissonGaussianNoise(4, 8, 5), StripeNoise(1.0, 1, "rows")]
    batch = np.repeat(as_batch(GREY[:40]), 4, axis=0)
    photons, columns, rows = find_noise(cpu(), Samples.of(batch, models), models, Settings())
    assert photons.images.tolist() == [0, 2]
    np.testing.assert_array_equal(photons.gaussian.stabiliser.numbers, [[2, 0, 0], [4, 4, 5]])
    assert (columns.along, columns.stripes.shape) == ("columns", (1, 1, 64))
    assert (rows.along, rows.stripes.shape) == ("rows", (1, 1, 40))


def test_a_scenes_drift_becomes_each_planes_level():
    record = record_of(GREY, 10)
    assert for_planes(record, None, np.arange(2), np.ones(2)).levels is None
    drifting = for_planes(record, None, np.array([3, 4]), np.array([1, 4.0]))
    assert (drifting.levels, drifting.drift.tolist(), drifting.images.tolist()) == ("drifting", [1, 4], [3, 4])


def test_a_network_sees_a_drifting_plane_as_if_it_were_typical():
    network = for_planes(record_of(GREY, "camera"), None, np.arange(2), np.array([1, 4.0])).network
    assert network.gain[1] == pytest.approx(network.gain[0] / 2)
    assert network.factor[1] == pytest.approx(network.factor[0] * 4)


def test_a_slabs_noise_is_its_own_stacks_and_its_own_planes():
    sigma_map = SigmaMap(np.arange(15.0).reshape(-1, 1, 1, 1), images=15, channels=1)
    assert noise_of_slab(sigma_map, 2, slice(1, 3), 5).values.ravel().tolist() == [11, 12]
    assert noise_of_slab(["white", "auto", "camera"], 1, slice(1, 3), 5) == ["auto"]


@pytest.mark.parametrize(
    "sigma, noise, error",
    [
        (5, "white", ValueError),
        (None, "pink", ValueError),
        (-1.0, None, ValueError),
        (np.inf, None, ValueError),
        ("white", None, TypeError),
        (None, 5, TypeError),
        (True, None, TypeError),
    ],
)
def test_a_bad_description_of_noise_is_refused(sigma, noise, error):
    with pytest.raises(error):
        noise_per_image(sigma, noise, Layout.of((8, 8), None))


@pytest.mark.parametrize(
    "values, dtype, sigma, message",
    [
        (CHECKS, float, 2.1, "far larger"),
        (CHECKS, float, 1.9, None),
        (CHECKS[..., :2, :4], float, 25, None),
        (0 * CHECKS, float, 25, None),
        (CHECKS, np.int8, 0.35, "rounding error"),
        (CHECKS, np.int8, 0.45, None),
        (CHECKS, np.int8, 0, None),
        (CHECKS, float, 0.35, None),
        (noisy(0 * CHECKS, 60), float, 1, "far smaller"),
        (noisy(0 * CHECKS, 40), float, 1, None),
        (noisy(0 * CHECKS[..., :8, :8], 200), float, 1, None),
        (noisy(0 * CHECKS, 60) + 200 * np.arange(32), float, 1, None),
    ],
)
def test_a_sigma_warns_only_if_it_is_plainly_in_other_units(values, dtype, sigma, message):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_of_units(values, np.dtype(dtype), np.array([[sigma]]))
    assert len(caught) == (1 if message else 0)
    assert all(message in str(warning.message) for warning in caught)


def test_a_given_range_silences_the_warning(recwarn):
    record_of(GREY / 255, 25, data_range=1)
    assert not recwarn


@pytest.mark.parametrize(
    "sigma, message",
    [
        (np.array([1.0, -1]), "negative"),
        (np.array([[[1.0]], [[np.nan]]]), "NaN or infinity"),
    ],
)
def test_a_lazy_sigma_is_checked_once_it_is_computed(sigma, message):
    lazy = need("dask.array", "Dask").from_array(sigma)
    with pytest.raises(ValueError, match=message):
        noise_per_image(lazy, None, Layout.of((2, 8, 8), None), lazy=True)


@pytest.mark.parametrize("images_are_lazy", [False, True])
def test_a_lazy_map_stays_lazy_only_beside_lazy_images(images_are_lazy):
    lazy = need("dask.array", "Dask").ones((8, 8))
    sigma_map = noise_per_image(lazy, None, Layout.of((8, 8), None), lazy=images_are_lazy)
    assert isinstance(sigma_map.values, np.ndarray) != images_are_lazy


def test_a_map_for_an_empty_batch_is_no_sigmas():
    assert noise_per_image(np.ones((1, 8, 8)), None, Layout.of((0, 8, 8), None)).shape == (0, 1)


def test_a_map_is_repeated_along_the_batch_axes_that_it_lacks():
    sigmas = np.arange(2.0)[:, None, None, None] + np.zeros(8)
    sigma_map = noise_per_image(sigmas, None, Layout.of((2, 3, 8, 8), None))
    assert sigma_map.values[:, 0, 0, 0].tolist() == [0, 0, 0, 1, 1, 1]


def test_equal_sigmas_for_each_channel_are_never_ambiguous(recwarn):
    noise_per_image([5, 5, 5], None, Layout.of((3, 8, 8, 3), -1))
    assert not recwarn


def test_each_record_has_the_components_of_its_own_images():
    batch = noisy(np.zeros((2, 5, 16, 16)), 1) + np.array([10, 50])[:, None, None, None]
    models = [WhiteNoise(1), CorrelatedNoise([[1]])]
    first, second = find_noise(cpu(), Samples.of(batch, models), models, Settings())
    np.testing.assert_allclose(first.components.means, [[10] * 5], atol=0.3)
    np.testing.assert_allclose(second.components.means, [[50] * 5], atol=0.3)


@pytest.mark.parametrize("options", [{"opponent": False}, {"profile": "bounded"}], ids=str)
def test_some_settings_keep_bands_apart(options):
    assert record_of(noisy(np.zeros((16, 16, 5))), 25, **options).components is None


def test_a_mask_is_ignored_on_a_hint():
    image = np.pad(noisy(np.full((40, 40), 100), 5), 20)
    assert record_of(image, WhiteNoise(5), hints=Hints(declips=False)).masks is None


def test_a_strength_of_zero_leaves_its_channels_a_trace_of_noise():
    np.testing.assert_allclose(variances(record_of(COLOUR, 10, strength=(0, 1))), [1e-4, 100, 100])


def test_grey_held_as_colour_keeps_its_sigmas_if_one_is_zero():
    np.testing.assert_allclose(variances(record_of(np.dstack([GREY] * 3), (6, 0, 6))), [24, 36, 12])


def test_models_in_other_colours_do_not_share_a_record():
    lags = CorrelatedNoise([[3, 4]])._lags.repeat(3, axis=0)
    models = [CorrelatedNoise._of_lags(lags, colours) for colours in ("ycbcr", "opponent", None, None)]
    models[3]._keeps_channels_apart = True
    batch = np.repeat(as_batch(COLOUR), 4, axis=0)
    records = find_noise(cpu(), Samples.of(batch, models), models, Settings())
    assert [record.gaussian.colours for record in records] == ["ycbcr", "opponent", "opponent", None]


def test_each_image_of_a_batch_may_have_its_own_kind_of_noise_estimated():
    noise = ["white", WhiteNoise(1), "correlated", "white"]
    batch = noisy(np.full((4, 1, 64, 64), 100), np.array([5, 10, 15, 20])[:, None, None, None])
    white, correlated = find_noise(cpu(), Samples.of(batch, noise), noise, Settings())
    assert [model.sigma for model in white.models] == pytest.approx([5, 1, 20], rel=0.1)
    assert correlated.models[0].sigma == pytest.approx(15, rel=0.15)
