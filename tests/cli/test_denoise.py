"""`gpu-bm3d denoise` on many files: what it finds, what it says, and what it refuses."""

import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import gpu_bm3d
from gpu_bm3d.file_batches import local_runner, work

from ..files.samples import pixels
from ..support import clean, noisy, psnr

IMAGE = pixels()[0]
RESULT = gpu_bm3d.denoise(IMAGE, 25, backend="numpy")


def make(*names, form="png"):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(IMAGE).save(name, form)


def files(folder="."):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*") if path.is_file())


def test_a_photograph_needs_no_options(command):
    image = clean(128, 128, "astronaut")
    Image.fromarray(np.clip(noisy(image, 15), 0, 255).astype(np.uint8)).save("photo.jpg", quality=92)
    status, text = command("denoise", "photo.jpg", "-o", "out.png")
    assert status == 0 and re.search(r"photo.jpg: \w+-grained noise, sigma [\d.]+, from [\d.]+ to [\d.]+ across", text)
    assert psnr(np.array(Image.open("out.png")), image) > psnr(np.array(Image.open("photo.jpg")), image) + 3


def test_the_range_of_uneven_noise_is_told(command):
    np.save("in.npy", noisy(clean(160, 256), np.linspace(5, 30, 256)))
    text = command("denoise", "in.npy", "-o", "out.npy")[1]
    told = re.search(r"fine-grained noise, sigma [\d.]+, from ([\d.]+) to ([\d.]+) across the image", text)
    low, high = map(float, told.groups())
    assert 5 < low < 11 and 25 < high < 35


def test_a_file_with_no_noise_is_copied_and_that_is_said(command):
    tiles = np.random.default_rng(0).integers(0, 256, (6, 6), np.uint8).repeat(16, axis=0).repeat(16, axis=1)
    Image.fromarray(tiles).save("chart.jpg", quality=80)
    status, text = command("denoise", "chart.jpg", "-o", "out.jpg", "--report", "report.jsonl")
    assert status == 0 and "chart.jpg: no noise was found, so nothing was changed\n" in text
    assert Path("out.jpg").read_bytes() == Path("chart.jpg").read_bytes()
    assert json.loads(Path("report.jsonl").read_text())["sigma"] == 0
    assert "nothing was changed but its encoding" in command("denoise", "chart.jpg", "-o", "out.png")[1]
    np.testing.assert_array_equal(Image.open("out.png"), Image.open("chart.jpg"))


def test_a_clean_first_image_does_not_speak_for_a_noisy_one(command):
    np.save("in.npy", np.stack([np.zeros((64, 64)), noisy(clean(64, 64))]))
    text = command("denoise", "in.npy", "-o", "out.npy")[1]
    assert "in image 2 of 2" in text and "nothing was changed" not in text


@pytest.mark.parametrize(
    "arguments, expected",
    [(["in"], ["a.png", "b.png"]), (["in", "-r"], ["a.png", "b.png", "sub/c.png"]), (["in/**/c.*"], ["sub/c.png"]),
     (["in/a.png", "in/sub", "in/a.*"], ["a.png", "c.png"]), (["in", "--format", "tiff"], ["a.tiff", "b.tiff"])],
)  # fmt: skip
def test_files_folders_and_patterns(command, arguments, expected):
    make("in/a.png", "in/b.png", "in/sub/c.png")
    assert command("denoise", *arguments, "-o", "out", "--sigma", 25, "--backend", "numpy")[0] == 0
    assert files("out") == expected
    np.testing.assert_array_equal(Image.open(Path("out", expected[-1])), RESULT)


def test_odd_names_work_and_other_files_are_counted(command):
    names = [
        "UP.PNG",
        "wrong.jpg",
        "no extension",
        "[red]a b[1].png",
        "写真.png",
        "\x1b[2J\n.png",
        os.fsdecode(b"\xe9.png"),
    ]
    make(*(f"in [1]/{name}" for name in names))
    for other in ("notes.txt", "._UP.PNG", ".DS_Store"):
        Path("in [1]", other).write_text("not an image")
    status, text = command("denoise", "in [1]", "-o", "out", "--report", "report.jsonl")
    assert status == 0 and files("out") == sorted(names) and "7 done, 0 skipped, 0 failed; 3 other files" in text
    assert "[red]a b[1].png" in text and "\x1b" not in text
    assert {Path(json.loads(line)["file"]).name for line in Path("report.jsonl").read_text().splitlines()} == set(names)
    assert command("denoise", "in [1]/[red]a b[1].png", "-o", "one.png")[0] == 0
    assert "1 done" in command("denoise", "in [1]/*.PNG", "-o", "two")[1]


