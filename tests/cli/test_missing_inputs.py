"""An input that is not there is named as the cause, whatever the output is."""

import os
from pathlib import Path

import pytest

from ..support import posix
from .folders import files, make


@pytest.mark.parametrize("output", ["clean.png", "photo.png", "folder"])
@pytest.mark.parametrize(
    "name, message",
    [
        ("phto.png", "phto.png does not exist; did you mean photo.png?"),
        ("PHOTOS.PNG", "PHOTOS.PNG does not exist; did you mean photo.png?"),
        ("zebra.png", "zebra.png does not exist; check the path"),
        ("nowhere/photo.png", "nowhere/photo.png does not exist; check the path"),
        ("*.tif", "no file or folder is named or matched by '*.tif'; check the path"),
        ("", "the name of an input is empty; give a file or a folder"),
    ],
)
def test_a_missing_input_is_named(command, name, output, message):
    make("photo.png")
    assert command("denoise", name, "-o", output) == (2, f"error: {message}\n")
    assert files() == ["photo.png"]


def test_one_missing_input_among_several_stops_the_run(command):
    make("a.png")
    status, text = command("denoise", "a.png", "zebra.png", "-o", "out")
    assert status == 2
    assert "zebra.png does not exist" in text
    assert files() == ["a.png"]


@posix
def test_a_pipe_and_a_broken_link_are_not_called_missing(command):
    os.mkfifo("pipe.png")
    Path("link.png").symlink_to("gone.png")
    assert "pipe.png is not a regular file" in command("denoise", "pipe.png", "-o", "out.png")[1]
    assert "link.png is a link to gone.png, which does not" in command("denoise", "link.png", "-o", "out.png")[1]
