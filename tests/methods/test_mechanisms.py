from dataclasses import replace

import numpy as np
import pytest
import scipy.fft
from scipy import ndimage

import gpu_bm3d
from gpu_bm3d import PROFILES, Profile
from gpu_bm3d.backends.numpy import NumpyBackend
from gpu_bm3d.common.settings import Settings
from gpu_bm3d.inputs.backend_choice import open_backends
from gpu_bm3d.methods import bases, bounded, transforms
from gpu_bm3d.methods.choice_of_stages import choose_stages
from gpu_bm3d.methods.passes import group_blocks
from gpu_bm3d.methods.sadct import ShapeAdaptive
from gpu_bm3d.methods.scales import HALVE, halved_covariance
from gpu_bm3d.methods.steps import Measurements

from ..support import BRIEF_PROFILES, clean, noisy, psnr, rms

RNG = np.random.default_rng


@pytest.mark.parametrize(
    "name, block, size",
    [("frat", 7, 16), ("frat", 11, 4), ("frat-dct", 7, 2), ("frat-dct", 11, 16), ("dct", 11, 32), ("bior1.5", 8, 1),
     ("bior1.5", 16, 2), ("haar", 4, 8), ("dft", 7, 27), ("dft", 8, 6)],
)  # fmt: skip
def test_transform_inverts_exactly(name, block, size):
    groups = RNG(0).standard_normal((3, 2, size, block, block)).astype(np.float32)
    transform = transforms.make_transform(NumpyBackend(), name, block, size)
    np.testing.assert_allclose(transform.inverse(transform.forward(groups)), groups, atol=1e-5)