def test_a_rerun_resumes_and_the_report_goes_on(command):
    make("in/a.png", "in/b.png")
    arguments = "denoise", "in", "-o", "in/out", "-r", "--sigma", 25, "--report", "report.jsonl"
    command(*arguments)
    Path("in/out/a.png").write_text("mine")
    Path("in/out/b.png").unlink()
    status, text = command(*arguments)
    assert status == 0 and "a.png exists" in text and Path("in/out/a.png").read_text() == "mine"
    assert files("in/out") == ["a.png", "b.png"]
    rows = [json.loads(line) for line in Path("report.jsonl").read_text().splitlines()]
    assert [row["status"] for row in rows] == ["done", "done", "skipped", "done"]
    assert rows[0]["sigma"] == 25 and rows[0]["seconds"] > 0
    assert "2 done" in command(*arguments, "--overwrite")[1] and Image.open("in/out/a.png").size == (40, 24)


@pytest.mark.parametrize(
    "arguments, message",
    [("in/a.png -o in/a.png", "would replace the input"), ("in -o in", "would replace the input"),
     ("in -o link", "would replace the input"), ("in/a.png -o hard.png", "would replace the input"),
     ("in -o out --report in/a.png", "would replace the input"), ("in -o out --preview in/a.png", "would replace"),
     ("in -o out --format png", "would both be written"), ("in other -o out", "would both be written"),
     ("in -o out.png", "give a folder"), ("nothing -o out", "does not exist"), ("empty -o out", "no image"),
     ("in/a.png -o out.xyz", "not a format"), ("in -o out --sigma -1", "negative"), ("in -o out --sigma nan", "NaN"),
     ("in -o out --profile finest", "default, best"), ("in -o out --noise poisson:x", "poisson:GAIN"),
     ("in -o out --depth 12", "8, 16, float"), ("in -o out --devices one", "0,1"), ("in -o out --format gif", "png")],
)  # fmt: skip
def test_refused_before_any_work(command, arguments, message):
    make("in/a.png", "in/a.tif", "other/a.png")
    Path("empty").mkdir()
    if "link" in arguments:
        if os.name != "posix":
            pytest.skip("it needs a link, which Windows lets few users make")
        Path("link").symlink_to("in")
    Path("hard.png").hardlink_to("in/a.png")
    before = {name: Path(name).read_bytes() for name in files()}
    status, text = command("denoise", *arguments.split(), "--overwrite")
    assert status == 2 and message in text
    assert {name: Path(name).read_bytes() for name in files()} == before


@pytest.mark.parametrize(
    "option, model",
    [("poisson:2,3", gpu_bm3d.PoissonGaussianNoise(2, 3)), ("speckle:0.1,gamma", gpu_bm3d.SpeckleNoise(0.1, "gamma")),
     ("correlated:kernel.npy", gpu_bm3d.CorrelatedNoise([[9, 9]])), ("speckle", "speckle")],
)  # fmt: skip
def test_noise_and_strength(command, option, model):
    make("a.png")
    np.save("kernel.npy", [[9, 9]])
    assert command("denoise", "a.png", "-o", "b.png", "--noise", option, "--strength", 1.5)[0] == 0
    np.testing.assert_array_equal(Image.open("b.png"), gpu_bm3d.denoise(IMAGE, noise=model, strength=1.5))


def test_a_sigma_on_the_wrong_scale_is_said_once(command):
    make("in/a.png", "in/b.png")
    assert command("denoise", "in", "-o", "out", "--sigma", 0.1)[1].count("own units") == 1


def test_the_preview_has_three_panels(command):
    make("a.png")
    assert command("denoise", "a.png", "-o", "b.png", "--preview", "preview.png")[0] == 0
    assert Image.open("preview.png").width // 512 == 3


def test_reading_stays_a_bounded_way_ahead(command, monkeypatch):
    make(*(f"in/{i}.png" for i in range(30)))
    ahead, load = [], work.Work.load
    monkeypatch.setattr(local_runner, "MAX_FILES_IN_FLIGHT", 4)
    monkeypatch.setattr(work.Work, "load", lambda self: ahead.append(len(ahead) - len(files("out"))) or load(self))
    command("denoise", "in", "-o", "out", "--sigma", 25)
    assert len(files("out")) == 30 and 1 < max(ahead) <= 4


def test_an_output_that_cannot_be_made_is_found_before_any_work(command, monkeypatch):
    make("in/a.png", "file.png")
    monkeypatch.setattr("gpu_bm3d.file_batches.work.Work.load", None)
    status, text = command("denoise", "in", "-o", "file.png/out/")
    assert status == 1 and "nothing can be written in" in text
