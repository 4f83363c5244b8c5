from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft
from skimage import metrics

import gpu_bm3d
from gpu_bm3d import baselines, experiments
from gpu_bm3d.experiments import comparison, drawing

from .support import clean, noisy, psnr, rms

CLEAN = clean()
NOISY = noisy(CLEAN)
GAP = 6  # between the images of a sheet
CAPTION = 24


def unchanged(image, sigma, channel_axis):
    return image


def test_noise_is_seeded():
    assert_array_equal(experiments.add_noise(CLEAN, 25, seed=3), noisy(CLEAN, 25, seed=3), strict=True)


def test_each_channel_gets_its_own_sigma():
    result = experiments.add_noise(np.full((3, 100, 100), 50, np.uint8), [1, 10, 100], channel_axis=0)
    assert result.dtype == np.float32
    assert_allclose(np.sqrt(np.mean((result - 50) ** 2, axis=(1, 2))), [1, 10, 100], rtol=0.03)


def test_noise_follows_a_sigma_map():
    sigmas = np.repeat([[2.0, 20.0]], 50, axis=1)
    result = experiments.add_noise(np.zeros((100, 100)), sigmas)
    assert_allclose([result[:, :50].std(), result[:, 50:].std()], [2, 20], rtol=0.03)


def test_noise_follows_a_model():
    result = experiments.add_noise(np.full((100, 100), 200.0), noise=gpu_bm3d.PoissonGaussianNoise(2, 15))
    assert result.var() == pytest.approx(2 * 200 + 15**2, rel=0.05)


@pytest.mark.parametrize("profile, stage", [("default", "basic"), ("fast", "final"), ("dft", "basic")])
def test_a_group_holds_the_images_own_blocks_and_cleaner_ones(backend, profile, stage):
    group = experiments.find_group(NOISY, 25, (10, 21), profile=profile, stage=stage, backend=backend)
    side = group.blocks.shape[1]

    def blocks_of(image):
        padded = np.pad(image, (0, 4), "symmetric")
        return [padded[y : y + side, x : x + side] for y, x in group.corners]

    assert group.corners[0].tolist() == [10, 21]
    assert len(np.unique(group.corners, axis=0)) == len(group.corners) > 4
    assert_allclose(group.blocks, blocks_of(NOISY), atol=1e-3)
    assert rms(group.filtered, blocks_of(CLEAN)) < 0.75 * rms(group.blocks, blocks_of(CLEAN))
    assert (np.abs(group.shrunk) <= np.abs(group.spectrum)).all()


def test_the_first_pass_keeps_a_coefficient_or_zeroes_it():
    group = experiments.find_group(NOISY, 25, (10, 21), stage="basic", backend="numpy")
    is_kept = group.shrunk != 0
    assert_allclose(group.shrunk[is_kept], group.spectrum[is_kept])
    assert 2 * 25 < np.abs(group.spectrum[~is_kept]).max() < 4 * 25  # the threshold is near 3 sigma


def test_the_second_pass_shrinks_by_degrees_and_by_its_pilot():
    group = experiments.find_group(NOISY, 25, (10, 21), stage="final", backend="numpy")
    gains = group.shrunk / group.spectrum
    assert np.count_nonzero((gains > 0.1) & (gains < 0.9)) > 20
    assert np.median(gains) < 0.05  # by the noisy spectrum itself, it would be over 0.3
    assert np.median(np.abs(group.spectrum)) == pytest.approx(0.675 * 25, rel=0.15)  # most of it is noise


def test_the_passes_give_what_denoise_gives(backend):
    passes = experiments.run_passes(NOISY, 25, profile="bounded", backend=backend)
    for stage, estimate in (("basic", passes.basic), ("final", passes.final)):
        assert rms(estimate, gpu_bm3d.denoise(NOISY, 25, profile="bounded", stage=stage, backend=backend)) < 0.05
    assert rms(passes.final, CLEAN) < 12
    assert passes.basic_weights.min() > 0
    assert passes.final_weights.shape == NOISY.shape
    brightness = [CLEAN[passes.regions == region].mean() for region in range(3)]
    assert brightness == sorted(brightness)


def test_flat_parts_get_more_weight_than_busy_ones():
    image = np.full((32, 64), 128.0)
    image[:, 32:] = np.random.default_rng(1).uniform(0, 255, (32, 32))
    passes = experiments.run_passes(noisy(image), 25, backend="numpy")
    for weights in (passes.basic_weights, passes.final_weights):
        assert weights[:, :24].mean() > 5 * weights[:, 40:].mean()


