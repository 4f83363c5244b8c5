from functools import partial
from unittest import mock

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft
from skimage import restoration

import gpu_bm3d
from gpu_bm3d import baselines
from gpu_bm3d.baselines import sparse
from gpu_bm3d.baselines.channels import for_each_channel

from .support import clean, noisy, psnr, rms

METHODS = {name: getattr(baselines, name) for name in baselines.__all__}
METHODS["ksvd"] = partial(baselines.ksvd, iterations=1, atoms=64)
COLOUR = clean(48, 48, "astronaut")
NOISY_COLOUR = noisy(COLOUR)
NOISY_GREY = noisy(clean(40, 48)).astype(float)

each_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


@pytest.mark.parametrize(
    "name, decibels",
    [
        ("ksvd", 29.35),
        ("mean", 27.04),
        ("median", 25.83),
        ("nl_means", 28.80),
        ("total_variation", 28.97),
        ("wavelet", 28.65),
    ],
)
def test_the_quality_on_a_seeded_colour_image(name, decibels):
    assert psnr(METHODS[name](NOISY_COLOUR, 25, channel_axis=-1), COLOUR) == pytest.approx(decibels, abs=0.05)


@each_method
def test_the_units_and_the_order_of_the_axes_hardly_matter(method):
    result = method(NOISY_COLOUR, 25, channel_axis=-1)
    rearranged = method(NOISY_COLOUR.T[None] / 256, 25 / 256, channel_axis=1)
    assert rms(rearranged[0].T * 256, result) < 1.5
    assert rms(result, NOISY_COLOUR) > 15


@each_method
@pytest.mark.parametrize("shape, dtype", [((1, 1), np.uint8), ((3, 20), np.int16), ((0, 5), np.float32)])
def test_a_tiny_flat_image_stays_as_it_is(method, shape, dtype):
    image = np.full(shape, 7, dtype)
    assert_array_equal(method(image, 5), image, strict=True)


