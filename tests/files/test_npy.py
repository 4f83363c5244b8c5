import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpu_bm3d

from ..support import noisy


@pytest.mark.parametrize("shape", [(9, 11), (9, 11, 3), (9, 11, 1), (3, 9, 11), (2, 2, 9, 11, 4)])
@pytest.mark.parametrize("dtype, order", [("f4", "C"), (">i2", "F")])
def test_shape_and_dtype_are_kept(through, shape, dtype, order):
    array = noisy(np.full(shape, 100)).astype(dtype, order)
    np.save("in.npy", array)
    expected = gpu_bm3d.denoise(array, 25, channel_axis=-1 if shape[-1] < 5 else None, profile="fast")
    assert_array_equal(np.load(through("in.npy")), expected, strict=True)


def test_nothing_is_unpickled(command):
    class Trap:
        def __reduce__(self):
            return os.mkdir, ("sprung",)

    np.save("in.npy", np.array([[Trap()]]))
    status, text = command("denoise", "in.npy", "-o", "out.npy")
    assert status == 1 and "object" in text and not Path("sprung").exists()


def test_missing_pixels(command, through):
    array = noisy(np.full((9, 11), 100))
    array[2, 3] = np.nan
    np.save("in.npy", array)
    status, text = command("denoise", "in.npy", "-o", "out.npy")
    assert status == 1 and "(2, 3)" in text and "--nan-policy omit" in text
    assert_array_equal(np.isnan(np.load(through("in.npy", None, "--nan-policy", "omit"))), np.isnan(array))