def test_psnr():
    assert comparison.psnr(np.array([0, 20], np.uint8), np.array([10, 10], np.uint8), 1000) == pytest.approx(40)
    assert comparison.psnr(CLEAN, CLEAN, 255) == np.inf


def test_compare_scores_what_each_method_gives():
    profile = gpu_bm3d.Profile(hard_radius=3)
    scores = experiments.compare(CLEAN, 25, methods={"mine": profile, "same": unchanged, "mean": "mean"}).scores
    assert list(scores) == ["noisy", "mine", "same", "mean"]
    assert scores["mine"].psnr == pytest.approx(psnr(gpu_bm3d.denoise(NOISY, 25, profile=profile), CLEAN))
    assert scores["mean"].psnr == pytest.approx(psnr(baselines.mean(NOISY), CLEAN))
    assert scores["mine"].ssim > scores["mean"].ssim > scores["same"].ssim == scores["noisy"].ssim
    assert scores["mine"].seconds > scores["noisy"].seconds == 0


def test_compare_puts_channels_last_and_scores_them_all():
    colour = clean(16, 20, "astronaut")
    result = experiments.compare(np.moveaxis(colour, 2, 0), 25, methods="mean", channel_axis=0, seed=4)
    score = result.scores["noisy"]
    assert_array_equal(result.clean, colour)
    assert_array_equal(score.image, noisy(colour, seed=4).clip(0, 255))
    expected = metrics.structural_similarity(colour, score.image, data_range=255, channel_axis=2)
    assert score.ssim == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    "value, dtype, data_range, peak",
    [
        (0.5, float, None, 1),
        (1, float, None, 1),
        (1, np.uint8, None, 255),
        (2, float, None, 255),
        (256, np.uint16, None, 65535),
        (-300, np.int16, None, 65535),
        (1e6, float, None, 1e6),
        (100, np.uint16, 4095, 4095),
    ],
)
def test_the_peak_by_which_compare_scores(value, dtype, data_range, peak):
    image = np.full((8, 8), value, dtype)
    methods = {"off by a quarter": lambda noisy, sigma, channel_axis: np.full(noisy.shape, value - 0.25)}
    scores = experiments.compare(image, 1, methods=methods, data_range=data_range).scores
    assert scores["off by a quarter"].psnr == pytest.approx(20 * np.log10(peak / 0.25))


def test_with_a_noise_model_a_baseline_is_given_the_overall_sigma():
    given = []

    def watch(image, sigma, channel_axis):
        given.append(sigma)
        return image

    experiments.compare(CLEAN, noise=gpu_bm3d.WhiteNoise(7), methods={"watch": watch})
    assert given[-1] == pytest.approx(7, rel=0.05)


def test_compare_takes_a_sigma_map():
    sigmas = np.linspace(5, 30, CLEAN.shape[1])[None]
    scores = experiments.compare(CLEAN, sigmas, methods=["draft"], backend="numpy").scores
    assert scores["draft"].psnr > scores["noisy"].psnr + 5


def test_compare_moves_sigmas_channel_axis_with_the_images():
    sigmas = [[[1]], [[5]], [[20]]]
    result = experiments.compare(np.full((3, 40, 40), 100.0), sigmas, methods=["mean"], channel_axis=0)
    assert_allclose(result.scores["noisy"].image.std(axis=(0, 1)), [1, 5, 20], rtol=0.06)


def test_a_comparison_prints_as_a_table():
    score = comparison.Score(psnr=31.234, ssim=0.87654, seconds=0.5, image=CLEAN)
    assert str(experiments.Comparison(CLEAN, {"nl_means": score})).splitlines() == [
        "method    PSNR dB    SSIM  seconds",
        "nl_means    31.23  0.8765    0.500",
    ]


def test_a_comparisons_sheet_has_the_clean_image_and_every_result_with_a_detail():
    sheet = experiments.compare(clean(40, 40), 25, methods=["mean"]).sheet(columns=5, width=100)
    assert sheet.size == (GAP + 3 * (100 + GAP), GAP + CAPTION + 2 * (100 + GAP))


