"""``gpu-bm3d denoise``."""

import sys
import time
from collections.abc import Iterable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from typer import Option

from ..common import checks
from ..common.progress import progress_bar
from ..common.settings import Settings
from ..file_batches import runners
from ..file_batches.clusters import run_on_cluster
from ..file_batches.discovery import Found, Task, check_outputs, find_tasks
from ..file_batches.options import Options, Outcome
from ..file_batches.series import find_series
from ..file_batches.stacks import KINDS
from ..files.atomic import check_writable
from ..files.depth import DEPTHS
from ..files.errors import FileError
from ..files.storage import MAX_PIXELS
from ..noise import models
from ..noise.given import check_noise
from ..planning.stack_steps import check_profile
from .reporting import Reporter
from .terminal import (
    FAILURE,
    MODELS,
    BackendName,
    ProfileName,
    check_sheet_name,
    parse_noise,
    save_sheet,
    say,
    say_error,
)


def denoise(
    inputs: Annotated[
        list[str], typer.Argument(metavar="INPUT", help="Files, folders, or patterns such as 'scans/**/*.tif'.")
    ],
    output: Annotated[
        str, Option("--output", "-o", metavar="PATH", help="A file for one input file; otherwise a folder.")
    ],
    sigma: Annotated[
        float | None,
        Option(help="The noise's standard deviation in the file's units, such as 25 for 8 bits. Default: estimated."),
    ] = None,
    noise: Annotated[
        str | None,
        Option(
            metavar="MODEL",
            help=f"A model to estimate: {', '.join(models.NOISE_KINDS)}. Or a known one: {MODELS}.",
        ),
    ] = None,
    strength: Annotated[
        str,
        Option(
            metavar="X|LUMA,CHROMA",
            help="Above 1 smooths more; below 1 keeps more grain. 0,1 removes only colour noise.",
        ),
    ] = "1",
    profile: ProfileName = "default",
    backend: BackendName = "auto",
    recursive: Annotated[
        bool, Option("--recursive", "-r", help="Enter subfolders, and mirror them in the output.")
    ] = False,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace outputs that exist. Without this, a rerun resumes.")
    ] = False,
    form: Annotated[
        str | None,
        Option("--format", metavar="NAME", help="A suffix, such as png, tiff, jpg, jxl or npy. Default: as the input."),
    ] = None,
    depth: Annotated[
        str | None,
        Option(
            metavar="8|16|float", help="Rescale to this many bits, even if that loses depth; or write unrounded floats."
        ),
    ] = None,
    data_range: Annotated[
        float | None, Option(help="The value of white, if the type does not say. For floats it is 1.")
    ] = None,
    nan_policy: Annotated[str, Option(metavar="raise|omit", help="With omit, NaN pixels stay NaN.")] = "raise",
    opponent: Annotated[bool, Option(help="Treat three channels as colours.")] = True,
    report: Annotated[Path | None, Option(metavar="FILE", help="Add a line of JSON here for each input.")] = None,
    preview: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the first image: before, after, and what was removed.")
    ] = None,
    max_pixels: Annotated[int, Option(help="Refuse a file with more pixels.")] = MAX_PIXELS,
    threads: Annotated[int | None, Option(help="For the CPU. Default: every core.")] = None,
    devices: Annotated[str | None, Option(metavar="all|0,1", help="The GPUs to use. Default: the first.")] = None,
    deterministic: Annotated[bool, Option("--deterministic", help="Give the same bits in every run on a GPU.")] = False,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Spread the files over a Dask cluster that sees the same paths.")
    ] = None,
    stack: Annotated[
        str | None,
        Option(
            metavar="frames|video|volume",
            help="How a file's planes, or a folder's numbered images or DICOM slices, belong together. "
            "Default: as the format says.",
        ),
    ] = None,
    hot_pixels: Annotated[bool, Option("--hot-pixels", help="Remove lone hot and dead pixels first.")] = False,
) -> None:
    """Denoise files, keeping their depth, channels and metadata.

    For example: gpu-bm3d denoise photo.jpg -o clean.png
    """
    settings = Settings(
        profile=profile,
        backend=backend,
        strength=_parse_strength(strength),
        opponent=opponent,
        nan_policy=nan_policy,
        data_range=data_range,
        threads=threads,
        devices=_parse_devices(devices),
        deterministic=deterministic,
        hot_pixels=hot_pixels,
    )
    dtype = None if depth is None else DEPTHS[checks.choice("--depth", depth, DEPTHS)]
    if stack is not None and checks.choice("--stack", stack, KINDS) != "frames":
        check_profile(settings.profile)
    options = Options(settings, sigma, parse_noise(noise), dtype, checks.integer("--max-pixels", max_pixels), stack)
    check_noise(options.sigma, options.noise)
    if preview:
        check_sheet_name(preview)
    try:
        found = find_tasks(inputs, output, recursive, form)
        extras = [(name, path) for name, path in (("--report", report), ("--preview", preview)) if path]
        check_outputs(found.tasks, extras)
        tasks = [task._replace(is_done=not overwrite and task.target.is_file()) for task in found.tasks]
    except OSError as error:
        raise ValueError(f"the path {error.filename} cannot be used ({error.strerror}); choose another") from error
    if not tasks:
        raise ValueError(f"no image was found{_leftovers(found)}")

    left = [task for task in tasks if not task.is_done]
    for folder in {task.target.parent for task in left} | ({preview.parent} if preview else set()):
        check_writable(folder)
    jobs = _jobs(tasks, options)
    reporter = Reporter(report, options, left)
    if scheduler:
        outcomes = run_on_cluster(jobs, options, bool(preview), reporter.record, scheduler, partial(say, error=True))
    else:
        outcomes = runners.run_here(jobs, options, bool(preview), reporter.record)
    start, status = time.perf_counter(), 0
    try:
        reporter.start(overwrite)
        with closing(outcomes):
            for task in tasks:
                if task.is_done:
                    reporter.record(skipped := Outcome(task, "skipped"))
                    reporter.tell(skipped)
            with progress_bar(sys.stderr.isatty() and bool(left), len(left), counted=True) as advance:
                for outcome in outcomes:
                    reporter.tell(outcome)
                    advance(1)
                    if preview and outcome.preview and outcome.status == "done":
                        status = status or _save_preview(outcome.preview, preview, overwrite)
                        preview = None
    except KeyboardInterrupt:
        say("Interrupted. Every output that exists is whole; run the same command to resume.", error=True)
        status = 130
    except FileError as error:
        say(f"error: {error}", error=True)
        status = 1
    seconds, totals = time.perf_counter() - start, reporter.totals
    reporter.finish()
    counts = ", ".join(f"{totals[name]} {name}" for name in ("done", "skipped", "failed"))
    say(f"{counts}{_leftovers(found)}. {reporter.pixels / 1e6:.1f} MP in {seconds:.1f} s.")
    nothing = all(task.optional for task in found.tasks) and not totals["done"] and len(left) == len(tasks)
    raise typer.Exit(status or (2 if nothing else int(totals["failed"] > 0)))


