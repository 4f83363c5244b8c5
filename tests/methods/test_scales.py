from dataclasses import dataclass, field, replace

import numpy as np
import pytest
from PIL import Image
from scipy import interpolate, ndimage, signal

from gpu_bm3d import PROFILES, Profile
from gpu_bm3d.methods import scales
from gpu_bm3d.methods.level_map import LevelMap

from .support import NUMPY, measurements, normal, normalised


@dataclass
class KeepNoisy:
    """A step whose estimate is its noisy input, and that remembers that input."""

    inputs: list = field(default_factory=list)

    def run(self, backend, images):
        self.inputs.append(images)
        return replace(images, estimate=images.noisy)


@pytest.mark.parametrize("heaviness, count", [(30, 1), (31, 2), (62, 2), (63, 3)])
def test_heavier_noise_gets_more_scales(heaviness, count):
    assert scales.automatic_scales(heaviness) == count


@pytest.mark.parametrize("name, radius", [("draft", 3), ("fast", 7), ("default", 7), ("dft", 7)])
def test_coarser_scales_get_a_short_search(name, radius):
    profile = scales.for_coarser_scales(PROFILES[name])
    assert (profile.hard_radius, profile.wiener_radius, profile.wiener_group) == (radius, radius, 8)


def test_coarser_scales_have_no_regions():
    assert scales.for_coarser_scales(replace(PROFILES["draft"], regions=3)).regions == 0


def test_the_coarser_scale_gives_most_of_the_low_frequencies_in_place():
    ramp = np.add.outer(np.arange(40.0), 2 * np.arange(41))[None, None]
    images = normalised(ramp, estimate=np.zeros(ramp.shape, np.float32))
    estimate = scales.CoarserScale((KeepNoisy(),)).run(NUMPY, images).estimate
    inner = np.s_[..., 12:-12, 12:-12]
    np.testing.assert_allclose(estimate[inner], 0.7 * ramp[inner], atol=1e-3)


def test_an_estimate_that_agrees_with_the_coarser_one_keeps_its_detail():
    detail = normal(1, 1, 21, 24)
    estimate = scales.CoarserScale((KeepNoisy(),)).run(NUMPY, normalised(detail, estimate=detail)).estimate
    np.testing.assert_allclose(estimate, detail, atol=1e-5)


def test_the_coarser_scale_is_told_where_it_is_and_what_its_noise_is():
    noise = normal(1, 1, 21, 24)
    covariance = np.pad(np.ones((1, 1, 1, 1)), [(0, 0), (0, 0), (3, 3), (3, 3)]) + 1
    levels = LevelMap(values=noise, spacing=4)
    images = normalised(noise, measurements(covariance=covariance), estimate=noise, origin=(16, 40), levels=levels)
    step = KeepNoisy()
    scales.CoarserScale((step,)).run(NUMPY, images)

    (halved,) = step.inputs
    assert halved.noisy.shape == (1, 1, 11, 12)
    assert halved.estimate is None
    assert halved.origin == (8, 20)
    assert halved.levels.spacing == 2
    assert halved.measured.variance.item() > 2 * covariance.max()  # its low frequencies now weigh more


def test_the_covariance_at_half_size_is_that_of_real_noise():
    kernel = np.pad(np.outer([1.0, 2, 1], [1, 3, 3, 1]), [(0, 13), (0, 12)])
    noise = ndimage.convolve(np.random.default_rng(8).standard_normal((800, 800)), kernel).astype(np.float32)
    half = NUMPY.resample(noise[None, None], scales.HALVE, (400, 400), gain=2)[0, 0]
    predicted = scales.halved_covariance(signal.correlate(kernel, kernel))
    for dy, dx in np.ndindex(2, 2):
        measured = np.mean(half * np.roll(half, (dy, dx), (0, 1)))
        assert predicted[15 + dy, 15 + dx] == pytest.approx(measured, abs=0.02 * predicted.max())


def test_doubling_is_a_blur_and_then_a_cubic_spline():
    coarse = normal(12)
    blurred = ndimage.convolve1d(coarse, [0.2, 0.6, 0.2])
    catmull_rom = interpolate.CubicHermiteSpline(np.arange(12), blurred, np.gradient(blurred))
    fine = NUMPY.resample(coarse.reshape(1, 1, 1, 12), scales.DOUBLE, (1, 24)).ravel()
    inner = np.arange(6, 18)
    np.testing.assert_allclose(fine[inner], catmull_rom(inner / 2 - 0.25), atol=1e-5)


def test_halving_is_pillows_lanczos_filter():
    image = normal(32, 32)
    expected = np.array(Image.fromarray(image).resize((16, 16), Image.Resampling.LANCZOS))
    halved = NUMPY.resample(image[None, None], scales.HALVE, (16, 16))[0, 0]
    np.testing.assert_allclose(halved[3:-3, 3:-3], expected[3:-3, 3:-3], atol=1e-5)


def test_the_short_search_of_the_coarser_scales():
    expected = Profile(hard_radius=7, hard_group=16, wiener_block=8, wiener_radius=7, wiener_group=8, stack_planes=3)
    assert scales.for_coarser_scales(Profile(hard_radius=7, hard_step=2)) == expected


def test_a_search_that_is_shorter_still_is_kept_without_its_count_of_scales():
    assert scales.for_coarser_scales(Profile(hard_radius=6, scales=2)) == Profile(hard_radius=6)


def test_white_noise_stays_as_it_is_at_half_size():
    assert scales.halved_covariance(np.full((1, 1), 3.0)).item() == 3
