"""NIfTI, FITS and MRC, each written and read back by its own library."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpu_bm3d

from ..support import moving, need, noisy, rms
from .samples import write_dicom

TRUTH = moving(10, 24, 32)
VOLUME = noisy(TRUTH)


def library(name):
    return need(name, "the extra science")


def fast(image, sigma=25, **options):
    return gpu_bm3d.denoise(image, sigma, profile="fast", **options)


@pytest.mark.parametrize(
    "name, kind", [("in.nii", "Nifti1Image"), ("in.nii.gz", "Nifti1Image"), ("in.nii", "Nifti2Image")]
)
@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_nifti_is_a_volume_with_its_geometry_and_scaling(through, name, kind, dtype):
    nibabel = library("nibabel")
    image = getattr(nibabel, kind)(
        VOLUME.T, np.array([[0, 2, 0, 5], [1, 0, 0, 6], [0, 0, 3, 7], [0, 0, 0, 1]]), dtype=dtype
    )
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"a note"))
    nibabel.save(image, name)
    before, same, after = map(nibabel.load, (name, through(name, f"0{name}", sigma=0), through(name, f"1{name}")))
    assert_array_equal(same.get_fdata(), before.get_fdata())
    assert after.header == before.header and after.header.extensions == before.header.extensions
    assert after.dataobj.slope == before.dataobj.slope
    assert_allclose(after.get_fdata().T, fast(before.get_fdata().T, z_axis=0), atol=0.02)


def test_a_nifti_of_labels_is_left_alone(through):
    nibabel = library("nibabel")
    image = nibabel.Nifti1Image((TRUTH // 50).astype("u1"), np.eye(4))
    image.header.set_intent("label")
    nibabel.save(image, "in.nii")
    assert through("in.nii").read_bytes() == Path("in.nii").read_bytes()


@pytest.mark.parametrize("kind", ["ImageHDU", "CompImageHDU"])
@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_fits_keeps_headers_masks_and_tables(through, kind, dtype):
    fits = library("astropy.io.fits")
    image, mask = (VOLUME[0] + 1000).astype(dtype), (TRUTH[0] > 99).astype("i2") * 40
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1, 2])])
    parts = [fits.PrimaryHDU(), getattr(fits, kind)(image, name="SCI"), fits.ImageHDU(mask, name="DQ"), table]
    parts[1].header["CRVAL1"] = 83.6, "degrees"
    fits.HDUList(parts).writeto("in.fits", checksum=True)
    image = fits.getdata("in.fits", "SCI")
    assert_array_equal(fits.getdata(through("in.fits", "same.fits", sigma=0), "SCI"), image)
    with fits.open(through("in.fits"), checksum=True) as after:
        assert after[1].data.dtype.name == np.dtype(dtype).name and rms(after[1].data, fast(image.astype("f4"))) < 0.5
        assert after[1].header.comments["CRVAL1"] == "degrees" and after[3].data["flux"].tolist() == [1, 2]
        assert_array_equal(after["DQ"].data, mask)


def test_a_blank_in_fits_stays_and_does_not_leak(through):
    fits = library("astropy.io.fits")
    image = noisy(np.full((32, 32), 500), 10).astype("i2")
    image[5:15, 5:15] = -32768
    fits.PrimaryHDU(image, fits.Header({"BLANK": -32768})).writeto("in.fits")
    for options in ((), ("--depth", "float")):
        result = fits.getdata(through("in.fits", None, "--overwrite", *options, sigma=10))
        assert (np.isnan(result) == (image < 0)).all() and rms(result[image > 0], 500) < 2


@pytest.mark.parametrize("is_volume", [True, False])
def test_mrc_is_a_volume_unless_it_is_a_stack_of_images(through, is_volume):
    mrcfile = library("mrcfile")
    with mrcfile.new("in.mrc", VOLUME) as file:
        file.set_volume() if is_volume else file.set_image_stack()
        file.voxel_size = 1.5
    assert_array_equal(mrcfile.read(through("in.mrc", "same.mrc", sigma=0)), VOLUME)
    with mrcfile.open(through("in.mrc")) as after:
        assert_array_equal(after.data, fast(VOLUME, z_axis=0 if is_volume else None))
        assert after.voxel_size.x == 1.5 and after.is_volume() == is_volume and after.validate()


@pytest.mark.parametrize("width", [8, 0x0AFF], ids=["like DICOM", "like JPEG XL"])
@pytest.mark.parametrize("name", ["in.mrc", "in.map"])
def test_an_mrc_whose_width_looks_like_a_signature(through, name, width):
    mrcfile = library("mrcfile")
    image = np.arange(4 * width, dtype="f4").reshape(4, width)
    mrcfile.write(name, image)
    assert_array_equal(mrcfile.read(through(name, "out.mrc", sigma=0)), image)


def test_fits_extensions_are_judged_by_whole_words_and_those_left_alone_are_named(command):
    fits = library("astropy.io.fits")
    light = VOLUME[0]
    codes = (TRUTH[0] > 99).astype("i4")
    measured = dict.fromkeys(("SCI", "SEGMENT10", "TERRA", "CONTINUUM", "BADEN"), light)
    others = dict.fromkeys(("WGT", "INVVAR", "VAR_POISSON", "SCI.ERR", "EXPMAP"), light)
    others |= dict.fromkeys(("PIXELDQ", "APERTURE", "NCOMBINE"), codes)
    parts = [fits.ImageHDU(data, name=name) for name, data in (measured | others).items()]
    fits.HDUList([fits.PrimaryHDU(), *parts]).writeto("in.fits")
    said = command("denoise", "in.fits", "-o", "out.fits", "--sigma", 25, "--profile", "draft")[1]
    with fits.open("out.fits") as after:
        alone = [name for name, data in (measured | others).items() if np.array_equal(after[name].data, data)]
    assert alone == list(others) and ", ".join(others) in " ".join(said.split())


def test_a_missing_extra_is_named_and_changes_no_folders_status(command, monkeypatch):
    write_dicom("in/a.dcm", VOLUME[0].astype("i2"))
    np.save("in/b.npy", VOLUME[0]), Path("in/c.czi").write_bytes(b"ZISRAWFILE")
    monkeypatch.setattr("gpu_bm3d.files.storage.find_spec", lambda name: None)
    status, text = command("denoise", "in", "-o", "out")
    assert status == 0 and "a.dcm: passed over" in text and "[science]" in text and "c.czi: passed over" in text
    assert command("denoise", "in/a.dcm", "-o", "a.dcm")[0] == 1


def test_a_huge_compressed_volume_is_refused_from_its_header(command):
    import gzip

    header = library("nibabel").Nifti1Header()
    header.set_data_shape((30000,) * 3)
    Path("in.nii.gz").write_bytes(gzip.compress(header.binaryblock + bytes(4)))
    assert "--max-pixels" in command("denoise", "in.nii.gz", "-o", "out.nii.gz")[1]


def test_a_nifti_of_labels_with_no_intent_is_left_alone_too(command):
    nibabel = library("nibabel")
    z, y, x = np.ogrid[:12, :64, :64]
    field = np.sin(x / 6 + z / 5) * np.cos(y / 8 - z / 7) + 0.3 * np.sin(x / 2) * np.sin(y / 2.5 + z)
    labels = np.array([0, 2, 3, 17, 41, 53], np.int16)[np.digitize(field, np.linspace(-0.6, 0.6, 5))]
    nibabel.save(nibabel.Nifti1Image(labels, np.eye(4)), "in.nii.gz")
    assert "no noise was found" in command("denoise", "in.nii.gz", "-o", "out.nii")[1]
    np.testing.assert_array_equal(nibabel.load("out.nii").dataobj, labels)
