"""A message blames the file, the disk or a feature only when that is the cause, and its advice works."""

import errno
import io
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from gpu_bm3d.files import failures, storage
from gpu_bm3d.files.errors import FileError
from gpu_bm3d.files.formats import FORMATS, identify

from ..support import need, posix, python
from .samples import pixels, write_dng
from .test_inventory import CASES


@pytest.mark.parametrize("form", [each for each in FORMATS if each.name != "raw"], ids=lambda form: form.name)
def test_a_cut_off_file_is_called_so(refusal, form):
    case = CASES[form.name]
    path = Path(f"in{case.suffix}")
    case.make_plain(str(path))
    data = path.read_bytes()
    path.write_bytes(data[:3000] if form.name == "fits" else data[: -len(data) // 8])  # which ends with padding
    assert "damaged or cut-off" in refusal(path)


def test_a_png_with_a_wrong_byte_is_called_damaged(refusal):
    data = bytearray(_saved("PNG"))
    data[45] ^= 0xFF
    Path("in.png").write_bytes(data)
    assert "damaged" in refusal("in.png")


def test_what_a_compiled_decoder_raises_is_no_bug_of_ours(refusal):
    data = bytearray(_saved("JPEG2000"))
    data[data.index(b"\xff\x4f\xff\x51") + 45] = 3  # which gives its green 4 bits
    Path("in.jp2").write_bytes(data)
    assert "a feature that is not read here (components" in refusal("in.jp2")


def _jpeg_with_frame(marker):
    file = io.BytesIO()
    Image.fromarray(pixels()[0]).save(file, "JPEG")
    return file.getvalue().replace(b"\xff\xc0", bytes([0xFF, marker]))


def _saved(kind):
    file = io.BytesIO()
    Image.fromarray(pixels(3)[0]).save(file, kind)
    return file.getvalue()


@pytest.mark.parametrize(
    "name, data, feature",
    [
        ("in.jpg", _jpeg_with_frame(0xC5), "hierarchical"),
        ("in.jpg", _jpeg_with_frame(0xF7), "JPEG-LS"),
        ("in.bmp", _saved("BMP")[:30] + struct.pack("<I", 5) + _saved("BMP")[34:], "wraps a PNG"),
        ("in.png", _saved("PNG")[:8] + b"\0\0\0\4CgBI" + bytes(8) + _saved("PNG")[8:], "CgBI"),
        ("in.png", _saved("GIF"), "none of the formats"),
        ("in.dng", _saved("PNG"), "no such raw file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_whole_file_that_is_not_read_is_not_called_damaged(refusal, name, data, feature):
    need("rawpy", "the extra raw")
    Path(name).write_bytes(data)
    said = refusal(name, "out.tif")
    assert feature in said
    assert "damaged" not in said


@pytest.mark.parametrize("error", [KeyError("x"), ValueError("x"), IndexError("x"), EOFError("x")], ids=repr)
def test_a_bug_of_ours_is_not_blamed_on_the_file_or_the_disk(tmp_path, error):
    def bug(*arguments):
        raise error

    path = tmp_path / "in.png"
    Image.fromarray(pixels()[0]).save(path)
    form = identify(path)
    with pytest.raises(type(error)):
        storage.read(path, form._replace(read=bug))
    with pytest.raises(type(error)):
        storage.write(tmp_path / "out.png", form._replace(write=bug), storage.read(path, form))
    assert list(tmp_path.iterdir()) == [path]


def raised_by_a_codec(error):
    """Raise an error from a frame that belongs to tifffile."""
    exec("raise error", {"__name__": "tifffile.tifffile", "error": error})


@pytest.mark.parametrize(
    "error, message",
    [
        (ValueError("Premature\n end"), r"damaged or cut-off png \(Premature end\)"),
        (EOFError(), r"damaged or cut-off png \(EOFError\)"),
        (NotImplementedError("x"), "a feature that is not read"),
        (ValueError("that is not supported"), "a feature that is not read"),
        (ValueError("odd"), "the decoder rejects"),
        (OSError(errno.EINVAL, "Invalid argument"), "the decoder rejects"),
        (PermissionError(errno.EACCES, "Permission denied"), r"\(Permission denied\); check its permissions"),
        (OSError(errno.EIO, "Input/output error"), "check its path and its disk"),
        (MemoryError(), "the memory ran out"),
    ],
    ids=repr,
)
def test_what_a_codecs_error_is_taken_for(error, message):
    with pytest.raises(FileError, match=message), failures.reading("png"):
        raised_by_a_codec(error)


def test_a_wrong_call_of_an_encoder_is_a_bug_of_ours():
    with pytest.raises(TypeError), failures.encoding("png", "remedy"):
        raised_by_a_codec(TypeError())


def test_a_picture_too_long_for_a_format_is_told_so(refusal, through):
    Image.new("L", (16384, 1)).save("in.png")
    said = refusal("in.png", "out.webp")
    assert "16383" in said
    assert "such as tiff" in said
    assert "space" not in said
    through("in.png", "out.tif", sigma=0)


def test_an_encoders_refusal_is_no_fault_of_the_disk(tmp_path):
    path = tmp_path / "in.png"
    Image.new("L", (16384, 1)).save(path)
    webp = next(form for form in FORMATS if form.name == "webp")
    with pytest.raises(FileError, match=r"cannot be encoded as webp .*; choose another --format"):
        storage.write(tmp_path / "out.webp", webp, storage.read(path, identify(path)))


def test_the_advice_for_signed_values_works(refusal, through):
    np.save("in.npy", np.array([[-5.0, 5.0]]))
    assert "write a tiff with --depth float" in refusal("in.npy", "out.png", "--depth", 8)
    assert tifffile.imread(through("in.npy", "out.tif", "--depth", "float", sigma=0)).tolist() == [[-5, 5]]


def test_clipping_to_a_new_depth_is_told(notes):
    np.save("in.npy", np.array([[-1000, 3000]], np.int16))
    assert "clipped" in notes("in.npy", "out.png", "--depth", 16)[0]


def test_the_advice_for_a_raw_file_that_is_named_as_a_tiff_works(refusal, through):
    write_dng("in.tif", np.full((32, 32), 900))
    assert "such as .dng" in refusal("in.tif")
    through(Path("in.tif").rename("in.dng"), "out.tif", sigma=0)


@posix
@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="only Linux tells a process's use of its limits")
def test_a_limit_on_the_process_is_named_with_the_size(tmp_path):
    Path(tmp_path, "in.pgm").write_bytes(b"P5 40000 25000 255 ")
    script = """
import pathlib, resource
from gpu_bm3d.files import storage
used = int(pathlib.Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 10**9, -1))
storage.inspect(pathlib.Path("in.pgm"))
"""
    said = python("-c", script, cwd=tmp_path).stderr
    assert "about 3.0 GB of memory, and this process's limit leaves 1.0 GB; raise ulimit -v" in said


def test_an_encoder_that_runs_out_of_memory_is_told_so():
    with pytest.raises(FileError, match="the memory ran out"), failures.encoding("png", "remedy"):
        raise MemoryError


@pytest.mark.parametrize("error", [AttributeError(), KeyError()], ids=repr)
def test_a_wrong_name_in_a_call_of_an_encoder_is_a_bug_of_ours(error):
    with pytest.raises(type(error)), failures.encoding("png", "remedy"):
        raised_by_a_codec(error)


@pytest.mark.parametrize("error", [struct.error(), zlib.error()], ids=["struct", "zlib"])
def test_a_header_that_does_not_unpack_is_damage(error):
    assert failures.is_damage(error)


@pytest.mark.parametrize("words", ["Truncated", "corrupt", "bad CRC", "checksum", "unexpected end", "not enough data"])
def test_words_show_damage_only_if_a_codec_says_them(words):
    with pytest.raises(ValueError) as raised:
        raised_by_a_codec(ValueError(words))
    assert failures.is_damage(raised.value)
    assert not failures.is_damage(ValueError(words))


@pytest.mark.parametrize("module, is_codec", [("av.error", True), ("PIL", True), ("average", False), ("numpy", False)])
def test_an_exceptions_class_may_show_that_it_is_a_codecs(module, is_codec):
    assert failures.is_from_codec(type("Error", (Exception,), {"__module__": module})()) is is_codec


def test_a_codecs_own_oserror_is_not_blamed_on_the_disk():
    error = type("Error", (OSError,), {"__module__": "av.error"})(errno.EIO, "odd")
    with pytest.raises(FileError, match="the decoder rejects"), failures.reading("video"):
        raise error
