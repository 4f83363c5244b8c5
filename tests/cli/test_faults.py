"""Damaged files, interruptions and a full disk lose nothing and leave nothing half written."""

import errno
import os
import re
import signal
import struct
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from gpu_bm3d import CorrelatedNoise, PoissonGaussianNoise
from gpu_bm3d.common.settings import Settings
from gpu_bm3d.file_batches.options import Options
from gpu_bm3d.files import atomic, storage
from gpu_bm3d.files.errors import FileError

from ..files.samples import pixels
from ..support import need, posix, python
from .folders import files, make, read_report

# Runs the command, and sends itself a signal when the third output is half written.
SIGNAL_WHILE_WRITING = """
import itertools, os, signal, sys, time
from gpu_bm3d.cli import main
from gpu_bm3d.files import atomic, storage

def write(path, form, pictures, held, count=itertools.count(1)):
    with atomic.new_file(held) as file:
        if next(count) == 3:
            time.sleep(0.3)  # the files before it are published meanwhile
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
    path = Path(f"in/bad.{suffix}")
    if suffix == "npy":
        np.save(path, pixels(3)[0])
    else:
        Image.fromarray(pixels(3)[0]).save(path)
    data = path.read_bytes()
    path.write_bytes({"cut": data[: -len(data) // 8], "header": data[:20], "empty": b"", "text": b"<html>"}[damage])
    status, text = command("denoise", "in", "-o", "out", "--sigma", 25)
    assert status == 1
    assert f"bad.{suffix}: it is" in text
    assert "2 done, 0 skipped, 1 failed" in text
    assert files("out") == ["a.png", "z.png"]


@posix
@pytest.mark.parametrize("name, status", [("SIGINT", 130), ("SIGKILL", -9)])
def test_a_signal_leaves_only_whole_outputs_and_a_rerun_finishes(command, name, status):
    names = [f"{i:02}.png" for i in range(12)]
    make(*(f"in/{name}" for name in names))
    arguments = "denoise in -o out --sigma 25 --backend numpy --threads 1 --report report.jsonl".split()
    assert python("-c", SIGNAL_WHILE_WRITING, int(signal.Signals[name]), *arguments).returncode == status
    written = [name for name in files("out") if name in names]
    assert 2 <= len(written) < 12
    assert set(written) <= {Path(line["output"]).name for line in read_report()}
    assert command(*arguments)[0] == 0
    assert len({Path("out", name).read_bytes() for name in names}) == 1


CTRL_C_WHILE_LOADING = """
import runpy, signal, sys

def interrupt(event, arguments):
    if event == "import" and arguments[0] == sys.argv[1]:
        signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(interrupt)
