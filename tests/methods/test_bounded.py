import numpy as np
import scipy.fft
from scipy import ndimage

from gpu_bm3d import PROFILES
from gpu_bm3d.backends.search import Matches
from gpu_bm3d.common.settings import Settings
from gpu_bm3d.inputs.backend_choice import open_backends
from gpu_bm3d.methods import bounded
from gpu_bm3d.methods.choice_of_stages import choose_stages
from gpu_bm3d.methods.passes import Pass, group_blocks

from .support import NUMPY, measurements, normal, normalised

_, WIENER = choose_stages(PROFILES["bounded"], 25, False)


def test_k_means_finds_three_clusters():
    values = np.random.default_rng(4).normal(np.repeat([-5, 0, 9], [500, 900, 300]), 0.3)
    np.testing.assert_allclose(bounded.cluster(values, 3), [-5, 0, 9], atol=0.1)


def test_each_centre_is_the_mean_of_the_values_nearest_to_it():
    values = np.random.default_rng(0).exponential(size=2000)
    centres = bounded.cluster(values, 3)
    nearest = np.abs(values[:, None] - centres).argmin(axis=1)
    np.testing.assert_allclose(centres, ndimage.mean(values, nearest, range(3)), rtol=1e-6)


def test_an_empty_cluster_keeps_its_centre():
    np.testing.assert_array_equal(bounded.cluster(np.full(50, 7.0), 3), [7, 7, 7])


def test_a_pixels_region_is_the_centre_nearest_to_its_blurred_luminance():
    luminance = 1 + 10 * normal(2, 1, 24, 24)
    centres = np.float32([[-1, 1, 2], [0, 0.5, 3]])
    blurred = luminance
    for _ in range(6):
        blurred = ndimage.uniform_filter(blurred, (1, 1, 3, 3), mode="nearest")
    expected = np.abs(blurred - centres[:, :, None, None]).argmin(axis=1, keepdims=True)
    np.testing.assert_array_equal(bounded.label(np, luminance, centres), expected)


def test_no_match_crosses_a_region_and_every_pixel_is_in_a_group(backend):
    chosen = open_backends(Settings(backend=backend))[0]
    to_host = chosen.device.to_host
    field = ndimage.gaussian_filter(np.random.default_rng(5).standard_normal((36, 40)), 6)
    labels = np.digitize(field, [-0.01, 0.02]).astype(np.float32)
    guide = np.rint(32 * normal(*labels.shape))  # it tells no region from another
    blocks, segments = bounded.match_in_regions(
        chosen, chosen.xp.asarray(guide[None, None]), chosen.xp.asarray(labels[None, None]), WIENER.search
    )

    whole_masks = np.ones((len(blocks.counts), 8, 8), bool)
    covered = np.zeros(labels.shape, bool)
    for matches, masks in ((blocks, whole_masks), (segments.matches, to_host(segments.masks) > 0)):
        counts = to_host(matches.counts)
        assert counts.max() > 1
        for corners, count, mask in zip(to_host(matches.corners), counts, masks, strict=True):
            if count == 0:
                continue
            under_masks = [labels[y : y + 8, x : x + 8][mask] for y, x in corners[:count]]
            assert len(np.unique(under_masks)) == 1
            top, left = corners[0]
            covered[top : top + 8, left : left + 8] |= mask
    assert covered.all()


def test_a_segment_knows_its_image_and_its_block_in_a_batch():
    labels = np.zeros((2, 1, 8, 16), np.float32)
    labels[1, :, :, 14:] = 1  # only the last of the second image's three blocks straddles
    blocks, segments = bounded.match_in_regions(NUMPY, np.zeros_like(labels), labels, WIENER.search)
    np.testing.assert_array_equal(blocks.counts == 0, [0, 0, 0, 0, 0, 1])
    np.testing.assert_array_equal(segments.images, [1, 1])
    np.testing.assert_array_equal(segments.references, [2, 2])
    np.testing.assert_array_equal(segments.masks.sum(axis=(1, 2)), [48, 16])


def test_a_small_segments_mean_leans_on_the_pilot():
    pilot = np.zeros((1, 1, 8, 8), np.float32)
    pilot[..., 4:] = 100
    measured = measurements(centres=np.float32([[0, 100]]))
    estimate = Pass(WIENER).run(NUMPY, normalised(pilot + 1, measured, estimate=pilot)).estimate
    # Each segment is alone in its group, with 32 noisy pixels against the pilot's worth of 256.
    np.testing.assert_allclose(estimate, pilot + 32 / (32 + 256), atol=1e-4)


