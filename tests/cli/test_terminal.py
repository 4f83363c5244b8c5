"""What a user sees in a terminal of 80 columns."""

import os
import re
import shutil
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

from gpu_bm3d.cli import main, terminal
from gpu_bm3d.cli.wrapping import wrap
from gpu_bm3d.file_batches.work import Work

from ..support import posix
from .folders import make

QUICK = ("--profile", "draft", "--backend", "cpu")


def read_all(descriptor):
    data = b""
    with suppress(OSError):  # which is how Linux says that the other end is closed
        while chunk := os.read(descriptor, 4096):
            data += chunk
    return data.decode()


def screen_after(output):
    """Return the lines that stay in view. Only the codes by which Rich erases its bar are obeyed."""
    lines = [""]
    for token in re.findall(r"\x1b\[[\d;?]*\w|.", output, re.DOTALL):
        if token == "\n":
            lines.append("")
        elif token == "\x1b[2K":
            lines[-1] = ""
        elif token == "\x1b[1A":
            lines.pop()
        elif token[0] not in "\r\x1b":
            lines[-1] += token
    return [line for line in lines if line]


@pytest.fixture
def in_terminal(tmp_path, monkeypatch):
    """Run gpu-bm3d on a pseudo-terminal; give its status and all that it sent there."""
    import termios

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TERM", "xterm")
    for name in ("TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)

    def run(*arguments, columns=80, stdout=None):
        reader, writer = os.openpty()
        termios.tcsetwinsize(writer, (24, columns))
        with ThreadPoolExecutor(1) as pool:
            output = pool.submit(read_all, reader)
            with open(writer, "w", encoding="utf-8") as stream, monkeypatch.context() as patch:
                patch.setattr(sys, "stdout", stdout or stream)
                patch.setattr(sys, "stderr", stream)
                with pytest.raises(SystemExit) as stop:
                    main([str(argument) for argument in arguments])
        os.close(reader)
        return stop.value.code, output.result()

    return run


@pytest.mark.parametrize(
    "text, expected",
    [
        ("", [""]),
        ("exactly twenty chars", ["exactly twenty chars"]),
        ("exactly twenty-one ch", ["exactly twenty-one", "  ch"]),
        ("it seems that --hot-pixels helps", ["it seems that", "  --hot-pixels helps"]),
        ("you may --depth float", ["you may", "  --depth float"]),
        ("you need pip install a b; so", ["you need", "  pip install a b;", "  so"]),
        ("then run `gpu-bm3d doctor`", ["then run", "  `gpu-bm3d doctor`"]),
        ("do: ffmpeg -i FILE -c copy FILE.mov", ["do:", "ffmpeg -i FILE -c copy FILE.mov"]),
        ("写真写真写真写真 wide", ["写真写真写真写真", "  wide"]),
        ("  cpu    works", ["  cpu    works"]),
    ],
)
def test_lines_break_between_words_and_outside_commands(text, expected):
    assert wrap(text, 20, indent=2) == expected


def test_a_path_with_spaces_is_not_broken():
    assert wrap("Wrote the file my a (1).png", 20, whole=[Path("my a (1).png")]) == ["Wrote the file", "my a (1).png"]


@pytest.mark.parametrize(
    "text, expected",
    [("a\x1b[2J\n\tb", r"a\x1b[2J\n\tb"), ("a\u202eb\u2028", r"a\u202eb\u2028"), ("\udce9 写", r"\udce9 写")],
)
def test_control_characters_are_escaped(capsys, text, expected):
    terminal.say(text)
    assert capsys.readouterr() == (expected + "\n", "")


def test_warnings_that_differ_only_in_their_numbers_are_said_once(capsys):
    with terminal.warnings_as_messages():
        warnings.simplefilter("always")
        for text in ("sigma of 3 is odd", "sigma of 4.5 is odd", "pass dtype=np.float32"):
            warnings.warn(text, stacklevel=1)
    assert capsys.readouterr().err == "warning: sigma of 3 is odd\nwarning: pass --depth float\n"


def test_a_message_to_a_pipe_stays_one_line(capsys):
    terminal.say("word " * 50, error=True)
    assert capsys.readouterr() == ("", "word " * 50 + "\n")


@posix
@pytest.mark.parametrize("columns", [60, 80])
def test_a_failure_leaves_whole_commands_and_no_bar(in_terminal, columns):
    Path("a holiday film.mpg").write_text("film")
    status, output = in_terminal("denoise", "a holiday film.mpg", *QUICK, columns=columns)
    assert status == 1
    assert "Denoising" in output
    lines = screen_after(output)
    assert lines[-1].endswith("ffmpeg -fflags +genpts -i FILE -c copy FILE.mkv")
    assert len(lines) == 2
    assert max(map(len, lines)) <= columns


@posix
def test_a_name_stays_text_above_the_bar(in_terminal):
    name = "[red]:smile: [link=x] a long name, which would be folded at a space.png"
    make(f"in/{name}", "in/z.png")
    status, output = in_terminal("denoise", "in", "-o", "out", *QUICK)
    lines = screen_after(output)
    assert status == 0
    assert "2/2" in output
    assert lines[0].startswith(f"in/{name}:")
    assert lines[-1].startswith("2 done")
    assert not any("Denoising" in line for line in lines)


@posix
@pytest.mark.parametrize(
    "arguments, message",
    [
        ("in/a.png", "Interrupted. Nothing was written."),
        ("in -o out", "Interrupted. Every output that exists is whole; run the same command to resume."),
        ("in -o out --overwrite", "Interrupted. Every output that exists is whole."),
    ],
)
def test_ctrl_c_leaves_a_message_and_no_bar(in_terminal, monkeypatch, arguments, message):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    make("in/a.png")
    shutil.copy("in/a.png", "in/b.png")
    monkeypatch.setattr(Work, "stream_video", interrupt)
    status, output = in_terminal("denoise", *arguments.split(), *QUICK)
    assert status == 130
    assert screen_after(output)[0] == message


@posix
def test_there_is_no_bar_for_a_pipes_reader_to_write_into(in_terminal):
    make("a.png")
    reader, writer = os.pipe()
    with open(reader) as received:
        with open(writer, "w") as pipe:
            assert in_terminal("denoise", "a.png", *QUICK, stdout=pipe) == (0, "")
        assert "Wrote a_denoised.png" in received.read()


@posix
def test_output_to_a_file_does_not_follow_the_bar_to_the_terminal(in_terminal):
    make("a.png")
    with open("log", "w") as log:
        output = in_terminal("denoise", "a.png", *QUICK, stdout=log)[1]
    assert "Denoising" in output
    assert screen_after(output) == []
    assert Path("log").read_text().startswith("a.png: ")
