"""Telling a file's format, refusing it from its header, and writing it atomically."""

import errno
import gzip
import io
import math
import os
import struct
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
from PIL import Image

from gpu_bm3d.files import atomic, failures, memory, storage
from gpu_bm3d.files.errors import FileError
from gpu_bm3d.files.formats import BY_SUFFIX, identify, suffix_of

from ..support import posix
from .samples import pixels, read_pictures, write_dicom
from .science import VOLUME, library


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "name, suffix", [("a.b.PNG", ".png"), ("a.1.NII.GZ", ".nii.gz"), ("a.gz", ".gz"), ("plain", "")]
)
def test_the_suffix_of_a_name(name, suffix):
    assert suffix_of(Path(name)) == suffix


@pytest.mark.parametrize(
    "name, start, form",
    [
        ("wrong.jpg", b"\x89PNG\r\n\x1a\n", "png"),
        ("wrong.mrc", b"\x89PNG\r\n\x1a\n", "png"),
        ("none", b"MM\0+", "tiff"),
        ("tiff.NEF", b"II*\0", "raw"),
        ("wrong.dng", b"\x89PNG\r\n\x1a\n", "raw"),
        ("also a.tif", b"II*\0".ljust(128, b"\n") + b"DICM", "dicom"),
        ("old", b"\x08\0\x05\0CS", "dicom"),
        ("packed", gzip.compress(b"SIMPLE  = "), "fits"),
        ("packed.png.gz", gzip.compress(b"\x89PNG\r\n\x1a\n"), None),
        ("broken.nii.gz", b"\x1f\x8b\x08" + b"\xff" * 20, None),
        ("text.png", b"no image", None),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_is_known_by_its_start_unless_it_is_raw(name, start, form):
    Path(name).write_bytes(start)
    assert getattr(identify(Path(name)), "name", None) == form


@pytest.mark.parametrize(
    "name, data, remedy",
    [
        ("a.png", b"", "it is empty"),
        ("a.wmv", b"video", "repack it"),
        ("a.czi", b"image", "convert it to TIFF or PNG"),
        ("a.txt", b"words", "none of the formats"),
    ],
)
def test_what_is_said_of_a_file_in_no_format(name, data, remedy):
    Path(name).write_bytes(data)
    with pytest.raises(FileError, match=remedy):
        storage.inspect(Path(name))


def test_a_missing_file_is_not_called_damaged():
    with pytest.raises(FileError, match=r"cannot be read .*; check its path"):
        storage.inspect(Path("missing.png"))


def test_the_limit_on_pixels_counts_no_channels():
    np.save("in.npy", np.zeros((2, 5, 6, 3), "u2"))
    assert storage.inspect(Path("in.npy"), 60)[1] == (60, 360)
    with pytest.raises(FileError, match="60 pixels, past the limit of 59"):
        storage.inspect(Path("in.npy"), 59)


def test_three_copies_of_a_file_must_fit_in_memory(monkeypatch):
    np.save("in.npy", np.zeros((10, 10), "u1"))
    monkeypatch.setattr(memory, "available_memory", lambda: 300)
    storage.inspect(Path("in.npy"))
    monkeypatch.setattr(memory, "available_memory", lambda: 299)
    with pytest.raises(FileError, match="free some"):
        storage.inspect(Path("in.npy"))


def test_a_containers_limit_counts_if_it_has_one(monkeypatch):
    Path("unlimited").write_text("max\n")
    Path("limited").write_text("12345\n")
    monkeypatch.setattr(memory, "_CGROUP_LIMIT_FILES", (Path("unlimited"), Path("limited")))
    assert memory.available_memory() == 12345


def test_a_missing_extra_is_named_and_changes_no_folders_status(command, monkeypatch):
    write_dicom("in/a.dcm", VOLUME[0].astype("i2"))
    np.save("in/b.npy", VOLUME[0])
    Path("in/c.czi").write_bytes(b"ZISRAWFILE")
    monkeypatch.setattr(storage, "find_spec", lambda name: None)
    status, text = command("denoise", "in", "-o", "out")
    assert status == 0
    assert "a.dcm: passed over" in text
    assert "[science]" in text
    assert "c.czi: passed over" in text
    status, _ = command("denoise", "in/a.dcm", "-o", "a.dcm")
    assert status == 1


def test_irregular_headers_get_a_note_and_no_refusal():
    def broken(file):
        raise FileError("irregular")

    Image.fromarray(pixels()[0]).save("in.png")
    (picture,) = storage.read(Path("in.png"), identify(Path("in.png"))._replace(inventory=broken))
    assert "headers are irregular" in picture.notes[0]


def test_a_gzipped_output_has_no_name_or_time_in_it():
    library("mrcfile").write("in.mrc", VOLUME)
    storage.write(Path("out.MRC.GZ"), identify(Path("in.mrc")), read_pictures("in.mrc"))
    data = Path("out.MRC.GZ").read_bytes()
    assert data[3:8] == bytes(5)  # the flags and the time
    assert gzip.decompress(data).endswith(VOLUME.tobytes())


def test_a_file_has_its_name_only_when_it_is_complete():
    path = Path("new/folder/out")
    with atomic.new_file(path) as file:
        file.write(b"all")
        (unfinished,) = path.parent.iterdir()
        assert unfinished.name.startswith(".gpu-bm3d-")
    assert list(path.parent.iterdir()) == [path]
    assert path.read_bytes() == b"all"


def test_all_of_a_file_is_there_when_it_is_synced(monkeypatch):
    sizes = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: sizes.append(os.fstat(descriptor).st_size))
    with atomic.new_file(Path("out")) as file:
        file.write(b"all")
    assert sizes == [3]


def test_a_failure_leaves_the_old_file_and_nothing_else():
    Path("out").write_bytes(b"old")
    with pytest.raises(KeyError), atomic.new_file(Path("out")) as file:
        file.write(b"half")
        raise KeyError
    assert os.listdir() == ["out"]
    assert Path("out").read_bytes() == b"old"


@pytest.mark.parametrize(
    "code, blamed, innocent",
    [(errno.ENOSPC, "free some space", "permission"), (errno.EACCES, "permissions", "space"), (errno.EIO, "", "space")],
)
def test_a_failed_write_blames_only_its_cause(monkeypatch, code, blamed, innocent):
    def refuse(descriptor):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", refuse)
    with pytest.raises(FileError) as raised, atomic.new_file(Path("out")):
        pass
    cause, remedy = str(raised.value).split("; ")
    assert os.strerror(code) in cause
    assert blamed in remedy
    assert innocent not in remedy


def test_a_refused_write_counts_though_the_encoder_overlooks_it():
    with pytest.raises(FileError, match="free some space"), atomic.new_file(Path("out")) as file:
        file.raw.write_error = OSError(errno.ENOSPC, "No space left on device")
    assert os.listdir() == []


def test_a_folder_to_be_is_checked_without_being_made():
    atomic.check_writable(Path("new/folder"))
    assert os.listdir() == []
    Path("file").touch()
    with pytest.raises(FileError, match="nothing can be written in"):
        atomic.check_writable(Path("file/folder"))


def test_a_refused_write_is_remembered():
    Path("read-only").touch()
    with atomic._WatchedFile("read-only") as file, pytest.raises(OSError) as refused:
        file.write(b"a")
    assert file.write_error is refused.value


def test_a_refused_write_is_the_cause_whatever_the_encoder_makes_of_it():
    with pytest.raises(FileError, match="free some space"), atomic.new_file(Path("out")) as file:
        file.raw.write_error = OSError(errno.ENOSPC, "No space left on device")
        raise KeyError


def test_two_writers_of_one_file_have_different_temporary_names():
    assert atomic.unfinished_path(Path("a")) != atomic.unfinished_path(Path("a"))


def test_a_rename_that_fails_is_explained():
    with pytest.raises(FileError, match="cannot be written"):
        atomic.rename(Path("missing"), Path("out"))


@pytest.mark.parametrize(
    "code, remedy",
    [
        (errno.EDQUOT, "free some space"),
        (errno.EPERM, "permissions"),
        (errno.EEXIST, "one of its folders"),
        (errno.ENOTDIR, "one of its folders"),
        (errno.EFBIG, "ulimit -f"),
        (errno.ENAMETOOLONG, "shorter name"),
    ],
)
def test_each_refusal_of_the_system_has_its_remedy(code, remedy):
    assert remedy in str(failures.not_written(OSError(code, "refused")))


@posix
@pytest.mark.parametrize(
    "address_space, data, left", [(None, None, math.inf), (900, None, 800), (900, 500, 470), (200, 500, 100), (9, 9, 0)]
)
def test_the_memory_left_is_that_under_the_tightest_soft_limit(monkeypatch, address_space, data, left):
    import resource

    limits = {resource.RLIMIT_AS: address_space, resource.RLIMIT_DATA: data}
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (limits[kind] or resource.RLIM_INFINITY, 10**6))
    monkeypatch.setattr(memory, "_bytes_in_proc_table", lambda path, field: {"VmSize": 100, "VmData": 30}[field])
    assert memory.memory_under_limits() == left