def test_a_tall_guide_cannot_make_one_region_look_like_another():
    labels = np.zeros((1, 1, 8, 24), np.float32)
    labels[..., 12:] = 1
    blocks, _ = bounded.match_in_regions(NUMPY, -bounded.REGION_GAP * labels, labels, WIENER.search)
    first_group = blocks.corners[0, : blocks.counts[0]]
    assert len(first_group) == 4
    assert first_group[:, 1].max() + 8 <= 12


def test_a_segments_coefficient_has_the_noise_of_its_own_frequency():
    pilot = np.zeros((1, 1, 8, 8), np.float32)
    pilot[..., 4:] = 100
    pilot += np.cos(np.pi * (np.arange(8) + 0.5) / 8)[:, None]  # faint detail, which varies only down the columns
    row_offsets = np.zeros((1, 1, 15, 15))
    row_offsets[..., 7, :] = 1e4  # noise that is constant along a row, and so hides that detail
    column_offsets = row_offsets.swapaxes(2, 3)

    def detail_left(covariance):
        measured = measurements(covariance=covariance, centres=np.float32([[0, 100]]))
        estimate = Pass(WIENER).run(NUMPY, normalised(pilot, measured, estimate=pilot)).estimate
        return np.ptp(estimate[0, 0, :, 0]) / np.ptp(pilot[0, 0, :, 0])

    assert detail_left(row_offsets) < 0.01
    assert detail_left(column_offsets) > 0.99


def rectangle_by_the_equations(noisy, pilot, variance):
    """Return a group of two rectangles after the Wiener filter, and its weight."""
    gains = scipy.fft.dctn(pilot - pilot.mean(), norm="ortho") ** 2  # along two blocks, Haar's transform is the DCT
    gains /= gains + 0.6 * variance
    gains[0, 0, 0] = 1
    detail = scipy.fft.idctn(gains * scipy.fft.dctn(noisy - noisy.mean(), norm="ortho"), norm="ortho")
    mean = np.average([noisy.mean(), pilot.mean()], weights=[noisy.size, 256])
    return mean + detail, 1 / np.sum(gains**2)


def test_a_segment_is_filtered_for_its_own_level_and_weighted_by_its_area_and_the_window():
    pilot = 5 + 2 * normal(2, 1, 8, 16)
    noisy = pilot + 1 + normal(2, 1, 8, 16, seed=1)
    mask = np.zeros((8, 8), np.uint8)
    mask[:4, :6] = 1
    matches = Matches(corners=np.int16([[[0, 8], [0, 0]]]), counts=np.int32([2]))
    segments = bounded.Segments(images=np.int32([1]), references=np.array([2]), masks=mask[None], matches=matches)
    variance = np.float32([9, 0.5]).repeat(64).reshape(2, 1, 64)
    levels = np.float32([[[1, 1, 1]], [[1, 1, 4]]])
    sums = NUMPY.new_sums(noisy.shape)
    weights = bounded.filter_segments(NUMPY, sums, noisy, pilot, segments, variance, WIENER.shrink, levels)

    def group_in(images):
        return np.array([images[1, 0, :4, 8:14], images[1, 0, :4, :6]])

    expected, group_weight = rectangle_by_the_equations(group_in(noisy), group_in(pilot), variance=0.5 * 4)
    window = np.outer(np.kaiser(8, 2), np.kaiser(8, 2))[:4, :6]
    level_weight = 1 / (16 * 4)
    np.testing.assert_allclose(group_in(weights), [group_weight * level_weight * mask.mean() * window] * 2, rtol=1e-4)
    np.testing.assert_allclose(group_in(sums.estimate) / group_in(weights), expected, atol=1e-4)
    assert np.count_nonzero(weights) == expected.size
    assert not sums.weight.any()


def test_regions_are_cut_from_the_pilot_and_not_from_the_noisy_image():
    step = np.zeros((1, 1, 8, 8), np.float32)
    step[..., 4:] = 100
    measured = measurements(centres=np.float32([[0, 100]]))
    _, segments = group_blocks(NUMPY, measured, WIENER, noisy=step.swapaxes(2, 3), pilot=step)
    np.testing.assert_array_equal(segments.masks[1], step[0, 0] > 0)
