"""With no options, each kind of noise comes out as well as it did. A change of 0.1 dB either way is to be looked at.

After fitting the estimator again, ``python -m tests.noise.test_quality`` prints the new figures.
"""

import numpy as np
import pytest

from gpu_bm3d import CorrelatedNoise, PoissonGaussianNoise, SpeckleNoise, denoise
from gpu_bm3d.experiments import add_noise

from ..support import clean, psnr, rms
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


def score(picture, noise):
    z, truth = pair(picture, noise)
    return 20 * np.log10(255 / rms(blind(z), truth))


@pytest.mark.parametrize("picture, noise", PINNED)
def test_the_psnr_is_pinned(picture, noise):
    assert score(picture, noise) == pytest.approx(PINNED[picture, noise], abs=0.1)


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
    z = add_noise(truth, noise=model, channel_axis=-1)
    assert psnr(blind(z), truth) > psnr(denoise(z, noise=model, channel_axis=-1), truth) - 0.3


if __name__ == "__main__":
    for case in PINNED:
        print(f"    {case}: {score(*case):.2f},")
