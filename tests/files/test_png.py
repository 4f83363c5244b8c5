"""PNG."""

import io
import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image, PngImagePlugin

from gpu_bm3d.files.errors import DamageError
from gpu_bm3d.files.picture import from_pixels
from gpu_bm3d.files.png import PNG

from .in_memory import coding, listed, measured, read, written
from .samples import ICC, assert_camera_exif, camera_exif, denoised, pixels


def decoded(path):
    return imagecodecs.png_decode(Path(path).read_bytes())


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_depth_and_channels_are_kept_and_alpha_is_untouched(through, channels, dtype):
    image, sigma = pixels(channels, dtype)
    Path("in.png").write_bytes(imagecodecs.png_encode(image))
    assert_array_equal(decoded(through("in.png", sigma=sigma)), denoised(image, sigma, channels % 2 == 0), strict=True)


@pytest.mark.parametrize("transparency", [None, 3, bytes(range(0, 256, 4))], ids=["opaque", "one", "graded"])
def test_a_palette_is_denoised_as_its_colours(through, transparency):
    options = {} if transparency is None else {"transparency": transparency}
    Image.fromarray(pixels(3)[0]).quantize(64).save("in.png", **options)
    shown = np.array(Image.open("in.png").convert("RGBA" if options else "RGB"))
    assert_array_equal(decoded(through("in.png")), denoised(shown, alpha=bool(options)))


def test_a_transparent_grey_becomes_alpha(through):
    image = pixels()[0]
    Image.fromarray(image).save("in.png", transparency=int(image[3, 3]))
    assert_array_equal(decoded(through("in.png"))[..., 1] == 0, image == image[3, 3])


def test_one_bit_stays_one_bit(through):
    Image.fromarray(pixels()[0] > 90).save("in.png")
    with Image.open(through("in.png", sigma=1)) as result:
        assert result.mode == "1"
        assert_array_equal(result, Image.open("in.png"))


def test_metadata_is_kept(through):
    chunks = PngImagePlugin.PngInfo()
    chunks.add_itxt("Title", "夜景")
    chunks.add(b"gAMA", (100000).to_bytes(4))
    Image.fromarray(pixels(3)[0]).save("in.png", icc_profile=ICC, exif=camera_exif(), dpi=(300, 150), pnginfo=chunks)
    assert Image.open(through("in.png")).info == Image.open("in.png").info
    assert_camera_exif("out.png")


def test_an_animation_is_not_cut_to_its_first_frame(command):
    first, second = (Image.fromarray(pixels(seed=seed)[0]) for seed in (0, 1))
    first.save("in.png", save_all=True, append_images=[second])
    status, text = command("denoise", "in.png", "-o", "out.png")
    assert status == 1 and "animation" in text and not Path("out.png").exists()


def test_chunks_in_the_samples_units_are_kept_only_with_those_units(notes):
    chunks = PngImagePlugin.PngInfo()
    chunks.add(b"bKGD", (200).to_bytes(2))
    Image.fromarray(pixels()[0]).save("in.png", pnginfo=chunks)
    assert notes("in.png", "same.png") == []
    assert b"bKGD\0\xc8" in Path("same.png").read_bytes()
    assert notes("in.png", "deep.png", "--depth", 16) == ["the output cannot keep its background colour"]


def chunk(kind, body=b""):
    return len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4)


def png_of(*chunks, row=bytes(4), depth=8, colour_type=0, interlace=0):
    """Return a file of one row of four pixels, with some chunks before them."""
    header = chunk(b"IHDR", struct.pack(">IIBB2xB", 4, 1, depth, colour_type, interlace))
    return (
        b"\x89PNG\r\n\x1a\n" + header + b"".join(chunks) + chunk(b"IDAT", zlib.compress(b"\0" + row)) + chunk(b"IEND")
    )


def density(across, down, unit):
    return chunk(b"pHYs", struct.pack(">IIB", across, down, unit))


@pytest.mark.parametrize("depth, row, values", [(2, b"\x1b", [0, 85, 170, 255]), (4, b"\x01\x8f", [0, 17, 136, 255])])
def test_a_few_bits_stay_so_and_are_rounded_to_the_nearest(depth, row, values):
    picture = read(PNG, png_of(row=row, depth=depth))
    assert picture.samples.ravel().tolist() == values
    picture.samples[..., 1:, :] -= 3
    result = written(PNG, picture)
    assert result[24] == depth
    assert imagecodecs.png_decode(result).ravel().tolist() == values


def test_pixels_that_fill_several_chunks_are_all_written():
    image = np.random.default_rng(0).integers(0, 256, (1100, 1000), np.uint8)
    assert_array_equal(Image.open(io.BytesIO(written(PNG, from_pixels(image)))), image)


