"""JPEG."""

import io
import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image, ImageFile, JpegImagePlugin

from gpu_bm3d.files.errors import DamageError, FileError
from gpu_bm3d.files.file_format import Size
from gpu_bm3d.files.jpeg import JPEG
from gpu_bm3d.files.picture import from_pixels

from ..support import rms
from .in_memory import box, by_pillow, coding, listed, measured, read, written
from .samples import denoised, pixels

RGB = pixels(3)[0]
PLAIN = by_pillow(RGB, "JPEG")
JFIF_END = 20  # in a file that Pillow wrote


def segment(marker, body):
    return struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body


def with_segments(*segments):
    return PLAIN[:JFIF_END] + b"".join(segments) + PLAIN[JFIF_END:]


def jfif(unit, across, down):
    return segment(0xE0, b"JFIF\0\1\1" + struct.pack(">BHH2x", unit, across, down))


@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
@pytest.mark.parametrize("progressive", [False, True])
def test_jpeg_is_written_at_high_quality(through, mode, progressive):
    Image.fromarray(pixels(3)[0]).convert(mode).save("in.jpg", quality=95, progressive=progressive)
    with Image.open(through("in.jpg")) as result:
        assert result.mode == mode
        assert ("progressive" in result.info) == progressive
        assert rms(result, denoised(np.array(Image.open("in.jpg")))) < 2


def test_a_phones_jpeg_with_a_second_picture(through):
    image = Image.fromarray(pixels(3)[0])
    image.save("in.jpg", "MPO", save_all=True, append_images=[image.reduce(2)])
    assert rms(Image.open(through("in.jpg")), denoised(np.array(Image.open("in.jpg")))) < 2


def test_a_resolution_too_fine_for_jpeg_is_named_and_not_wrapped(notes):
    Image.new("L", (16, 16), 90).save("in.png", dpi=(100_000, 100_000))
    assert notes("in.png", "out.jpg") == ["the output cannot keep its lossless coding, resolution"]
    assert "dpi" not in Image.open("out.jpg").info


def test_segments_are_kept_byte_for_byte_and_a_conversion_says_what_it_drops(notes):
    artist = b"Zo\xeb\0"  # in Latin-1
    record = b"\x1c\2\x78\0\3abc"
    segments = [
        segment(0xE1, b"Exif\0\0II*\0\x08\0\0\0\1\0\x3b\1\2\0\4\0\0\0" + artist + bytes(4)),
        segment(0xED, b"Photoshop 3.0\08BIM\4\4\0\0\0\0\0\x08" + record),
        segment(0xEB, b"a maker's own"),
        segment(0xFE, b"a comment"),
    ]
    Path("in.jpg").write_bytes(with_segments(*segments))

    assert notes("in.jpg", "out.jpg") == []
    assert b"".join(segments) in Path("out.jpg").read_bytes()
    assert notes("in.jpg", "out.png") == ["the output cannot keep its IPTC, APP11 segment, comment"]
    assert artist in Path("out.png").read_bytes()
    notes("in.jpg", "out.tif")
    assert artist in Path("out.tif").read_bytes()
    assert record in Path("out.tif").read_bytes()


def test_the_tables_are_those_of_quality_95_and_chroma_is_not_subsampled():
    result = Image.open(io.BytesIO(written(JPEG, from_pixels(RGB))))
    assert result.quantization == Image.open(io.BytesIO(by_pillow(RGB, "JPEG", quality=95))).quantization
    assert JpegImagePlugin.get_sampling(result) == 0


def test_the_sources_jfif_comes_first_and_once():
    own = jfif(unit=0, across=4, down=3)
    result = written(JPEG, read(JPEG, PLAIN[:2] + segment(0xFE, b"first") + own + PLAIN[JFIF_END:]))
    assert result[2:].startswith(own)
    assert result.count(b"JFIF") == 1


def test_cmyk_has_one_adobe_segment_and_no_jfif():
    cmyk = by_pillow(Image.fromarray(RGB).convert("CMYK"), "JPEG")
    picture = read(JPEG, cmyk[:2] + jfif(unit=0, across=1, down=1) + cmyk[2:])
    assert (picture.model, picture.kept) == ("cmyk", 0)
    result = written(JPEG, picture)
    assert result.count(b"Adobe") == 1
    assert b"JFIF" not in result


def test_the_index_of_further_pictures_is_dropped():
    assert b"MPF\0" not in written(JPEG, read(JPEG, with_segments(segment(0xE2, b"MPF\0II*\0\x08" + bytes(9)))))


def test_a_long_profile_and_long_resources_are_split_among_segments():
    long = np.random.default_rng(0).bytes(140_000)
    data = written(JPEG, from_pixels(RGB, icc=long, photoshop=long))
    assert Image.open(io.BytesIO(data)).info["icc_profile"] == long
    assert b"ICC_PROFILE\0\1\3" + long[:8] in data  # the first of three
    assert read(JPEG, data).photoshop == long


@pytest.mark.parametrize("length, fits", [(65504, True), (65505, False)])
def test_xmp_is_written_only_if_it_fits_one_segment(length, fits):
    assert ("XMP" in listed(JPEG, written(JPEG, from_pixels(RGB, xmp=bytes(length))))) == fits


