"""With one input and no -o, the output goes beside it, under a name that is printed and replaces nothing."""

import errno
import os
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

import gpu_bm3d
from gpu_bm3d.file_batches.outputs import default_output
from gpu_bm3d.file_batches.work import Work
from gpu_bm3d.files.formats import BY_SUFFIX, RAW, suffix_of

from ..files.samples import write_dng
from ..support import need, posix
from .folders import IMAGE, contents, files, make, read_report

QUICK = ("--sigma", 25, "--profile", "draft", "--backend", "cpu")


@pytest.mark.parametrize(
    "name, form, expected",
    [
        ("photo.jpg", None, "photo_denoised.jpg"),
        ("in/IMG_1.JPG", None, "in/IMG_1_denoised.JPG"),
        ("v1.2.png", "webp", "v1.2_denoised.webp"),
        ("IMG_1.CR2", None, "IMG_1_denoised.tif"),
        ("IMG_1.CR2", "png", "IMG_1_denoised.png"),
        ("brain.nii.gz", None, "brain_denoised.nii.gz"),
        ("brain.nii.gz", "nii", "brain_denoised.nii"),
        ("cell.ome.tif", None, "cell_denoised.ome.tif"),
        ("cell.OME.TIFF", "tif", "cell_denoised.OME.tif"),
        ("cell.ome.tif", "npy", "cell_denoised.npy"),
        ("home.tif", None, "home_denoised.tif"),
        ("m31.fits.fz", None, "m31_denoised.fits.fz"),
        ("m31.fits.fz", "fits", "m31_denoised.fits"),
        ("1.2.840.113", None, "1.2.840.113_denoised"),
        ("1.2.840.113", "png", "1.2.840.113_denoised.png"),
        ("IM0001", None, "IM0001_denoised"),
    ],
)
def test_the_tag_goes_before_the_whole_suffix(name, form, expected):
    assert default_output(Path(name), form) == Path(expected)


def test_every_format_gets_a_suffix_that_can_be_written():
    for suffix, form in BY_SUFFIX.items():
        output = default_output(Path(f"a{suffix}"))
        assert output.name == ("a_denoised.tif" if form is RAW else f"a_denoised{suffix}")
        written = BY_SUFFIX[suffix_of(output)]
        assert written.write or written.stream


def test_the_output_is_beside_the_input_and_its_name_is_printed(command):
    make("in/a.png")
    status, text = command("denoise", "in/a.png", *QUICK)
    assert status == 0
    assert re.fullmatch(r"Wrote in.a_denoised\.png in \d+\.\d s\n", text)
    assert files() == ["in/a.png", "in/a_denoised.png"]
    assert_array_equal(Image.open("in/a_denoised.png"), gpu_bm3d.denoise(IMAGE, 25, profile="draft", backend="cpu"))


def test_a_named_output_is_printed_too(command):
    make("a.png")
    assert command("denoise", "a.png", "-o", "b.tif", *QUICK)[1].startswith("Wrote b.tif in ")
    assert command("denoise", "a.png", "-o", "out", *QUICK)[1].startswith(f"Wrote {Path('out/a.png')} in ")


def test_a_file_that_fails_or_is_skipped_is_not_said_to_be_written(command):
    make("a.png", "b.png")
    Path("empty.png").touch()
    assert command("denoise", "empty.png", *QUICK) == (1, "error: empty.png: it is empty; get a whole copy\n")
    skipped = "a.png: skipped, since b.png exists; --overwrite replaces it\n"
    assert command("denoise", "a.png", "-o", "b.png", *QUICK) == (0, skipped)
    assert files() == ["a.png", "b.png", "empty.png"]


@posix
def test_a_name_that_anything_has_is_passed_by(command):
    make("a.png")
    Path("a_denoised.png").write_text("mine")
    Path("a_denoised_2.png").mkdir()
    Path("a_denoised_3.png").symlink_to("gone")
    text = command("denoise", "a.png", "--report", "report.jsonl", *QUICK)[1]
    assert "Wrote a_denoised_4.png" in text
    assert read_report()[0]["output"] == "a_denoised_4.png"
    assert Path("a_denoised.png").read_text() == "mine"
    assert Path("a_denoised_3.png").is_symlink()


@pytest.mark.parametrize("name, output", [("in/a.png", "in/a_denoised.png"), ("in", "in_denoised")])
def test_overwrite_needs_the_output_to_be_named(command, name, output):
    make("in/a.png")
    assert command("denoise", name, "--overwrite", *QUICK)[0] == 0  # there is nothing to replace yet
    before = contents()
    status, text = command("denoise", name, "--overwrite", "--strength", 2, *QUICK)
    assert status == 2
    assert f"add -o {output}," in text
    assert contents() == before


