from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from ..support import rms
from .samples import ICC, assert_camera_exif, camera_exif, denoised, pixels


@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
@pytest.mark.parametrize("progressive", [False, True])
def test_jpeg_is_written_at_high_quality(through, mode, progressive):
    Image.fromarray(pixels(3)[0]).convert(mode).save("in.jpg", quality=95, progressive=progressive)
    with Image.open(through("in.jpg")) as result:
        assert result.mode == mode and ("progressive" in result.info) == progressive
        assert rms(result, denoised(np.array(Image.open("in.jpg")))) < 2


@pytest.mark.parametrize("suffix", ["jpg", "webp"])
def test_icc_exif_and_xmp_are_kept(through, suffix):
    Image.fromarray(pixels(3)[0]).save(f"in.{suffix}", icc_profile=ICC, exif=camera_exif(), xmp=b"<x:xmpmeta/>")
    with Image.open(through(f"in.{suffix}")) as result:
        assert (result.size, result.info["icc_profile"], result.info["xmp"]) == ((40, 24), ICC, b"<x:xmpmeta/>")
    assert_camera_exif(f"out.{suffix}")


def test_a_phones_jpeg_with_a_second_picture(through):
    image = Image.fromarray(pixels(3)[0])
    image.save("in.jpg", "MPO", save_all=True, append_images=[image.reduce(2)])
    assert rms(Image.open(through("in.jpg")), denoised(np.array(Image.open("in.jpg")))) < 2


@pytest.mark.parametrize("channels", [3, 4])
@pytest.mark.parametrize("lossless", [False, True])
def test_webp_stays_lossless_if_it_was(through, channels, lossless):
    Image.fromarray(pixels(channels)[0]).save("in.webp", lossless=lossless, exact=True)
    expected = denoised(np.array(Image.open("in.webp")), alpha=channels == 4)
    result = np.array(Image.open(through("in.webp")))
    assert rms(result, expected) <= (0 if lossless else 3)
    assert_array_equal(result[..., 3:], expected[..., 3:])


@pytest.mark.parametrize("mode", ["L", "RGB", "P"])
def test_bmp(through, mode):
    Image.fromarray(pixels(3)[0]).convert(mode).save("in.bmp")
    shown = np.array(Image.open("in.bmp").convert("L" if mode == "L" else "RGB"))
    assert_array_equal(Image.open(through("in.bmp")), denoised(shown))


def test_bmp_with_alpha(through):
    image = pixels(4)[0]
    Path("in.bmp").write_bytes(imagecodecs.bmp_encode(image))
    assert_array_equal(Image.open(through("in.bmp")), denoised(image, alpha=True))


def test_grey_that_was_saved_as_colour_is_cleaned_as_grey(through):
    image = pixels()[0]
    Image.fromarray(image).convert("RGB").save("in.bmp")
    assert_array_equal(Image.open(through("in.bmp")), np.dstack([denoised(image)] * 3))


def test_a_jpegs_segments_are_kept_byte_for_byte_and_a_conversion_says_what_it_drops(command):
    exif = b"Exif\0\0II*\0\x08\0\0\0\1\0\x3b\1\2\0\4\0\0\0Zo\xeb\0\0\0\0\0"  # an artist, in Latin-1
    iptc = b"Photoshop 3.0\08BIM\4\4\0\0\0\0\0\x08\x1c\2\x78\0\3abc"
    bodies = {0xE1: exif, 0xED: iptc, 0xEB: b"a maker's own", 0xFE: b"a comment"}
    segments = [bytes([0xFF, marker]) + (len(body) + 2).to_bytes(2) + body for marker, body in bodies.items()]
    Image.fromarray(pixels(3)[0]).save("in.jpg")
    data = Path("in.jpg").read_bytes()
    Path("in.jpg").write_bytes(data[:20] + b"".join(segments) + data[20:])
    texts = [command("denoise", "in.jpg", "-o", name, "--sigma", 25)[1] for name in ("out.jpg", "out.png", "out.tif")]
    assert all(each in Path("out.jpg").read_bytes() for each in segments) and "note" not in texts[0]
    assert b"Zo\xeb\0" in Path("out.png").read_bytes() and "cannot keep its IPTC, APP11 segment, comment" in texts[1]
    assert all(each in Path("out.tif").read_bytes() for each in (b"Zo\xeb\0", iptc[-8:]))


def test_grey_in_a_webp_is_told_and_has_no_grey_profile(notes):
    profile = ICC[:16] + b"GRAY" + ICC[20:]
    Image.new("L", (16, 16), 90).save("in.png", icc_profile=profile)
    assert notes("in.png", "out.webp") == [
        "its grey is stored as RGB, since WebP has no grey",
        "the output cannot keep its colour profile",
    ]
    assert "icc_profile" not in Image.open("out.webp").info


def test_a_resolution_too_fine_for_jpeg_is_named_and_not_wrapped(notes):
    Image.new("L", (16, 16), 90).save("in.png", dpi=(100_000, 100_000))
    assert notes("in.png", "out.jpg") == ["the output cannot keep its lossless coding, resolution"]
    assert "dpi" not in Image.open("out.jpg").info


@pytest.mark.parametrize("mode", ["RGB", "RGBA"])
@pytest.mark.parametrize("orientation, expected", [(1, (300, 100)), (6, (100, 300))])
def test_each_axis_of_a_bmp_keeps_its_resolution(through, mode, orientation, expected):
    Image.new(mode, (16, 24)).save("in.png", dpi=(300, 100), exif=camera_exif(orientation))
    assert Image.open(through("in.png", "out.bmp", sigma=0)).info["dpi"] == pytest.approx(expected, abs=0.05)


def test_grey_with_alpha_in_a_bmp_is_told(notes):
    Image.new("LA", (16, 16), (90, 128)).save("in.png")
    assert notes("in.png", "out.bmp") == ["its grey is stored as RGB, since BMP has no grey with alpha"]
