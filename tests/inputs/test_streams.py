"""`denoise_iter`, and the streams of images and of planes behind it."""

from itertools import count, islice
from unittest import mock

import numpy as np
import pytest

import gpu_bm3d
from gpu_bm3d.inputs import streams

from ..support import clean, noisy


@pytest.mark.parametrize("sigma", [25, None])
def test_mixed_images_come_out_in_order_and_equal_shapes_are_batched(sigma):
    scenes = clean(20, 24), clean(33, 17, "astronaut"), clean(20, 24)
    images = [noisy(scenes[i % 3], seed=i) for i in range(16)]
    images[6] = np.clip(images[6], 0, 255).astype(np.uint8)
    with mock.patch.object(streams, "denoise_array", wraps=streams.denoise_array) as denoise_array:
        results = list(gpu_bm3d.denoise_iter(images, sigma, channel_axis=-1))
    for image, result in zip(images, results, strict=True):
        expected = gpu_bm3d.denoise(image, sigma, channel_axis=-1 if image.ndim == 3 else None)
        assert result.dtype == image.dtype
        np.testing.assert_allclose(result, expected, atol=1e-3)
    assert denoise_array.call_count <= 9


def test_it_is_lazy_and_a_buffer_may_be_reused():
    taken = count()

    def endless():
        frame = np.empty((9, 9))
        for value in taken:
            frame[:] = value + 10
            yield frame

    results = gpu_bm3d.denoise_iter(endless(), 1)
    assert [round(each.mean()) for each in islice(results, 600)] == list(range(10, 610))
    assert next(taken) <= 600 + streams.MOST_AHEAD


@pytest.mark.parametrize("bad, error", [(np.full((9, 9), np.nan), ValueError), ("photo.png", TypeError)])
def test_an_error_comes_after_the_images_before_it(bad, error):
    good = np.ones((9, 9))
    results = gpu_bm3d.denoise_iter([good, good, good, good, good, bad, good], 1)
    done = []
    with pytest.raises(error):
        done.extend(results)
    assert len(done) == 5


def test_bad_options_are_refused_at_the_call():
    with pytest.raises(ValueError, match="unknown profile"):
        gpu_bm3d.denoise_iter([], profile="finest")
    with pytest.raises(TypeError, match="'out'"):
        gpu_bm3d.denoise_iter([], out=None)


def test_progress(capsys):
    assert len(list(gpu_bm3d.denoise_iter([np.ones((9, 9))] * 3, 1, progress=True))) == 3
    assert "3/3" in capsys.readouterr().err
