"""The ``gpu-bm3d`` command."""

import atexit
import gc
import logging
import warnings
from typing import Annotated

import typer

from ..version import __version__
from . import bench, denoise, doctor, show
from .terminal import say, say_error

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for _command in (denoise.denoise, show.demo, doctor.doctor, bench.bench, show.compare):
    app.command()(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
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
    """Run the command and exit: with 0, 1 if a file or a check failed, 2 for bad usage, or 130 if interrupted."""
    if arguments is None:  # the process is ours; sweeping the libraries' objects would take a fifth of a short run
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    for library in ("tifffile", "imagecodecs", "distributed", "tornado"):  # what matters in their logs is reported
        logging.getLogger(library).setLevel(logging.CRITICAL)
    said = set()

    def warn_once(message: object, *_: object) -> None:
        if (kind := "".join(filter(str.isalpha, str(message)))) not in said:
            said.add(kind)
            text = str(message).replace("data_range=", "--data-range").replace("dtype=np.float32", "--depth float")
            say(f"warning: {text}", error=True)

    with warnings.catch_warnings():
        warnings.showwarning = warn_once  # type: ignore[assignment]
        try:
            app(arguments, prog_name="gpu-bm3d")
        except Exception as error:
            raise SystemExit(say_error(error)) from None