runpy.run_module("gpu_bm3d", run_name="__main__")
"""


@posix
@pytest.mark.parametrize("module", ["numpy", "typer"])
def test_ctrl_c_while_the_command_loads_prints_nothing(module):
    process = python("-c", CTRL_C_WHILE_LOADING, module)
    assert process.returncode == 130
    assert process.stderr == ""


def test_a_full_disk_keeps_the_old_output(command, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    make("in/a.png", "in/b.png", "out/a.png")
    monkeypatch.setattr(os, "fsync", full)
    status, text = command("denoise", "in", "-o", "out", "--overwrite")
    assert status == 1
    assert "No space left" in text
    assert files("out") == ["a.png"]
    assert Path("out/a.png").read_bytes() == Path("in/a.png").read_bytes()


@posix
@pytest.mark.parametrize("suffix", ["png", "tif", "jpg", "webp", "bmp", "pgm", "npy"])
def test_a_write_that_stops_half_way_leaves_nothing(command, suffix):
    make("a.png")
    limited = "import resource as r, gpu_bm3d.cli as c; r.setrlimit(r.RLIMIT_FSIZE, (200, 200)); c.main()"
    run = python("-Bc", limited, "denoise", "a.png", "-o", f"out.{suffix}", "--sigma", 0, "--backend", "numpy")
    assert run.returncode == 1
    assert "cannot be written" in run.stderr
    assert files() == ["a.png"]


@pytest.mark.parametrize(
    "side, options, message",
    [(50_000, (), "--max-pixels"), (100, ("--max-pixels", 9999), "--max-pixels"), (30_000, (), "GB of memory")],
)
def test_a_huge_file_is_refused_from_its_header(command, monkeypatch, side, options, message):
    monkeypatch.setattr("gpu_bm3d.files.memory.available_memory", lambda: 1e9)
    Path("big.png").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + struct.pack(">II5B", side, side, 8, 0, 0, 0, 0))
    status, text = command("denoise", "big.png", "-o", "out.png", *options)
    assert status == 1
    assert message in text


def test_an_output_is_in_the_report_before_it_has_its_name(command, monkeypatch):
    make("in/a.png", "in/b.png")
    seen = []

    def watched(held, path, rename=atomic.rename):
        seen.append((path.name in Path("report").read_text(), path.exists()))
        rename(held, path)

    monkeypatch.setattr(atomic, "rename", watched)
    assert command("denoise", "in", "-o", "out", "--sigma", 25, "--report", "report")[0] == 0
    assert seen == [(True, False)] * 2
    assert files("out") == ["a.png", "b.png"]


@pytest.mark.parametrize(
    "name",
    ["files.storage.read", "inputs.jobs.run_plans", "files.values.store", "files.convert.convert"],
)
@pytest.mark.parametrize(
    "mistake", [lambda: np.zeros(2) + np.zeros(3), lambda: {}["key"]], ids=["ValueError", "KeyError"]
)
def test_a_bug_is_called_one_and_the_rest_go_on(command, monkeypatch, name, mistake):
    make("in/a.png", "in/z.png")
    Image.fromarray(np.full((13, 13), 99, np.uint8)).save("in/odd.png")
    module, _, function = f"gpu_bm3d.{name}".rpartition(".")
    right = getattr(sys.modules[module], function)

    def wrong(*arguments, **named):
        arrays = [getattr(each, field, None) for each in arguments for field in ("samples", "out")]
        if "odd" in str(arguments[0]) or any(13 in np.shape(array) for array in arrays):
            mistake()
        return right(*arguments, **named)

    monkeypatch.setattr(f"{module}.{function}", wrong)
    status, text = command("denoise", "in", "-o", "out", "--sigma", 25, "--profile", "draft")
    assert status == 1
    assert "odd.png: a bug in gpu-bm3d" in text
    assert "in wrong" in text
    assert "damaged" not in text
    assert files("out") == ["a.png", "z.png"]


def test_a_bug_outside_any_file_is_not_bad_usage(command, monkeypatch):
    monkeypatch.setattr("gpu_bm3d.cli.run.find_tasks", lambda *_: int("one"))
    status, text = command("denoise", "in", "-o", "out")
    assert status == 1
    assert "a bug in gpu-bm3d" in text
    assert "Traceback" in text


def test_a_preview_that_fails_does_not_end_the_run(command, monkeypatch):
    make("in/a.png", "in/b.png")
    monkeypatch.setattr("gpu_bm3d.cli.run.draw_preview", lambda *_: 1 / 0)
    status, text = command("denoise", "in", "-o", "out", "--sigma", 25, "--preview", "preview.png")
    assert status == 1
    assert "preview.png: a bug" in text
    assert files("out") == ["a.png", "b.png"]


def test_a_dicom_file_with_no_image_fails_only_if_it_is_named(command):
    pydicom = need("pydicom", "the extra science")
    Path("in").mkdir()
    for name, kind in (("image", pydicom.uid.CTImageStorage), ("report", pydicom.uid.BasicTextSRStorage)):
        found = pydicom.Dataset()
        found.SOPClassUID, found.SOPInstanceUID = kind, "1.2.3"
        found.ensure_file_meta()
        found.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
        if name == "image":
            found.set_pixel_data(np.full((16, 16), 99, np.uint8), "MONOCHROME2", 8)
        found.save_as(f"in/{name}", enforce_file_format=True)
    status, text = command("denoise", "in", "-o", "out", "--sigma", 5)
    assert status == 0
    assert "report: passed over" in text
    assert files("out") == ["image"]
    assert command("denoise", "in/report", "-o", "other/")[0] == 1


def test_every_option_that_changes_pixels_changes_the_recipe_behind_a_dicoms_uid():
    options = [
        Options(),
        Options(sigma=5),
        Options(sigma=5.0000001),
        Options(noise="white"),
        Options(noise=PoissonGaussianNoise(2.001)),
        Options(noise=PoissonGaussianNoise(2.002)),
        Options(noise=CorrelatedNoise([[3, 4]])),
        Options(noise=CorrelatedNoise([[3], [4]])),
        Options(Settings(profile="fast")),
        Options(Settings(strength=1.1)),
        Options(Settings(strength=(1, 1.1))),
        Options(Settings(opponent=False)),
        Options(Settings(data_range=9)),
        Options(Settings(hot_pixels=True)),
        Options(Settings(nan_policy="omit")),
        Options(stack="volume"),
        Options(depth=np.dtype("f4")),
    ]
    assert len({each.recipe for each in options}) == len(options)
    assert Options(Settings(threads=1), max_pixels=5).recipe == Options().recipe


def test_the_recipe_keeps_its_released_text():
    assert Options().recipe == "profile default, noise estimated, strength 1, as usual"
    assert Options(sigma=5.0, stack="video").recipe == "profile default, noise sigma 5, strength 1, as video"
    assert re.search(r", model [0-9a-f]{12}$", Options(noise=PoissonGaussianNoise(2)).recipe)


def test_an_output_that_cannot_take_its_name_is_recorded_again_as_failed(command, monkeypatch):
    def refuse(held, path):
        raise FileError("the disk is gone")

    make("in/a.png")
    monkeypatch.setattr(atomic, "rename", refuse)
    status, text = command("denoise", "in", "-o", "out", "--sigma", 25, "--report", "report.jsonl")
    assert status == 1
    assert "0 done, 0 skipped, 1 failed" in text
    assert [line["status"] for line in read_report()] == ["done", "failed"]
    assert files("out") == []


def test_one_bug_in_many_files_has_one_traceback(command, monkeypatch):
    make("in/a.png", "in/b.png")
    monkeypatch.setattr(storage, "read", lambda *_: 1 / 0)
    text = command("denoise", "in", "-o", "out")[1]
    assert text.count("a bug in gpu-bm3d") == 2
    assert text.count("Traceback") == 1


def test_running_out_of_memory_is_no_bug(command, monkeypatch):
    def exhaust(*arguments):
        raise MemoryError

    make("a.png")
    monkeypatch.setattr(storage, "read", exhaust)
    status, text = command("denoise", "a.png")
    assert status == 1
    assert "the memory ran out" in text


def test_a_name_that_is_too_long_is_no_bug(command):
    make("a.png")
    status, text = command("denoise", "a.png", "-o", "x" * 300 + ".png")
    assert status != 0
    assert "too long" in text
    assert "bug" not in text