def _jobs(tasks: list[Task], options: Options) -> list[runners.Job]:
    """Return the files and the series that have something left to do."""
    jobs: Iterable[runners.Job] = ([task] for task in tasks)
    if options.stack in ("video", "volume"):
        jobs = find_series(tasks, options.stack, options.most_pixels)
    return [job for job in jobs if not all(task.is_done for task in job)]


def _parse_strength(text: str) -> float | list[float]:
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        raise ValueError(
            f"--strength is {text!r}; give a number, or two for luminance and chroma, such as 0,1"
        ) from None
    return numbers if len(numbers) > 1 else numbers[0]


def _parse_devices(text: str | None) -> Any:
    if text in (None, "all"):
        return text
    if not all(part.strip().isdecimal() for part in str(text).split(",")):
        raise ValueError(f"--devices is {text!r}; give 'all', or numbers such as 0,1")
    return [int(part) for part in str(text).split(",")]


def _leftovers(found: Found) -> str:
    others = f"; {found.passed_over} other file{'s' * (found.passed_over != 1)} passed over" * bool(found.passed_over)
    return others + f"; {found.subfolders} subfolder{'s' * (found.subfolders != 1)} left for --recursive" * bool(
        found.subfolders
    )


def _save_preview(images: tuple[np.ndarray, np.ndarray], path: Path, overwrite: bool) -> int:
    """Return an exit status. A preview that fails does not end the run."""
    try:
        save_sheet(_draw_preview(*images), path, overwrite)
    except Exception as error:
        say_error(error, f"{path}: ")
        return FAILURE
    return 0


def _draw_preview(before: np.ndarray, after: np.ndarray) -> Any:
    from ..experiments.drawing import busiest_detail, side_by_side, usual_range

    low, high = usual_range(after)
    with np.errstate(invalid="ignore"):
        removed = (low + high) / 2 + 3 * (before.astype(np.float64) - after)
    images = {"before": before, "after": after, "removed, x 3": removed}
    return side_by_side(images, detail=busiest_detail(after), value_range=(low, high), width=512)
