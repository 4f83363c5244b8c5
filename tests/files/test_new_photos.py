"""JPEG 2000, JPEG XL, AVIF, HEIC and cameras' raw files."""

from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

from ..support import clean, need, psnr, rms
from .samples import ICC, assert_camera_exif, camera_exif, denoised, pixels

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


def write_dng(path, gain=0):
    """Write a Bayer mosaic with a black level of 256, and this much shot noise."""
    light = (clean(128, 128, "astronaut") / 255) ** 2.2 * 3000
    rows, columns = np.indices(light.shape[:2])
    mosaic = light[rows, columns, rows % 2 + columns % 2]
    mosaic = gain * np.random.default_rng(0).poisson(mosaic / gain) if gain else mosaic
    matrix = [each for value in (32406, -15372, -4986, -9689, 18758, 415, 557, -2040, 10570) for each in (value, 10000)]
    tags = [
        (50706, "B", 4, (1, 4, 0, 0)), (271, "s", 0, "Maker"), (50708, "s", 0, "Maker Camera"), (33421, "H", 2, (2, 2)),
        (33422, "B", 4, (0, 1, 1, 2)), (50714, "H", 1, 256), (50717, "H", 1, 4095), (50721, 10, 9, matrix),
        (50728, 5, 3, (1, 1) * 3),
    ]  # fmt: skip
    tifffile.imwrite(path, (mosaic + 256).clip(0, 4095).astype("u2"), photometric="cfa", extratags=tags, metadata=None)


def test_a_raw_file_is_denoised_as_a_mosaic_and_developed(command):
    rawpy = need("rawpy", "the extra raw")
    write_dng("clean.dng"), write_dng("noisy.dng", 25)
    status, text = command("denoise", "noisy.dng", "-o", "out")
    command("denoise", "clean.dng", "noisy.dng", "-o", "as is", "--sigma", 0)
    result, before, truth = map(tifffile.imread, ("out/noisy.tif", "as is/noisy.tif", "as is/clean.tif"))
    assert status == 0 and "Poisson noise" in text and result.dtype == "u2" and result.shape == (128, 128, 3)

    def score(image):  # each is developed to its own brightness
        return psnr(image * (truth.mean() / image.mean()) / 257, truth / 257)

    assert score(result) > score(before) + 3
    with rawpy.imread("clean.dng") as raw:
        assert np.corrcoef(raw.postprocess(use_camera_wb=True).ravel(), truth.ravel())[0, 1] > 0.99


def test_a_raw_file_beside_its_jpeg_is_no_clash(command):
    need("rawpy", "the extra raw")
    Path("in").mkdir(), write_dng("in/a.dng"), Image.fromarray(pixels(3)[0]).save("in/a.jpg")
    assert command("denoise", "in", "-o", "out", "--format", "tiff", "--sigma", 5)[0] == 0
    assert sorted(path.name for path in Path("out").iterdir()) == ["a.dng.tiff", "a.tiff"]
