"""``gpu-bm3d compare``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..file_batches.discovery import check_exists
from ..file_batches.outputs import check_outputs
from ..file_batches.tasks import Task
from ..files import exif, storage
from ..files.errors import FileError
from ..files.picture import Picture
from .arguments import KNOWN_MODELS, BackendName, OverwriteSheet, parse_noise, split_list
from .sheets import check_sheet_name, save_sheet
from .terminal import say

DEFAULT_METHODS = "draft,fast,balanced,default,best,mean,wavelet,total_variation,nl_means"
DEFAULT_OUTPUT = Path("compare.png")


def compare(
    image: Annotated[Path, Argument(metavar="IMAGE", help="A clean image.")],
    sigma: Annotated[float | None, Option(metavar="S", help="The white noise to add, in the file's units.")] = None,
    noise: Annotated[str | None, Option(metavar="MODEL", help=f"Other noise to add: {KNOWN_MODELS}.")] = None,
    methods: Annotated[
        str,
        Option(
            metavar="A,B|all",
            help="Profiles, and the baselines mean, median, wavelet, total_variation, nl_means and ksvd. "
            "Default: draft to best, and the baselines but median and ksvd.",
            show_default=False,
        ),
    ] = DEFAULT_METHODS,
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="The picture to draw.")] = DEFAULT_OUTPUT,
    seed: Annotated[int, Option(metavar="N", help="The seed of the noise.", min=0)] = 0,
    backend: BackendName = "auto",
    overwrite: OverwriteSheet = False,
) -> None:
    """Add noise to an image, and score methods on removing it.

    For example:
      gpu-bm3d compare photo.png --sigma 25 --methods fast,best,wavelet
    """
    from .. import experiments

    model = parse_noise(noise)
    if isinstance(model, str) or (sigma is None and model is None):
        raise ValueError(f"say what noise to add: --sigma 25, or --noise with {KNOWN_MODELS}")
    check_exists(str(image))
    check_sheet_name(output)
    check_outputs([Task(source=image, target=output)])

    try:
        picture = _read_first_picture(image)
    except FileError as error:
        raise FileError(f"{image}: {error}") from error
    comparison = experiments.compare(
        exif.upright(picture.colours, picture.exif)[0],
        sigma,
        noise=model,
        methods=experiments.METHODS if methods == "all" else split_list(methods),
        channel_axis=-1,
        data_range=picture.max_sample,
        backend=backend,
        seed=seed,
    )
    print(comparison)
    save_sheet(comparison.sheet(), output, overwrite)


def _read_first_picture(path: Path) -> Picture:
    """Return a file's first picture, developed if it is raw."""
    form, _ = storage.inspect(path)
    pictures = storage.read(path, form)
    if not pictures:
        raise FileError("it is a video; save one of its frames as an image")
    first = pictures[0]
    if len(pictures) > 1 or len(first.samples) > 1:
        say(f"{path} holds several images; comparing on the first")
    return first.develop(first) if first.develop else first
