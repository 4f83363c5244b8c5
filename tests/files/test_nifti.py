import gzip
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gpu_bm3d.files import storage

from ..support import moving, noisy, rms
from .samples import read_pictures
from .science import TRUTH, VOLUME, denoise_fast, library

AFFINE = np.array([[0, 2, 0, 5], [1, 0, 0, 6], [0, 0, 3, 7], [0, 0, 0, 1]])


@pytest.fixture
def nibabel():
    return library("nibabel")


@pytest.mark.parametrize(
    "name, kind", [("in.nii", "Nifti1Image"), ("in.nii.gz", "Nifti1Image"), ("in.nii", "Nifti2Image")]
)
@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_it_is_a_volume_with_its_geometry_and_scaling(nibabel, through, name, kind, dtype):
    image = getattr(nibabel, kind)(VOLUME.T, AFFINE, dtype=dtype)
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"a note"))
    nibabel.save(image, name)
    before = nibabel.load(name)
    same = nibabel.load(through(name, f"0{name}", sigma=0))
    after = nibabel.load(through(name, f"1{name}"))
    assert_array_equal(same.get_fdata(), before.get_fdata())
    assert after.header == before.header
    assert after.header.extensions == before.header.extensions
    assert after.dataobj.slope == before.dataobj.slope
    assert_allclose(after.get_fdata().T, denoise_fast(before.get_fdata().T, z_axis=0), atol=0.02)
    assert rms(after.get_fdata().T, TRUTH) < 10


@pytest.mark.parametrize(
    "shape, axes",
    [
        ((7,), []),
        ((7, 6), []),
        ((7, 6, 5), [("Z", 5)]),
        ((7, 6, 5, 4), [("T", 4), ("Z", 5)]),
        ((7, 6, 5, 4, 3), [("?", 3), ("T", 4), ("Z", 5)]),
    ],
)
def test_its_third_axis_is_depth_and_its_fourth_is_time(nibabel, tmp_path, shape, axes):
    nibabel.save(nibabel.Nifti1Image(np.zeros(shape, "i2"), AFFINE), tmp_path / "in.nii")
    (picture,) = read_pictures(tmp_path / "in.nii")
    assert list(picture.axes) == axes
    assert picture.samples.shape[2] == 7
    assert storage.inspect(tmp_path / "in.nii")[1] == (np.prod(shape), 352 + 2 * np.prod(shape))


@pytest.mark.parametrize("options, axis", [((), {"z_axis": 1}), (("--stack", "video"), {"time_axis": 0})])
def test_a_time_series_is_denoised_in_depth_unless_time_is_asked_for(nibabel, through, options, axis):
    series = noisy(moving(12, 16, 20).reshape(3, 4, 16, 20))
    nibabel.save(nibabel.Nifti1Image(series.T, AFFINE), "in.nii")
    result = nibabel.load(through("in.nii", None, *options)).get_fdata().T
    assert_array_equal(result, denoise_fast(series, **axis))
    assert rms(result, series) > 15


def test_a_big_endian_file_stays_so(nibabel, through):
    header = nibabel.Nifti1Header(endianness=">")
    nibabel.save(nibabel.Nifti1Image(VOLUME.T, AFFINE, header), "in.nii")
    assert through("in.nii", sigma=0).read_bytes() == Path("in.nii").read_bytes()


def test_floats_replace_scaled_integers_with_what_they_measure(nibabel, through):
    nibabel.save(nibabel.Nifti1Image(VOLUME.T, AFFINE, dtype="i2"), "in.nii")
    after = nibabel.load(through("in.nii", None, "--depth", "float", sigma=0))
    assert after.get_data_dtype() == "f4"
    assert (after.dataobj.slope, after.dataobj.inter) == (1, 0)
    assert_allclose(after.get_fdata().T, VOLUME, atol=0.01)


def test_nan_is_no_data(nibabel, through):
    volume = VOLUME.copy()
    volume[3, 4, 5] = np.nan
    nibabel.save(nibabel.Nifti1Image(volume.T, AFFINE), "in.nii")
    assert_array_equal(np.isnan(nibabel.load(through("in.nii")).get_fdata().T), np.isnan(volume))


@pytest.mark.parametrize("fields, alphas", [("RGB", 0), ("RGBA", 1)])
def test_colour(nibabel, through, refusal, fields, alphas):
    channels = np.random.default_rng(0).integers(0, 256, (5, 6, 7, len(fields)), "u1")
    voxels = channels.view([(name, "u1") for name in fields])[..., 0]
    nibabel.save(nibabel.Nifti1Image(voxels.T, AFFINE), "in.nii")
    (picture,) = read_pictures("in.nii")
    assert (picture.model, picture.kept) == ("rgb", alphas)
    assert_array_equal(picture.samples, channels)
    assert "always 8-bit" in refusal("in.nii", "out.nii", "--depth", "float")
    assert through("in.nii", sigma=0).read_bytes() == Path("in.nii").read_bytes()


