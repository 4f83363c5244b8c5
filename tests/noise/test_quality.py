"""Each kind of noise comes out as well as it did. A change of 0.1 dB either way is to be looked at.

After fitting the estimator again, ``python -m tests.noise.test_quality`` prints the new figures.
"""

import numpy as np
import pytest

from gpu_bm3d import CorrelatedNoise, PoissonGaussianNoise, SpeckleNoise
from gpu_bm3d.experiments import add_noise

from ..support import clean, denoised, photographed, psnr, rms
from .simulated import blind, pair

PINNED = {
    ("photograph", "white"): 41.55,
    ("photograph", "correlated"): 43.28,
    ("photograph", "uneven"): 34.46,
    ("photograph", "photons"): 25.46,
    ("photograph", "speckle"): 21.77,
    ("photograph", "camera"): 30.72,
    ("soft", "camera"): 46.85,
    ("stars", "detector"): 40.23,
    ("lattice", "white"): 34.29,
    ("body", "magnitude"): 41.34,
    ("body", "tomography"): 52.48,
}

# A camera's JPEG, by the gain of its sensor and its quality.
PINNED_JPEGS = {(6, 90): 36.96, (30, 75): 32.12}
# Correlated noise whose model is given, by the width of its Gaussian kernel. Matching needs the guide to be whitened.
PINNED_WIDTHS = {0.6: 32.38, 1.2: 28.43}


def score_jpeg(gain, quality):
    photo, truth = photographed(clean(128, 128, "astronaut"), gain, quality)
    return psnr(blind(photo), truth)


def score_correlated(width):
    taps = np.exp(-0.5 * (np.arange(-4, 5) / width) ** 2)
    model = CorrelatedNoise(20 * np.outer(taps, taps) / np.sum(taps**2))
    truth = clean(128, 128, "brick")
    return psnr(denoised(add_noise(truth, noise=model), noise=model), truth)


def score(picture, noise):
    observed, truth = pair(picture, noise)
    return 20 * np.log10(255 / rms(blind(observed), truth))


@pytest.mark.parametrize("picture, noise", PINNED)
def test_the_psnr_is_pinned(picture, noise):
    assert score(picture, noise) == pytest.approx(PINNED[picture, noise], abs=0.1)


@pytest.mark.parametrize("gain, quality", PINNED_JPEGS)
def test_the_psnr_of_a_cameras_jpeg_is_pinned(gain, quality):
    assert score_jpeg(gain, quality) == pytest.approx(PINNED_JPEGS[gain, quality], abs=0.1)


@pytest.mark.parametrize("width", PINNED_WIDTHS)
def test_the_psnr_under_a_given_spectrum_is_pinned(width):
    assert score_correlated(width) == pytest.approx(PINNED_WIDTHS[width], abs=0.1)


@pytest.mark.parametrize(
    "model",
    [
        PoissonGaussianNoise(2.5),
        SpeckleNoise(0.01),
        SpeckleNoise(0.2, "gamma"),
        CorrelatedNoise(2 * np.outer([1, 2, 1], [1, 2, 1])),
    ],
    ids=str,
)
@pytest.mark.parametrize("name", ["camera", "astronaut"])
def test_nothing_given_comes_near_the_model_given(model, name):
    truth = np.atleast_3d(clean(256, 256, name))
    observed = add_noise(truth, noise=model, channel_axis=-1)
    assert psnr(blind(observed), truth) > psnr(denoised(observed, noise=model, channel_axis=-1), truth) - 0.3


if __name__ == "__main__":
    for case in PINNED:
        print(f"    {case}: {score(*case):.2f},")
    for case in PINNED_JPEGS:
        print(f"JPEG {case}: {score_jpeg(*case):.2f}")
    for width in PINNED_WIDTHS:
        print(f"Width {width}: {score_correlated(width):.2f}")
