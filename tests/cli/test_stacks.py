import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

import gpu_bm3d

from ..support import moving, noisy

CLIP = noisy(moving(8, 24, 32))


def run(command, *options):
    status, text = command("denoise", "in.tif", "-o", "out.tif", "--sigma", 25, "--overwrite", *options)
    assert status == 0, text
    return tifffile.imread("out.tif"), text


@pytest.mark.parametrize(
    "kind, axes", [(None, {}), ("frames", {}), ("video", {"time_axis": 0}), ("volume", {"z_axis": 0})]
)
def test_planes_are_mixed_only_when_asked(command, kind, axes):
    tifffile.imwrite("in.tif", CLIP)
    result, text = run(command, *(("--stack", kind) if kind else ()))
    assert_array_equal(result, gpu_bm3d.denoise(CLIP, 25, **axes))
    assert text.count("hint:") == (kind is None)


@pytest.mark.parametrize("options, order", [({"imagej": True}, "TZCYX"), ({"ome": True}, "CZTYX")])
@pytest.mark.parametrize("kind, axis, letter", [("video", "time_axis", "T"), ("volume", "z_axis", "Z")])
def test_a_hyperstack_names_its_axes(command, options, order, kind, axis, letter):
    stack = noisy(np.broadcast_to(moving(1, 16, 20), (3, 4, 2, 16, 20)))
    tifffile.imwrite("in.tif", stack, photometric="minisblack", metadata={"axes": order}, **options)
    assert_array_equal(run(command, "--stack", kind)[0], gpu_bm3d.denoise(stack, 25, **{axis: order.index(letter)}))


def test_a_profile_that_cannot_says_so(command):
    tifffile.imwrite("in.tif", CLIP)
    status, text = command("denoise", "in.tif", "-o", "out.tif", "--stack", "video", "--profile", "best")
    assert status == 2 and "plane by plane" in text
