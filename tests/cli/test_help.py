"""--help, and what a mistake in the command line draws."""

import re

import pytest
import typer

from gpu_bm3d.cli import COMMANDS, app
from gpu_bm3d.profiles import LADDER, PROFILES

from .folders import files, make


@pytest.mark.parametrize("name", COMMANDS)
def test_help_fits_80_columns_and_has_every_option_and_no_python(command, name):
    status, text = command(name, "--help")
    assert status == 0
    assert text.startswith(f"Usage: gpu-bm3d {name} ")
    assert max(map(len, text.splitlines())) <= 80
    assert not re.search(r"[<{]|\b(None|True|False|str|int|FLOAT|INTEGER|TEXT)\b|\w-\n", text)

    parameters = typer.main.get_command(app).commands[name].params
    flags = {flag for each in parameters for flag in (*each.opts, *each.secondary_opts) if flag.startswith("-")}
    assert flags - set(re.findall(r"-[\w-]+", text)) <= {"--opponent"}  # which is the default
    assert command(name, "-h") == (0, text)


def test_the_options_of_denoise_are_grouped(command):
    groups = {section.partition(":\n")[0]: section for section in command("denoise", "--help")[1].split("\n\n")}
    assert "  -o, --output PATH " in groups["Input and output"]
    assert "  --sigma S " in groups["Noise"]
    assert "  --no-opponent " in groups["What the images are"]
    assert "Default: auto." in groups["Hardware"]


def test_the_profiles_are_listed_from_quick_to_fine(command):
    text = command("denoise", "--help")[1].partition("From the quickest to the finest:")[2].partition("\n\n")[0]
    assert tuple(re.findall(r"^ +([a-z]+)  ", text, re.MULTILINE)) == LADDER
    assert all(name in text for name in PROFILES)


def test_with_no_arguments_the_commands_are_listed(command):
    status, text = command()
    assert status == 2
    assert re.findall(r"^  (\w+)  ", text, re.MULTILINE) == list(COMMANDS)
    assert command("--help") == (0, text)


@pytest.mark.parametrize(
    "arguments, suggestion",
    [
        (["photo.jpg"], "photo.jpg"),
        (["scans", "-o", "my out"], "scans -o 'my out'"),
        (["--sigma", "5", "scans"], "--sigma 5 scans"),
    ],
)
def test_a_file_with_no_command_points_to_denoise(command, arguments, suggestion):
    make("scans/a.png")
    status, text = command(*arguments)
    assert status == 2
    assert text.endswith(f": gpu-bm3d denoise {suggestion}\n")
    assert files() == ["scans/a.png"]


@pytest.mark.parametrize(
    "arguments, culprit, page",
    [
        ("denoize a.png", "denoize", "gpu-bm3d"),
        ("--sigma 5 denoise a.png", "--sigma", "gpu-bm3d"),
        ("denoise", "INPUT", "gpu-bm3d denoise"),
        ("denoise a.png --sigma x", "--sigma", "gpu-bm3d denoise"),
        ("bench --sise 3", "--sise", "gpu-bm3d bench"),
    ],
)
def test_a_mistake_is_named_with_the_help_to_read(command, arguments, culprit, page):
    status, text = command(*arguments.split())
    error, pointer = text.splitlines()
    assert status == 2
    assert error.startswith("error: ")
    assert culprit in error
    assert pointer == f"For help, run: {page} --help"


@pytest.mark.parametrize(
    "options",
    [
        "--profile finest",
        "--backend gpu",
        "--nan-policy skip",
        "--data-range 0",
        "--threads 0",
        "--max-pixels 0",
        "--sigma -1",
        "--sigma 5 --noise white",
        "--strength 1,2,3",
        "--strength -1",
        "--strength strong",
        "--devices 0 --backend cpu",
        "--stack film",
    ],
)
def test_a_bad_value_is_refused_in_the_terms_of_the_command_line(command, options):
    make("a.png")
    status, text = command("denoise", "a.png", *options.split())
    assert status == 2
    assert options.split()[0] in text
    assert not re.search(r"None|Profile|[=_]", text)
