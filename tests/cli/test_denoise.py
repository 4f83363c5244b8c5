"""`gpu-bm3d denoise` from end to end: which files it takes, what it says, and what it refuses."""

import os
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

import gpu_bm3d
from gpu_bm3d.cli import arguments as parsers
from gpu_bm3d.cli import sheets
from gpu_bm3d.file_batches.tasks import Preview
from gpu_bm3d.file_batches.work import Work

from ..files.samples import pixels, write_dicom
from ..support import clean, denoised, need, noisy, posix, psnr
from .folders import IMAGE, contents, files, make, read_report

RESULT = gpu_bm3d.denoise(IMAGE, 25, backend="numpy")


@pytest.fixture
def chart(command):
    """A JPEG with no noise."""
    squares = np.random.default_rng(0).integers(0, 256, (6, 6), np.uint8)
    Image.fromarray(squares.repeat(16, axis=0).repeat(16, axis=1)).save("chart.jpg", quality=80)
    return Path("chart.jpg")


def test_a_photograph_needs_no_options(command):
    image = clean(128, 128, "astronaut")
    Image.fromarray(np.clip(noisy(image, 15), 0, 255).astype(np.uint8)).save("photo.jpg", quality=92)
    status, text = command("denoise", "photo.jpg", "-o", "out.png")
    assert status == 0
    assert re.search(r"photo.jpg: \w+-grained noise, sigma [\d.]+, from [\d.]+ to [\d.]+ across", text)
    assert psnr(np.array(Image.open("out.png")), image) > psnr(np.array(Image.open("photo.jpg")), image) + 3


def test_the_range_of_uneven_noise_is_told(command):
    np.save("in.npy", noisy(clean(160, 256), np.linspace(5, 30, 256)))
    text = command("denoise", "in.npy", "-o", "out.npy")[1]
    told = re.search(r"fine-grained noise, sigma [\d.]+, from ([\d.]+) to ([\d.]+) across the image", text)
    assert 5 < float(told[1]) < 11
    assert 25 < float(told[2]) < 35


def test_a_file_with_no_noise_is_copied_and_that_is_said(command, chart):
    status, text = command("denoise", chart, "-o", "out.jpg", "--report", "report.jsonl")
    assert status == 0
    assert "chart.jpg: no noise was found, so nothing was changed\n" in text
    assert Path("out.jpg").read_bytes() == chart.read_bytes()
    assert read_report()[0]["sigma"] == 0


def test_a_file_with_no_noise_is_still_converted(command, chart):
    assert "nothing was changed but its encoding" in command("denoise", chart, "-o", "out.png")[1]
    assert_array_equal(Image.open("out.png"), Image.open(chart))

    assert "but its encoding" in command("denoise", "out.png", "-o", "deep.png", "--depth", 16)[1]
    assert_array_equal(Image.open("deep.png"), 257 * np.array(Image.open(chart), np.uint16))


def test_a_file_with_no_noise_is_not_copied_to_another_suffix(command, chart):
    assert "but its encoding" in command("denoise", chart, "-o", "out.jpeg")[1]


def test_a_dicom_file_with_no_noise_still_joins_the_new_series(command):
    pydicom = need("pydicom", "the extra science")
    write_dicom("a.dcm", np.full((32, 32), 99, np.uint16), SeriesInstanceUID="1.2.3")
    assert "but its encoding" in command("denoise", "a.dcm", "-o", "b.dcm")[1]
    assert pydicom.dcmread("b.dcm").SeriesInstanceUID != "1.2.3"


def test_a_deeper_output_is_not_rounded_at_the_inputs_depth(command):
    make("a.png")
    command("denoise", "a.png", "-o", "b.npy", "--depth", "float", "--sigma", 25, "--backend", "numpy")
    result = np.load("b.npy")
    assert np.abs(result - RESULT).max() < 1
    assert (result != result.round()).mean() > 0.9


def test_a_clean_first_image_does_not_speak_for_a_noisy_one(command):
    np.save("in.npy", np.stack([np.zeros((64, 64)), noisy(clean(64, 64))]))
    text = command("denoise", "in.npy", "-o", "out.npy")[1]
    assert "in image 2 of 2" in text
    assert "nothing was changed" not in text