def test_linuxs_tables_are_in_kibibytes():
    Path("table").write_text("MemFree:  1 kB\nMemAvailable:\t 25 kB\n")
    assert memory._bytes_in_proc_table("table", "MemAvailable") == 25600


@posix
@pytest.mark.parametrize("free, expected", [(5000, 5000), (10**6, 40960)])
def test_the_memory_at_hand_is_what_is_free_and_no_more_than_is_fitted(monkeypatch, free, expected):
    monkeypatch.setattr(memory, "_CGROUP_LIMIT_FILES", ())
    monkeypatch.setattr(memory, "os", SimpleNamespace(sysconf={"SC_PHYS_PAGES": 10, "SC_PAGE_SIZE": 4096}.get))
    monkeypatch.setattr(memory, "_bytes_in_proc_table", lambda path, field: {"MemAvailable": free}[field])
    assert memory.available_memory() == expected


def test_windows_is_asked_for_its_available_physical_memory(monkeypatch):
    def fill(status):
        assert status.raw == struct.pack("<I60x", 64)
        struct.pack_into("<8xQQ", status, 0, 9000, 1234)  # the total, and what is available
        return True

    monkeypatch.setattr(memory, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(memory.ctypes, "windll", Mock(**{"kernel32.GlobalMemoryStatusEx": fill}), raising=False)
    assert memory.available_memory() == 1234


@pytest.mark.parametrize(
    "name, suffixes",
    [
        ("jpeg", ".jpg .jpeg .jpe .jfif"),
        ("tiff", ".tif .tiff .btf .tf8"),
        ("pnm", ".pnm .pgm .ppm"),
        ("jpeg2000", ".jp2 .jpx .jpf"),
        ("j2k", ".j2k .j2c"),
        ("heic", ".heic .heif .hif"),
        ("dicom", ".dcm .dicom"),
        ("fits", ".fits .fit .fts .fz .fits.gz"),
        ("mrc", ".mrc .mrc.gz .rec .map.gz .mrcs"),
        ("video", ".mp4 .m4v .mov .mkv .webm .avi"),
        ("raw", ".arw .cr2 .cr3 .dng .nef .orf .pef .raf .rw2"),
    ],
)
def test_the_suffixes_of_a_format(name, suffixes):
    assert {BY_SUFFIX[suffix].name for suffix in suffixes.split()} == {name}


@pytest.mark.parametrize(
    "start, form",
    [
        (b"\0\0\0\x18ftypmif1\0\0\0\0mif1avif", "avif"),
        (b"\0\0\0\x18ftypavis", "avif"),
        (b"\0\0\0\x18ftypmif1\0\0\0\0mif1heic", "heic"),
        (b"\0\0\0\x18ftypheix", "heic"),
        (b"\0\0\0\x08free", "video"),
        (b"\0\0\0\x08wide", "video"),
        (b"RIFF\0\0\0\0WAVE", None),
        (b"BMW is no bitmap at all", None),
        (b"P5\n#" + b"a long comment " * 100, "pnm"),
        (b"P5 is a word here", None),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_formats_that_start_alike_are_told_apart(start, form):
    Path("file").write_bytes(start)
    assert getattr(identify(Path("file")), "name", None) == form


def test_a_video_with_irregular_headers_gets_a_note_beside_the_writers_own():
    Path("in").touch()
    form = BY_SUFFIX[".mkv"]._replace(inventory=Mock(side_effect=FileError), stream=Mock(return_value=["a note"]))
    first, second = storage.stream(Path("in"), Path("out.MKV"), form, denoise=print, held=Path("held"), lead=7)
    assert first == "a note"
    assert "headers are irregular" in second
    assert form.stream.call_args.args[2:] == (".mkv", print, 7)
    assert sorted(os.listdir()) == ["held", "in"]


def test_a_file_that_is_one_byte_short_is_cut_off():
    with pytest.raises(FileError, match="cut-off"), failures.reading("file"):
        failures.read_exactly(io.BytesIO(b"abc"), 4)
