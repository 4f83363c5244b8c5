"""With --stack, the planes in one file are one stack."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

import gpu_bm3d

from ..support import denoised, moving, need, noisy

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
    assert_array_equal(result, denoised(CLIP, 25, **axes))
    assert text.count("hint:") == (kind is None)


@pytest.mark.parametrize("options, order", [({"imagej": True}, "TZCYX"), ({"ome": True}, "CZTYX")])
@pytest.mark.parametrize("kind, axis, letter", [("video", "time_axis", "T"), ("volume", "z_axis", "Z")])
def test_a_hyperstack_names_its_axes(command, options, order, kind, axis, letter):
    stack = noisy(np.broadcast_to(moving(1, 16, 20), (3, 4, 2, 16, 20)))
    tifffile.imwrite("in.tif", stack, photometric="minisblack", metadata={"axes": order}, **options)
    assert_array_equal(run(command, "--stack", kind)[0], denoised(stack, 25, **{axis: order.index(letter)}))


@pytest.mark.parametrize("count, has_hint", [(3, False), (4, True)])
def test_the_hint_takes_four_planes(command, count, has_hint):
    tifffile.imwrite("in.tif", CLIP[:count], photometric="minisblack")
    assert ("--stack" in run(command)[1]) == has_hint


def test_a_profile_with_no_stacks_takes_a_volume_plane_by_plane_and_says_so(command):
    nibabel = need("nibabel", "the extra science")
    volume = CLIP[:2, :16, :16]
    nibabel.save(nibabel.Nifti1Image(volume.T, np.eye(4)), "in.nii")
    text = command("denoise", "in.nii", "-o", "out.nii", "--sigma", 25, "--profile", "frat", "--backend", "numpy")[1]
    assert "note: this profile takes it plane by plane" in text
    expected = gpu_bm3d.denoise(volume, 25, profile="frat", backend="numpy")
    assert_array_equal(nibabel.load("out.nii", mmap=False).get_fdata().T, expected)


def test_a_profile_with_no_stacks_refuses_the_option(command):
    tifffile.imwrite("in.tif", CLIP)
    status, text = command("denoise", "in.tif", "-o", "out.tif", "--stack", "video", "--profile", "best")
    assert status == 2
    assert "plane by plane" in text