@pytest.mark.parametrize(
    "arguments, expected",
    [
        ("in", ["a.png", "b.png"]),
        ("in -r", ["a.png", "b.png", "sub/c.png"]),
        ("in/**/c.*", ["sub/c.png"]),
        ("in/a.png in/sub in/a.*", ["a.png", "c.png"]),
        ("in --format tiff", ["a.tiff", "b.tiff"]),
        ("in --format .TIF", ["a.tif", "b.tif"]),
    ],
)
def test_files_folders_and_patterns(command, arguments, expected):
    make("in/a.png", "in/b.png", "in/sub/c.png")
    assert command("denoise", *arguments.split(), "-o", "out", "--sigma", 25, "--backend", "numpy")[0] == 0
    assert files("out") == expected
    assert_array_equal(Image.open(Path("out", expected[-1])), RESULT)


def test_odd_names_work_and_other_files_are_counted(command):
    names = ["UP.PNG", "wrong.jpg", "no extension", "[red]a b[1].png", "写真.png", "\x1b[2J\n.png"]
    names.append(os.fsdecode(b"\xe9.png"))
    make(*(f"in [1]/{name}" for name in names))
    for other in ("notes.txt", "._UP.PNG", ".DS_Store"):
        Path("in [1]", other).write_text("not an image")

    status, text = command("denoise", "in [1]", "-o", "out", "--report", "report.jsonl")
    assert status == 0
    assert files("out") == sorted(names)
    assert "7 done, 0 skipped, 0 failed; 3 other files" in text
    assert "[red]a b[1].png" in text
    assert "\x1b" not in text
    assert {Path(line["file"]).name for line in read_report()} == set(names)


def test_brackets_in_a_real_name_are_no_pattern(command):
    make("in [1]/a[1].png")
    assert command("denoise", "in [1]/a[1].png", "-o", "one")[0] == 0
    assert command("denoise", "in [1]/*.png", "-o", "two")[0] == 0
    assert files("one") == files("two") == ["a[1].png"]


def test_a_rerun_resumes_and_the_report_goes_on(command):
    make("in/a.png", "in/b.png")
    arguments = ("denoise", "in", "-o", "in/out", "-r", "--sigma", 25, "--report", "report.jsonl")
    command(*arguments)
    Path("in/out/a.png").write_text("mine")
    Path("in/out/b.png").unlink()

    status, text = command(*arguments)
    assert status == 0
    assert "a.png exists" in text
    assert Path("in/out/a.png").read_text() == "mine"
    assert files("in/out") == ["a.png", "b.png"]
    assert [line["status"] for line in read_report()] == ["done", "done", "skipped", "done"]
    assert read_report()[0]["seconds"] > 0

    assert "2 done" in command(*arguments, "--overwrite")[1]
    assert Image.open("in/out/a.png").size == (40, 24)


def assert_refused(command, arguments, message):
    before = contents()
    status, text = command("denoise", *arguments.split(), "--overwrite")
    assert status == 2
    assert message in text
    assert contents() == before


@pytest.mark.parametrize(
    "arguments, message",
    [
        ("in/a.png -o in/a.png", "would replace the input"),
        ("in -o in", "would replace the input"),
        ("in/a.png -o hard.png", "would replace the input"),
        ("in -o out --report in/a.png", "would replace the input"),
        ("in -o out --preview in/a.png", "would replace the input"),
        ("in -o out --preview sheet.npy", "end it with .png"),
        ("in -o out --report empty", "is a folder"),
        ("in -o out --format png", "would both be written"),
        ("in other -o out", "would both be written"),
        ("in/a.png -o b.png --preview b.png", "would both be written"),
        ("in -o out.png", "give a folder"),
        ("in -o hard.png/", "give a folder"),
        ("empty -o out", "no image"),
        ("in/a.png -o out.xyz", "not a format"),
        ("in/a.png -o out.png --format tif", "contradicts"),
        ("in -o out --format gif", "png"),
        ("in -o out --format dng", "unknown format"),
        ("in -o out --sigma -1", "negative"),
        ("in -o out --sigma nan", "NaN"),
        ("in -o out --profile finest", "default, best"),
        ("in -o out --noise poisson:x", "poisson:GAIN"),
        ("in -o out --noise gauss:5", "no such model"),
        ("in -o out --depth 12", "8, 16, float"),
        ("in -o out --devices one", "0,1"),
    ],
)
def test_refused_before_any_work(command, arguments, message):
    make("in/a.png", "in/a.tif", "other/a.png")
    Path("empty").mkdir()
    Path("hard.png").hardlink_to("in/a.png")
    assert_refused(command, arguments, message)


