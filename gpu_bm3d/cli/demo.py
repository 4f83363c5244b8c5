"""``gpu-bm3d demo``."""

from pathlib import Path
from typing import Annotated

from typer import Option

from ..common.settings import Settings
from ..inputs.backend_choice import open_backends
from .arguments import BackendName, OverwriteSheet, ProfileName, check_method
from .sheets import PANEL_WIDTH, check_sheet_name, save_sheet
from .terminal import say

DEFAULT_OUTPUT = Path("demo.png")


def demo(
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="The picture to draw.")] = DEFAULT_OUTPUT,
    sigma: Annotated[float, Option(metavar="S", help="The noise to add, on a scale of 0 to 255.")] = 25.0,
    profile: ProfileName = "default",
    backend: BackendName = "auto",
    overwrite: OverwriteSheet = False,
) -> None:
    """Add noise to a bundled photograph, remove it, and draw both."""
    from skimage import data

    from .. import experiments

    check_method(profile, backend)
    check_sheet_name(output)
    chosen = open_backends(Settings(profile=profile, backend=backend))[0].name
    comparison = experiments.compare(data.astronaut(), sigma, methods=[profile], channel_axis=-1, backend=chosen)
    noisy, denoised = comparison.scores.values()
    say(f"PSNR {noisy.psnr:.2f} dB -> {denoised.psnr:.2f} dB, time {denoised.seconds:.3f} s, backend {chosen}")

    panels = {f"noisy, {noisy.psnr:.2f} dB": noisy.image, f"denoised, {denoised.psnr:.2f} dB": denoised.image}
    save_sheet(experiments.side_by_side(panels, width=PANEL_WIDTH), output, overwrite)
