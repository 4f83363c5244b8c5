"""Which files are inputs, and what their outputs are called."""

import os
from pathlib import Path

import pytest

from gpu_bm3d.file_batches import outputs
from gpu_bm3d.file_batches.outputs import check_outputs, find_tasks
from gpu_bm3d.file_batches.tasks import Task

from ..support import posix
from .folders import make


@pytest.fixture(autouse=True)
def in_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def touch(*names):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).touch()


def targets(*arguments, **options):
    tasks, _ = find_tasks(*arguments, **options)
    return sorted(task.target.as_posix() for task in tasks)


@pytest.mark.parametrize(
    "output, form, target, suffix",
    [
        ("b.TIF", None, "b.TIF", ".tif"),
        ("b.tiff", "tif", "b.tiff", ".tif"),
        ("b.xyz", "npy", "b.xyz", ".npy"),
        ("b.nii.gz", None, "b.nii.gz", ".nii.gz"),
        ("b.001", None, "b.001", None),
        ("b.png/", None, "b.png/a.001", None),
        ("folder.png", None, "folder.png/a.001", None),
        ("new", "png", "new/a.001.png", ".png"),
    ],
)
def test_the_output_of_one_file(output, form, target, suffix):
    make("a.001")
    Path("folder.png").mkdir()
    (task,), _ = find_tasks(["a.001"], output, form=form)
    assert (task.target, task.format) == (Path(target), suffix)


def test_a_format_replaces_a_double_suffix():
    touch("in/brain.nii.gz")
    assert targets(["in"], "out", form="tif") == ["out/brain.tif"]


def test_a_raw_file_keeps_its_suffix_only_to_avoid_a_clash():
    make("in/a.tif")
    touch("in/a.dng", "in/b.dng")
    assert targets(["in", "in/b.dng"], "out") == ["out/a.dng.tif", "out/a.tif", "out/b.tif"]


def test_another_format_is_optional_only_beside_a_core_one_and_never_if_named():
    touch("in/a.dcm")
    assert not find_tasks(["in"], "out")[0][0].is_optional
    make("in/b.png")
    assert [task.is_optional for task in find_tasks(["in"], "out")[0]] == [True, False]
    assert [task.is_optional for task in find_tasks(["in/a.dcm", "in/b.png"], "out")[0]] == [False, False]


@pytest.mark.parametrize("name", ["in", "in/**/*.png", "in/**"])
def test_the_output_folder_and_unfinished_files_are_no_inputs(name):
    make("in/a.png", "in/out/a.png", "in/.gpu-bm3d-0123.part")
    assert targets([name], "in/out", recursive=True) == ["in/out/a.png"]


def test_a_pattern_inside_the_output_folder_still_matches():
    make("out/raw/a.png")
    assert targets(["out/raw/*.png"], "out") == ["out/a.png"]
    assert targets(["out/*/a.png"], "out", form="tif") == ["out/raw/a.tif"]


@posix
def test_a_loop_of_links_and_a_pipe_do_not_hang_the_listing():
    make("in/sub/a.png")
    Path("in/sub/up").symlink_to("..")
    os.mkfifo("in/pipe.png")
    tasks, listing = find_tasks(["in"], "out", recursive=True)
    assert [task.target for task in tasks] == [Path("out/sub/a.png")]
    assert listing.other_files == 1


def test_outputs_that_differ_in_case_clash_on_macos(monkeypatch):
    tasks = [Task(Path("x/a.png"), Path("out/a.png")), Task(Path("y/A.png"), Path("out/A.png"))]
    monkeypatch.setattr(outputs.sys, "platform", "darwin")
    with pytest.raises(ValueError, match="would both be written"):
        check_outputs(tasks)


def test_a_file_that_a_pattern_reaches_twice_is_counted_once():
    make("in/sub/a.png")
    touch("in/sub/notes.txt")
    tasks, listing = find_tasks(["in/**"], "out", recursive=True)
    assert len(tasks) == listing.other_files == 1