def test_a_detailed_progressive_image_fits_the_encoders_buffer():
    picture = read(JPEG, by_pillow(RGB, "JPEG", progressive=True))
    picture.samples = 255 * np.random.default_rng(0).integers(0, 2, (1, 256, 256, 3), np.uint8)
    usual_buffer = ImageFile.MAXBLOCK
    assert Image.open(io.BytesIO(written(JPEG, picture))).info["progressive"]
    assert usual_buffer == ImageFile.MAXBLOCK


@pytest.mark.parametrize("bits, dtype", [(8, "u1"), (12, "u2"), (16, "u2")])
def test_lossless_stays_lossless_at_its_depth(bits, dtype):
    image = (pixels(1, "u2")[0] >> (16 - bits)).astype(dtype)
    picture = read(JPEG, imagecodecs.jpeg8_encode(image, lossless=True, bitspersample=bits))
    assert picture.max_sample == 2**bits - 1
    result = written(JPEG, picture)
    assert "lossless coding" in listed(JPEG, result)
    assert_array_equal(imagecodecs.jpeg8_decode(result), image, strict=True)


@pytest.mark.parametrize("channels", [1, 3])
def test_twelve_lossy_bits_stay_so(channels):
    data = imagecodecs.jpeg8_encode(pixels(channels, "u2")[0] >> 4, level=100, bitspersample=12, subsampling="444")
    assert measured(JPEG, data) == Size(pixels=960, bytes=960 * 8)
    result = written(JPEG, read(JPEG, data))
    assert "lossless coding" not in listed(JPEG, result)
    assert rms(imagecodecs.jpeg8_decode(result), imagecodecs.jpeg8_decode(data)) < 4.5


@pytest.mark.parametrize(
    "data, expected",
    [
        pytest.param(PLAIN + b"\0\xff\r\n ", set(), id="padding after the end"),
        pytest.param(with_segments(b"junk\xff\0\xff\xd0\xff\xff", segment(0xFE, b"a")), {"comment"}, id="padding"),
        pytest.param(with_segments(segment(0xEE, b"Adobe")), set(), id="Adobe"),
        pytest.param(with_segments(jfif(unit=2, across=9, down=9)), {"resolution"}, id="per centimetre"),
        pytest.param(with_segments(jfif(unit=0, across=4, down=3)), {"pixel aspect ratio"}, id="aspect"),
        pytest.param(with_segments(segment(0xE0, b"JFXX\0")), {"thumbnail"}, id="JFXX"),
        pytest.param(with_segments(segment(0xE1, b"http://ns.adobe.com/xmp/extension/")), {"extended XMP"}, id="XMP"),
        pytest.param(with_segments(segment(0xE1, b"Exif\0\0?") * 2), {"EXIF", "APP1 segment"}, id="a second EXIF"),
        pytest.param(PLAIN + PLAIN, {"further pictures or video"}, id="a second picture"),
        pytest.param(PLAIN + box(b"ftyp", b"mp42"), {"further pictures or video"}, id="a motion photo"),
        pytest.param(
            PLAIN[:-2] + segment(0xFE, b"\xff\xd9 is no end here") + PLAIN[-2:],
            {"segments between its scans"},
            id="a late comment",
        ),
    ],
)
def test_what_is_listed(data, expected):
    assert listed(JPEG, data) == expected


@pytest.mark.parametrize("marker, name", [(b"\xc0", "Huffman"), (b"\xc9", "arithmetic")])
def test_the_entropy_coding_is_named(marker, name):
    assert coding(JPEG, PLAIN.replace(b"\xff\xc0", b"\xff" + marker)) == {"entropy coding": name}


def test_a_huffman_table_before_the_frame_header_is_not_taken_for_it():
    assert measured(JPEG, with_segments(segment(0xC4, bytes(17)))).pixels == 24 * 40


def test_a_height_that_comes_after_the_pixels_is_refused():
    with pytest.raises(FileError, match="height only after"):
        measured(JPEG, PLAIN.replace(struct.pack(">BHH", 8, 24, 40), struct.pack(">BHH", 8, 0, 40)))


@pytest.mark.parametrize("marker", [0xC5, 0xC6, 0xC7, 0xCD, 0xCE, 0xCF])
def test_every_hierarchical_process_is_refused(marker):
    with pytest.raises(FileError, match="hierarchical"):
        measured(JPEG, PLAIN.replace(b"\xff\xc0", bytes([0xFF, marker])))


def test_a_file_with_no_frame_header_is_damaged():
    with pytest.raises(DamageError, match="no frame header"):
        measured(JPEG, PLAIN.replace(b"\xff\xc0", b"\xff\xfe"))


@pytest.mark.parametrize("dpi, expected", [((72, 65535), (72, 65535)), ((72, 65536), None)])
def test_the_finest_resolution_that_is_written(dpi, expected):
    assert Image.open(io.BytesIO(written(JPEG, from_pixels(RGB, dpi=dpi)))).info.get("dpi") == expected


def test_a_jpeg_is_read_as_lossy():
    assert not read(JPEG, PLAIN).lossless


def test_metadata_from_another_format_goes_in_the_segments_where_readers_look():
    data = written(JPEG, from_pixels(RGB, xmp=b"<x/>", photoshop=b"8BIM"))
    assert segment(0xE1, b"http://ns.adobe.com/xap/1.0/\0<x/>") in data
    assert segment(0xED, b"Photoshop 3.0\08BIM") in data
