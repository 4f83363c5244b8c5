from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from .samples import ICC, assert_camera_exif, camera_exif, denoised, pixels

LAYOUT = "photometric", "planarconfig", "compression", "predictor", "tile", "extrasamples", "bitspersample", "shape"


def layout(path):
    with tifffile.TiffFile(path) as tiff:
        pages = [[getattr(page.aspage(), name) for name in LAYOUT] for page in tiff.pages]
        series = [(each.shape, each.axes) for each in tiff.series]
        return {"byte order": tiff.byteorder, "is BigTIFF": tiff.is_bigtiff, "pages": pages, "series": series}


def stack(*shape, dtype=np.uint8):
    """Return noisy grey images in a stack of this shape, and their results."""
    _, sigma = pixels(1, dtype)
    images = [pixels(1, dtype, seed)[0] for seed in range(np.prod(shape))]
    results = [denoised(image, sigma) for image in images]
    return np.reshape(images, (*shape, 24, 40)), np.reshape(results, (*shape, 24, 40))


@pytest.mark.parametrize("dtype", ["u1", "u2", "u4", "i1", "i2", "i4", "f2", "f4", "f8"])
@pytest.mark.parametrize("channels", [1, 3])
def test_every_sample_type(through, channels, dtype):
    image, sigma = pixels(channels, dtype)
    tifffile.imwrite("in.tif", image, photometric="rgb" if channels == 3 else None)
    assert_array_equal(tifffile.imread(through("in.tif", sigma=sigma)), denoised(image, sigma), strict=True)


@pytest.mark.parametrize(
    "options",
    [
        {"compression": "lzw"},
        {"compression": "zlib", "predictor": True},
        {"compression": "packbits"},
        {"byteorder": ">"},
        {"tile": (16, 16)},
        {"bigtiff": True},
        {"rowsperstrip": 5},
    ],
    ids=str,
)
@pytest.mark.parametrize("channels, dtype", [(1, "f4"), (3, "u2"), (4, "u2")])
def test_the_layout_is_kept(through, channels, dtype, options):
    image, sigma = pixels(channels, dtype)
    tifffile.imwrite("in.tif", image, **options)
    assert layout(through("in.tif", sigma=sigma)) == layout("in.tif")
    assert_array_equal(tifffile.imread("out.tif"), denoised(image, sigma, channels == 4))


def test_planar_colour(through):
    image = pixels(3)[0]
    tifffile.imwrite("in.tif", np.moveaxis(image, 2, 0), photometric="rgb", planarconfig="separate")
    assert layout(through("in.tif")) == layout("in.tif")
    assert_array_equal(np.moveaxis(tifffile.imread("out.tif"), 0, 2), denoised(image))


def test_min_is_white_looks_the_same_in_any_format(through):
    image = pixels()[0]
    tifffile.imwrite("in.tif", image, photometric="miniswhite")
    assert layout(through("in.tif")) == layout("in.tif")
    for path in ("out.tif", through("in.tif", "out.png")):
        assert_array_equal(Image.open(path), 255 - denoised(image))


@pytest.mark.parametrize("shape", [(3,), (4,), (2, 3)])
@pytest.mark.parametrize("options", [{}, {"metadata": None}, {"compression": "zlib"}, {"truncate": True}], ids=str)
def test_a_stack_is_not_colour(through, shape, options):
    images, expected = stack(*shape)
    tifffile.imwrite("in.tif", images, photometric="minisblack", **options)
    assert layout(through("in.tif"))["series"] == layout("in.tif")["series"]
    assert_array_equal(tifffile.imread("out.tif").reshape(expected.shape), expected)


def test_pages_of_different_kinds(through):
    pages = [pixels(3)[0], pixels()[0][:11]]
    for page in pages:
        tifffile.imwrite("in.tif", page, append=True)
    assert layout(through("in.tif")) == layout("in.tif")
    for i, page in enumerate(pages):
        assert_array_equal(tifffile.imread("out.tif", key=i), denoised(page))


