import json
from pathlib import Path

import pytest


@pytest.fixture
def through(command):
    """Denoise one file with the command, and give the output's path."""

    def run(source, target=None, *options, sigma=25):
        target = Path(target or f"out{Path(source).suffix}")
        status, text = command("denoise", source, "-o", target, "--sigma", sigma, "--profile", "fast", *options)
        assert status == 0, text
        return target

    return run


@pytest.fixture
def notes(command):
    """Put one file through the command with no denoising, and give the notes of its report."""

    def run(source, target, *options):
        report = Path("report.jsonl")
        report.unlink(missing_ok=True)
        status, text = command("denoise", source, "-o", target, "--sigma", 0, "--report", report, *options)
        assert status == 0, text
        return json.loads(report.read_text())["notes"]

    return run


@pytest.fixture
def refusal(command):
    """Give what the command says of a file that it cannot do."""

    def run(source, target=None, *options):
        target = Path(target or f"out{Path(source).suffix}")
        status, text = command("denoise", source, "-o", target, "--sigma", 0, *options)
        assert status == 1 and not target.exists(), text
        return " ".join(text.split())

    return run
