"""JPEG 2000."""

import struct

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps

from gpu_bm3d.files.errors import DamageError, FileError
from gpu_bm3d.files.jpeg2000 import CODESTREAM, JPEG2000, codestream
from gpu_bm3d.files.picture import from_pixels

from .in_memory import box, by_pillow, coding, listed, measured, read, written
from .samples import ICC, camera_exif, pixels
from .tools import ffmpeg

RGB = pixels(3)[0]
GEOTIFF = box(b"uuid", bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03") + b"tags")


def colour_box(code):
    return box(b"colr", struct.pack(">B2xI", 1, code))


def definitions_box(*types):
    fields = b"".join(struct.pack(">3H", index, kind, 0 if kind else index + 1) for index, kind in enumerate(types))
    return box(b"cdef", len(types).to_bytes(2) + fields)


SRGB = colour_box(16)


def jp2(image, header=SRGB, metadata=b"", bits=8):
    """Return a lossless file with these boxes in its image header, and these beside it."""
    height, width, channels = np.atleast_3d(image).shape
    size = box(b"ihdr", struct.pack(">IIHBB2x", height, width, channels, bits - 1, 7))
    stream = imagecodecs.jpeg2k_encode(image, codecformat="j2k", reversible=True, bitspersample=bits, mct=False)
    start = box(b"jP  ", b"\r\n\x87\n") + box(b"ftyp", b"jp2 \0\0\0\0jp2 ")
    return start + box(b"jp2h", size + header) + metadata + box(b"jp2c", stream)


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_jpeg_2000_is_exact_for_the_strongest_colours(through, dtype):
    rows, columns = np.indices((96, 96)) // 8
    cells = (rows + columns) % 2
    image = (np.iinfo(dtype).max * np.dstack([cells, 1 - cells, cells])).astype(dtype)
    np.save("in.npy", image)
    assert_array_equal(imagecodecs.jpeg2k_decode(through("in.npy", "out.jp2", sigma=0).read_bytes()), image)


@pytest.mark.parametrize("subsampling", ["yuv420p", "yuv411p", "yuv410p"])
def test_a_jpeg_2000_with_subsampled_chroma_becomes_rgb(through, subsampling):
    across, down = {"yuv420p": (2, 2), "yuv411p": (4, 1), "yuv410p": (4, 4)}[subsampling]
    chroma = 32 * 32 // (across * down)
    planes = bytes([120]) * 32 * 32 + bytes([128 - 30]) * chroma + bytes([128 + 40]) * chroma
    ffmpeg(f"-f rawvideo -pix_fmt {subsampling} -s 32x32 -i - -c:v jpeg2000 -format j2k -pred 1 in.j2k", planes)
    expected = 120 + 1.402 * 40, 120 + 0.344 * 30 - 0.714 * 40, 120 - 1.772 * 30
    assert_allclose(np.load(through("in.j2k", "out.npy", sigma=0)), np.broadcast_to(expected, (32, 32, 3)), atol=1.5)


def test_a_turned_photo_is_upright_in_jpeg_2000(through):
    image = pixels(3)[0]
    Image.fromarray(image).save("in.png", exif=camera_exif(6))
    written = through("in.png", "out.jp2", sigma=0)
    assert_array_equal(np.array(Image.open(written)), np.rot90(image, -1))
    back = Image.open(through(written, "back.png", sigma=0))
    assert_array_equal(np.array(ImageOps.exif_transpose(back)), np.rot90(image, -1))


def test_the_header_gives_the_size_past_its_offset_and_the_deepest_channel():
    size = struct.pack(">4x4I16xH", 50, 30, 10, 5, 2)
    channels = bytes([0x80 | 11, 1, 1, 7, 1, 2])
    header = codestream.read_header(b"\xff\x4f\xff\x51" + size + channels)
    assert header._asdict() == {"height": 25, "width": 40, "channels": 2, "bits": 12, "is_subsampled": True}


@pytest.mark.parametrize("dtype, offset, max_sample", [("u2", 0, 4095), ("i2", 2048, 2047)])
def test_twelve_bits_stay_twelve(dtype, offset, max_sample):
    image = (pixels(1, "u2")[0] >> 4).astype(dtype) - offset
    picture = read(JPEG2000, jp2(image, colour_box(17), bits=12))
    assert picture.max_sample == max_sample
    result = written(CODESTREAM, picture)
    assert result[42] & 0x7F == 12 - 1  # the first channel's depth
    assert_array_equal(imagecodecs.jpeg2k_decode(result), image, strict=True)


@pytest.mark.parametrize(
    "header, metadata, model, kept",
    [
        pytest.param(SRGB, b"", "rgb", 1, id="unmarked"),
        pytest.param(SRGB + definitions_box(0, 0, 0, 1), GEOTIFF, "rgb", 1, id="alpha in a map"),
        pytest.param(SRGB + definitions_box(0, 0, 0, 2), b"", "rgb", 1, id="premultiplied"),
        pytest.param(SRGB + definitions_box(0, 0, 0, 65535), b"", "other", 0, id="a band"),
        pytest.param(SRGB, GEOTIFF, "other", 0, id="GeoJP2"),
        pytest.param(SRGB, box(b"asoc"), "other", 0, id="GMLJP2"),
        pytest.param(colour_box(12), b"", "cmyk", 0, id="CMYK"),
    ],
)
def test_whether_a_fourth_channel_is_alpha(header, metadata, model, kept):
    picture = read(JPEG2000, jp2(pixels(4)[0], header, metadata))
    assert (picture.model, picture.kept) == (model, kept)


def test_alpha_from_another_format_is_marked():
    assert definitions_box(0, 0, 0, 1) in written(JPEG2000, from_pixels(pixels(4)[0]))


def test_the_header_is_kept_only_while_it_describes_the_samples():
    header = SRGB + box(b"res ", box(b"resc", bytes(10)))
    picture = read(JPEG2000, jp2(RGB, header, GEOTIFF))
    assert header + GEOTIFF in written(JPEG2000, picture)
    picture.samples = picture.samples.astype("u2")
    deeper = written(JPEG2000, picture)
    assert header not in deeper
    assert GEOTIFF in deeper


def test_ycc_becomes_rgb_and_is_no_longer_called_ycc():
    picture = read(JPEG2000, jp2(np.full((16, 16, 3), (120, 128, 168), np.uint8), colour_box(18)))
    assert_allclose(picture.samples[0, 0, 0], (120 + 1.402 * 40, 120 - 0.714 * 40, 120), atol=1)
    assert SRGB in written(JPEG2000, picture)


def test_a_file_of_its_own_format_is_not_turned():
    exif = box(b"uuid", b"JpgTiffExif->JP2" + camera_exif(6).tobytes())
    picture = read(JPEG2000, jp2(RGB, metadata=exif))
    assert picture.exif == camera_exif(6).tobytes().removeprefix(b"Exif\0\0")
    assert_array_equal(imagecodecs.jpeg2k_decode(written(JPEG2000, picture)), RGB)


@pytest.mark.parametrize(
    "header, metadata, expected",
    [
        (SRGB, box(b"free"), set()),
        (colour_box(14), b"", {"colour space"}),
        (box(b"colr", b"\3\0\0" + ICC), b"", {"colour profile"}),
        (SRGB + box(b"res "), b"", {"resolution"}),
        (SRGB, GEOTIFF + box(b"uuid", bytes(16)) + box(b"xml "), {"georeferencing", "uuid box", "xml box"}),
    ],
    ids=["plain", "Lab", "profile", "resolution", "boxes"],
)
def test_what_is_listed(header, metadata, expected):
    assert listed(JPEG2000, jp2(RGB, header, metadata)) == {"lossless coding", *expected}


def test_a_second_codestream_is_listed():
    assert "further images" in listed(JPEG2000, jp2(RGB) + box(b"jp2c"))


def test_the_irreversible_wavelet_is_not_listed_as_lossless():
    assert listed(JPEG2000, by_pillow(RGB, "JPEG2000", irreversible=True)) == set()


@pytest.mark.parametrize("kind, message", [(b"moov", "Motion JPEG 2000"), (b"ftbl", "fragments")])
def test_a_file_with_no_codestream_of_its_own_is_refused(kind, message):
    with pytest.raises(FileError, match=message):
        measured(JPEG2000, box(b"jP  ", b"\r\n\x87\n") + box(kind))


def test_a_palette_is_read_as_its_colours_at_their_own_depth():
    colours = np.array([[255, 0, 10], [0, 200, 20], [30, 40, 250], [9, 9, 9]], np.uint8)
    indices = pixels()[0] % 4
    palette = box(b"pclr", struct.pack(">HB3B", 4, 3, 7, 7, 7) + colours.tobytes())
    mapping = box(b"cmap", b"".join(struct.pack(">HBB", 0, 1, column) for column in range(3)))
    data = jp2(indices, SRGB + palette + mapping, bits=2)
    picture = read(JPEG2000, data)
    assert_array_equal(picture.samples[0], colours[indices])
    assert picture.max_sample is None
    assert coding(JPEG2000, data) == {"colour model": "a palette"}
    assert coding(JPEG2000, written(JPEG2000, picture)) == {"colour model": "direct colour"}


def test_a_codestream_may_be_padded_but_must_have_its_end():
    stream = written(CODESTREAM, from_pixels(RGB))
    assert listed(CODESTREAM, stream + bytes(60)) == {"lossless coding"}
    with pytest.raises(DamageError, match="no end"):
        listed(CODESTREAM, stream[:-2])


@pytest.mark.parametrize(
    "stream, cause",
    [
        (bytes(50), "no header"),
        (b"\xff\x4f\xff\x51" + struct.pack(">4x4I16xH", 9, 9, 0, 0, 0), "no pixels"),
        (b"\xff\x4f\xff\x51" + struct.pack(">4x4I16xH3x", 9, 9, 9, 0, 1), "no pixels"),
        (b"\xff\x4f\xff\x51" + struct.pack(">4x4I16xH3x", 9, 9, 0, 9, 1), "no pixels"),
    ],
    ids=["no marker", "no channels", "no width", "no height"],
)
def test_a_broken_codestream_is_damage(stream, cause):
    with pytest.raises(DamageError, match=cause):
        codestream.read_header(stream)


def test_a_file_that_ends_before_its_codestream_is_damaged():
    with pytest.raises(DamageError, match="before its pixels"):
        measured(JPEG2000, box(b"jP  ", b"\r\n\x87\n"))


def test_an_unknown_box_in_the_header_is_listed():
    assert "opct box" in listed(JPEG2000, jp2(RGB, SRGB + box(b"opct")))


def test_a_comment_is_sought_only_before_the_first_tile():
    comment = struct.pack(">3H", 0xFF64, 5, 1) + b"a"
    assert codestream.comments(b"\xff\x4f" + comment + b"\xff\x90\0\2" + comment) == [b"\0\1a"]


def test_the_header_is_not_kept_for_samples_that_were_stretched():
    picture = read(JPEG2000, jp2(pixels(1, "u2")[0] >> 4, colour_box(17), bits=12))
    picture.max_sample = None
    assert box(b"ihdr", struct.pack(">IIHBB2x", 24, 40, 1, 16 - 1, 7)) in written(JPEG2000, picture)


@pytest.mark.parametrize("colour, is_transformed", [((127, 0, 127), 1), ((128, 0, 0), 0), ((128, 128, 0), 0)])
def test_the_colour_transform_is_used_only_where_it_cannot_overflow(colour, is_transformed):
    stream = written(CODESTREAM, from_pixels(np.full((8, 8, 3), colour, np.uint8)))
    assert stream[stream.index(b"\xff\x52") + 8] == is_transformed
