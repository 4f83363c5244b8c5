"""Damaged files, interruptions and a full disk lose nothing and leave nothing half written."""

import errno
import os
import signal
import struct
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from gpu_bm3d.files import storage

from ..files.samples import pixels
from ..support import posix, python
from .test_denoise import files, make

# Runs the command, and sends itself a signal when the third output is half written.
SIGNAL_WHILE_WRITING = """
import itertools, os, signal, sys, time
from gpu_bm3d.cli import main
from gpu_bm3d.files import storage

def write(path, form, pictures, count=itertools.count(1)):
    with storage.whole_file(path) as file:
        if next(count) == 3:
            file.write(b"half")
            file.flush()
            os.kill(os.getpid(), int(sys.argv[1]))
            time.sleep(0.5)
            file.seek(0)
        form.write(file, pictures)

storage.write = write
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits an ignored Ctrl-C
main(sys.argv[2:])
"""


@pytest.mark.parametrize("suffix", ["png", "tif", "jpg", "webp", "bmp", "ppm", "npy"])
@pytest.mark.parametrize("damage", ["cut", "header", "empty", "text"])
def test_a_damaged_file_is_named_and_the_rest_go_on(command, suffix, damage):
    make("in/a.png", "in/z.png")
    path, image = Path(f"in/bad.{suffix}"), pixels(3)[0]
    np.save(path, image) if suffix == "npy" else Image.fromarray(image).save(path)
    data = path.read_bytes()
    path.write_bytes({"cut": data[: -len(data) // 8], "header": data[:20], "empty": b"", "text": b"<html>"}[damage])
    status, text = command("denoise", "in", "-o", "out", "--sigma", 25)
    assert status == 1 and f"bad.{suffix}: it is" in text and "2 done, 0 skipped, 1 failed" in text
    assert files("out") == ["a.png", "z.png"]


@posix
@pytest.mark.parametrize("name, status", [("SIGINT", 130), ("SIGKILL", -9)])
def test_a_signal_leaves_only_whole_outputs_and_a_rerun_finishes(command, name, status):
    names = [f"{i:02}.png" for i in range(12)]
    make(*(f"in/{name}" for name in names))
    arguments = "denoise", "in", "-o", "out", "--sigma", "25", "--backend", "numpy", "--threads", "1"
    assert python("-c", SIGNAL_WHILE_WRITING, int(signal.Signals[name]), *arguments).returncode == status
    written = [name for name in files("out") if name in names]
    assert 2 <= len(written) < 12
    assert command(*arguments)[0] == 0
    assert len({Path("out", name).read_bytes() for name in names}) == 1


def test_a_full_disk_keeps_the_old_output(command, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    make("in/a.png", "in/b.png", "out/a.png")
    monkeypatch.setattr(os, "fsync", full)
    status, text = command("denoise", "in", "-o", "out", "--overwrite")
    assert status == 1 and "No space left" in text and files("out") == ["a.png"]
    assert Path("out/a.png").read_bytes() == Path("in/a.png").read_bytes()


@posix
@pytest.mark.parametrize("suffix", ["png", "tif", "jpg", "webp", "bmp", "pgm", "npy"])
def test_a_write_that_stops_half_way_leaves_nothing(command, suffix):
    make("a.png")
    limited = "import resource as r, gpu_bm3d.cli as c; r.setrlimit(r.RLIMIT_FSIZE, (200, 200)); c.main()"
    run = python("-Bc", limited, "denoise", "a.png", "-o", f"out.{suffix}", "--sigma", 0, "--backend", "numpy")
    assert run.returncode == 1 and "cannot be written" in run.stderr and files() == ["a.png"]


@pytest.mark.parametrize(
    "side, options, message",
    [(50_000, (), "--max-pixels"), (100, ("--max-pixels", 9999), "--max-pixels"), (30_000, (), "GB of memory")],
)
def test_a_huge_file_is_refused_from_its_header(command, monkeypatch, side, options, message):
    monkeypatch.setattr(storage, "memory_at_hand", lambda: 1e9)
    Path("big.png").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + struct.pack(">IIBB", side, side, 8, 0))
    status, text = command("denoise", "big.png", "-o", "out.png", *options)
    assert status == 1 and message in text
