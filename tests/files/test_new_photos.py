"""JPEG 2000, JPEG XL, AVIF and HEIC."""

import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps

from ..support import need, rms
from .samples import ICC, assert_camera_exif, camera_exif, denoised, pixels
from .tools import ffmpeg, run

CODECS = {
    "jp2": ("jpeg2k", {"reversible": True}),
    "j2k": ("jpeg2k", {"reversible": True, "codecformat": "j2k"}),
    "jxl": ("jpegxl", {"lossless": True}),
    "avif": ("avif", {"level": 100}),
}


@pytest.mark.parametrize("suffix", CODECS)
@pytest.mark.parametrize("channels, dtype", [(1, "u1"), (3, "u1"), (4, "u1"), (3, "u2")])
def test_a_lossless_file_stays_lossless(through, suffix, channels, dtype):
    (image, sigma), (codec, options) = pixels(channels, dtype), CODECS[suffix]
    if suffix == "avif" and dtype == "u2":
        image, sigma, options = image >> 4, sigma / 16, options | {"bitspersample": 12}
    Path(f"in.{suffix}").write_bytes(getattr(imagecodecs, f"{codec}_encode")(image, **options))
    for level, expected in ((0, image), (sigma, denoised(image, sigma, channels == 4))):
        result = through(f"in.{suffix}", f"{level}.{suffix}", sigma=level).read_bytes()
        result = getattr(imagecodecs, f"{codec}_decode")(result)
        assert_array_equal(result, np.minimum(expected, 4095) if "bitspersample" in options else expected, strict=True)


@pytest.mark.parametrize("suffix", ["jp2", "jxl", "avif", "heic"])
def test_metadata_goes_there_and_back(through, suffix):
    need("pillow_heif", "the extra raw")
    Image.fromarray(pixels(3)[0]).save("in.png", exif=camera_exif(1), icc_profile=ICC)
    back = through(through("in.png", f"a.{suffix}", sigma=0), "back.png", sigma=0)
    assert_camera_exif(back, 1)
    assert rms(np.array(Image.open(back)), pixels(3)[0]) < 3
    assert suffix == "jxl" or Image.open(back).info["icc_profile"] == ICC


def test_heic_is_turned_once(through):
    heif = need("pillow_heif", "the extra raw")
    image = pixels(3)[0]
    heif.from_bytes("RGB", (40, 24), image.tobytes()).save(
        "in.heic", quality=-1, chroma=444, matrix_coefficients=0, exif=camera_exif().tobytes()
    )
    before, after = (np.array(heif.open_heif(path)) for path in ("in.heic", through("in.heic", sigma=0)))
    assert_array_equal(after, before)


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


@pytest.mark.parametrize("channels, dtype", [(1, "u2"), (2, "u2"), (3, "u2"), (4, "u2"), (3, "f4")])
def test_a_deep_jpeg_xl_is_marked_as_srgb(through, channels, dtype):
    image = pixels(channels, dtype)[0]
    np.save("in.npy", image)
    Path("in").write_bytes(imagecodecs.png_encode(image) if dtype == "u2" else Path("in.npy").read_bytes())
    assert b"sRGB transfer function" in run(f"jxlinfo {through('in', 'out.jxl', sigma=0)}")
    run("djxl out.jxl back.png --bits_per_sample 16")
    back = imagecodecs.png_decode(Path("back.png").read_bytes())
    assert_allclose(back, image if dtype == "u2" else 65535 * image, atol=0 if dtype == "u2" else 1)


@pytest.mark.parametrize("distance", [0, 1])
@pytest.mark.parametrize(
    "options", ["-x color_space=RGB_D65_DCI_Rel_SRG", "-x color_space=RGB_D65_202_Rel_PeQ --intensity_target 1000"]
)
def test_a_jpeg_xl_keeps_its_colour_space_and_light_levels(notes, options, distance):
    Image.fromarray(pixels(3)[0]).save("source.ppm")
    run(f"cjxl source.ppm in.jxl -e 1 -d {distance} {options}")
    assert notes("in.jxl", "out.jxl") == []
    before, after = (run(f"jxlinfo {name}").splitlines()[1:] for name in ("in.jxl", "out.jxl"))
    assert after == before != []
    assert "colour space" in notes("in.jxl", "out.png")[0]