@posix
def test_a_link_to_the_input_folder_is_refused_as_the_output(command):
    make("in/a.png")
    Path("link").symlink_to("in")
    assert_refused(command, "in -o link", "would replace the input")


def test_an_output_that_cannot_be_made_is_found_before_any_work(command, monkeypatch):
    make("in/a.png", "file.png")
    monkeypatch.setattr(Work, "load", None)
    for options in ("-o file.png/out/", "-o out --preview file.png/preview.png"):
        status, text = command("denoise", "in", *options.split())
        assert status == 1
        assert "nothing can be written in" in text


def test_a_format_that_is_not_read_is_passed_over_and_is_no_image_by_itself(command):
    Path("in").mkdir()
    Path("in/a.gif").write_text("GIF89a")
    status, text = command("denoise", "in", "-o", "out", "--sigma", 25)
    assert status == 2
    assert "a.gif: passed over" in text
    make("in/b.png")
    assert command("denoise", "in", "-o", "out", "--sigma", 25)[0] == 0
    assert command("denoise", "in", "-o", "out", "--sigma", 25)[0] == 0  # with nothing left to do


@pytest.mark.parametrize(
    "option, model",
    [
        ("poisson:2,3,4", gpu_bm3d.PoissonGaussianNoise(gain=2, sigma=3, offset=4)),
        ("speckle:0.1,gamma", gpu_bm3d.SpeckleNoise(0.1, "gamma")),
        ("rician:20", gpu_bm3d.RicianNoise(20)),
        ("correlated:kernel.npy", gpu_bm3d.CorrelatedNoise([[9, 9]])),
        ("speckle", "speckle"),
    ],
)
def test_noise_and_strength_reach_the_denoiser(command, option, model):
    make("a.png")
    np.save("kernel.npy", [[9, 9]])
    assert command("denoise", "a.png", "-o", "b.png", "--noise", option, "--strength", 1.5)[0] == 0
    assert_array_equal(Image.open("b.png"), denoised(IMAGE, noise=model, strength=1.5))


@pytest.mark.parametrize(
    "options, keywords",
    [
        ("--strength 0,1", {"strength": (0, 1)}),
        ("--no-opponent", {"opponent": False}),
        ("--data-range 60", {"data_range": 60}),
    ],
)
def test_colour_options_reach_the_denoiser(command, options, keywords):
    image = pixels(3)[0]
    Image.fromarray(image).save("a.png")
    command("denoise", "a.png", "-o", "b.png", "--sigma", 25, *options.split())
    expected = gpu_bm3d.denoise(image, 25, channel_axis=-1, **keywords)
    assert_array_equal(Image.open("b.png"), expected)
    assert not np.array_equal(expected, gpu_bm3d.denoise(image, 25, channel_axis=-1))


def test_hardware_options_reach_the_settings(command, monkeypatch):
    seen = []
    monkeypatch.setattr("gpu_bm3d.cli.denoise.Run", lambda request, options: seen.append(options.settings))
    command("denoise", "a.png", "--devices", "1, 0", "--deterministic", "--threads", 3)
    assert (seen[0].devices, seen[0].deterministic, seen[0].threads) == ((1, 0), True, 3)
    assert parsers.parse_devices("all") == "all"


def test_a_sigma_on_the_wrong_scale_is_said_once_with_the_option_that_silences_it(command):
    make("in/a.png")
    Image.fromarray(IMAGE[:16]).save("in/b.png")  # of another size, so that it warns by itself
    text = command("denoise", "in", "-o", "out", "--sigma", 0.1)[1]
    assert text.count("own units") == 1
    assert "--data-range" in text


def test_one_preview_is_drawn_with_three_panels(command):
    make("in/a.png", "in/b.png")
    text = command("denoise", "in", "-o", "out", "--preview", "preview.png", "--overwrite")[1]
    assert text.count("preview.png") == 1
    assert Image.open("preview.png").width // 512 == 3


def test_a_preview_shows_three_times_what_was_removed_around_mid_grey(monkeypatch):
    monkeypatch.setattr("gpu_bm3d.experiments.drawing.side_by_side", lambda panels, **options: (panels, options))
    panels, options = sheets.draw_preview(Preview(before=IMAGE[..., None], after=RESULT[..., None]))
    removed = panels["removed, x 3"][..., 0] - np.mean(options["value_range"])
    assert_array_equal(panels["before"][..., 0], IMAGE)
    np.testing.assert_allclose(removed, 3 * (IMAGE.astype(int) - RESULT), atol=1e-9)
