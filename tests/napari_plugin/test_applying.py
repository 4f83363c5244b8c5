"""Apply gives what `denoise` gives, and so does the Python call that is shown."""

from concurrent.futures import CancelledError
from types import SimpleNamespace

import dask.array as da
import numpy as np
import pytest

import gpu_bm3d
from gpu_bm3d.napari import applying
from gpu_bm3d.napari import options as options_module
from gpu_bm3d.napari.python_call import python_call
from gpu_bm3d.napari.tasks import Task

from ..support import clean, denoised, need, psnr
from . import samples
from .samples import apply, colour, grey, hyperstack, options_for, run_call, source_of, video


def with_nan():
    image = grey()
    image[5:8, 9] = np.nan
    return image


def in_zarr():
    return need("zarr", "Zarr").array(video(), chunks=(1, 16, 16))


def in_xarray(data):
    return need("xarray", "xarray").DataArray(data)


def pyramid():
    image = grey(64, 96)
    return [image, image.reshape(32, 2, 48, 2).mean(axis=(1, 3))]


TCZ = {"time": 0, "channel": 1, "depth": 2}
RGB = {"channel": 2, "mix_channels": True}
LAZY = ("dask", "zarr", "lazy")
CASES = {
    "grey": (grey, {}),
    "tuned": (grey, {"sigma": 20.0, "profile": "fast", "strength": 1.25, "hot_pixels": True}),
    "named noise": (lambda: grey().clip(0).astype(np.uint16), {"noise": "poisson", "float_result": True}),
    "rgb": (colour, RGB),
    "rgba": (lambda: colour(alpha=True), {**RGB, "has_alpha": True, "float_result": True}),
    "nan": (with_nan, {}),
    "bool": (lambda: grey() > 100, {"sigma": 0.3}),
    "big-endian": (lambda: hyperstack()[0, 0].astype(">u2"), {}),
    "tczyx": (hyperstack, TCZ),
    "tczyx as volumes": (hyperstack, {**TCZ, "stack": "volume"}),
    "video": (video, {"time": 0, "stack": "video"}),
    "yxzt": (lambda: hyperstack()[:, 0].transpose(2, 3, 1, 0), {"depth": 2, "time": 3, "stack": "volume"}),
    "dask": (lambda: da.from_array(hyperstack()[0], chunks=16), {"channel": 0}),
    "long dask batch": (lambda: da.from_array(video(17, 16, 24), chunks=5).astype(int), {"float_result": True}),
    "zarr": (in_zarr, {}),
    "xarray": (lambda: in_xarray(colour(alpha=True)), {**RGB, "has_alpha": True}),
    "lazy xarray": (lambda: in_xarray(da.from_array(grey(), chunks=16)), {}),
    "pyramid": (pyramid, {}),
    "partly lazy pyramid": (lambda: [da.from_array(pyramid()[0]), pyramid()[1]], {"sigma": 25.0}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_call_that_is_shown_gives_the_same_result(case):
    make, choices = CASES[case]
    data = make()
    source = source_of(data)
    options = options_for(len(source.shape), **choices)
    results = apply(data, options)
    called = run_call(python_call("cells", source, options), "cells", data)
    for level, result, other in zip(source.levels, results, called if source.is_multiscale else [called], strict=True):
        assert isinstance(result, da.Array) == isinstance(other, da.Array) == any(word in case for word in LAZY)
        np.testing.assert_array_equal(np.asarray(result), np.asarray(other), strict=True)
        assert result.dtype == options.result_dtype(level.dtype)
        assert np.nanstd(np.asarray(result, float) - np.asarray(level)) > 0.05 * np.nanstd(np.asarray(level, float))


@pytest.mark.parametrize(("choices", "tile"), [({}, "IMAGE_TILE"), ({"time": 0, "stack": "video"}, "STACK_TILE")])
def test_the_call_takes_the_same_tiles(choices, tile, monkeypatch):
    monkeypatch.setattr(options_module, tile, 300)
    data = np.stack([samples.wide(32, 650 + frame)[:, frame:] for frame in range(4)])
    options = options_for(3, **choices)
    code = python_call("wide", source_of(data), options)
    assert f"rechunk(({48 if choices else 1}, 300, 300))" in code
    called = run_call(code, "wide", data)
    assert isinstance(called, np.ndarray)
    assert not np.array_equal(called, data)
    np.testing.assert_array_equal(apply(data, options)[0], called)


def test_a_plain_image_gets_a_plain_call():
    code = python_call("a", source_of(grey().astype(np.uint8)), options_for(2))
    assert code == "import gpu_bm3d\n\nimage = viewer.layers['a'].data\nresult = gpu_bm3d.denoise(image)"


@pytest.mark.parametrize("name", ['it\'s "1"\\', "a']; raise SystemExit #", "two\nlines", "{0} %s np.µm"])
def test_a_name_stays_text_in_the_call(name):
    data = pyramid()
    assert len(run_call(python_call(name, source_of(data), options_for(2, sigma=25.0)), name, data)) == 2


def test_each_choice_reaches_denoise():
    data = hyperstack()
    choices = {"stack": "volume", "sigma": 20.0, "profile": "fast", "strength": 1.25, "float_result": True}
    expected = denoised(data, 25, channel_axis=1, z_axis=2, profile="fast", opponent=False, dtype="float32")
    np.testing.assert_allclose(apply(data, options_for(5, **TCZ, **choices))[0], expected, atol=0.01, strict=True)


@pytest.mark.parametrize(
    ("choices", "keywords"),
    [
        ({"mix_channels": True}, {}),
        ({"mix_channels": False}, {"opponent": False}),
        ({"mix_channels": True, "noise": "poisson", "hot_pixels": True}, {"noise": "poisson", "hot_pixels": True}),
    ],
)
def test_colours_are_denoised_as_chosen_and_opacity_is_kept(choices, keywords):
    data = colour(alpha=True)
    (result,) = apply(data, options_for(3, channel=2, has_alpha=True, **choices))
    np.testing.assert_array_equal(result[..., :3], denoised(data[..., :3], channel_axis=-1, **keywords))
    np.testing.assert_array_equal(result[..., 3], data[..., 3])


def test_a_video_is_denoised_as_one():
    (result,) = apply(video(), options_for(3, time=0, stack="video"))
    np.testing.assert_array_equal(result, denoised(video(), time_axis=0, nan_policy="omit"))


def test_missing_pixels_stay_and_do_not_spread():
    (result,) = apply(with_nan(), options_for(2))
    np.testing.assert_array_equal(np.isnan(result), np.isnan(with_nan()))
    assert psnr(result[10:], clean()[10:]) > psnr(grey()[10:], clean()[10:]) + 4


def test_a_given_sigma_is_for_the_finest_level():
    fine, coarse = pyramid()
    results = apply([fine, coarse], options_for(2, sigma=40.0))
    np.testing.assert_array_equal(results[0], gpu_bm3d.denoise(fine, 40, nan_policy="omit"))
    np.testing.assert_array_equal(results[1], denoised(coarse, nan_policy="omit"))


@pytest.mark.parametrize("count", [3, 300])
def test_a_lazy_layer_is_not_read_and_its_graph_is_small(count):
    def unreadable(chunk):
        raise AssertionError("it was read")

    lazy = da.zeros((count, 64, 64), chunks=(1, 64, 64)).map_blocks(unreadable, meta=np.empty((0, 0, 0)))
    (result,) = apply(lazy, options_for(3))
    assert result.shape == lazy.shape
    assert len(result.dask.layers) < 200


class Watched(Task):
    """Notes each progress that it is told of, and cancels itself at a given one."""

    def __init__(self, stop_at=2):
        self.seen = []
        self.stop_at = stop_at
        super().__init__()

    progress = property(lambda self: self.seen[-1])

    @progress.setter
    def progress(self, value):
        self.seen.append(value)
        if value >= self.stop_at:
            self.cancel()


@pytest.fixture(params=["batch", "tiles"])
def four_pieces(request, monkeypatch):
    monkeypatch.setattr(options_module, "IMAGE_TILE", 300)
    data = video(4) if request.param == "batch" else samples.wide(32, 1200)
    return source_of(data), options_for(data.ndim, sigma=25.0)


def test_progress_runs_to_one(four_pieces):
    task = Watched()
    applying.denoise_source(*four_pieces, task)
    assert task.seen == [0, 0.25, 0.5, 0.75, 1]


def test_cancel_stops_the_work_after_the_piece_in_hand(four_pieces):
    task = Watched(stop_at=0.25)
    with pytest.raises(CancelledError):
        applying.denoise_source(*four_pieces, task)
    assert task.seen == [0, 0.25]


def test_a_result_that_cannot_fit_in_memory_is_refused(monkeypatch):
    monkeypatch.setattr(applying.psutil, "virtual_memory", lambda: SimpleNamespace(available=40 * 48 * 3))
    image = grey().astype(np.uint8)
    apply(image, options_for(2))
    with pytest.raises(MemoryError, match="Dask or Zarr"):
        apply(image, options_for(2, float_result=True))
