"""`denoise_iter`, and the streams of images and of planes behind it."""

from itertools import count, islice, repeat
from unittest import mock

import numpy as np
import pytest

import gpu_bm3d
from gpu_bm3d.backends.device import Device
from gpu_bm3d.backends.numpy import NumpyBackend
from gpu_bm3d.common.layout import Layout
from gpu_bm3d.common.settings import Settings
from gpu_bm3d.inputs import plane_streams, streams
from gpu_bm3d.noise.given import noise_per_image

from ..support import clean, denoised, moving, noisy

DRAFT = Settings(profile="draft")
FRAMES = noisy(moving(4, 16, 16))


@pytest.mark.parametrize("sigma", [25, None])
def test_mixed_images_come_out_in_order_and_equal_shapes_are_batched(sigma):
    scenes = clean(20, 24), clean(33, 17, "astronaut"), clean(20, 24)
    images = [noisy(scenes[i % 3], seed=i) for i in range(16)]
    images[6] = np.clip(images[6], 0, 255).astype(np.uint8)
    with mock.patch.object(streams, "denoise_array", wraps=streams.denoise_array) as denoise_array:
        results = list(gpu_bm3d.denoise_iter(images, sigma, channel_axis=-1))
    for image, result in zip(images, results, strict=True):
        expected = denoised(image, sigma, channel_axis=-1 if image.ndim == 3 else None)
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


def item_of(array, sigma=None, noise=None, wanted=True, time_axis=None):
    layout = Layout.of(array.shape, channel_axis=None, time_axis=time_axis)
    per_image = noise_per_image(sigma, noise, layout)
    return streams.StreamItem(array=array, layout=layout, noise=per_image, source=None, found=[], wanted=wanted)


@pytest.mark.parametrize(
    "batch_values, expected",
    [(1 << 30, [1, 2, 4, 8, 16, 32, 64, 128, 256, 256]), (3 * 81, [1, 2, 3, 3, 3])],
    ids=["small images", "three fill a batch"],
)
def test_twice_as_many_are_read_ahead_each_time_up_to_a_limit(monkeypatch, batch_values, expected):
    monkeypatch.setattr(streams, "open_backends", lambda settings: [NumpyBackend()])
    monkeypatch.setattr(Device, "batch_values", batch_values)
    monkeypatch.setattr(streams, "denoise_held_items", lambda items, *_: [len(items)])
    counts = streams.denoise_items(repeat(item_of(np.ones((9, 9)), 1)), DRAFT)
    assert list(islice(counts, len(expected))) == expected


@pytest.mark.parametrize("dtype, expected", [(None, ">f4"), (np.dtype("f8"), "f8")])
def test_joined_items_keep_their_own_images_sigmas_and_dtype(dtype, expected):
    items = [item_of(FRAMES[i : i + 2].astype(">f4"), sigma) for i, sigma in ((0, 10), (2, 25))]
    with mock.patch.object(streams, "denoise_array", wraps=streams.denoise_array) as denoise_array:
        results = list(streams.denoise_held_items(items, DRAFT, dtype))
    assert denoise_array.call_count == 1
    for item, result in results:
        assert result.dtype == expected
        assert result.base is None  # or it would keep the whole batch in memory
        alone = denoised(item.array, item.noise[0, 0], profile="draft")
        np.testing.assert_allclose(result, alone, atol=1e-3)


def test_items_with_models_are_joined_beside_those_with_sigmas_and_each_is_told_its_own():
    faint = gpu_bm3d.WhiteNoise(10)
    heavy = gpu_bm3d.WhiteNoise(25)
    items = [item_of(FRAMES[0], noise=faint), item_of(FRAMES[1], 25), item_of(FRAMES[2], noise=heavy)]
    with mock.patch.object(streams, "denoise_array", wraps=streams.denoise_array) as denoise_array:
        list(streams.denoise_held_items(items, DRAFT, None))
    assert denoise_array.call_count == 2
    assert [item.found for item in items] == [[faint], [None], [heavy]]