@pytest.mark.parametrize("has_hard_links", [True, False])
@pytest.mark.parametrize("is_taken", [True, False])
def test_a_name_that_is_taken_during_the_run_is_not_replaced(command, monkeypatch, has_hard_links, is_taken):
    def save_after_a_rival(work, save=Work.save):
        if is_taken:
            Path("a_denoised.png").write_text("mine")
        return save(work)

    def refuse_link(*paths):
        raise OSError(errno.EPERM, os.strerror(errno.EPERM))

    make("a.png")
    monkeypatch.setattr(Work, "save", save_after_a_rival)
    if not has_hard_links:
        monkeypatch.setattr(os, "link", refuse_link)
    status, text = command("denoise", "a.png", *QUICK)
    assert files() == ["a.png", "a_denoised.png"]
    assert (Path("a_denoised.png").read_bytes() == b"mine") == is_taken
    assert status == int(is_taken)
    assert ("Wrote" in text) != is_taken


def test_a_raw_file_becomes_a_tiff(command):
    need("rawpy", "the extra raw")
    write_dng("shot.dng", np.random.default_rng(0).integers(900, 1100, (48, 64), np.uint16))
    assert "Wrote shot_denoised.tif" in command("denoise", "shot.dng", *QUICK)[1]
    assert tifffile.imread("shot_denoised.tif").shape[2] == 3


def test_a_gzipped_file_stays_gzipped(command):
    nibabel = need("nibabel", "the extra science")
    nibabel.save(nibabel.Nifti1Image(IMAGE.T, np.eye(4)), "brain.nii.gz")
    assert command("denoise", "brain.nii.gz", *QUICK)[0] == 0
    expected = gpu_bm3d.denoise(IMAGE, 25, profile="draft", backend="cpu")
    assert_array_equal(nibabel.load("brain_denoised.nii.gz").get_fdata().T, expected)


def test_the_format_option_converts(command):
    make("a.png")
    assert command("denoise", "a.png", "--format", "tif", *QUICK)[0] == 0
    assert Image.open("a_denoised.tif").format == "TIFF"


@pytest.mark.parametrize("name", ["scans.png", "scans.png/", "scans.png/sub/.."])
def test_a_folder_gets_a_folder_beside_it_which_a_rerun_resumes(command, name):
    make("scans.png/a.png", "scans.png/sub/b.png")
    text = command("denoise", name, *QUICK)[1]
    assert re.match(r"Writing to .*scans\.png_denoised[/\\]\n", text)
    assert "1 done, 1 skipped" in command("denoise", name, "--recursive", *QUICK)[1]
    assert files("scans.png_denoised") == ["a.png", "sub/b.png"]


def test_the_output_of_the_current_folder_is_outside_it(command, monkeypatch):
    make("scans/a.png")
    monkeypatch.chdir("scans")
    assert command("denoise", ".", *QUICK)[0] == 0
    assert files("..") == ["scans/a.png", "scans_denoised/a.png"]


def test_overwrite_replaces_a_preview_and_keeps_a_default_output(command):
    make("a.png")
    for name in ("a_denoised.png", "preview.png"):
        Path(name).write_bytes(b"old")
    assert command("denoise", "a.png", "--preview", "preview.png", "--overwrite", *QUICK)[0] == 0
    assert files() == ["a.png", "a_denoised.png", "a_denoised_2.png", "preview.png"]
    assert Path("a_denoised.png").read_bytes() == b"old"
    assert Path("preview.png").read_bytes().startswith(b"\x89PNG")


def test_an_output_without_its_flag_points_to_the_flag(command):
    make("a.png")
    message = "error: clean.png does not exist; if it is the output, put -o before it\n"
    assert command("denoise", "a.png", "clean.png") == (2, message)
    assert "check the path" in command("denoise", "a.png", "a.png", "zebra.png")[1]
    assert files() == ["a.png"]


@pytest.mark.parametrize(
    "inputs, message",
    [("a.png b.png", "-o denoised"), ("a.*", "-o denoised"), ("a.png zebra.png", "zebra.png does not exist")],
)
def test_anything_but_one_file_or_folder_needs_an_output(command, inputs, message):
    make("a.png", "b.png")
    status, text = command("denoise", *inputs.split())
    assert status == 2
    assert message in text
    assert files() == ["a.png", "b.png"]
