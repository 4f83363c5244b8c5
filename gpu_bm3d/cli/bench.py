"""``gpu-bm3d bench``."""

import json
import statistics
import time
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from typer import Option

from .. import checks
from ..backends.base import BackendError
from ..denoising import denoise
from ..inputs.backend_choice import open_backends
from ..profiles import PROFILES
from ..settings import BACKENDS, Settings
from .terminal import AsJson, say

SIGMA = 25
IMAGES = {"cuda": 32, "cpu": 2, "numpy": 1}  # in a batch: enough to keep each busy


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

    def run(batch: Any = noisy) -> Any:
        return denoise(batch, SIGMA, profile=profile, backend=backend)

    def speed(timer: Callable[[Callable[[], object]], float], batch: Any) -> float:
        return noisy.size / 1e6 / statistics.median(timer(lambda: run(batch)) for _ in range(repeats))

    row: dict[str, Any] = {"backend": backend, "profile": profile, "images": images, "size": len(clean)}
    row["psnr"] = psnr(np.clip(run()[0], 0, 255), clean, 255)  # this run also compiles
    row["mp_per_s"] = speed(_device_seconds if backend == "cuda" else _host_seconds, noisy)
    if backend == "cuda":
        import cupy

        row["mp_per_s_on_device"] = speed(_device_seconds, cupy.asarray(noisy))
    return row


def bench(
    backends: Annotated[str | None, Option("--backend", metavar="A,B", help="Default: all that work.")] = None,
    profiles: Annotated[str, Option("--profile", metavar="A,B", help="The profiles to measure.")] = "default,fast",
    size: Annotated[int, Option(help="The side of each image, from 16.")] = 512,
    images: Annotated[
        int | None, Option(help="In a batch. Default: 32 on a GPU, and 1 or 2 on the CPU.", min=1)
    ] = None,
    repeats: Annotated[int, Option(help="Timed runs, of which the median counts.", min=1)] = 5,
    as_json: AsJson = False,
) -> None:
    """Measure speed and PSNR on this machine.

    The images are grey, with noise of sigma 25.
    """
    from skimage import data

    extra = max(0, checks.whole("--size", size, 16) - 512)
    middle = slice(max(0, 512 - size) // 2, max(0, 512 - size) // 2 + size)
    clean = np.pad(data.camera(), (0, extra), mode="symmetric")[middle, middle]
    names = [checks.choice("profile", name.strip(), PROFILES) for name in profiles.split(",")]
    rows, missing = [], {}
    if not as_json:
        say(f"{'backend':<8}{'profile':<10}{'PSNR dB':>8}{'MP/s':>10}{'MP/s without transfers':>25}")
    for name in backends.split(",") if backends else BACKENDS:
        try:
            backend = open_backends(Settings(backend=name.strip()))[0].name
        except BackendError as error:
            if backends:
                raise
            missing[name] = str(error)
            continue
        for profile in names:
            rows.append(row := _measure(backend, profile, clean, images or IMAGES[backend], repeats))
            if not as_json:
                resident = f"{row['mp_per_s_on_device']:25.2f}" if backend == "cuda" else ""
                say(f"{backend:<8}{profile:<10}{row['psnr']:8.2f}{row['mp_per_s']:10.2f}{resident}")
    if as_json:
        print(json.dumps({"results": rows, "not_measured": missing}, indent=2))
    else:
        for name, cause in missing.items():
            say(f"{name} was not measured: {cause}")
