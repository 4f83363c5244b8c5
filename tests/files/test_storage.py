"""Telling a file's format, refusing it from its header, and writing it atomically."""

import errno
import gzip
import os
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from gpu_bm3d.files import atomic, memory, storage
from gpu_bm3d.files.errors import FileError
from gpu_bm3d.files.formats import identify, suffix_of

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
