"""The parts of one pass: padding, the guide, matching, shrinkage and weights."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

import gpu_bm3d
from gpu_bm3d import PROFILES, Profile
from gpu_bm3d.backends.numpy import NumpyBackend
from gpu_bm3d.methods import matching, passes, shrinkage
from gpu_bm3d.methods.choice_of_stages import choose_stages
from gpu_bm3d.methods.level_map import LevelMap
from gpu_bm3d.methods.motion import find_motion, motion_search
from gpu_bm3d.methods.staged import chunks_by_size
from gpu_bm3d.methods.steps import run_steps

from ..support import clean, noisy, rms
from .support import NUMPY, measurements, normal, normalised

HARD, _ = choose_stages(Profile(), 25, False)  # blocks of 8 at step 4, with a lead of 2


@pytest.mark.parametrize("side, after", [(1, 5), (6, 0), (7, 3), (10, 0), (13, 1)])
def test_padding_mirrors_until_the_last_block_ends(side, after):
    images = normal(1, 1, side, 14)
    expected = np.pad(images, [(0, 0), (0, 0), (2, after), (2, 0)], "symmetric")
    np.testing.assert_array_equal(passes.pad_to_grid(NUMPY, images, HARD), expected)


def test_the_chroma_factor_spares_luminance_and_is_not_cached_across_stages():
    measured = measurements(channels=3)
    with_factor = passes.noise_table(measured, replace(HARD, chroma_factor=1.2))
    np.testing.assert_allclose(with_factor[0, :, 5], [1, 1.2, 1.2], rtol=1e-6)
    np.testing.assert_allclose(passes.noise_table(measured, HARD), 1, rtol=1e-6)


def test_a_groups_level_is_read_where_its_block_lies_without_the_padding():
    points = np.arange(1, 401, dtype=np.float32).reshape(1, 1, 20, 20)
    images = normalised(np.zeros((1, 1, 10, 14)), levels=LevelMap(values=points, spacing=1))
    levels = passes.group_levels(NUMPY, images, HARD, (12, 16))
    np.testing.assert_array_equal(levels.ravel(), points[0, 0][np.ix_([2, 6], [2, 6, 10])].ravel())


def test_luminance_keeps_a_noise_of_sigma_1():
    images = normal(1, 4, 6, 6)
    np.testing.assert_allclose(matching.luminance(images, False)[:, 0], images.sum(axis=1) / 2, atol=1e-6)
    np.testing.assert_array_equal(matching.luminance(images, True), images[:, :1])


@pytest.mark.parametrize("first_is_luminance", [False, True])
def test_the_guide_blends_the_luminance_of_the_noisy_image_and_of_the_pilot(first_is_luminance):
    images = normal(1, 4, 8, 8)
    pilot = normal(1, 4, 8, 8, seed=1)
    measured = measurements(channels=4, first_is_luminance=first_is_luminance)
    guide = matching.make_guide(NUMPY, measured, images, pilot, resolution=32, noisy_share=0.25)
    blend = 0.25 * images + 0.75 * pilot
    luminance = blend[:, 0] if first_is_luminance else blend.sum(axis=1) / 2
    np.testing.assert_allclose(guide[:, 0], 32 * luminance, atol=0.501)


def blurred_noise(sigma):
    """Return noise of this sigma whose horizontal neighbours have a correlation of 2/3, and its autocovariance."""
    kernel = sigma * np.array([[1, 2, 1]]) / 6**0.5
    covariance = np.pad(signal.correlate(kernel, kernel), [(15, 15), (13, 13)])
    return np.float32(signal.convolve(normal(200, 202), kernel, "valid")), covariance


@pytest.mark.parametrize("sigma, whitened_sigma", [(0.5, 0.5), (1, 1), (3, 1)])
def test_correlated_noise_is_whitened_in_the_guide(sigma, whitened_sigma):
    noise, covariance = blurred_noise(sigma)
    measured = measurements(covariance=covariance[None, None])
    guide = matching.make_guide(NUMPY, measured, noise[None, None], None, resolution=32)[0, 0] / 32
    assert guide.std() == pytest.approx(whitened_sigma, rel=0.02)

    # The noise's power is (1 + cos)**2 over its mean, and the filter divides that by itself plus a floor of 0.2.
    cosines = np.cos(np.linspace(0, 2 * np.pi, 100, endpoint=False))
    power = (1 + cosines) ** 2 / 1.5
    expected = np.average(cosines, weights=power / (power + 0.2))
    correlation = np.mean(guide[:, 1:] * guide[:, :-1]) / guide.var()
    assert correlation == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("index", [0, 1], ids=["prefiltered", "without means"])
def test_matching_in_parts_finds_the_same_groups(index, monkeypatch):
    profile = replace(PROFILES["dft"], hard_radius=3, wiener_radius=3)
    stage = choose_stages(profile, 10, False)[index]
    guide = np.rint(32 * normal(2, 1, 31, 43) / 4)
    at_once = matching.find_matches(NUMPY, guide, stage)

    cramped = NumpyBackend()
    monkeypatch.setattr(cramped.device, "memory", lambda: 0)
    in_parts = matching.find_matches(cramped, guide, stage)
    assert at_once.counts.max() > 1
    np.testing.assert_array_equal(in_parts.counts, at_once.counts)
    np.testing.assert_array_equal(in_parts.corners, at_once.corners)


@pytest.mark.parametrize("limit", [2, 4])
def test_adaptive_takes_the_2d_route_exactly_when_matches_are_few(limit):
    images = noisy(clean(64, 64), 12)[None, None] / 12

    def counts(adaptive_limit):
        hard, _ = choose_stages(replace(PROFILES["adaptive"], adaptive_limit=adaptive_limit), 12, False)
        matches, _ = passes.group_blocks(NUMPY, measurements(), replace(hard, lead=0), images, None)
        return matches.counts

    found = counts(0)
    assert {2, 4, 16} <= set(found)
    np.testing.assert_array_equal(counts(limit), np.where(found <= limit, 1, found))


def test_a_block_that_is_alone_is_thresholded_in_2d():
    image = noisy(clean(8, 8)).astype(float)
    spectrum = scipy.fft.dctn(image, norm="ortho")
    expected = scipy.fft.idctn(spectrum * (np.abs(spectrum) > 50), norm="ortho")
    profile = Profile(hard_transform="dct", threshold=2, adaptive_limit=2)
    assert rms(gpu_bm3d.denoise(image, 25, profile=profile, stage="basic"), expected) < 1e-3


def test_a_weight_is_the_typical_variance_over_that_which_is_kept_and_at_most_1():
    variance = np.tile(np.float32([1, 2, 9]), (2, 1, 1))
    squared_gains = np.float32([[1, 0, 0], [1, 0.5, 1]]).reshape(2, 1, 1, 3)
    weights = shrinkage.aggregation_weights(np, squared_gains, variance, multiplicity=1, levels=None)
    np.testing.assert_allclose(weights.ravel(), [1, 4 / 11])


def test_chunks_are_bounded_and_cover_each_group_that_is_not_empty(monkeypatch):
    backend = NumpyBackend()
    monkeypatch.setattr(backend.device, "chunk_values", 60)
    counts = np.int32([2, 0, 1, 2, 8, 2, 2, 0, 8])
    chunks = list(chunks_by_size(backend, counts, values_per_block=10))
    assert [(size, len(groups)) for size, groups in chunks] == [(1, 1), (2, 3), (2, 1), (8, 1), (8, 1)]
    assert all((counts[groups] == size).all() for size, groups in chunks)
    assert sorted(np.concatenate([groups for _, groups in chunks])) == [0, 2, 3, 4, 5, 6, 8]


def test_motion_is_followed_for_15_pixels():
    scene = np.random.default_rng(0).integers(0, 128, (80, 80), np.uint8)
    frames = np.stack([scene[15:79, :64], scene[:64, 15:79]])
    motion = find_motion(NUMPY, frames[:, None])
    np.testing.assert_array_equal(motion[0, 1, 1], [15, -15])


def test_noise_alone_hardly_moves():
    guide = np.rint(64 + 4 * normal(4, 1, 48, 48)).astype(np.uint8)
    lengths = np.abs(find_motion(NUMPY, guide)).sum(axis=-1)
    assert lengths.mean() == pytest.approx(2.6, abs=0.2)  # without the penalty it is 17


@pytest.mark.parametrize("shorter_side, block", [(15, 8), (16, 16)])
def test_motion_is_found_in_the_largest_square_that_fits(shorter_side, block):
    assert motion_search(shorter_side).block == block


def test_a_guide_of_the_first_channel_is_whitened_for_that_channels_noise():
    noise, covariance = blurred_noise(1)
    noise = noise[None, None, :16, :16]
    alone = measurements(covariance=covariance[None, None])
    with_other = measurements(channels=2, covariance=np.array([[covariance, covariance.T]]), first_is_luminance=True)
    np.testing.assert_array_equal(
        matching.make_guide(NUMPY, with_other, noise.repeat(2, axis=1), None, resolution=32),
        matching.make_guide(NUMPY, alone, noise, None, resolution=32),
    )


@pytest.mark.parametrize("profile", ["default", "bounded"])
def test_each_image_and_channel_of_a_batch_is_filtered_for_its_own_noise(profile):
    steps = [passes.Pass(stage) for stage in choose_stages(PROFILES[profile], 25, False)]
    images = 3 * normal(2, 2, 12, 16)
    variance = np.array([[9, 1], [2, 4.0]])[..., None, None]
    centres = np.float32([[-1, 0, 1], [-0.3, 0.1, 0.2]])

    def denoised(part):
        measured = measurements(covariance=variance[part], centres=centres[part])
        return run_steps(NUMPY, steps, normalised(images[part], measured)).estimate

    together = denoised(slice(0, 2))
    np.testing.assert_allclose(together[1:], denoised(slice(1, 2)), atol=1e-5)
    removed = (images - together).std(axis=(2, 3))
    assert removed[0, 0] > removed[1, 1] > removed[1, 0] > removed[0, 1]


def small_blocks(**fields):
    """Return both stages, for blocks of 4x4 under the DCT."""
    profile = Profile(hard_block=4, wiener_block=4, hard_transform="dct", hard_radius=2, wiener_radius=2, **fields)
    return choose_stages(profile, 25, False)


def test_a_prefiltered_descriptor_is_the_spectrum_less_its_small_coefficients_but_for_the_mean():
    hard, _ = small_blocks(prefilter=0.5)
    guide = 32 * normal(1, 1, 6, 7)
    spectra = scipy.fft.dctn(sliding_window_view(guide[0, 0], (4, 4)), axes=(2, 3), norm="ortho").reshape(3, 4, 16)
    is_kept = np.abs(spectra) > 0.5 * 32 * np.sqrt(2 * np.log(16))
    is_kept[..., 0] = True
    descriptors = matching.block_descriptors(NUMPY, guide, hard)[0].transpose(1, 2, 0)
    np.testing.assert_allclose(descriptors, spectra * is_kept, rtol=0, atol=0.501)
    np.testing.assert_array_equal(descriptors, np.rint(descriptors))


def test_a_descriptor_without_its_mean_is_rounded_so_that_it_sums_to_0():
    _, wiener = small_blocks(remove_mean=True)
    guide = np.rint(32 * normal(1, 1, 6, 7))
    blocks = sliding_window_view(guide[0, 0], (4, 4)).reshape(3, 4, 16)
    descriptors = matching.block_descriptors(NUMPY, guide, wiener)[0].transpose(1, 2, 0)
    assert np.abs(descriptors - (blocks - blocks.mean(axis=2, keepdims=True))).max() < 1
    np.testing.assert_array_equal(descriptors, np.rint(descriptors))
    np.testing.assert_array_equal(descriptors.sum(axis=2), 0)


def test_matching_around_some_references_reads_all_of_their_windows():
    hard, _ = small_blocks(hard_group=32)
    stage = replace(hard, search=replace(hard.search, power_of_two=False))
    matches = matching.match_around(NUMPY, np.rint(32 * normal(1, 1, 20, 20)), stage, range(5, 6), range(9, 10))
    assert matches.counts.tolist() == [25]
    assert sorted(matches.corners[0, :25].tolist()) == [[y, x] for y in range(3, 8) for x in range(7, 12)]


@pytest.mark.parametrize(
    "change",
    [{"shrink": replace(HARD.shrink, transform="dct")}, {"search": replace(HARD.search, block=4)}],
    ids=["transform", "block"],
)
def test_the_table_of_noise_is_cached_for_each_transform_and_block(change):
    covariance = np.ones((1, 1, 3, 3))
    measured = measurements(covariance=covariance)
    passes.noise_table(measured, HARD)
    other = replace(HARD, **change)
    fresh = passes.noise_table(measurements(covariance=covariance), other)
    np.testing.assert_array_equal(passes.noise_table(measured, other), fresh)


def test_a_guide_of_several_channels_is_whitened_for_their_mean_noise():
    _, covariance = blurred_noise(1)
    images = normal(1, 2, 8, 8)

    def guide(*covariances):
        measured = measurements(channels=2, covariance=np.array([covariances]))
        return matching.make_guide(NUMPY, measured, images, None, resolution=32)

    mean = (covariance + covariance.T) / 2
    np.testing.assert_array_equal(guide(covariance, covariance.T), guide(mean, mean))


def test_an_image_without_noise_has_a_finite_whitening_filter():
    assert np.isfinite(matching.whitening_kernels(np.zeros((1, 31, 31)))).all()


def test_a_pass_tells_the_fused_route_where_its_tile_lies():
    backend = NumpyBackend()
    with mock.patch.object(backend, "can_fuse", return_value=True), mock.patch.object(backend, "filter") as fused:
        passes.sum_estimates(backend, normalised(normal(1, 1, 8, 8), origin=(4, 12)), HARD)
    assert fused.call_args.args[7] == (4, 12)
