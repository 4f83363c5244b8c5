from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gpu_bm3d.files import storage

from ..support import rms
from .samples import read_pictures
from .science import TRUTH, VOLUME, denoise_fast, library


@pytest.fixture
def mrcfile():
    return library("mrcfile")


def overwrite(path, offset, data):
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(data)


@pytest.mark.parametrize("is_volume", [True, False])
def test_it_is_a_volume_unless_it_is_a_stack_of_images(mrcfile, through, is_volume):
    with mrcfile.new("in.mrc", VOLUME) as file:
        if not is_volume:
            file.set_image_stack()
        file.voxel_size = 1.5
    assert_array_equal(mrcfile.read(through("in.mrc", "same.mrc", sigma=0)), VOLUME)
    with mrcfile.open(through("in.mrc")) as after:
        assert_array_equal(after.data, denoise_fast(VOLUME, z_axis=0 if is_volume else None))
        assert rms(after.data, TRUTH) < 12
        assert after.voxel_size.x == 1.5
        assert after.is_volume() == is_volume
        assert after.validate()


@pytest.mark.parametrize("name", ["in.mrcs", "in.st", "IN.ALI", "in.mrcs.gz"])
def test_particles_and_tilt_series_are_known_by_their_names(mrcfile, tmp_path, name):
    mrcfile.write(tmp_path / name, VOLUME)
    assert read_pictures(tmp_path / name)[0].default_stack == "frames"


def test_floats_get_a_new_mode_and_statistics_and_keep_the_extended_header(mrcfile, through):
    volume = VOLUME.astype("i2")
    with mrcfile.new("in.mrc", volume) as file:
        file.set_extended_header(np.frombuffer(b"sixteen letters.", "V1"))
    assert storage.inspect(Path("in.mrc"))[1] == (volume.size, 16 + volume.nbytes)
    overwrite("in.mrc", 76, bytes(12))  # the minimum, the maximum and the mean
    with mrcfile.open(through("in.mrc", None, "--depth", "float", sigma=0)) as after:
        assert_array_equal(after.data, volume.astype("f4"), strict=True)
        assert after.extended_header.tobytes() == b"sixteen letters."
        statistics = [after.header[name] for name in ("dmin", "dmax", "dmean", "rms")]
    assert_allclose(statistics, [volume.min(), volume.max(), volume.mean(), volume.std()], rtol=1e-5)


@pytest.mark.parametrize("dtype", [">f4", ">i2", ">u2", "<f2", "i1"])
def test_every_mode_and_byte_order(mrcfile, through, dtype):
    volume = (TRUTH // 2).astype(dtype)
    mrcfile.write("in.mrc", volume)
    assert_array_equal(read_pictures("in.mrc")[0].samples[..., 0], volume)
    assert_array_equal(mrcfile.read(through("in.mrc", sigma=0)), volume, strict=True)


@pytest.mark.parametrize("flags, value", [(0, 200), (1, -56)])
def test_imod_says_whether_bytes_are_signed(mrcfile, tmp_path, flags, value):
    mrcfile.write(tmp_path / "in.mrc", np.full((4, 4), -56, "i1"))
    overwrite(tmp_path / "in.mrc", 152, b"IMOD" + bytes([flags]))
    assert (read_pictures(tmp_path / "in.mrc")[0].samples == value).all()


@pytest.mark.parametrize("width", [8, 0x0AFF], ids=["like DICOM", "like JPEG XL"])
@pytest.mark.parametrize("name, has_stamp", [("in.mrc", True), ("in.map", True), ("in.mrc", False)])
def test_a_width_that_looks_like_a_signature(mrcfile, through, name, has_stamp, width):
    image = np.arange(4 * width, dtype="f4").reshape(4, width)
    mrcfile.write(name, image)
    if not has_stamp:
        overwrite(name, 208, bytes(4))
    assert_array_equal(np.load(through(name, "out.npy", sigma=0)), image)


def test_what_is_not_read(mrcfile, refusal):
    mrcfile.write("complex.mrc", VOLUME.astype("c8"))
    assert "its mode is 4" in refusal("complex.mrc")
    Path("text.mrc").write_bytes(b"no MRC at all. " * 100)
    assert "named like an MRC file" in refusal("text.mrc")


def test_big_endian_bytes_whose_width_is_a_multiple_of_256(mrcfile, tmp_path):
    image = np.arange(512).reshape(2, 256).astype("i1")
    with mrcfile.new(tmp_path / "in.mrc", np.zeros(image.shape, ">i2")) as file:
        file.header.mode = 0
    overwrite(tmp_path / "in.mrc", 1024, image.tobytes())
    assert_array_equal(read_pictures(tmp_path / "in.mrc")[0].samples[0, ..., 0], image)


def test_an_extended_header_is_listed_and_is_no_trailer(mrcfile, tmp_path):
    with mrcfile.new(tmp_path / "in.mrc", VOLUME) as file:
        file.set_extended_header(np.zeros(16, "V1"))
    parts = {entry.part for entry in read_pictures(tmp_path / "in.mrc")[0].inventory.entries}
    assert parts == {"lossless coding", "MRC header and geometry", "extended header"}


@pytest.mark.parametrize("offset, value", [(4, 0), (8, 0), (92, -1)], ids=["ny", "nz", "nsymbt"])
def test_a_size_that_is_not_positive_is_damage(mrcfile, refusal, offset, value):
    mrcfile.write("in.mrc", VOLUME)
    overwrite("in.mrc", offset, value.to_bytes(4, "little", signed=True))
    assert "not positive" in refusal("in.mrc")


def test_imods_stamp_says_nothing_of_wider_samples(mrcfile, tmp_path):
    mrcfile.write(tmp_path / "in.mrc", np.full((4, 4), -56, "i2"))
    overwrite(tmp_path / "in.mrc", 152, b"IMOD\0")
    assert (read_pictures(tmp_path / "in.mrc")[0].samples == -56).all()


@pytest.mark.parametrize("dtype", [">i1", ">f4"])
def test_the_byte_order_is_found_with_no_order_of_axes(mrcfile, tmp_path, dtype):
    image = np.arange(32).reshape(4, 8)
    with mrcfile.new(tmp_path / "in.mrc", np.zeros(image.shape, ">f4")) as file:
        file.header.mode = 0 if dtype == ">i1" else 2
        file.header.mapc = 0
    overwrite(tmp_path / "in.mrc", 1024, image.astype(dtype).tobytes())
    assert_array_equal(read_pictures(tmp_path / "in.mrc")[0].samples[0, ..., 0], image)
