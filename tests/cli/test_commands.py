"""demo, compare, bench and doctor."""

import json
import re
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image
from skimage import data

import gpu_bm3d
from gpu_bm3d.cli import bench, machine
from gpu_bm3d.inputs import self_check
from gpu_bm3d.profiles import LADDER

from ..support import clean, python
from .folders import IMAGE, make


@pytest.fixture
def no_cupy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)


def table_rows(text):
    return [[cell.strip() for cell in line.strip("|").split("|")] for line in text.splitlines() if line.startswith("|")]


def test_demo_gains_ten_decibels_and_draws_both_images(command, no_cupy):
    status, text = command("demo")
    before, after = map(float, re.findall(r"([\d.]+) dB", text))
    assert status == 0
    assert after > before + 10
    assert "backend cpu" in text
    assert Image.open("demo.png").width > 1024


def test_demo_takes_its_sigma_profile_and_output(command, monkeypatch):
    image = clean(48, 48, "astronaut").astype(np.uint8)
    monkeypatch.setattr(data, "astronaut", lambda: image)
    compare = mock.Mock(wraps=gpu_bm3d.experiments.compare)
    monkeypatch.setattr(gpu_bm3d.experiments, "compare", compare)
    text = command("demo", "--sigma", 10, "--profile", "draft", "--backend", "cpu", "-o", "a.jpg")[1]
    assert float(re.search(r"PSNR ([\d.]+)", text)[1]) == pytest.approx(20 * np.log10(255 / 10), abs=0.5)
    assert compare.call_args.kwargs["methods"] == ["draft"]
    assert Image.open("a.jpg").format == "JPEG"


def test_compare_scores_every_method(command):
    Image.fromarray(clean(48, 48).astype(np.uint8)).save("a.png")
    status, text = command("compare", "a.png", "--sigma", 25, "--methods", "all")
    assert status == 0
    assert Image.open("compare.png").height > 1000
    scored = re.findall(r"^(\w+) +\d+\.\d+", text, re.MULTILINE)
    assert scored == ["noisy", *gpu_bm3d.experiments.METHODS]


def test_compare_takes_the_first_image_and_its_seed_and_sigma(command):
    np.save("a.npy", np.stack([np.full((64, 64), 128), np.zeros((64, 64))]).astype(np.uint8))

    def noisy_psnr(seed):
        text = command("compare", "a.npy", "--sigma", 10, "--methods", "mean", "--seed", seed)[1]
        assert "holds several images" in text
        return float(re.search(r"noisy +([\d.]+)", text)[1])

    assert noisy_psnr(0) == pytest.approx(20 * np.log10(255 / 10), abs=0.3)
    assert noisy_psnr(1) != noisy_psnr(0)


def test_a_picture_is_replaced_only_when_asked(command):
    make("a.png")
    Path("compare.png").write_text("mine")
    arguments = ("compare", "a.png", "--sigma", 10, "--methods", "mean")
    assert "compare.png: skipped" in command(*arguments)[1]
    assert Path("compare.png").read_text() == "mine"
    assert "Wrote compare.png" in command(*arguments, "--overwrite")[1]
    assert Image.open("compare.png").format == "PNG"


@pytest.mark.parametrize(
    "arguments, message",
    [
        ("a.png", "--sigma 25"),
        ("a.png --noise white", "--sigma 25"),
        ("a.png --sigma 9 -o a.png", "would replace"),
        ("a.png --sigma 9 -o a.npy", "end it with .png"),
        ("a.png --sigma 9 --methods magic", "ksvd"),
        ("zebra.png --sigma 9", "zebra.png does not exist"),
    ],
)
def test_compare_refuses(command, arguments, message):
    Image.fromarray(IMAGE).save("a.png")
    status, text = command("compare", *arguments.split())
    assert status == 2
    assert message in text
    assert not Path("compare.png").exists()


def test_bench_measures_the_ladder_and_two_profiles_on_numpy(command):
    report = json.loads(command("bench", "--size", 32, "--repeats", 1, "--backend", "cpu,numpy", "--json")[1])
    assert [row["profile"] for row in report["results"]] == [*LADDER, "default", "fast"]
    for row in report["results"]:
        assert row["psnr"] > 25  # the noisy image has about 21
        assert row["mp_per_s"] > 0
        assert row["mp_per_s_estimated"] > 0


def test_bench_divides_the_batchs_megapixels_by_the_median_time(command, monkeypatch):
    seconds = iter([0.004, 0.001, 0.002, 6.0])  # the last is long enough not to be repeated
    sigmas = []

    def time_once(run):
        sigmas.append(run.args[1])
        return next(seconds)

    monkeypatch.setattr(bench, "_seconds_on_host", time_once)
    text = command("bench", "--size", 100, "--images", 3, "--repeats", 3, "--backend", "cpu", "--profile", "draft")[1]
    row = table_rows(text)[2]
    assert row[:3] == ["cpu", "draft", "3"]
    assert row[4:] == ["15.00", f"{0.03 / 6:.2f}"]
    assert sigmas == [25, 25, 25, None]


def test_bench_crops_or_mirrors_the_photograph():
    assert_array_equal(bench._clean_image(12), data.camera()[250:262, 250:262])
    assert_array_equal(bench._clean_image(514)[:512, 511:], data.camera()[:, [511, 511, 510]])


def test_bench_leaves_out_a_broken_backend_unless_it_is_named(command, no_cupy):
    options = ("--size", 16, "--repeats", 1, "--profile", "draft")
    status, text = command("bench", *options)
    assert status == 0
    assert "cuda was not measured" in text
    assert command("bench", *options, "--backend", "cuda")[0] == 1


def test_bench_gives_a_table_for_a_gpu_with_and_without_transfers(command, cupy):
    text = command("bench", "--size", 16, "--images", 1, "--repeats", 1, "--profile", "fast", "--backend", "cuda")[1]
    header, _, row = table_rows(text)
    assert f"cupy {cupy.__version__}" in text
    assert f"gpu-bm3d {gpu_bm3d.__version__}" in text
    assert sum("MP/s" in cell for cell in header) == 4
    assert len([float(cell) for cell in row[4:]]) == 4


@pytest.mark.parametrize("difference, status, auto", [(1e-7, 0, "cpu"), (1.0, 1, None)])
def test_doctor_fails_only_if_no_backend_works(command, monkeypatch, no_cupy, difference, status, auto):
    monkeypatch.setattr(self_check, "difference_from_numpy", lambda *arguments, **options: difference)
    found, text = command("doctor")
    assert found == status
    assert "cuda   does not work: " in text
    assert ("cpu    works; the self-check differs from numpy by 1.0e-07" in text) == (auto == "cpu")
    assert json.loads(command("doctor", "--json")[1])["auto"] == auto


def test_versions_are_listed_by_the_start_of_a_name():
    assert machine.installed_versions("numpy")["numpy"] == np.__version__
    assert "numpy" in machine.installed_versions("nump")
    assert "scipy" not in machine.installed_versions("nump")


def test_it_runs_as_a_module():
    assert python("-m", "gpu_bm3d", "--version").stdout.split() == ["gpu-bm3d", gpu_bm3d.__version__]