def test_a_sheet_shows_the_pixels_and_the_detail():
    image = np.zeros((10, 10), np.uint8)
    image[:5, 5:] = 200
    sheet = np.asarray(experiments.side_by_side({"a": image}, detail=(0, 5, 4), width=100))
    panel = sheet[GAP + CAPTION :, GAP:]
    assert panel[20, 24].tolist() == [0, 0, 0]
    assert panel[20, 74].tolist() == [200, 200, 200]
    assert panel[40, 70].tolist() == panel[20, 50].tolist() == [255, 255, 0]  # the detail's outline
    assert (panel[100 + GAP : 200 + GAP, :100] == 200).all()


def test_a_sheet_fills_its_rows_first_and_uses_one_scale():
    images = {name: np.full((4, 4), value) for name, value in (("a", 10.0), ("b", 12.0), ("c", 99.0))}
    sheet = np.asarray(experiments.side_by_side(images, value_range=(10, 20), columns=2, width=20))
    first = GAP + CAPTION + 10
    second = first + 20 + GAP + CAPTION
    assert sheet.shape == (GAP + 2 * (CAPTION + 20 + GAP), GAP + 2 * (20 + GAP), 3)
    assert [sheet[first, 16, 0], sheet[first, 42, 0], sheet[second, 16, 0]] == [0, 51, 255]
    assert sheet[GAP : GAP + CAPTION].min() < 128  # the captions


def test_a_sheet_shows_colour_without_alpha_and_averages_what_it_reduces():
    image = np.zeros((40, 40, 4), np.uint8)
    image[::2] = (200, 100, 50, 0)
    sheet = experiments.side_by_side({"a": image}, width=20)
    assert sheet.getpixel((GAP + 10, GAP + CAPTION + 10)) == (100, 50, 25)


def test_a_tall_image_is_drawn_at_most_two_widths_high():
    assert experiments.side_by_side({"a": np.zeros((100, 5))}, width=30).height == GAP + CAPTION + 60 + GAP


@pytest.mark.parametrize(
    "low, high, dtype, expected",
    [
        (100, 110, np.uint8, (0, 255)),
        (5, 40, np.uint8, (0, 255)),
        (-0.2, 1.3, float, (0, 1)),
        (-40, 300, float, (0, 255)),
        (5, 40, float, (5, 40)),
        (150, 250, float, (150, 250)),
        (0, 4000, np.uint16, (0, 4000)),
        (np.nan, np.nan, float, (0, 1)),
    ],
)
def test_the_usual_range(low, high, dtype, expected):
    assert drawing.usual_range(np.repeat([low, high], 10).astype(dtype)) == expected


def test_a_hot_pixel_does_not_set_the_range():
    image = np.linspace(0, 1, 10_000)
    image[0] = 1e6
    assert drawing.usual_range(image) == (0, 1)


@pytest.mark.parametrize("stripes", [np.s_[15:35:2, 50:70], np.s_[15:35, 50:70:2]], ids=["across", "down"])
def test_the_busiest_detail_is_found(stripes):
    image = np.zeros((80, 100), np.uint8)
    image[stripes] = 100
    assert drawing.busiest_detail(image) == (15, 50, 20)


