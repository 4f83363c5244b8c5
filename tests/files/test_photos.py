"""What several formats of photographs have in common."""

import io
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from gpu_bm3d.files.avif import AVIF
from gpu_bm3d.files.bmp import BMP
from gpu_bm3d.files.errors import FileError
from gpu_bm3d.files.file_format import Size
from gpu_bm3d.files.jpeg import JPEG
from gpu_bm3d.files.jpeg2000 import JPEG2000
from gpu_bm3d.files.jpegxl import JPEGXL
from gpu_bm3d.files.picture import from_pixels
from gpu_bm3d.files.png import PNG
from gpu_bm3d.files.webp import WEBP

from ..support import need, rms
from .in_memory import by_pillow, listed, measured, read, written
from .samples import ICC, assert_camera_exif, camera_exif, denoised, pixels

XMP = b"<x:xmpmeta/>"
# imagecodecs' encoder with its options for no loss, and its decoder.
LOSSLESS_CODECS = {
    "jp2": (imagecodecs.jpeg2k_encode, {"reversible": True}, imagecodecs.jpeg2k_decode),
    "j2k": (imagecodecs.jpeg2k_encode, {"reversible": True, "codecformat": "j2k"}, imagecodecs.jpeg2k_decode),
    "jxl": (imagecodecs.jpegxl_encode, {"lossless": True}, imagecodecs.jpegxl_decode),
    "avif": (imagecodecs.avif_encode, {"level": 100}, imagecodecs.avif_decode),
}


def name_of(file_format):
    return file_format.name


@pytest.mark.parametrize("suffix", LOSSLESS_CODECS)
@pytest.mark.parametrize("channels, dtype", [(1, "u1"), (3, "u1"), (4, "u1"), (3, "u2")])
def test_a_lossless_file_stays_lossless(through, suffix, channels, dtype):
    image, sigma = pixels(channels, dtype)
    encode, options, decode = LOSSLESS_CODECS[suffix]
    peak = np.iinfo(dtype).max
    if suffix == "avif" and dtype == "u2":  # which has 12 bits at most
        image >>= 4
        sigma /= 16
        peak = 4095
        options = options | {"bitspersample": 12}
    source = Path(f"in.{suffix}")
    source.write_bytes(encode(image, **options))

    copy = decode(through(source, f"copy.{suffix}", sigma=0).read_bytes())
    assert_array_equal(copy, image, strict=True)
    result = decode(through(source, sigma=sigma).read_bytes())
    assert_array_equal(result, np.minimum(denoised(image, sigma, alpha=channels == 4), peak), strict=True)


@pytest.mark.parametrize("suffix", ["jpg", "webp"])
def test_icc_exif_and_xmp_are_kept(through, suffix):
    Image.fromarray(pixels(3)[0]).save(f"in.{suffix}", icc_profile=ICC, exif=camera_exif(), xmp=b"<x:xmpmeta/>")
    with Image.open(through(f"in.{suffix}")) as result:
        assert (result.size, result.info["icc_profile"], result.info["xmp"]) == ((40, 24), ICC, b"<x:xmpmeta/>")
    assert_camera_exif(f"out.{suffix}")


@pytest.mark.parametrize("suffix", ["jp2", "jxl", "avif", "heic"])
def test_metadata_goes_there_and_back(through, suffix):
    need("pillow_heif", "the extra raw")
    Image.fromarray(pixels(3)[0]).save("in.png", exif=camera_exif(1), icc_profile=ICC)
    back = through(through("in.png", f"a.{suffix}", sigma=0), "back.png", sigma=0)
    assert_camera_exif(back, 1)
    assert rms(np.array(Image.open(back)), pixels(3)[0]) < 3
    assert suffix == "jxl" or Image.open(back).info["icc_profile"] == ICC


@pytest.mark.parametrize("file_format", [PNG, JPEG, WEBP, JPEG2000, JPEGXL, AVIF], ids=name_of)
def test_xmp_from_another_format_is_written_listed_and_read(file_format):
    data = written(file_format, from_pixels(pixels(3)[0], xmp=XMP))
    assert XMP in data
    assert "XMP" in listed(file_format, data)
    assert read(file_format, data).xmp == XMP


@pytest.mark.parametrize(
    "file_format, bytes_per_pixel",
    [(PNG, 3), (JPEG, 4), (WEBP, 4), (BMP, 4), (AVIF, 4), (JPEG2000, 12), (JPEGXL, 16)],
    ids=lambda value: getattr(value, "name", ""),
)
def test_the_size_is_known_from_the_header(file_format, bytes_per_pixel):
    data = written(file_format, from_pixels(pixels(3)[0]))
    assert measured(file_format, data) == Size(pixels=24 * 40, bytes=24 * 40 * bytes_per_pixel)


@pytest.mark.parametrize(
    "file_format, most_error", [(WEBP, 3), (JPEGXL, 2.2), (AVIF, 1.7)], ids=["webp", "jxl", "avif"]
)
def test_a_lossy_picture_is_written_lossy_at_a_high_quality(file_format, most_error):
    image = denoised(pixels(3)[0])
    result = read(file_format, written(file_format, from_pixels(image, lossless=False)))
    assert not result.lossless
    assert 0 < rms(result.samples[0], image) < most_error


@pytest.mark.parametrize("file_format", [WEBP, AVIF], ids=name_of)
def test_an_animation_is_refused(file_format):
    second = Image.fromarray(pixels(3, seed=1)[0])
    data = by_pillow(pixels(3)[0], file_format.name, save_all=True, append_images=[second], speed=10)
    with pytest.raises(FileError, match="animation"):
        read(file_format, data)


@pytest.mark.parametrize("file_format", [PNG, BMP], ids=name_of)
def test_a_lut_stays_and_its_values_are_read(file_format):
    values = pixels()[0]
    ramp = np.arange(256, dtype=np.uint8)
    lut = np.column_stack([ramp, ramp // 2, 255 - ramp]).tobytes()
    image = Image.fromarray(values)
    image.putpalette(lut)
    picture = read(file_format, by_pillow(image, file_format.name))
    assert_array_equal(picture.samples[0, ..., 0], values)
    assert picture.own_names == ["LUT"]
    result = Image.open(io.BytesIO(written(file_format, picture)))
    assert bytes(result.getpalette()) == lut
    assert_array_equal(result, values)


@pytest.mark.parametrize("file_format", [PNG, JPEG, BMP], ids=name_of)
def test_each_axis_has_its_own_resolution(file_format):
    data = by_pillow(pixels(3)[0], file_format.name, dpi=(300, 100))
    assert read(file_format, data).dpi == pytest.approx((300, 100), abs=0.02)
    assert "resolution" in listed(file_format, data)
    result = written(file_format, from_pixels(pixels(3)[0], dpi=(300, 100)))
    assert Image.open(io.BytesIO(result)).info["dpi"] == pytest.approx((300, 100), abs=0.02)
