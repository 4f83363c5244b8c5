from functools import partial

import numpy as np
import pytest

from gpu_bm3d import baselines
from gpu_bm3d.baselines import sparse

from .support import clean, noisy, psnr, rms

ALL = [
    getattr(baselines, name) if name != "ksvd" else partial(baselines.ksvd, iterations=1, atoms=64)
    for name in baselines.__all__
]


@pytest.mark.parametrize("method", ALL)
def test_each_denoises_in_any_units_shape_and_type(method):
    image = clean(48, 48, "astronaut")
    z = noisy(image)
    result = method(z, 25, channel_axis=-1)
    assert psnr(result, image) > psnr(z, image) + 5
    assert rms(method(z.T[None] / 256, 25 / 256, channel_axis=1)[0].T * 256, result) < 1.5
    for odd in (np.full((1, 1), 7, np.uint8), np.full((3, 20), 9, np.int16)):
        np.testing.assert_array_equal(method(odd, 5), odd, strict=True)
    with pytest.raises(ValueError, match="channel_axis"):
        method(z, 25)


def test_wavelet_rules():
    image = clean(128, 128)
    scores = {
        (mode, method): psnr(baselines.wavelet(noisy(image), 25, mode=mode, method=method), image)
        for mode in ("soft", "hard")
        for method in ("BayesShrink", "VisuShrink")
    }
    assert max(scores, key=scores.get) == ("soft", "BayesShrink") and min(scores, key=scores.get) == (
        "soft",
        "VisuShrink",
    )


def test_matching_pursuit_recovers_sparse_codes():
    rng = np.random.default_rng(0)
    dictionary = rng.standard_normal((100, 64)).astype(np.float32)
    dictionary /= np.linalg.norm(dictionary, axis=1, keepdims=True)
    codes = np.zeros((30, 100), np.float32)
    for i, row in enumerate(codes):
        row[rng.choice(100, i % 5, replace=False)] = rng.uniform(1, 3, i % 5)
    np.testing.assert_allclose(sparse.matching_pursuit(codes @ dictionary, dictionary, 1e-4), codes, atol=1e-3)


def test_learning_beats_the_fixed_dictionary():
    image = clean(128, 128, "brick")  # a texture, which has something to learn
    learned, fixed = (psnr(baselines.ksvd(noisy(image), 25, iterations=n), image) for n in (4, 0))
    assert learned > fixed + 0.5
