"""What a TIFF's samples mean is kept, and so are its tags."""

import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from ..support import clean, noisy, rms
from .samples import denoised, pixels

NO_DATA = 42113


def tags(path):
    with tifffile.TiffFile(path) as tiff:
        return {tag.code: (tag.dtype, tag.count, tag.value) for tag in tiff.pages[0].tags}


@pytest.mark.parametrize(
    "dtype, text",
    [
        ("f4", "-3.4028234663852886e+38"),
        ("f4", "-3.40282e+38"),
        ("f4", "nan"),
        ("f8", "-9999"),
        ("i2", "-32768"),
        ("u2", "0"),
        ("u1", "255"),
        ("u2", "100"),
    ],
)
def test_no_data_comes_back_exactly_and_neither_leaks_nor_spreads(through, dtype, text):
    truth = np.full((32, 40), 100.0)
    image = noisy(truth, 10).astype(dtype)
    image[image == 100] = 101  # which may be the no-data value
    hole = np.zeros(truth.shape, bool)
    hole[8:20, 10:25] = True
    image[hole] = np.finfo("f4").min if "e+38" in text else float(text)
    tifffile.imwrite("in.tif", image, extratags=[(NO_DATA, "s", 0, text)])
    result = tifffile.imread(through("in.tif", sigma=10))
    assert_array_equal(result[hole], image[hole])
    assert rms(result[~hole], 100) < 2
    assert float(text) not in result[~hole]
    assert tags("out.tif")[NO_DATA][2] == text


def test_low_counts_warn_and_survive_as_floats(command):
    counts = np.random.default_rng(0).poisson(0.3, (64, 64)).astype("u2")
    tifffile.imwrite("in.tif", counts)
    assert "--depth float" in command("denoise", "in.tif", "-o", "whole.tif")[1]
    assert "warning" not in command("denoise", "in.tif", "-o", "out.tif", "--depth", "float")[1]
    result = tifffile.imread("out.tif")
    assert result.dtype == "f4"
    assert abs(result.mean() - counts.mean()) < 0.03
    assert result.std() < counts.std() / 3


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_a_lut_never_replaces_the_values(through, dtype):
    image, sigma = pixels(1, dtype)
    ramp = np.linspace(0, 65535, 256 ** np.dtype(dtype).itemsize)
    table = np.array([0 * ramp, ramp, ramp / 2], "u2")
    tifffile.imwrite("in.tif", image, colormap=table, photometric="palette")
    with tifffile.TiffFile(through("in.tif", sigma=sigma)) as tiff:
        assert_array_equal(tiff.asarray(), denoised(image, sigma), strict=True)
        assert_array_equal(tiff.pages[0].colormap, table)


@pytest.mark.parametrize("compression", ["group3", "group4"])
def test_a_fax_is_read_as_libtiff_reads_it(through, compression):
    image = np.random.default_rng(0).random((40, 70)) < np.linspace(0, 1, 40)[:, None]
    Image.fromarray(image).save("in.tif", compression=compression)
    assert_array_equal(np.array(Image.open(through("in.tif"))), image)


@pytest.mark.parametrize("planar", [False, True])
def test_ycbcr_becomes_the_colours_that_it_stands_for(through, planar):
    rgb = pixels(3)[0]
    coded = np.array(Image.fromarray(rgb).convert("YCbCr"))
    data = np.moveaxis(coded, 2, 0) if planar else coded
    layout = "separate" if planar else "contig"
    tifffile.imwrite("in.tif", data, photometric="ycbcr", planarconfig=layout, subsampling=(1, 1))
    for name in ("out.tif", "out.png"):
        assert_allclose(np.array(Image.open(through("in.tif", name, sigma=0))), rgb, atol=3)


def test_every_plane_behind_one_directory_is_kept(through):
    stack = np.stack([pixels(seed=i)[0] for i in range(5)])
    for name, options in (("a.tif", {"truncate": True}), ("b.tif", {"truncate": True, "imagej": True})):
        tifffile.imwrite(name, stack, photometric="minisblack", **options)
        assert_array_equal(tifffile.imread(through(name, f"out-{name}")), [denoised(each) for each in stack])


@pytest.mark.parametrize("options", [(), ("--depth", 16), ("--depth", "float")])
def test_unknown_tags_keep_their_types_and_values(through, options):
    extra = [
        (33550, "d", 3, (30, 30, 0)),
        (65001, 5, 2, (1, 3, 22, 7)),
        (65002, 10, 1, (-1, 8)),
        (65003, 7, 3, b"\0\xffa"),
    ]
    tifffile.imwrite("in.tif", pixels()[0], extratags=[*extra, (315, "s", 0, "Zoë".encode("latin-1"))])
    before = tags("in.tif")
    after = tags(through("in.tif", None, *options))
    assert [code for code in (315, 33550, 65001, 65002, 65003) if before[code] != after[code]] == []


def test_a_float_image_with_the_integer_predictor(through):
    image = pixels(1, "f4")[0]
    tifffile.imwrite("in.tif", image.view("i4"), compression="zlib", predictor=2)
    signed = struct.pack("<HHIH", 339, 3, 1, 2)  # the entry of SampleFormat
    floating = struct.pack("<HHIH", 339, 3, 1, 3)
    Path("in.tif").write_bytes(Path("in.tif").read_bytes().replace(signed, floating))
    assert_array_equal(tifffile.imread(through("in.tif", sigma=0)), image)


