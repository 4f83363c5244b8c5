"""``gpu-bm3d bench``."""

import json
import statistics
import time
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from typer import Option

from ..backends.errors import BackendError
from ..common import checks
from ..common.settings import BACKENDS, Settings
from ..denoising import denoise
from ..inputs.backend_choice import open_backends
from ..profiles import LADDER, PROFILES
from .machine import describe_gpu, describe_processor, describe_versions
from .terminal import AsJson, say

SIGMA = 25
IMAGES = {"cuda": 32, "cpu": 2, "numpy": 1}  # in a batch: enough to keep each busy
ENOUGH_SECONDS = 5  # of one measurement, after which it is not repeated
# a key of a row -> its heading
_RATES = {
    "mp_per_s": "MP/s",
    "mp_per_s_estimated": "MP/s, sigma estimated",
    "mp_per_s_on_device": "MP/s, no transfers",
    "mp_per_s_on_device_estimated": "MP/s, estimated, no transfers",
}


def _host_seconds(run: Callable[[], object]) -> float:
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def _device_seconds(run: Callable[[], object]) -> float:
    import cupy

    stream = cupy.cuda.get_current_stream()
    start, stop = cupy.cuda.Event(), cupy.cuda.Event()
    start.record(stream)
    run()
    stop.record(stream)
    stop.synchronize()
    return cupy.cuda.get_elapsed_time(start, stop) / 1000


def _measure(backend: str, profile: str, clean: np.ndarray, images: int, repeats: int) -> dict[str, Any]:
    from ..experiments.comparison import add_noise, psnr

    noisy = np.stack([add_noise(clean, SIGMA, seed=i) for i in range(images)])
    timer = _device_seconds if backend == "cuda" else _host_seconds

    def run(batch: Any, sigma: float | None) -> Any:
        return denoise(batch, sigma, profile=profile, backend=backend)

    def speed(batch: Any, sigma: float | None) -> float:
        seconds: list[float] = []
        while len(seconds) < repeats and sum(seconds) < ENOUGH_SECONDS:
            seconds.append(timer(lambda: run(batch, sigma)))
        return noisy.size / 1e6 / statistics.median(seconds)

    row: dict[str, Any] = {"backend": backend, "profile": profile, "images": images, "size": len(clean)}
    row["psnr"] = psnr(np.clip(run(noisy, SIGMA)[0], 0, 255), clean, 255)  # these two runs also compile
    run(noisy[:1, :64, :64], None)
    batches = [noisy]
    if backend == "cuda":
        import cupy

        batches.append(cupy.asarray(noisy))
    return row | dict(zip(_RATES, (speed(batch, sigma) for batch in batches for sigma in (SIGMA, None)), strict=False))


def _working(names: str | None) -> tuple[list[str], dict[str, str]]:
    """Return the backends to measure, and why any other is left out."""
    working, missing = [], {}
    for name in names.split(",") if names else BACKENDS:
        try:
            working.append(open_backends(Settings(backend=name.strip()))[0].name)
        except BackendError as error:
            if names:
                raise
            missing[name] = str(error)
    return working, missing


def bench(
    backends: Annotated[str | None, Option("--backend", metavar="A,B", help="Default: all that work.")] = None,
    profiles: Annotated[
        str | None, Option("--profile", metavar="A,B", help="Default: draft to best, and two of them on numpy.")
    ] = None,
    size: Annotated[int, Option(help="The side of each image, from 16.")] = 512,
    images: Annotated[
        int | None, Option(help="In a batch. Default: 32 on a GPU, and 1 or 2 on the CPU.", min=1)
    ] = None,
    repeats: Annotated[int, Option(help="The most timed runs, of which the median counts.", min=1)] = 5,
    as_json: AsJson = False,
) -> None:
    """Measure speed and PSNR on this machine, as a Markdown table.

    The images are grey, with noise of sigma 25.
    """
    from skimage import data

    extra = max(0, checks.integer("--size", size, 16) - 512)
    middle = slice(max(0, 512 - size) // 2, max(0, 512 - size) // 2 + size)
    clean = np.pad(data.camera(), (0, extra), mode="symmetric")[middle, middle]
    asked = profiles and [checks.choice("profile", name.strip(), PROFILES) for name in profiles.split(",")]
    (working, missing), rows, show = _working(backends), [], (lambda text: None) if as_json else say
    machine = {"cpu": describe_processor(), "versions": describe_versions()}
    machine |= {"gpu": describe_gpu()} if "cuda" in working else {}
    rates = list(_RATES)[: 4 if "cuda" in working else 2]
    headings = ["Backend", "Profile ", "Images", "PSNR dB", *(_RATES[key].rjust(6) for key in rates)]

    def show_row(*cells: str) -> None:
        show(f"| {' | '.join(cell.rjust(len(heading)) for cell, heading in zip(cells, headings, strict=True))} |")

    for name, text in machine.items():
        show(f"- {name}: {text}")
    show(f"- images: grey float32, {size}x{size}, sigma {SIGMA}")
    show("")
    show_row(*headings)
    show_row(*("-" * (len(heading) - 1) + ":" for heading in headings))
    for backend in working:
        for profile in asked or (("default", "fast") if backend == "numpy" else LADDER):
            rows.append(row := _measure(backend, profile, clean, images or IMAGES[backend], repeats))
            speeds = (f"{row[key]:.2f}" if key in row else "" for key in rates)
            show_row(backend, profile, str(row["images"]), f"{row['psnr']:.2f}", *speeds)
    for name, cause in missing.items():
        show("")
        show(f"{name} was not measured: {cause}")
    if as_json:
        print(json.dumps({"results": rows, "not_measured": missing, "machine": machine}, indent=2))
