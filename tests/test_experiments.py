import numpy as np
import pytest

import gpu_bm3d
from gpu_bm3d import experiments

from .support import clean, noisy, psnr, rms

Z = noisy(clean())


def test_noise_is_seeded():
    np.testing.assert_array_equal(experiments.add_noise(clean(), 25, seed=3), noisy(clean(), 25, 3))


@pytest.mark.parametrize("profile, stage", [("default", "basic"), ("fast", "final"), ("dft", "basic")])
def test_a_group(backend, profile, stage):
    group = experiments.find_group(Z, 25, (10, 21), profile=profile, stage=stage, backend=backend)
    side = group.blocks.shape[1]

    def blocks(image):
        return [np.pad(image, (0, 4), "symmetric")[y : y + side, x : x + side] for y, x in group.corners]

    assert group.corners[0].tolist() == [10, 21] and len(np.unique(group.corners, axis=0)) == len(group.corners) > 4
    np.testing.assert_allclose(group.blocks, blocks(Z), atol=1e-3)
    assert rms(group.filtered, blocks(clean())) < 0.75 * rms(group.blocks, blocks(clean()))
    assert (np.abs(group.shrunk) <= np.abs(group.spectrum)).all()


def test_the_passes(backend):
    passes = experiments.run_passes(Z, 25, profile="bounded", backend=backend)
    for stage in ("basic", "final"):
        assert (
            rms(getattr(passes, stage), gpu_bm3d.denoise(Z, 25, profile="bounded", stage=stage, backend=backend)) < 0.05
        )
    assert passes.basic_weights.min() > 0 and passes.final_weights.shape == Z.shape
    assert np.all(np.diff([clean()[passes.regions == region].mean() for region in range(3)]) > 0)


def test_compare_scores_what_each_method_gives():
    methods = {
        "mine": gpu_bm3d.Profile(hard_radius=3),
        "same": lambda image, sigma, channel_axis: image,
        "mean": "mean",
    }
    comparison = experiments.compare(clean(), 25, methods=methods)
    scores = comparison.scores
    assert scores["mine"].psnr == pytest.approx(psnr(gpu_bm3d.denoise(Z, 25, profile=methods["mine"]), clean()))
    assert scores["mine"].ssim > scores["mean"].ssim > scores["same"].ssim == scores["noisy"].ssim
    assert f"{scores['mean'].psnr:.2f}" in str(comparison).splitlines()[-1]
    assert comparison.sheet(columns=5, width=100).width == 5 * 106 + 6


def test_a_sheet_shows_the_pixels_and_the_detail():
    image = np.zeros((10, 10), np.uint8)
    image[:5, 5:] = 200
    sheet = np.asarray(experiments.side_by_side({"a": image}, detail=(0, 5, 4), width=100))
    assert [sheet[y, x, 0] for y, x in ((50, 30), (50, 80), (180, 30))] == [0, 200, 200]


@pytest.mark.parametrize(
    "call, message",
    [(lambda: experiments.compare(clean(), 25, methods=["magic"]), "ksvd"),
     (lambda: experiments.add_noise(Z), "what noise"),
     (lambda: experiments.find_group(Z, 25, (39, 0)), "row"), (lambda: experiments.side_by_side({}), "at least one")],
)  # fmt: skip
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
