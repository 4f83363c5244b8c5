"""``gpu-bm3d denoise``: its options. `run` does the work."""

from functools import partial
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
from .arguments import (
    BACKEND_HELP,
    KNOWN_MODELS,
    PROFILE_HELP,
    check_method,
    parse_devices,
    parse_noise,
    parse_strength,
)
from .run import Request, Run

# The groups of --help, each as a maker of its options.
FileOption = partial(Option, rich_help_panel="Input and output")
NoiseOption = partial(Option, rich_help_panel="Noise")
MethodOption = partial(Option, rich_help_panel="Quality and speed")
ImageOption = partial(Option, rich_help_panel="What the images are")
CheckOption = partial(Option, rich_help_panel="Checking the result")
MachineOption = partial(Option, rich_help_panel="Hardware")


def denoise(
    inputs: Annotated[
        list[str],
        Argument(
            metavar="INPUT...",
            help="Files, folders, or patterns such as 'scans/**/*.tif'.",
            rich_help_panel="Input and output",
        ),
    ],
    output: Annotated[
        str | None,
        FileOption(
            "--output",
            "-o",
            metavar="PATH",
            help="A file, for one input file; otherwise a folder. "
            "Default: beside the input, as NAME_denoised, which never replaces anything.",
        ),
    ] = None,
    recursive: Annotated[
        bool, FileOption("--recursive", "-r", help="Enter subfolders, and mirror them in the output.")
    ] = False,
    overwrite: Annotated[
        bool,
        FileOption(
            "--overwrite", help="Replace outputs that exist. Without this they are skipped, so a rerun resumes."
        ),
    ] = False,
    form: Annotated[
        str | None,
        FileOption(
            "--format",
            metavar="NAME",
            help="A suffix, such as png, tiff, jpg, jxl or npy. Default: the input's, or tif for a raw file.",
        ),
    ] = None,
    depth: Annotated[
        str | None,
        FileOption(
            metavar="8|16|float",
            help="Rescale to this bit depth, even if that loses some; or write unrounded floats. Default: the input's.",
        ),
    ] = None,
    max_pixels: Annotated[int, FileOption(metavar="N", help="Refuse a file with more pixels.")] = MAX_PIXELS,
    strength: Annotated[
        str,
        NoiseOption(
            metavar="X",
            help="Above 1 smooths more; below 1 keeps more grain. "
            "Two numbers are for luminance and chroma: 0,1 removes only colour noise.",
        ),
    ] = "1",
    sigma: Annotated[
        float | None,
        NoiseOption(
            metavar="S",
            help="The noise's standard deviation in the file's units, such as 25 for 8 bits. Default: estimated.",
        ),
    ] = None,
    noise: Annotated[
        str | None,
        NoiseOption(
            metavar="MODEL", help=f"A model to estimate: {', '.join(NOISE_KINDS)}.\nOr a known one: {KNOWN_MODELS}."
        ),
    ] = None,
    hot_pixels: Annotated[bool, NoiseOption("--hot-pixels", help="Remove lone hot and dead pixels first.")] = False,
    profile: Annotated[str, MethodOption(metavar="NAME", help=PROFILE_HELP, show_default=False)] = "default",
    stack: Annotated[
        str | None,
        ImageOption(
            metavar="KIND",
            help="With video or volume, a file's planes are denoised together, as are a folder's numbered images or "
            "DICOM slices. With frames, each alone. Default: as the format says.",
        ),
    ] = None,
    data_range: Annotated[
        float | None,
        ImageOption(metavar="X", help="The value of full brightness, such as 4095 for 12 bits in a 16-bit file."),
    ] = None,
    nan_policy: Annotated[
        str,
        ImageOption(metavar="POLICY", help="With omit, NaN pixels stay NaN. With raise, a file that has any fails."),
    ] = "raise",
    opponent: Annotated[
        bool, ImageOption(help="Denoise each channel alone: they are not colours or spectral bands.")
    ] = True,
    preview: Annotated[
        Path | None, CheckOption(metavar="FILE", help="Draw the first image: before, after, and what was removed.")
    ] = None,
    report: Annotated[Path | None, CheckOption(metavar="FILE", help="Add a line of JSON here for each input.")] = None,
    backend: Annotated[str, MachineOption(metavar="NAME", help=BACKEND_HELP)] = "auto",
    threads: Annotated[int | None, MachineOption(metavar="N", help="For the CPU. Default: every core.")] = None,
    devices: Annotated[
        str | None, MachineOption(metavar="all|0,1", help="The GPUs to use. Default: the first.")
    ] = None,
    deterministic: Annotated[
        bool, MachineOption("--deterministic", help="Give the same bits in every run on a GPU.")
    ] = False,
    scheduler: Annotated[
        str | None,
        MachineOption(metavar="ADDRESS", help="Spread the files over a Dask cluster that sees the same paths."),
    ] = None,
) -> None:
    """Denoise files, keeping their depth, channels and metadata.

    For example:
      gpu-bm3d denoise photo.jpg
      gpu-bm3d denoise photo.jpg -o clean.png --strength 0.8
      gpu-bm3d denoise scans -o cleaned --recursive --profile fast
    """
    # The library checks these too, but its messages name Python's arguments.
    check_method(profile, backend)
    _check_sigma(sigma, noise)
    if devices is not None and backend not in ("auto", "cuda"):
        raise ValueError(f"--devices names GPUs, which --backend {backend} does not use; leave one of them out")

    settings = Settings(
        profile=profile,
        backend=backend,
        strength=parse_strength(strength),
        opponent=opponent,
        nan_policy=checks.choice("--nan-policy", nan_policy, ("raise", "omit")),
        data_range=None if data_range is None else checks.number("--data-range", data_range, above=True),
        threads=None if threads is None else checks.integer("--threads", threads),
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


def _check_sigma(sigma: float | None, noise: str | None) -> None:
    if sigma is None:
        return
    if noise is not None:
        raise ValueError("--sigma and --noise both describe the noise; give only one")
    if sigma < 0:
        raise ValueError("--sigma is negative; give the noise's standard deviation, or leave it out to estimate it")