@each_method
def test_a_sigma_of_0_changes_nothing(method):
    assert_array_equal(method(NOISY_GREY, 0), NOISY_GREY)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: baselines.mean(NOISY_COLOUR, 25), "channel_axis"),
        (lambda: baselines.mean(NOISY_GREY * np.nan, 25), "replace them"),
        (lambda: baselines.mean(NOISY_GREY, np.abs(NOISY_GREY)), "only denoise follows a map"),
        (lambda: baselines.median(NOISY_GREY, size=0), "size"),
        (lambda: baselines.wavelet(NOISY_GREY, 25, mode="garrote"), "mode"),
        (lambda: baselines.wavelet(NOISY_GREY, 25, levels=17), "levels"),
        (lambda: baselines.total_variation(NOISY_GREY, 25, weight=0), "weight"),
        (lambda: baselines.nl_means(NOISY_GREY, 25, h=0), "h is 0"),
        (lambda: baselines.ksvd(NOISY_GREY, 25, atoms=3), "atoms"),
        (lambda: baselines.ksvd(NOISY_GREY, 25, atoms=1025), "atoms"),
        (lambda: baselines.ksvd(NOISY_GREY, 25, iterations=-1), "iterations"),
        (lambda: baselines.wavelet(NOISY_GREY, 25, levels=0), "levels"),
        (lambda: baselines.wavelet(NOISY_GREY, 25, method="SureShrink"), "unknown method"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("name, statistic", [("mean", np.mean), ("median", np.median)])
@pytest.mark.parametrize("size", [3, 5])
def test_a_neighbourhood_filter_takes_each_colour_by_itself(name, statistic, size):
    windows = sliding_window_view(NOISY_COLOUR, (size, size), axis=(0, 1))
    inner = slice(size // 2, -(size // 2))
    result = METHODS[name](NOISY_COLOUR, channel_axis=-1, size=size)
    assert_allclose(result[inner, inner], statistic(windows, axis=(-2, -1)), atol=1e-3)


def test_total_variation_and_nl_means_take_their_strength_in_sigmas():
    smoothed = restoration.denoise_tv_chambolle(NOISY_GREY, weight=0.5 * 25)
    assert_allclose(baselines.total_variation(NOISY_GREY, 25, weight=0.5), smoothed, atol=1e-6)
    averaged = restoration.denoise_nl_means(NOISY_GREY, patch_size=7, patch_distance=8, h=0.9 * 25, sigma=25)
    assert_allclose(baselines.nl_means(NOISY_GREY, 25, h=0.9), averaged, atol=1e-3)


def test_the_wavelet_and_its_levels_are_as_asked():
    expected = restoration.denoise_wavelet(NOISY_GREY, sigma=25, wavelet="db2", wavelet_levels=2)
    assert_allclose(baselines.wavelet(NOISY_GREY, 25, wavelet="db2", levels=2), expected, atol=1e-6)


def test_soft_thresholding_is_best_by_bayes_and_worst_by_the_universal_threshold():
    image = clean(128, 128)
    scores = {
        (mode, method): psnr(baselines.wavelet(noisy(image), 25, mode=mode, method=method), image)
        for mode in ("soft", "hard")
        for method in ("BayesShrink", "VisuShrink")
    }
    assert max(scores, key=scores.get) == ("soft", "BayesShrink")
    assert min(scores, key=scores.get) == ("soft", "VisuShrink")


def test_a_missing_sigma_is_estimated():
    expected = baselines.total_variation(NOISY_GREY, gpu_bm3d.estimate_sigma(NOISY_GREY))
    assert_array_equal(baselines.total_variation(NOISY_GREY), expected)
    assert rms(expected, NOISY_GREY) > 15


def test_a_method_sees_a_mean_of_0_and_a_sigma_of_1_in_each_opponent_colour():
    sigmas = np.array([2.0, 10.0, 30.0])
    image = 100 + sigmas * np.random.default_rng(0).standard_normal((100, 100, 3))
    seen = []

    def watch(channel):
        seen.append((channel.mean(), channel.std()))
        return channel

    assert_allclose(for_each_channel(watch, image, sigmas, channel_axis=-1), image, atol=1e-3)
    assert_allclose(seen, [(0, 1), (0, 1), (0, 1)], atol=0.03)


def test_a_complete_cosine_dictionary_is_the_dct():
    basis = fft.dct(np.eye(8), axis=0, norm="ortho")
    assert_allclose(sparse.cosine_dictionary(63), np.kron(basis, basis)[1:], atol=1e-6)


def test_an_overcomplete_cosine_dictionary_has_unit_atoms_with_no_mean():
    dictionary = sparse.cosine_dictionary(256)
    assert dictionary.shape == (256, 64)
    assert_allclose(np.linalg.norm(dictionary, axis=1), 1, atol=1e-6)
    assert_allclose(dictionary.mean(axis=1), 0, atol=1e-6)


def test_matching_pursuit_recovers_sparse_codes():
    rng = np.random.default_rng(0)
    dictionary = rng.standard_normal((100, 64)).astype(np.float32)
    dictionary /= np.linalg.norm(dictionary, axis=1, keepdims=True)
    codes = np.zeros((30, 100), np.float32)
    for number, code in enumerate(codes):
        atoms = number % 5
        code[rng.choice(100, atoms, replace=False)] = rng.uniform(1, 3, atoms) * rng.choice([-1, 1], atoms)
    assert_allclose(sparse.matching_pursuit(codes @ dictionary, dictionary, 1e-4), codes, atol=1e-3)


def test_matching_pursuit_stops_within_its_tolerance_or_at_32_atoms():
    identity = np.eye(64, dtype=np.float32)
    block = np.arange(64, dtype=np.float32)[None]
    assert np.count_nonzero(sparse.matching_pursuit(block, identity, tolerance=0)) == 32
    below_60 = float(np.sum(block[0, :60] ** 2))
    assert np.flatnonzero(sparse.matching_pursuit(block, identity, below_60 + 1)).tolist() == [60, 61, 62, 63]


def test_an_unused_atom_becomes_the_block_that_is_coded_worst():
    identity = np.eye(64, dtype=np.float32)
    blocks = np.array([3 * identity[10], 5 * identity[20], 4 * identity[30]])  # all are too faint to be coded
    assert_allclose(sparse.learn(blocks, identity[:2], iterations=1), identity[[20, 30]])


def test_ksvd_averages_each_noisy_pixel_with_its_estimates():
    block = noisy(np.zeros((8, 8)), sigma=1).astype(float)  # which needs no atom, so its estimate is its mean
    assert_allclose(baselines.ksvd(block, 25, iterations=0), (block + block.mean()) / 2, atol=1e-6)


def test_ksvd_gives_the_same_in_bands_of_any_height(monkeypatch):
    at_once = baselines.ksvd(NOISY_GREY, 25, atoms=64, iterations=0)
    monkeypatch.setattr(sparse, "_BLOCKS_AT_ONCE", 300)
    assert rms(baselines.ksvd(NOISY_GREY, 25, atoms=64, iterations=0), at_once) < 0.01
    assert rms(at_once, NOISY_GREY) > 15


def test_learning_beats_the_fixed_dictionary():
    image = clean(128, 128, "brick")  # a texture, which has something to learn
    learned = baselines.ksvd(noisy(image), 25, iterations=4)
    fixed = baselines.ksvd(noisy(image), 25, iterations=0)
    assert psnr(learned, image) > psnr(fixed, image) + 0.5


def test_learning_refits_each_atom_in_turn_to_what_the_others_leave():
    rng = np.random.default_rng(0)
    blocks = rng.normal(0, 3, (30, 64)).astype(np.float32)
    start = sparse.cosine_dictionary(4)
    codes = sparse.matching_pursuit(blocks, start, 1.15**2 * 64).astype(float)
    expected = start.astype(float)
    for atom in range(4):
        codes[:, atom] = 0
        left, singular_values, right = np.linalg.svd(blocks - codes @ expected)
        expected[atom] = right[0]
        codes[:, atom] = singular_values[0] * left[:, 0]

    learned = sparse.learn(blocks, start, iterations=1)
    assert_allclose(np.abs(np.sum(learned * expected, axis=1)), 1, atol=1e-4)
    assert_array_equal(start, sparse.cosine_dictionary(4))


def test_learning_takes_as_many_rounds_as_it_is_told():
    blocks = np.random.default_rng(0).normal(0, 3, (30, 64)).astype(np.float32)
    once = sparse.learn(blocks, sparse.cosine_dictionary(4), iterations=1)
    twice = sparse.learn(blocks, sparse.cosine_dictionary(4), iterations=2)
    assert_array_equal(twice, sparse.learn(blocks, once, iterations=1))
    assert rms(twice, once) > 0.01


@pytest.mark.parametrize("sigmas, share_kept", [(1.14, 0.5), (1.16, 1)])
def test_a_block_is_coded_until_1_15_sigmas_are_left(sigmas, share_kept):
    block = 8 * sigmas * sparse.cosine_dictionary(63)[0].reshape(8, 8).astype(float)
    assert_allclose(baselines.ksvd(block, 1, atoms=63, iterations=0), share_kept * block, atol=1e-4)


def test_ksvd_learns_from_every_block_once_or_from_a_seeded_sample(monkeypatch):
    def training_blocks(seed):
        with mock.patch.object(sparse, "learn", wraps=sparse.learn) as learn:
            baselines.ksvd(NOISY_GREY[:10, :12], 1, atoms=4, iterations=0, seed=seed)
        blocks, dictionary, _ = learn.call_args.args
        assert len(dictionary) == 4
        return blocks

    windows = sliding_window_view(NOISY_GREY[:10, :12], (8, 8)).reshape(15, 64)
    expected = windows - windows.mean(axis=1, keepdims=True)
    assert_allclose(np.sort(training_blocks(0), axis=0), np.sort(expected, axis=0), atol=1e-3)

    monkeypatch.setattr(sparse, "_MAX_TRAINING_BLOCKS", 5)
    assert len(training_blocks(0)) == 5
    assert_array_equal(training_blocks(0), training_blocks(0))
    assert rms(training_blocks(0), training_blocks(1)) > 1


def test_ksvd_mirrors_an_image_that_is_smaller_than_a_block():
    image = NOISY_GREY[:5, :6]
    mirrored = np.pad(image, [(0, 3), (0, 2)], "symmetric")
    expected = baselines.ksvd(mirrored, 10, iterations=0)[:5, :6]
    assert_allclose(baselines.ksvd(image, 10, iterations=0), expected, atol=1e-3)


@pytest.mark.parametrize("channels", [2, 4])
def test_only_three_channels_are_taken_for_colours(channels):
    image = noisy(np.zeros((2, 8, 9, channels))).astype(float)
    sigmas = np.arange(2 * channels).reshape(2, channels)
    result = for_each_channel(np.zeros_like, image, sigmas, channel_axis=-1)
    expected = np.where(sigmas[:, None, None] > 0, image.mean(axis=(1, 2), keepdims=True), image)
    assert_allclose(result, expected)


def test_integers_are_rounded_and_saturated():
    result = for_each_channel(lambda channel: 1.14 * channel, np.uint8([[0, 115, 125, 240]]), 1, channel_axis=None)
    assert_array_equal(result, np.uint8([[0, 114, 126, 255]]), strict=True)


@pytest.mark.parametrize("image", [NOISY_GREY, np.zeros((0, 5))], ids=["float64", "empty"])
def test_the_result_is_a_new_array_and_the_image_is_unchanged(image):
    given = image.copy()
    assert baselines.mean(given) is not given
    assert_array_equal(given, image)


def test_a_missing_sigma_is_estimated_along_the_channel_axis():
    sigma = gpu_bm3d.estimate_sigma(NOISY_COLOUR, channel_axis=-1)
    expected = baselines.total_variation(NOISY_COLOUR, sigma, channel_axis=-1)
    assert_array_equal(baselines.total_variation(NOISY_COLOUR, channel_axis=-1), expected)