def test_each_extension_is_listed(nibabel, tmp_path):
    image = nibabel.Nifti1Image(VOLUME, AFFINE)
    for code in (6, 6, 4):
        image.header.extensions.append(nibabel.nifti1.Nifti1Extension(code, b"more than sixteen bytes"))
    nibabel.save(image, tmp_path / "in.nii")
    entries = read_pictures(tmp_path / "in.nii")[0].inventory.entries
    assert [detail for part, detail in entries if part == "NIfTI extensions"] == ["code 6", "code 6 no. 2", "code 4"]


def test_labels_are_left_alone(nibabel, through):
    image = nibabel.Nifti1Image((TRUTH // 50).astype("u1"), np.eye(4))
    image.header.set_intent("label")
    nibabel.save(image, "in.nii")
    assert through("in.nii").read_bytes() == Path("in.nii").read_bytes()


def test_labels_with_no_intent_are_left_alone_too(nibabel, command):
    z, y, x = np.ogrid[:12, :64, :64]
    field = np.sin(x / 6 + z / 5) * np.cos(y / 8 - z / 7) + 0.3 * np.sin(x / 2) * np.sin(y / 2.5 + z)
    labels = np.array([0, 2, 3, 17, 41, 53], np.int16)[np.digitize(field, np.linspace(-0.6, 0.6, 5))]
    nibabel.save(nibabel.Nifti1Image(labels, np.eye(4)), "in.nii.gz")
    _, text = command("denoise", "in.nii.gz", "-o", "out.nii")
    assert "no noise was found" in text
    assert_array_equal(nibabel.load("out.nii").dataobj, labels)


def test_complex_numbers_are_refused(nibabel, refusal):
    nibabel.save(nibabel.Nifti1Image(VOLUME.astype("c8"), AFFINE), "in.nii")
    assert "complex numbers" in refusal("in.nii")


def test_a_huge_compressed_volume_is_refused_from_its_header(nibabel, refusal):
    header = nibabel.Nifti1Header()
    header.set_data_shape((30000, 30000, 30000))
    Path("in.nii.gz").write_bytes(gzip.compress(header.binaryblock + bytes(4)))
    assert "--max-pixels" in refusal("in.nii.gz", "out.nii.gz")


def test_a_size_that_is_not_positive_is_damage(nibabel, refusal):
    header = nibabel.Nifti1Header()
    header["dim"][:3] = (2, 5, 0)
    Path("in.nii").write_bytes(header.binaryblock + bytes(4))
    assert "not positive" in refusal("in.nii")


def test_voxels_follow_the_header_if_their_offset_is_0(nibabel, tmp_path):
    header = nibabel.Nifti1Header()
    header.set_data_shape(VOLUME.T.shape)
    (tmp_path / "in.nii").write_bytes(header.binaryblock + bytes(4) + VOLUME.tobytes())
    assert_array_equal(read_pictures(tmp_path / "in.nii")[0].samples[..., 0], VOLUME)


@pytest.mark.parametrize("intent, is_kept", [("estimate", False), ("label", True), ("vector", True), ("t test", False)])
def test_which_intents_are_left_alone(nibabel, tmp_path, intent, is_kept):
    image = nibabel.Nifti1Image(VOLUME, AFFINE)
    image.header.set_intent(intent)
    nibabel.save(image, tmp_path / "in.nii")
    (picture,) = read_pictures(tmp_path / "in.nii")
    assert picture.kept == len(picture.notes) == is_kept


def test_padding_before_the_voxels_is_no_extension(nibabel, tmp_path):
    header = nibabel.Nifti1Header()
    header.set_data_shape((2, 2))
    header["vox_offset"] = 384
    (tmp_path / "in.nii").write_bytes(header.binaryblock.ljust(384 + 16, b"\0"))
    parts = {entry.part for entry in read_pictures(tmp_path / "in.nii")[0].inventory.entries}
    assert parts == {"lossless coding", "NIfTI header and geometry"}


@pytest.mark.parametrize("field, value, cause", [("datatype", 1, "type binary"), ("vox_offset", -4, "not positive")])
def test_a_header_that_cannot_be_followed(nibabel, refusal, field, value, cause):
    header = nibabel.Nifti1Header()
    header.set_data_shape((2, 2))
    header[field] = value
    Path("in.nii").write_bytes(header.binaryblock + bytes(20))
    assert cause in refusal("in.nii")


def test_floats_with_a_scale_lose_it_once_it_is_applied(nibabel, through):
    header = nibabel.Nifti1Header()
    header.set_data_shape((2, 1))
    header.set_slope_inter(2, 10)
    header["vox_offset"] = 352
    Path("in.nii").write_bytes(header.binaryblock + bytes(4) + np.array([1, 3], "f4").tobytes())
    assert nibabel.load(through("in.nii", None, "--depth", "float", sigma=0)).get_fdata().tolist() == [[12], [16]]


@pytest.mark.parametrize("slope", [0, np.nan])
def test_a_header_with_no_slope_has_no_scale(nibabel, tmp_path, slope):
    header = nibabel.Nifti1Header()
    header.set_data_shape((2, 2))
    header["scl_slope"] = slope
    header["scl_inter"] = 5
    (tmp_path / "in.nii").write_bytes(header.binaryblock + bytes(20))
    assert read_pictures(tmp_path / "in.nii")[0].scale == (1, 0)
