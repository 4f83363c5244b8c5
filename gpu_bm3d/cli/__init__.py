"""The ``gpu-bm3d`` command. Each of its subcommands has the module of its name."""

import atexit
import gc
import logging
import sys
from typing import Annotated

import typer

from ..version import __version__
from . import bench, compare, demo, denoise, doctor
from .terminal import say_error, warnings_as_messages

# Sweeping the libraries' objects would take a fifth of a short run, so the collector waits for this many new ones.
GC_THRESHOLD = 100_000
# What matters in the logs of these is reported as a file's error.
SILENCED_LOGGERS = ("tifffile", "imagecodecs", "distributed", "tornado")

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for _command in (denoise.denoise, demo.demo, doctor.doctor, bench.bench, compare.compare):
    app.command()(_command)


def _show_version(is_wanted: bool) -> None:
    if is_wanted:
        print(f"gpu-bm3d {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Denoise images with BM3D, on an NVIDIA GPU or on the CPU."""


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
        try:
            app(arguments, prog_name="gpu-bm3d")
        except Exception as error:
            raise SystemExit(say_error(error, whole=sys.argv if arguments is None else arguments)) from None