def test_stacks_are_not_joined_into_a_batch_of_their_planes():
    items = [item_of(FRAMES[:4], 25, time_axis=0)] * 2
    with mock.patch.object(streams, "denoise_array", wraps=streams.denoise_array) as denoise_array:
        list(streams.denoise_held_items(items, DRAFT, None))
    assert [call.args[1].kind for call in denoise_array.call_args_list] == ["video", "video"]


@pytest.mark.parametrize("video", [False, True])
def test_a_stream_takes_a_dtype_and_missing_pixels(video):
    frames = FRAMES[:3].copy()
    frames[1, 4, 5] = np.nan
    results = list(gpu_bm3d.denoise_iter(frames, 25, video=video, dtype="f8", nan_policy="omit", profile="draft"))
    assert [result.dtype for result in results] == [np.float64] * 3
    np.testing.assert_array_equal(np.isnan(results), np.isnan(frames))


def test_a_change_of_dtype_starts_a_new_video():
    frames = [FRAMES[0], FRAMES[1].astype(np.int16)]
    results = gpu_bm3d.denoise_iter(frames, 25, video=True, profile="draft")
    assert [result.dtype for result in results] == [np.float32, np.int16]


@pytest.mark.parametrize(
    "frames, message",
    [([FRAMES[:2]], "one image at a time"), ([FRAMES[0], np.nan * FRAMES[1]], "frame 1 has 256 NaN")],
    ids=["a batch", "missing pixels"],
)
def test_a_bad_frame_is_named(frames, message):
    with pytest.raises(ValueError, match=message):
        list(gpu_bm3d.denoise_iter(frames, 25, video=True, profile="draft"))


@pytest.mark.parametrize(
    "options, message",
    [({"sigma": -1}, "negative"), ({"noise": "pink"}, "unknown noise"), ({"video": True}, "plane by plane")],
    ids=str,
)
def test_bad_noise_and_a_profile_that_takes_no_video_are_refused_at_the_call(options, message):
    with pytest.raises(ValueError, match=message):
        gpu_bm3d.denoise_iter([], profile="best", **options)


@pytest.fixture
def slabs_run(monkeypatch):
    """Give the layout of each slab that is denoised. Its result, and each plane's model, is its own number."""
    layouts = []

    def denoise_array(planes, layout, noise, settings, dtype, found):
        layouts.append(layout)
        found[:] = [len(layouts)] * len(planes)
        return np.full_like(planes, len(layouts))

    monkeypatch.setattr(plane_streams, "denoise_array", denoise_array)
    return layouts


@pytest.mark.parametrize("length, slab_lengths", [(48, [48]), (50, [48, 10])])
def test_a_streamed_plane_has_the_model_of_the_first_slab_that_holds_it(slabs_run, length, slab_lengths):
    items = [item_of(FRAMES[0], 25) for _ in range(length)]
    list(plane_streams.denoise_planes(items, DRAFT, None, kind="volume"))
    assert [layout.stack for layout in slabs_run] == [("volume", planes) for planes in slab_lengths]
    assert [item.found for item in items] == [[1]] * 48 + [[2]] * (length - 48)


@pytest.mark.parametrize("wanted, slabs, value", [(0, 1, 1), (42, 2, 1 + 3 / 9), (60, 1, 1), (99, 1, 1)])
def test_only_the_slabs_that_hold_a_wanted_plane_are_denoised(slabs_run, wanted, slabs, value):
    items = [item_of(FRAMES[0], 25, wanted=i == wanted) for i in range(100)]
    results = [result for _, result in plane_streams.denoise_planes(items, DRAFT, None)]
    assert len(slabs_run) == slabs
    assert [result is not None for result in results] == [item.wanted for item in items]
    np.testing.assert_allclose(results[wanted], value, rtol=1e-6)