@pytest.mark.parametrize("truncate", [False, True])
def test_imagej_metadata_and_resolution(through, truncate):
    images, expected = stack(2, 3, dtype=np.uint16)
    metadata = {"axes": "ZCYX", "spacing": 0.5, "unit": "um", "Labels": list("abcdef"), "Info": "µ-scope"}
    tifffile.imwrite("in.tif", images, imagej=True, resolution=(2.5, 4), metadata=metadata, truncate=truncate)
    assert layout(through("in.tif", sigma=pixels(1, np.uint16)[1])) == layout("in.tif")
    with tifffile.TiffFile("in.tif") as before, tifffile.TiffFile("out.tif") as after:
        assert after.imagej_metadata == before.imagej_metadata
        assert after.pages[0].resolution == (2.5, 4)
        assert_array_equal(after.asarray(), expected)


def test_ome_metadata_and_a_pyramid(through):
    images, expected = stack(2, 3)
    with tifffile.TiffWriter("in.ome.tif") as writer:
        metadata = {"axes": "TCYX", "PhysicalSizeX": 0.3, "Channel": {"Name": ["α", "b", "c"]}}  # noqa: RUF001
        writer.write(images, photometric="minisblack", subifds=1, metadata=metadata)
        writer.write(images[..., ::2, ::2], photometric="minisblack", subfiletype=1)
    assert layout(through("in.ome.tif")) == layout("in.ome.tif")
    with tifffile.TiffFile("in.ome.tif") as before, tifffile.TiffFile("out.tif") as after:
        assert after.ome_metadata == before.ome_metadata
        assert after.series[0].levels[1].shape == (2, 3, 12, 20)
        assert_array_equal(after.asarray(), expected)


def test_icc_exif_and_private_tags(through):
    exif = camera_exif()
    exif[33550] = (0.5, 0.25, 0.0)  # GeoTIFF's pixel scale
    Image.fromarray(pixels(3)[0]).save("in.tif", icc_profile=ICC, exif=exif.tobytes(), dpi=(300, 300))
    assert_camera_exif(through("in.tif"))
    with Image.open("out.tif") as result:
        assert (result.info["icc_profile"], result.info["dpi"], result.tag_v2[33550]) == (ICC, (300, 300), exif[33550])


@pytest.mark.parametrize("mode, options", [("P", {}), ("RGB", {"compression": "jpeg"}), ("CMYK", {})])
def test_other_colour_models(through, mode, options):
    Image.fromarray(pixels(3)[0]).convert(mode).save("in.tif", **options)
    shown = np.array(Image.open("in.tif").convert("RGB" if mode == "P" else mode))
    assert_allclose(np.array(Image.open(through("in.tif")), float), denoised(shown), atol=1)


def test_jpeg_in_ycbcr(through):
    tifffile.imwrite("in.tif", pixels(3)[0], compression="jpeg")
    assert_array_equal(Image.open(through("in.tif")), denoised(tifffile.imread("in.tif")))


def test_bands_are_not_colours(through):
    image = pixels(3)[0]
    tifffile.imwrite("in.tif", image, photometric="minisblack", planarconfig="contig")
    assert_array_equal(tifffile.imread(through("in.tif")), denoised(image, opponent=False))


@pytest.mark.parametrize("compression", [None, "group4"])
def test_a_bilevel_page_passes_through(through, compression):
    Image.fromarray(pixels()[0] > 90).save("in.tif", compression=compression)
    assert_array_equal(Image.open(through("in.tif")), Image.open("in.tif"), strict=True)


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"compression": "zlib"}, {"ome": True}], ids=str)
@pytest.mark.parametrize("share", [0.3, 0.8])
def test_a_cut_off_stack_is_not_read_in_part(command, options, share):
    images = np.array([pixels(seed=seed)[0] for seed in range(6)])
    tifffile.imwrite("in.tif", images, **options)
    data = Path("in.tif").read_bytes()
    Path("in.tif").write_bytes(data[: int(len(data) * share)])
    status, text = command("denoise", "in.tif", "-o", "out.tif")
    assert status == 1
    assert "in.tif" in text
    assert "cut-off" in text
    assert not Path("out.tif").exists()
