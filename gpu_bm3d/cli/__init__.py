"""The ``gpu-bm3d`` command. Each of its subcommands has the module of its name."""

import atexit
import gc
import logging
import os
import shlex
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from typing import Annotated, Any

import typer

from ..version import __version__
from . import bench, compare, demo, denoise, doctor
from .help_pages import PROGRAM, CommandPage, MainPage
from .terminal import BAD_USAGE, SUCCESS, say, say_error, warnings_as_messages

# Sweeping the libraries' objects would take a fifth of a short run, so the collector waits for this many new ones.
GC_THRESHOLD = 100_000
# What matters in the logs of these is reported as a file's error.
SILENCED_LOGGERS = ("tifffile", "imagecodecs", "distributed", "tornado")
HELP_FLAGS = ("-h", "--help")
COMMANDS: dict[str, Callable[..., None]] = {
    "denoise": denoise.denoise,
    "demo": demo.demo,
    "compare": compare.compare,
    "bench": bench.bench,
    "doctor": doctor.doctor,
}
# Typer raises this for a mistake in the command line. It is Click's in some releases, and has no public name.
_UsageError: Any = typer.BadParameter.__base__

app = typer.Typer(
    cls=MainPage,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": HELP_FLAGS},
)
for _name, _function in COMMANDS.items():
    app.command(_name, cls=CommandPage)(_function)


def _show_version(is_wanted: bool) -> None:
    if is_wanted:
        print(f"{PROGRAM} {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Denoise images with BM3D, on an NVIDIA GPU or on the CPU.

    To start:
      gpu-bm3d denoise photo.jpg
    """


def main(arguments: list[str] | None = None) -> None:
    """Run the command, and raise `SystemExit` with one of the statuses in `terminal`.

    With no `arguments`, they are those of the process, which is then taken to be ours alone.
    """
    if arguments is None:
        gc.set_threshold(GC_THRESHOLD)
        atexit.register(gc.freeze)
    for name in SILENCED_LOGGERS:
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with warnings_as_messages():
        raise SystemExit(_run(arguments))


def _run(arguments: list[str] | None) -> int:
    """Return the exit status. Typer is given None for the process's arguments, since on Windows it expands those."""
    words = sys.argv[1:] if arguments is None else arguments
    if not words:
        with redirect_stdout(sys.stderr):
            app(["--help"], prog_name=PROGRAM, standalone_mode=False)
        return BAD_USAGE
    if _lacks_command(words):
        suggestion = shlex.join([PROGRAM, "denoise", *words])
        say(f"error: a command must come first. To denoise, run: {suggestion}", error=True, whole=[suggestion])
        return BAD_USAGE

    try:
        return app(arguments, prog_name=PROGRAM, standalone_mode=False) or SUCCESS
    except _UsageError as error:
        help_command = f"{PROGRAM} {words[0]} --help" if words[0] in COMMANDS else f"{PROGRAM} --help"
        say(f"error: {error.format_message()}", error=True, whole=words)
        say(f"For help, run: {help_command}", error=True, whole=[help_command])
        return BAD_USAGE
    except Exception as error:
        return say_error(error, whole=words)


def _lacks_command(words: list[str]) -> bool:
    """Return whether the arguments seem to be those of ``denoise``, with that word left out."""
    first = words[0]
    if first in (*COMMANDS, *HELP_FLAGS, "--version"):
        return False
    if first.startswith("-"):
        return COMMANDS.keys().isdisjoint(words) and any(_looks_like_path(word) for word in words[1:])
    return _looks_like_path(first)


def _looks_like_path(word: str) -> bool:
    return os.path.exists(word) or any(character in word for character in "./\\*")
