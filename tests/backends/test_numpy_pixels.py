"""NumPy's guides, normalising and resampling, held to formulas and to SciPy."""

import numpy as np
import pytest
from scipy import ndimage, stats

from gpu_bm3d.backends.guides import GuideBlend, fold, mark_tall_steps
from gpu_bm3d.backends.mirroring import mirror, mirrored
from gpu_bm3d.backends.normalising import declip
from gpu_bm3d.backends.resampling import Resampling

from .support import ORACLE, RNG, row_by_row

in_any_sections = pytest.mark.parametrize("host", [ORACLE, row_by_row()], ids=["one section", "row by row"])
COLOURS = np.float32([[1, 2, 0], [0, 1, -1], [3, 0, 1]])


def integers(*shape, seed=0):
    """Return float32 values on which small sums and products are exact."""
    return RNG(seed).integers(-9, 10, shape).astype(np.float32)


def test_a_fold_turns_back_at_each_end_of_its_range():
    values = np.array([-66, -65, -64, -1, 0, 1, 63, 64, 65, 191, 192, 256])
    assert fold(values).tolist() == [1, 0, 0, 63, 64, 65, 127, 127, 126, 0, 0, 64]


def test_folding_keeps_near_values_near():
    guide = fold(np.arange(-5000.0, 5000)).astype(int)
    assert (guide.min(), guide.max()) == (0, 127)
    assert np.abs(np.diff(guide)).max() == 1


@pytest.mark.parametrize("step, mark", [(96, 0), (97, 1), (-106, -10), (500, 16)])
@pytest.mark.parametrize("is_vertical", [False, True])
def test_a_tall_step_is_marked_on_both_sides_and_not_across_edges(step, mark, is_vertical):
    guide = np.tile(np.float32([0, 0, step, step, step]), (2, 1, 3, 1))
    expected = guide + np.float32([0, -mark, mark, 0, 0])
    if is_vertical:
        guide = guide.swapaxes(2, 3).copy()
        expected = expected.swapaxes(2, 3)
    np.testing.assert_array_equal(mark_tall_steps(guide), expected)


@in_any_sections
@pytest.mark.parametrize("channels", [1, 2])
def test_a_guide_is_the_rounded_blend_of_the_first_channels(host, channels):
    noisy = integers(2, 3, 5, 6)
    pilot = integers(2, 3, 5, 6, seed=1)
    guide = host.guide(noisy, pilot, GuideBlend(channels=channels, noisy=0.75, pilot=20, folded=False))
    np.testing.assert_array_equal(guide[:, 0], np.rint((0.75 * noisy + 20 * pilot)[:, :channels].sum(axis=1)))


@in_any_sections
def test_a_folded_guide_is_marked_first(host):
    image = np.float32([0, 0, 25, 25, 0]).reshape(1, 1, 5, 1)
    guide = host.guide(image, None, GuideBlend(channels=1, noisy=4, pilot=0, folded=True))
    assert guide.ravel().tolist() == [64, 60, 87, 87, 60]  # 100 + 4 lies 40 beyond the fold at 64


@in_any_sections
@pytest.mark.parametrize("is_folded", [False, True])
def test_a_whitened_guide_is_filtered_and_not_marked(host, is_folded):
    images = integers(2, 1, 6, 7)
    filters = integers(2, 5, 5, seed=1) / 8
    guide = host.guide(images, None, GuideBlend(channels=1, noisy=3, pilot=0, folded=is_folded), filters)
    for i in range(2):
        expected = np.rint(ndimage.correlate(3 * images[i, 0], filters[i], mode="reflect"))
        np.testing.assert_array_equal(guide[i, 0], fold(expected) if is_folded else expected)


@in_any_sections
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("colours", [None, COLOURS], ids=["unmixed", "mixed"])
def test_normalise(host, dtype, colours):
    values = RNG(0).integers(0, 256, (2, 3, 4, 5), np.uint8)
    offset, scale = RNG(1).uniform(5, 200, (2, 2, 3)).astype(dtype)
    expected = (values - offset[..., None, None]) / scale[..., None, None]
    if colours is not None:
        expected = np.einsum("ab,ibyx->iayx", colours, expected)
    found = host.normalise(values, offset, scale, colours)
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_normalise_keeps_faint_noise_on_a_large_offset_and_clips_at_a_million_sigmas():
    values = np.array([1e12 + 3, 1e300, -1e300]).reshape(1, 1, 1, 3)
    assert ORACLE.normalise(values, np.array([[1e12]]), np.array([[2.0]]), None).ravel().tolist() == [1.5, 1e6, -1e6]


