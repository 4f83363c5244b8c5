"""demo, compare, bench and doctor."""

import json
import re
from pathlib import Path

import pytest
from PIL import Image

import gpu_bm3d
from gpu_bm3d.profiles import LADDER

from ..files.samples import pixels
from ..support import clean, python


def test_demo(command):
    status, text = command("demo")
    before, after = map(float, re.findall(r"([\d.]+) dB", text))
    assert status == 0 and after > before + 10 and "backend cpu" in text and Image.open("demo.png").width > 1024


def test_compare(command):
    Image.fromarray(clean(48, 48).astype("u1")).save("a.png")
    status, text = command("compare", "a.png", "--sigma", 25, "--methods", "all")
    assert status == 0 and Image.open("compare.png").height > 1000
    assert [line.split()[0] for line in text.splitlines()[2:-1]] == list(gpu_bm3d.experiments.METHODS)


@pytest.mark.parametrize(
    "arguments, message",
    [("", "--sigma 25"), ("--sigma 9 -o a.png", "would replace"), ("--sigma 9 --methods magic", "ksvd")],
)
def test_compare_refuses(command, arguments, message):
    Image.fromarray(pixels()[0]).save("a.png")
    status, text = command("compare", "a.png", *arguments.split())
    assert status == 2 and message in text and not Path("compare.png").exists()


def test_bench(command):
    report = json.loads(command("bench", "--size", 32, "--repeats", 1, "--backend", "cpu,numpy", "--json")[1])
    assert [row["profile"] for row in report["results"]] == [*LADDER, "default", "fast"]
    assert all(row["psnr"] > 25 and row["mp_per_s"] > 0 < row["mp_per_s_estimated"] for row in report["results"])


def test_bench_gives_a_table_for_a_gpu_with_and_without_transfers(command, cupy):
    options = "--size", 16, "--images", 1, "--repeats", 1, "--profile", "fast", "--backend", "cuda"
    text = command("bench", *options)[1]
    header, _, row = (line.strip("|").split("|") for line in text.splitlines() if line.startswith("|"))
    assert f"cupy {cupy.__version__}" in text and f"gpu-bm3d {gpu_bm3d.__version__}" in text
    assert sum("MP/s" in cell for cell in header) == 4 == len(list(map(float, row[4:])))


@pytest.mark.parametrize("name", ["denoise", "demo", "doctor", "bench", "compare"])
def test_help(command, name):
    status, text = command(name, "--help")
    assert status == 0 and f"gpu-bm3d {name}" in text


def test_it_runs_as_a_module():
    assert python("-m", "gpu_bm3d", "--version").stdout.split() == ["gpu-bm3d", gpu_bm3d.__version__]
