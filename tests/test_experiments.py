import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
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
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