@pytest.mark.parametrize("channels", [3, 4])
def test_a_lossy_jpeg_xl_with_a_profile_looks_as_it_did(notes, channels):
    profile = bytearray(ICC)
    power = profile.index(b"para") + 12
    profile[power : power + 4] = (2 << 16).to_bytes(4)  # sRGB's curve, with 2 in place of 2.4
    values = np.repeat([20, 40, 128, 220], 16)
    Image.fromarray(np.broadcast_to(values[:, None], (16, 64, channels)).astype("u1")).save(
        "source.png", icc_profile=bytes(profile)
    )
    run("cjxl source.png in.jxl -d 0.3")
    assert "its colours are converted to sRGB" in notes("in.jxl", "out.png")
    light = ((values / 255 + 0.055) / 1.055) ** 2
    result = np.array(Image.open("out.png"))
    assert_allclose(result[8, 8::16, 1], 255 * (1.055 * light[8::16] ** (1 / 2.4) - 0.055), atol=1.5)
    assert result.shape[2] == channels


def test_a_jpeg_xl_with_further_channels_is_not_misread(refusal):
    planes = np.stack([pixels()[0]] * 5)
    Path("in.jxl").write_bytes(imagecodecs.jpegxl_encode(planes, planar=True, photometric="gray"))
    assert "channels beside its colours" in refusal("in.jxl")


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_lossless_avif_has_its_metadata_and_its_turn_and_stays_exact(through, orientation):
    image = pixels(4)[0]
    Image.fromarray(image).save("in.png", exif=camera_exif(orientation), icc_profile=ICC)
    with Image.open(through("in.png", "out.avif", sigma=0)) as result:  # which has its orientation from the container
        assert result.info["icc_profile"] == ICC
        assert_array_equal(ImageOps.exif_transpose(result), ImageOps.exif_transpose(Image.open("in.png")))
    assert_camera_exif("out.avif", orientation)


@pytest.mark.parametrize("options", [{}, {"tile_rows": 1, "tile_cols": 1}], ids=["one tile", "four"])
@pytest.mark.parametrize("quality", [90, 100])
def test_an_avif_is_known_for_lossless_by_its_quantiser(notes, quality, options):
    Image.fromarray(np.tile(pixels()[0], (6, 4))).save("in.avif", quality=quality, speed=10, **options)
    assert notes("in.avif", "out.jpg") == (["the output cannot keep its lossless coding"] if quality == 100 else [])


def with_property(data, box):
    """Give the first item of an AVIF that Pillow wrote one more property."""
    data = bytearray(data)

    def span(kind):
        start = data.index(kind) - 4
        return start, start + int.from_bytes(data[start : start + 4])

    old_offset = (span(b"mdat")[0] + 8).to_bytes(4)
    start, end = span(b"ipma")
    data[start + 18] += 1
    data.insert(end, 0x80 | data[start + 18])
    data[span(b"ipco")[1] : span(b"ipco")[1]] = box
    for kind, more in ((b"ipma", 1), (b"ipco", len(box)), (b"iprp", len(box) + 1), (b"meta", len(box) + 1)):
        start, end = span(kind)
        data[start : start + 4] = (end - start + more).to_bytes(4)
    place = data.index(old_offset, span(b"iloc")[0])
    data[place : place + 4] = (span(b"mdat")[0] + 8).to_bytes(4)
    return bytes(data)


def test_an_avifs_crop_is_kept_and_other_formats_get_only_what_it_shows(notes):
    Image.fromarray(np.tile(pixels(3)[0], (4, 2, 1))).save("plain.avif", speed=10)  # 96 rows of 80
    crop = struct.pack(">I4s8i", 40, b"clap", 48, 1, 32, 1, -6, 1, 10, 1)
    Path("in.avif").write_bytes(with_property(Path("plain.avif").read_bytes(), crop))
    assert notes("in.avif", "out.avif") == [] and crop in Path("out.avif").read_bytes()
    assert notes("in.avif", "out.png") == ["the output cannot keep its pixels outside the crop"]
    top, left = (96 - 32) // 2 + 10, (80 - 48) // 2 - 6
    whole = imagecodecs.avif_decode(Path("plain.avif").read_bytes())
    assert_array_equal(Image.open("out.png"), whole[top : top + 32, left : left + 48])


def test_a_turned_photo_is_upright_in_jpeg_2000(through):
    image = pixels(3)[0]
    Image.fromarray(image).save("in.png", exif=camera_exif(6))
    written = through("in.png", "out.jp2", sigma=0)
    assert_array_equal(np.array(Image.open(written)), np.rot90(image, -1))
    back = Image.open(through(written, "back.png", sigma=0))
    assert_array_equal(np.array(ImageOps.exif_transpose(back)), np.rot90(image, -1))