def _by_a_second_reader(path, shape):
    """Return ``(height, width, samples)``, by other code than wrote the file."""
    data = path.read_bytes()
    if path.suffix == ".npy":
        return np.load(path).reshape(shape)
    if path.suffix == ".tif":
        with tifffile.TiffFile(path) as tiff:
            separate = tiff.pages[0].planarconfig == 2 and shape[2] > 1
        decoded = imagecodecs.tiff_decode(data)
        return (np.moveaxis(decoded, 0, 2) if separate else decoded).reshape(shape)
    if path.suffix == ".png" and data[24] == 16:
        return imagecodecs.png_decode(data).reshape(shape)
    return np.array(Image.open(path).convert(("L", "LA", "RGB", "RGBA")[shape[2] - 1])).reshape(shape)


@settings(max_examples=200, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(
    layout=st.fixed_dictionaries(
        {
            "byteorder": st.sampled_from("<>"),
            "bigtiff": st.booleans(),
            "compression": st.sampled_from([None, "lzw", "zlib", "packbits", "zstd"]),
            "tile": st.sampled_from([None, (16, 16)]),
        }
    ),
    bits=st.sampled_from([4, 8, 12, 16, "f4"]),
    photometric=st.sampled_from(["minisblack", "miniswhite", "rgb"]),
    planar=st.booleans(),
    alpha=st.sampled_from([None, "unassalpha", "assocalpha"]),
    predictor=st.booleans(),
    suffix=st.sampled_from(["tif", "tif", "tif", "png", "npy", "bmp", "ppm", "webp", "jp2", "jpg"]),
)
def test_any_layout_looks_the_same_in_any_format_or_is_refused(
    command, layout, bits, photometric, planar, alpha, predictor, suffix
):
    is_packed = bits in (4, 12)
    predictor = predictor and layout["compression"] in ("lzw", "zlib", "zstd")
    is_big_endian = layout["byteorder"] == ">"
    # tifffile cannot write these for us.
    assume(not (is_packed and layout["compression"]))
    assume(not (is_big_endian and bits == 12))
    assume(not (is_big_endian and bits == "f4" and predictor))

    scene = _scene(photometric, alpha)
    peak = 1 if bits == "f4" else 2**bits - 1
    stored = _as_stored(scene, peak, is_premultiplied=alpha == "assocalpha")
    planar = planar and stored.shape[2] > 1
    tifffile.imwrite(
        "in.tif",
        np.moveaxis(stored, 2, 0) if planar else stored.squeeze(),
        photometric=photometric,
        planarconfig="separate" if planar else None,
        extrasamples=[alpha] if alpha else None,
        predictor=predictor,
        bitspersample=bits if is_packed else None,
        **layout,
    )
    out = Path(f"out.{suffix}")
    out.unlink(missing_ok=True)
    status, text = command("denoise", "in.tif", "-o", out, "--sigma", 0)

    if status:
        assert suffix not in ("tif", "npy")
        assert "cannot hold" in text
        assert not out.exists()
    elif suffix == "tif":
        with tifffile.TiffFile("in.tif") as before, tifffile.TiffFile(out) as after:
            for name in ("photometric", "extrasamples", "bitspersample"):
                assert getattr(after.pages[0], name) == getattr(before.pages[0], name)
            assert_array_equal(after.asarray(), before.asarray())
        if not is_packed:
            assert_array_equal(_by_a_second_reader(out, stored.shape), stored)
    elif suffix in ("npy", "png") or stored.dtype == "u1":  # Pillow reads the others only at 8 bits
        result = _by_a_second_reader(out, stored.shape)
        if suffix != "npy":
            peak = np.iinfo(result.dtype).max
            if photometric == "miniswhite":
                scene[..., 0] = 1 - scene[..., 0]
        assert rms(result / peak, scene) < _tolerance(bits, suffix)


def _scene(photometric, alpha):
    """Return ``(height, width, channels)`` in 0..1, with straight alpha if there is any."""
    colours = np.atleast_3d(clean(20, 24, "astronaut" if photometric == "rgb" else "camera")) / 255
    if not alpha:
        return colours
    return np.dstack([colours, np.broadcast_to(np.linspace(0.6, 1, 24), (20, 24))])


def _as_stored(scene, peak, is_premultiplied):
    samples = scene * peak
    if is_premultiplied:
        samples[..., :-1] *= scene[..., -1:]
    if peak == 1:
        return samples.astype("f4")
    return samples.round().astype("u1" if peak <= 255 else "u2")


def _tolerance(bits, suffix):
    if bits == 4:
        return 0.05
    return 0.012 if suffix in ("jpg", "webp") else 0.004


@pytest.mark.parametrize("options", [(), ("--depth", "float")])
def test_a_second_description_keeps_its_bytes_and_its_place(notes, options):
    second = "ImageJ=1.53\nunit=µm\n".encode("latin-1")
    tifffile.imwrite("in.tif", pixels()[0], description="first", metadata=None, extratags=[(271, "s", 0, second)])
    Path("in.tif").write_bytes(Path("in.tif").read_bytes().replace(struct.pack("<HH", 271, 2), b"\x0e\1\2\0", 1))
    assert notes("in.tif", "out.tif", *options) == []
    with tifffile.TiffFile("out.tif") as tiff:
        assert [tag.value[:6] for tag in tiff.pages[0].tags.getall(270)] == ["first", "ImageJ"]
    assert second in Path("out.tif").read_bytes()