@pytest.mark.parametrize("length, side", [(10, 10), (40, 16), (200, 50), (600, 128)])
def test_the_side_of_the_detail(length, side):
    assert drawing.busiest_detail(np.zeros((length, length + 9))).side == side


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: experiments.compare(CLEAN, 25, methods=["magic"]), "ksvd"),
        (lambda: experiments.compare(CLEAN[:6], 25), "at least 7x7"),
        (lambda: experiments.compare(np.zeros((2, 9, 9)), 25), "one image"),
        (lambda: experiments.compare(CLEAN * np.nan, 25), "needs a clean image"),
        (lambda: experiments.add_noise(NOISY), "what noise"),
        (lambda: experiments.find_group(NOISY, 25, (33, 0)), "row"),
        (lambda: experiments.find_group(NOISY, 25, (32, 41)), "column"),
        (lambda: experiments.run_passes(np.zeros((9, 9, 3)), 25), "one grey image"),
        (lambda: experiments.run_passes(NOISY, 0), "sigma"),
        (lambda: experiments.side_by_side({}), "at least one"),
        (lambda: experiments.side_by_side({"a": CLEAN}, detail=(33, 0, 8)), "not inside"),
        (lambda: experiments.side_by_side({"a": CLEAN, "b": CLEAN[0]}), "each of shape"),
        (lambda: experiments.side_by_side({"a": CLEAN[:0]}), "each of shape"),
        (lambda: experiments.side_by_side({"a": CLEAN}, columns=0), "columns"),
        (lambda: experiments.side_by_side({"a": CLEAN}, width=0), "width is 0"),
        (lambda: experiments.compare(CLEAN[:, :6], 25), "at least 7x7"),
        (lambda: experiments.compare(CLEAN, 25, data_range=-1, methods=[]), "data_range"),
        (lambda: experiments.add_noise(CLEAN, 25, noise=gpu_bm3d.WhiteNoise(7)), "sigma"),
        (lambda: experiments.add_noise(CLEAN, noise="camera"), "what noise"),
        (lambda: experiments.find_group(NOISY, 25, (-1, 0)), "row"),
        (lambda: experiments.find_group(NOISY, 25, (0, -1)), "column"),
        (lambda: experiments.find_group(NOISY[:5, :5], 25, (1, 0)), "row"),
        (lambda: experiments.find_group(NOISY[:5, :5], 25, (0, 1)), "column"),
        (lambda: experiments.find_group(NOISY, 25, (0, 0), stage="second"), "stage"),
        (lambda: experiments.run_passes(NOISY[:0], 25), "one grey image"),
        (lambda: experiments.run_passes(NOISY * np.nan, 25), "replace them$"),
        (lambda: experiments.run_passes(NOISY, 25, backend="abacus"), "backend"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize("dtype, expected", [(np.uint16, np.float32), (np.float64, np.float64)])
def test_noise_keeps_the_images_precision_and_takes_any_shape(dtype, expected):
    result = experiments.add_noise(np.full(5, 7, dtype), 2)
    assert result.dtype == expected
    assert_allclose(result, 7 + 2 * np.random.default_rng(0).standard_normal(5), rtol=1e-6)


def test_noise_is_added_to_the_image_with_its_channels_last():
    colour = clean(30, 40, "astronaut")
    result = experiments.add_noise(colour, [0, 10, 0], channel_axis=-1)
    assert result.flags.c_contiguous
    assert_allclose(np.sqrt(np.mean((result - colour) ** 2, axis=(0, 1))), [0, 10, 0], rtol=0.05)


def test_a_groups_spectrum_is_the_3d_transform_of_its_blocks():
    profile = gpu_bm3d.Profile(hard_transform="dct", hard_group=2, threshold=2)
    group = experiments.find_group(NOISY, 25, (32, 40), profile=profile, backend="numpy")
    spectrum = fft.dctn(group.blocks, norm="ortho")  # along two blocks, Haar's transform is the DCT
    assert_allclose(group.spectrum.ravel()[1:], spectrum.ravel()[1:], atol=1e-3)
    assert_allclose(group.filtered, fft.idctn(spectrum * (np.abs(spectrum) > 2 * 25), norm="ortho"), atol=1e-3)
    assert not np.signbit(group.shrunk[group.shrunk == 0]).any()


def test_the_second_pass_finds_its_group_in_the_basic_estimate():
    profile = gpu_bm3d.Profile(wiener_step=3, wiener_radius=3, wiener_group=4, noisy_share=0)
    basic = gpu_bm3d.denoise(NOISY, 25, profile=profile, stage="basic", backend="numpy")
    blocks = np.lib.stride_tricks.sliding_window_view(basic, (8, 8))
    distances = ((blocks[7:14, 18:25] - blocks[10, 21]) ** 2).sum(axis=(2, 3))
    nearest = np.transpose(np.unravel_index(np.argsort(distances, axis=None)[:4], distances.shape)) + np.array([7, 18])
    group = experiments.find_group(NOISY, 25, (10, 21), profile=profile, stage="final", backend="numpy")
    assert_array_equal(group.corners, nearest)


def test_an_image_smaller_than_a_block_has_one_position():
    assert experiments.find_group(NOISY[:5, :5], 25, (0, 0), backend="numpy").corners.tolist() == [[0, 0]]


def test_where_groups_count_alike_the_weights_are_each_passes_own_window():
    profile = gpu_bm3d.Profile(
        hard_step=8, hard_group=1, hard_beta=1, wiener_step=4, wiener_group=1, wiener_beta=3, weighted=False
    )
    passes = experiments.run_passes(NOISY[:8, :8], 25, profile=profile, backend="numpy")
    assert_allclose(passes.basic_weights, np.outer(np.kaiser(8, 1), np.kaiser(8, 1)), rtol=1e-5)
    assert_allclose(passes.final_weights, np.outer(np.kaiser(8, 3), np.kaiser(8, 3)), rtol=1e-5)
    assert_array_equal(passes.regions, np.zeros((8, 8), int), strict=True)


def test_the_weights_cover_the_pixels_that_only_segments_reach():
    step = np.repeat([[0.0, 200]], 4, axis=1).repeat(8, axis=0)
    passes = experiments.run_passes(step, 5, profile=gpu_bm3d.Profile(regions=2), backend="numpy")
    assert_array_equal(passes.regions, step > 0)
    assert np.isfinite(passes.final_weights).all()
    assert passes.final_weights.min() > 0


def test_the_passes_know_the_range_of_an_8_bit_image():
    dim = np.rint(NOISY[:16, :16] / 200).clip(0, 1).astype(np.uint8)  # for a range of 1, a sigma of 1 would be heavy
    assert experiments.find_group(dim, 1, (0, 0), profile="dft", backend="numpy").blocks.shape[1:] == (7, 7)


def test_compare_gives_a_profile_the_noise_model_and_the_backend_and_times_its_second_call():
    noise = gpu_bm3d.WhiteNoise(7)
    with (
        mock.patch.object(comparison, "denoise", side_effect=lambda image, **_: image) as denoise,
        mock.patch.object(comparison, "time", SimpleNamespace(perf_counter=iter([10.0, 12.5]).__next__)),
    ):
        scores = experiments.compare(CLEAN, noise=noise, methods=["fast"], backend="numpy").scores
    warm_up, timed = denoise.call_args_list
    assert warm_up.args[0].shape == (32, 32)
    assert timed.kwargs == {"profile": "fast", "channel_axis": None, "sigma": None, "noise": noise, "backend": "numpy"}
    assert scores["fast"].seconds == 2.5


def test_compare_gives_a_baseline_the_true_sigma_and_the_channel_axis():
    baseline = mock.Mock(side_effect=unchanged)
    experiments.compare(np.zeros((3, 7, 7)), 25, methods={"mine": baseline}, channel_axis=0)
    assert baseline.call_args.args[1] == 25
    assert baseline.call_args.kwargs == {"channel_axis": -1}


def test_compare_knows_every_profile_and_baseline():
    assert sorted(experiments.METHODS) == sorted([*gpu_bm3d.PROFILES, *baselines.__all__])


@pytest.mark.parametrize("low, high, is_clipped", [(0, 100, True), (-1, 100, False), (0, 101, False)])
def test_results_are_clipped_only_if_the_clean_image_is_within_the_range(low, high, is_clipped):
    image = np.linspace(low, high, 64).reshape(8, 8)
    score = experiments.compare(image, 50, methods=[], data_range=100).scores["noisy"]
    assert (np.ptp(score.image) == 100) == is_clipped
    assert score.ssim == pytest.approx(metrics.structural_similarity(image, score.image, data_range=100))


def test_a_comparisons_sheet_labels_each_result_and_takes_the_detail_from_the_clean_image():
    image = np.zeros((80, 100))
    image[15:35:2, 50:70] = 100
    score = comparison.Score(psnr=31.234, ssim=0.5, seconds=0.5, image=image[::-1])
    result = experiments.Comparison(image, {"mine": score})
    with mock.patch.object(comparison, "side_by_side") as draw:
        result.sheet()
        result.sheet(detail=None)
    automatic, without = draw.call_args_list
    assert list(automatic.args[0]) == ["clean", "mine, 31.23 dB"]
    assert automatic.args[0]["mine, 31.23 dB"] is score.image
    assert (automatic.kwargs, without.kwargs) == ({"detail": (15, 50, 20)}, {"detail": None})


def test_a_tables_first_column_holds_its_heading():
    score = comparison.Score(psnr=1, ssim=1, seconds=1, image=CLEAN)
    heading, row = str(experiments.Comparison(CLEAN, {"a": score})).splitlines()
    assert len(heading) == len(row)


def panel_of(image, **options):
    """Draw one image at its own size, and return its pixels on the sheet."""
    height, width = image.shape[:2]
    sheet = np.asarray(experiments.side_by_side({"a": image}, width=width, **options))
    return sheet[GAP + CAPTION :, GAP:][:height, :width]


def test_values_are_rounded_and_saturated_and_nan_is_black():
    panel = panel_of(np.array([[-5, 10.4, 10.6, 300, np.nan, np.inf]]), value_range=(0, 255))
    assert panel[0, :, 0].tolist() == [0, 10, 11, 255, 0, 255]


def test_an_empty_range_is_one_unit_wide():
    assert panel_of(np.array([[7, 7.2]]), value_range=(7, 7))[0, :, 0].tolist() == [0, 51]


@pytest.mark.parametrize("pixel, expected", [([10, 20], [10, 10, 10]), ([10, 20, 30], [10, 20, 30])])
def test_three_channels_are_drawn_in_colour_and_of_fewer_the_first_in_grey(pixel, expected):
    assert panel_of(np.uint8([[pixel]]))[0, 0].tolist() == expected


def test_the_first_image_sets_the_range_and_the_tallest_the_height():
    sheet = experiments.side_by_side({"a": np.full((2, 4), 200, np.uint8), "b": np.full((4, 4), 0.8)}, width=4)
    assert sheet.height == GAP + CAPTION + 4 + GAP
    assert sheet.getpixel((2 * GAP + 4, GAP + CAPTION)) == (1, 1, 1)


def test_an_image_and_its_detail_are_enlarged_without_smoothing():
    image = np.arange(8 * 10, dtype=np.uint8).reshape(8, 10)
    panel = np.asarray(experiments.side_by_side({"a": image}, detail=(6, 8, 2), width=20))[GAP + CAPTION :, GAP:]
    assert_array_equal(panel[:12, :20, 0], np.kron(image[:6], np.ones((2, 2))))
    assert_array_equal(panel[16 + GAP :, :20, 0][:20], np.kron(image[6:, 8:], np.ones((10, 10))))
    outline = np.argwhere((panel == (255, 255, 0)).all(axis=2))
    assert (outline.min(axis=0).tolist(), outline.max(axis=0).tolist()) == ([12, 16], [16, 20])


def test_a_thin_image_is_drawn_at_least_one_pixel_high():
    assert experiments.side_by_side({"a": np.zeros((1, 100))}, width=10).height == GAP + CAPTION + 1 + GAP


def test_a_label_is_drawn_on_one_line_above_its_image():
    def sheet(label):
        return np.asarray(experiments.side_by_side({label: np.ones((4, 40))}, value_range=(0, 1), width=60))

    assert_array_equal(sheet("a\n b"), sheet("a b"))
    inked_rows = np.flatnonzero((sheet("Ag") < 255).any(axis=(1, 2)))
    assert GAP < inked_rows.min() < inked_rows.max() < GAP + CAPTION
    assert len(inked_rows) > 10


@pytest.mark.parametrize(
    "low, high, is_unit",
    [
        (-0.99, 1, True),
        (-1.01, 1, False),
        (0.49, 1, True),
        (0.51, 1, False),
        (0, 0.26, True),
        (0, 0.24, False),
        (0, 1.99, True),
        (0, 2.01, False),
    ],
)
def test_how_far_an_image_may_be_from_0_to_1(low, high, is_unit):
    assert drawing.usual_range(np.repeat([low, high], 10)) == ((0, 1) if is_unit else (low, high))


def test_the_range_leaves_out_a_thousandth_at_each_end_and_what_is_not_finite():
    image = np.append(np.linspace(0, 10_000, 1001), [np.inf, -np.inf, np.nan])
    assert drawing.usual_range(image) == pytest.approx((10, 9990))


def test_missing_values_do_not_make_a_detail_busy():
    image = np.zeros((80, 100))
    image[60::2, 80:] = 100
    image[0, :3] = np.nan, np.inf, -np.inf
    assert drawing.busiest_detail(image) == (60, 80, 20)


@pytest.mark.parametrize("detail", [(-1, 0, 8), (0, -1, 8), (0, 41, 8), (0, 0, 0)])
def test_a_detail_must_be_inside_the_image(detail):
    with pytest.raises(ValueError, match="not inside"):
        experiments.side_by_side({"a": CLEAN}, detail=detail)


def test_a_sigma_for_each_channel_scales_the_seeds_own_noise():
    result = experiments.add_noise(np.zeros((2, 8, 9)), [1, 3], channel_axis=0, seed=5)
    assert_allclose(result, np.random.default_rng(5).standard_normal((2, 8, 9)) * [[[1]], [[3]]])