@in_any_sections
@pytest.mark.parametrize("dtype", [np.float32, np.uint8])
def test_restore_adds_the_change_to_the_original(host, dtype):
    values = RNG(0).integers(0, 256, (2, 3, 4, 5)).astype(dtype)
    estimate, noisy = integers(2, 2, 3, 7, 9)
    scale = np.float32([[1.25, 2, 3], [4, 0.75, 6]])
    change = np.einsum("ab,ibyx->iayx", COLOURS, estimate - noisy)[:, :, 1:5, 3:8]
    expected = values + scale[..., None, None] * change
    if dtype == np.uint8:
        expected = np.rint(expected).clip(0, 255)
    out = np.empty_like(values)
    host.restore(values, (estimate, noisy), (1, 3), scale, COLOURS, None, out)
    np.testing.assert_array_equal(out, expected)


@in_any_sections
def test_restore_undoes_the_bias_of_clipping_at_both_limits(host):
    distance = np.linspace(0, 5, 51)
    clipped_mean = distance * stats.norm.cdf(distance) + stats.norm.pdf(distance)
    black = np.array([10.0, -5.0])[:, None, None, None]
    sigma = np.array([4.0, 0.5])[:, None, None, None]
    peak = black + 200
    values = np.concatenate([black + sigma * clipped_mean, peak - sigma * clipped_mean], axis=2)
    truth = np.concatenate([black + sigma * distance, peak - sigma * distance], axis=2)

    out = np.empty_like(values)
    unchanged = np.zeros(values.shape, np.float32)
    clipping = np.stack([black, peak, sigma])[..., 0, 0]
    host.restore(values, (unchanged, unchanged), (0, 0), np.ones((2, 1)), None, clipping, out)
    assert np.abs((out - truth) / sigma).max() < 0.011


def test_declipping_moves_nothing_past_a_limit_and_nothing_that_is_beyond_one():
    values = np.array([-3, 0, 0.1, 100, np.inf])
    np.testing.assert_allclose(declip(values, np.array([0, np.inf, 1])), [-3, 0, 0, 100, np.inf], atol=1e-9)


def resampling_matrix(resampling, inputs, outputs):
    """Write out the definition in the docstring of `Resampling`."""
    margin = 20
    samples = np.pad(np.eye(inputs), [(margin, margin), (0, 0)], "symmetric")
    rows = []
    for i in range(outputs):
        cycle, phase = divmod(i, len(resampling.taps))
        taps = resampling.taps[phase]
        first = margin + cycle * resampling.stride - resampling.lead
        rows.append(taps @ samples[first : first + len(taps)])
    return np.array(rows)


@in_any_sections
@pytest.mark.parametrize(
    "resampling",
    [
        Resampling(lead=2),
        Resampling(taps=((1, 0, -2, 3),), stride=2, lead=3),
        Resampling(taps=((1, 2, 0), (0, -1, 3)), lead=1),
    ],
    ids=["copy", "halve", "double"],
)
@pytest.mark.parametrize("gain, has_base", [(1, False), (1, True), (-2, False)])
def test_resample(host, resampling, gain, has_base):
    images = integers(2, 2, 6, 7)
    base = integers(2, 2, 5, 9, seed=1) if has_base else None
    expected = gain * resampling_matrix(resampling, 6, 5) @ images @ resampling_matrix(resampling, 7, 9).T
    if has_base:
        expected += base
    np.testing.assert_array_equal(host.resample(images, resampling, (5, 9), base, gain), expected)


def test_a_mirror_repeats_the_edge():
    assert mirror(np.arange(-4, 8), 3).tolist() == [2, 2, 1, 0, 0, 1, 2, 2, 1, 0, 0, 1]


@pytest.mark.parametrize("side", [1, 2, 5])
@pytest.mark.parametrize("start", [-11, -1, 0, 3])
def test_a_rectangle_is_mirrored_however_far_it_reaches(side, start):
    images = np.arange(side * (side + 1)).reshape(1, 1, side, side + 1)
    margin = 20
    padded = np.pad(images, [(0, 0), (0, 0), (margin, margin), (margin, margin)], "symmetric")
    expected = padded[:, :, margin + start :, margin + start + 1 :][:, :, :14, :13]
    np.testing.assert_array_equal(mirrored(images, top=start, height=14, left=start + 1, width=13), expected)
