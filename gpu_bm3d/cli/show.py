"""``gpu-bm3d demo`` and ``gpu-bm3d compare``: add noise to a clean image, and draw what becomes of it."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from ..common.settings import Settings
from ..file_batches.discovery import Task, check_outputs
from ..files import exif, storage
from ..files.errors import FileError
from ..inputs.backend_choice import open_backends
from .terminal import MODELS, BackendName, ProfileName, check_sheet_name, parse_noise, save_sheet, say

Overwrite = Annotated[bool, Option("--overwrite", help="Replace the picture if it exists.")]


def demo(
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="The before/after picture.")] = Path(
        "demo.png"
    ),
    sigma: Annotated[float, Option(help="The noise to add, on a scale of 0 to 255.")] = 25.0,
    profile: ProfileName = "default",
    backend: BackendName = "auto",
    overwrite: Overwrite = False,
) -> None:
    """Add noise to a bundled photograph, remove it, and draw both."""
    from skimage import data

    from .. import experiments

    check_sheet_name(output)
    chosen = open_backends(Settings(profile=profile, backend=backend))[0].name
    clean = data.astronaut()
    noisy, result = experiments.compare(
        clean, sigma, methods=[profile], channel_axis=-1, backend=chosen
    ).scores.values()
    say(f"PSNR {noisy.psnr:.2f} dB -> {result.psnr:.2f} dB, time {result.seconds:.3f} s, backend {chosen}")
    images = {f"noisy, {noisy.psnr:.2f} dB": noisy.image, f"denoised, {result.psnr:.2f} dB": result.image}
    save_sheet(experiments.side_by_side(images, width=512), output, overwrite)


def compare(
    image: Annotated[Path, typer.Argument(metavar="IMAGE", help="A clean image.")],
    sigma: Annotated[float | None, Option(help="The white noise to add, in the file's units.")] = None,
    noise: Annotated[str | None, Option(metavar="MODEL", help=f"Other noise to add: {MODELS}.")] = None,
    methods: Annotated[
        str,
        Option(
            metavar="A,B|all",
            help="Profiles, and the baselines mean, median, wavelet, total_variation, nl_means and ksvd.",
        ),
    ] = "draft,fast,balanced,default,best,mean,wavelet,total_variation,nl_means",
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="The labelled sheet.")] = Path("compare.png"),
    seed: Annotated[int, Option(help="Of the noise.", min=0)] = 0,
    backend: BackendName = "auto",
    overwrite: Overwrite = False,
) -> None:
    """Add noise to an image, and score methods on removing it."""
    from .. import experiments

    model = parse_noise(noise)
    if isinstance(model, str) or (sigma is None and model is None):
        raise ValueError(f"say what noise to add: --sigma 25, or --noise with {MODELS}")
    check_sheet_name(output)
    check_outputs([Task(image, output, None)])
    try:
        if not (pictures := storage.read(image, storage.inspect(image)[0])):
            raise FileError("it is a video; save one of its frames as an image")
        picture, *rest = pictures
        picture = picture.develop(picture) if picture.develop else picture
    except FileError as error:
        raise FileError(f"{image}: {error}") from error
    if rest or len(picture.samples) > 1:
        say(f"{image} holds several images; comparing on the first")
    clean = exif.upright(picture.colours, picture.exif)[0]
    names = experiments.METHODS if methods == "all" else [name.strip() for name in methods.split(",")]
    comparison = experiments.compare(
        clean,
        sigma,
        noise=model,
        methods=names,
        channel_axis=-1,
        data_range=picture.max_sample,
        backend=backend,
        seed=seed,
    )
    print(comparison)
    save_sheet(comparison.sheet(), output, overwrite)