@pytest.mark.parametrize(
    "kind, is_kept",
    [(b"prVt", True), (b"prVT", False), (b"sBIT", False)]
    + [(kind, True) for kind in (b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI", b"tIME", b"sCAL", b"sTER", b"pCAL")],
)
def test_a_chunk_is_kept_if_it_stays_true_of_new_pixels(kind, is_kept):
    assert (chunk(kind, b"\1") in written(PNG, read(PNG, png_of(chunk(kind, b"\1"))))) == is_kept


def test_a_lut_with_transparency_is_read_as_colours():
    lut = chunk(b"PLTE", np.arange(256, dtype=np.uint8).repeat(3).tobytes())
    assert read(PNG, png_of(lut, chunk(b"tRNS", b"\x80"), colour_type=3)).channels == 4


def test_a_density_with_no_unit_is_no_resolution():
    assert read(PNG, png_of(density(4, 3, unit=0))).dpi is None


@pytest.mark.parametrize(
    "data, expected",
    [
        pytest.param(png_of(density(1, 1, unit=0)), set(), id="square pixels"),
        pytest.param(png_of(density(4, 3, unit=0)), {"pixel aspect ratio"}, id="wide pixels"),
        pytest.param(png_of(chunk(b"sBIT", b"\x08")), set(), id="all bits"),
        pytest.param(png_of(chunk(b"sBIT", b"\x05")), {"count of significant bits"}, id="five bits"),
        pytest.param(png_of(chunk(b"gAMA", bytes(4))), {"colour space"}, id="gamma"),
        pytest.param(png_of(chunk(b"gAMA"), chunk(b"cHRM"), chunk(b"sRGB")), set(), id="overruled by sRGB"),
        pytest.param(png_of(chunk(b"gAMA"), chunk(b"iCCP")), {"colour profile"}, id="overruled by a profile"),
        pytest.param(png_of(chunk(b"cLLI")), {"HDR light levels"}, id="light levels"),
        pytest.param(png_of(chunk(b"zTXt", b"Title\0")), {"text"}, id="text"),
        pytest.param(png_of() + b"x", {"data after the image"}, id="trailer"),
    ],
)
def test_what_is_listed(data, expected):
    assert listed(PNG, data) == {"lossless coding", *expected}


def test_the_coding_is_named():
    assert coding(PNG, png_of()) == {"colour model": "direct colour", "interlacing": "none"}
    assert coding(PNG, png_of(colour_type=3, interlace=1)) == {"colour model": "a palette", "interlacing": "Adam7"}


@pytest.mark.parametrize("depth, colour_type, bytes_per_pixel", [(1, 0, 1), (16, 4, 4), (4, 3, 4), (16, 6, 8)])
def test_the_memory_is_that_of_the_decoded_samples(depth, colour_type, bytes_per_pixel):
    assert measured(PNG, png_of(depth=depth, colour_type=colour_type)).bytes == 4 * bytes_per_pixel


@pytest.mark.parametrize("missing", [1, 6, 12])
def test_a_file_that_lacks_some_of_its_last_chunk_is_damaged(missing):
    with pytest.raises(DamageError, match="ends before"):
        read(PNG, png_of()[:-missing])


def test_a_few_bits_with_a_transparent_grey_are_written_as_eight():
    data = png_of(chunk(b"tRNS", b"\0\1"), row=b"\x1b", depth=2)
    result = Image.open(io.BytesIO(written(PNG, read(PNG, data))))
    assert np.array(result)[0].tolist() == [[0, 255], [85, 0], [170, 255], [255, 255]]


def test_sixteen_bits_are_written_without_their_lut():
    image = pixels(1, np.uint16)[0]
    result = written(PNG, from_pixels(image, own={"palette": bytes(768)}))
    assert_array_equal(imagecodecs.png_decode(result), image, strict=True)


def test_a_palette_that_is_no_whole_colours_is_damage():
    with pytest.raises(DamageError, match="incomplete"):
        read(PNG, png_of(chunk(b"PLTE", bytes(4)), colour_type=3))


def test_a_file_that_starts_with_another_chunk_is_damaged():
    with pytest.raises(DamageError, match="no header"):
        measured(PNG, png_of().replace(b"IHDR", b"tEXt"))


def test_a_wrong_checksum_is_blamed_only_where_there_is_one():
    with pytest.raises(DamageError, match="'IHDR' chunk fails its checksum"):
        read(PNG, png_of().replace(b"\0\0\0\4\0\0\0\1", b"\0\0\0\3\0\0\0\1"))
    with pytest.raises(imagecodecs.PngError):
        read(PNG, png_of(row=b"") + b"a trailer, which is no chunk")


def test_a_palettes_background_is_not_carried_and_its_few_bits_are_not_kept():
    picture = read(PNG, png_of(chunk(b"PLTE", b"abc"), chunk(b"bKGD", b"\0"), row=b"\0", depth=2, colour_type=3))
    result = written(PNG, picture)
    assert b"bKGD" not in result
    assert imagecodecs.png_decode(result).tobytes() == b"abc" * 4