@pytest.mark.parametrize("prime", [7, 11])
def test_radon_lines_tile_the_block_in_the_optimal_order(prime):
    lines = bases.radon_projections(prime) > 0
    assert lines.shape == (prime + 1, prime, prime**2)
    assert (lines.sum(axis=1) == 1).all()
    through_pairs = lines.reshape(-1, prime**2).T.astype(int) @ lines.reshape(-1, prime**2)
    assert (through_pairs == 1 + prime * np.eye(prime**2)).all()  # one line joins any two pixels
    for direction in lines.argmax(axis=1).reshape(-1, prime, prime):
        normal = np.array([direction[1, 0], direction[0, 1]])
        multiples = (np.arange(1, prime)[:, None] * normal + prime // 2) % prime - prime // 2
        assert (multiples[0] ** 2).sum() == (multiples**2).sum(axis=1).min()


def test_sadct_is_orthonormal_on_random_masks():
    masks = (RNG(1).random((40, 8, 8)) < np.linspace(0.05, 0.95, 40)[:, None, None]).astype(np.uint8)
    masks[:, 3, 4] = 1
    groups = RNG(2).standard_normal((40, 2, 4, 8, 8)).astype(np.float32) * masks[:, None, None]
    transform = ShapeAdaptive(NumpyBackend(), masks, 4)
    spectra = transform.forward(groups)
    np.testing.assert_allclose(transform.inverse(spectra), groups, atol=1e-5)
    np.testing.assert_allclose((spectra**2).sum(axis=(1, 2, 3)), (groups**2).sum(axis=(1, 2, 3, 4)), rtol=1e-5)
    assert ((spectra[:, 0, 0] != 0).sum(axis=1) == masks.sum(axis=(1, 2))).all()


def test_sadct_is_the_dct_on_a_full_mask():
    block = RNG(3).standard_normal((1, 1, 1, 8, 8)).astype(np.float32)
    spectrum = ShapeAdaptive(NumpyBackend(), np.ones((1, 8, 8), np.uint8), 1).forward(block)
    np.testing.assert_allclose(spectrum.ravel(), scipy.fft.dctn(block, norm="ortho").ravel(), atol=1e-5)


def test_k_means_finds_three_levels():
    values = RNG(4).normal(np.repeat([-5, 0, 9], [500, 900, 300]), 0.3)
    np.testing.assert_allclose(bounded.cluster(values, 3), [-5, 0, 9], atol=0.1)


def test_no_bounded_match_crosses_a_region(backend):
    chosen = open_backends(Settings(backend=backend))[0]
    labels = np.digitize(ndimage.gaussian_filter(RNG(5).standard_normal((36, 40)), 6), [-0.01, 0.02]).astype(np.float32)
    guide = np.rint(32 * RNG(6).standard_normal(labels.shape)).astype(np.float32)  # it tells no region from another
    search = choose_stages(PROFILES["bounded"], 25, False)[1].search
    whole, segments = bounded.match_in_regions(
        chosen, *(chosen.xp.asarray(a[None, None]) for a in (guide, labels)), search
    )
    corners, counts, masks, segment_corners, segment_counts = map(
        chosen.device.to_host, (*whole, segments.masks, *segments.matches)
    )

    def labels_under(places, mask):
        return {label for y, x in places for label in labels[y : y + 8, x : x + 8][mask]}

    full, covered = np.ones((8, 8), bool), np.zeros(labels.shape, bool)
    groups = [
        *zip(corners, counts, [full] * len(counts), strict=True),
        *zip(segment_corners, segment_counts, masks > 0, strict=True),
    ]
    for places, count, mask in groups:
        assert len(labels_under(places[:count], mask)) == (count > 0)
        covered[places[0, 0] :, places[0, 1] :][:8, :8] |= mask & (count > 0)
    assert covered.all() and counts.max() > 1 and segment_counts.max() > 1


@pytest.mark.parametrize("limit", [2, 4])
def test_adaptive_takes_the_2d_route_exactly_when_matches_are_few(limit):
    z = noisy(clean(64, 64), 12)[None, None] / 12

    def counts(adaptive_limit):
        stage = choose_stages(replace(PROFILES["adaptive"], adaptive_limit=adaptive_limit), 12, False)[0]
        return group_blocks(
            NumpyBackend(),
            Measurements(np.ones((1, 1, 1, 1)), np.empty((1, 0)), np.empty((1, 0, 0))),
            replace(stage, lead=0),
            z,
            None,
        )[0].counts

    found = counts(0)
    assert {2, 4, 16} <= set(found)
    np.testing.assert_array_equal(counts(limit), np.where(found <= limit, 1, found))


def test_a_block_that_is_alone_is_thresholded_in_2d():
    z = noisy(clean(8, 8)).astype(float)
    spectrum = scipy.fft.dctn(z, norm="ortho")
    expected = scipy.fft.idctn(spectrum * (np.abs(spectrum) > 50), norm="ortho")
    profile = Profile(hard_transform="dct", threshold=2, adaptive_limit=2)
    assert rms(gpu_bm3d.denoise(z, 25, profile=profile, stage="basic"), expected) < 1e-3


@pytest.mark.parametrize(
    "profile, least",
    [("default", 31.4), ("fast", 31.3), ("dft", 30.9), ("frat", 31.1), ("bounded", 31.0), ("adaptive", 31.3),
     (Profile(shrinkage="soft"), 30.8),
     (replace(PROFILES["frat"], hard_transform="frat-dct", wiener_transform="frat-dct"), 31.25),
     (Profile(regions=2, adaptive_limit=4, hard_distance=4, shrinkage="soft", hard_transform="frat"), 30.7)],
)  # fmt: skip
def test_every_method_reaches_its_quality(profile, least):
    image = clean(128, 128, "astronaut").mean(axis=2)
    assert psnr(gpu_bm3d.denoise(noisy(image), 25, profile=profile), image) > least


@pytest.mark.parametrize("scales", [None, 1], ids=["coarser scales", "larger blocks"])
def test_heavy_noise_gets_more_which_pays(scales):
    image = clean(192, 192, "astronaut").mean(axis=2)
    light = Profile(hard_group=16, wiener_block=8, wiener_group=32 if scales else 16, scales=1)
    automatic, fixed = (gpu_bm3d.denoise(noisy(image, 100), 100, profile=p) for p in (Profile(scales=scales), light))
    assert psnr(automatic, image) > 24.28 > psnr(fixed, image) + 0.1  # release 0.1 reached 24.32
    np.testing.assert_array_equal(*(gpu_bm3d.denoise(image, 25, profile=p) for p in (Profile(scales=scales), light)))


def test_each_rung_of_the_ladder_is_better_than_the_last():
    images = np.stack([clean(200, 200, "astronaut").mean(axis=2), clean(200, 200), clean(200, 200, "brick")])
    scores = [psnr(gpu_bm3d.denoise(noisy(images), 25, profile=p), images) for p in list(PROFILES)[:5]]
    assert list(PROFILES)[:5] == ["draft", "fast", "balanced", "default", "best"]
    assert scores == sorted(scores) and scores[4] > scores[3] + 0.15


@pytest.mark.parametrize("contrast, offset", [(0, 0), (0.12, 60000), (1e4, 0)])
def test_best_stays_finite_and_near(fast_backend, contrast, offset):
    image = clean(20, 22).astype(float) * contrast + offset
    profile = "best" if fast_backend == "cpu" else BRIEF_PROFILES["best"]
    z = image + np.random.default_rng(0).normal(0, 3 * bool(contrast), image.shape)
    assert (
        rms(gpu_bm3d.denoise(z, 3, profile=profile, backend=fast_backend, data_range=255 * contrast or None), image)
        < 3.3
    )


def _shapes(side):
    return 1.0 * (ndimage.gaussian_filter(RNG(0).normal(size=(side, side)), 5) > 0)


def _stars(side):
    points = np.zeros((side, side))
    points[tuple(RNG(0).integers(0, side, (2, 10)))] = 10 * RNG(1).random(10)
    return ndimage.gaussian_filter(points, 1.3)


def _coloured_shapes(side):
    return _shapes(side)[..., None] * [1, 0.6, 0.2]


@pytest.mark.parametrize("contrast", [30, 3e3, 1e4, 5e5])
@pytest.mark.parametrize("scene, most", [(_shapes, 0.85), (_stars, 0.95), (_coloured_shapes, 0.85)])
def test_best_beats_default_at_any_contrast(scene, most, contrast):
    truth = contrast * scene(64)
    z = truth + RNG(2).normal(size=truth.shape)
    options = {"backend": "cpu", "channel_axis": -1 if z.ndim == 3 else None}
    default, best = (rms(gpu_bm3d.denoise(z, 1, profile=name, **options), truth) for name in ("default", "best"))
    assert best < most * default


def test_best_beats_default_at_high_contrast_under_a_map():
    truth = 1e4 * _shapes(64)
    sigmas = np.tile(np.linspace(0.5, 2, 64), (64, 1))
    z = truth + sigmas * RNG(2).normal(size=truth.shape)
    default, best = (
        rms(gpu_bm3d.denoise(z, sigmas, profile=name, backend="cpu"), truth) for name in ("default", "best")
    )
    assert best < 0.85 * default


def test_backends_refine_alike_at_high_contrast(fast_backend):
    truth = 1e4 * (np.add.outer(np.arange(20), 2 * np.arange(22)) > 30)
    z = truth + RNG(2).normal(size=truth.shape)
    ours, oracle = (
        gpu_bm3d.denoise(z, 1, profile=BRIEF_PROFILES["best"], backend=name) for name in (fast_backend, "numpy")
    )
    assert rms(ours, oracle) < 0.02
    assert rms(ours, truth) < 0.9 * rms(gpu_bm3d.denoise(z, 1, backend="numpy"), truth)


def test_the_covariance_at_half_size_is_that_of_real_noise():
    kernel = np.outer([1, 2, 1], [1, 3, 3, 1])
    noise = ndimage.convolve(RNG(8).standard_normal((800, 800)), kernel).astype(np.float32)
    half = NumpyBackend().resample(noise[None, None], HALVE, (400, 400), gain=2)[0, 0]
    expected = halved_covariance(gpu_bm3d.CorrelatedNoise(kernel)._covariance)[0, 15:17, 15:17]
    found = [[np.mean(half * np.roll(half, (i, j), (0, 1))) for j in (0, 1)] for i in (0, 1)]
    np.testing.assert_allclose(found, expected, atol=0.02 * expected.max())


def test_coefficient_variance_is_that_of_real_noise():
    kernel = np.array([[1, 2, 0], [0, 3, 1]])
    noise = ndimage.convolve(RNG(7).standard_normal((1400, 1400)), kernel, mode="wrap")
    blocks = noise.reshape(200, 7, 200, 7).swapaxes(1, 2).reshape(-1, 49)
    for name in ("dct", "dft", "frat"):
        table = transforms.coefficient_variance(name, 7, gpu_bm3d.CorrelatedNoise(kernel)._covariance)[0]
        np.testing.assert_allclose(table, np.mean(np.abs(blocks @ bases.basis(name, 7).T) ** 2, axis=0), rtol=0.04)
