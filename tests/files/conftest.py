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
