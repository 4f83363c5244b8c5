import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

import gpu_bm3d

from ..support import moving, noisy, rms
from .samples import read_pictures


@pytest.mark.parametrize("shape", [(9, 11), (9, 11, 3), (9, 11, 1), (3, 9, 11), (2, 2, 9, 11, 4)])
@pytest.mark.parametrize("dtype, order", [("f4", "C"), (">i2", "F")])
def test_shape_and_dtype_are_kept(through, shape, dtype, order):
    array = noisy(np.full(shape, 100)).astype(dtype, order)
    np.save("in.npy", array)
    expected = gpu_bm3d.denoise(array, 25, channel_axis=-1 if shape[-1] < 5 else None, profile="fast")
    assert_array_equal(np.load(through("in.npy")), expected, strict=True)
    assert rms(expected, 100) < 15


def test_nothing_is_unpickled(command):
    class Trap:
        def __reduce__(self):
            return os.mkdir, ("sprung",)

    np.save("in.npy", np.array([[Trap()]]))
    status, text = command("denoise", "in.npy", "-o", "out.npy")
    assert status == 1
    assert "object" in text
    assert not Path("sprung").exists()


def test_missing_pixels(command, through):
    array = noisy(np.full((9, 11), 100))
    array[2, 3] = np.nan
    np.save("in.npy", array)
    status, text = command("denoise", "in.npy", "-o", "out.npy")
    assert status == 1
    assert "(2, 3)" in text
    assert "--nan-policy omit" in text
    assert_array_equal(np.isnan(np.load(through("in.npy", None, "--nan-policy", "omit"))), np.isnan(array))


@pytest.mark.parametrize("kind, axis", [("video", {"time_axis": 0}), ("volume", {"z_axis": 1})])
def test_of_two_unnamed_axes_the_first_is_time_and_the_last_is_depth(through, kind, axis):
    array = noisy(moving(12, 16, 20).reshape(3, 4, 16, 20))
    np.save("in.npy", array)
    result = np.load(through("in.npy", None, "--stack", kind))
    assert_array_equal(result, gpu_bm3d.denoise(array, 25, profile="fast", **axis))
    assert rms(result, array) > 15


@pytest.mark.parametrize(
    "shape, samples_shape, model",
    [
        ((9, 3), (1, 9, 3, 1), "grey"),
        ((8, 9, 3), (1, 8, 9, 3), "rgb"),
        ((8, 9, 4), (1, 8, 9, 4), "other"),
        ((8, 9, 5), (8, 9, 5, 1), "grey"),
    ],
)
def test_a_short_last_axis_is_channels(tmp_path, shape, samples_shape, model):
    np.save(tmp_path / "in.npy", np.zeros(shape))
    (picture,) = read_pictures(tmp_path / "in.npy")
    assert (picture.samples.shape, picture.model) == (samples_shape, model)


@pytest.mark.parametrize("shape", [(8, 9), (8, 9, 3), (2, 8, 9), (2, 8, 9, 3)])
def test_pages_make_an_array_with_no_needless_axis(through, shape):
    array = np.arange(np.prod(shape), dtype="u2").reshape(shape)
    tifffile.imwrite("in.tif", array)
    assert_array_equal(np.load(through("in.tif", "out.npy", sigma=0)), array, strict=True)


def test_pages_of_different_types_make_no_array(refusal):
    for dtype in ("u1", "u2"):
        tifffile.imwrite("in.tif", np.zeros((8, 9), dtype), append=True)
    assert "make no one array" in refusal("in.tif", "out.npy")


@pytest.mark.parametrize(
    "array", [np.zeros(9), np.zeros((0, 9)), np.zeros((9, 9), complex)], ids=["1-D", "empty", "complex"]
)
def test_an_array_that_is_no_image(refusal, array):
    np.save("in.npy", array)
    assert "save an array of integers or floats with rows and columns" in refusal("in.npy")


def test_further_arrays_are_named(notes):
    with open("in.npy", "wb") as file:
        np.lib.format.write_array(file, np.zeros((8, 9)), version=(2, 0))
        np.save(file, np.zeros(3))
    assert notes("in.npy", "out.npy") == ["the output cannot keep its further arrays"]
