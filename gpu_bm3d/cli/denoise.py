"""``gpu-bm3d denoise``: its options. `run` does the work."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from ..common import checks
from ..common.settings import Settings
from ..file_batches.options import Options
from ..file_batches.stacks import STACK_KINDS
from ..files.depth import DEPTHS
from ..files.storage import MAX_PIXELS
from ..noise.given import check_noise
from ..noise.models import NOISE_KINDS
from ..planning.stack_steps import check_profile
from .arguments import KNOWN_MODELS, BackendName, ProfileName, parse_devices, parse_noise, parse_strength
from .run import Request, Run


def denoise(
    inputs: Annotated[
        list[str], Argument(metavar="INPUT", help="Files, folders, or patterns such as 'scans/**/*.tif'.")
    ],
    output: Annotated[
        str | None,
        Option(
            "--output",
            "-o",
            metavar="PATH",
            help="A file for one input file; otherwise a folder. Default: beside the input, as NAME_denoised.",
        ),
    ] = None,
    sigma: Annotated[
        float | None,
        Option(help="The noise's standard deviation in the file's units, such as 25 for 8 bits. Default: estimated."),
    ] = None,
    noise: Annotated[
        str | None,
        Option(
            metavar="MODEL",
            help=f"A model to estimate: {', '.join(NOISE_KINDS)}. Or a known one: {KNOWN_MODELS}.",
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
        strength=parse_strength(strength),
        opponent=opponent,
        nan_policy=nan_policy,
        data_range=data_range,
        threads=threads,
        devices=parse_devices(devices),
        deterministic=deterministic,
        hot_pixels=hot_pixels,
    )
    options = Options(
        settings=settings,
        sigma=sigma,
        noise=parse_noise(noise),
        depth=None if depth is None else DEPTHS[checks.choice("--depth", depth, DEPTHS)],
        max_pixels=checks.integer("--max-pixels", max_pixels),
        stack=None if stack is None else checks.choice("--stack", stack, STACK_KINDS),
    )
    check_noise(options.sigma, options.noise)
    if options.joins_series:
        check_profile(settings.profile)

    request = Request(
        inputs=inputs,
        output=output,
        recursive=recursive,
        overwrite=overwrite,
        format=form,
        report=report,
        preview=preview,
        scheduler=scheduler,
    )
    raise Exit(Run(request, options).execute())
