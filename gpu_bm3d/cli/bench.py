"""``gpu-bm3d bench``."""

import json
import statistics
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Annotated, Any, TypeAlias

import numpy as np
from typer import Option

from ..backends.errors import BackendError
from ..common import checks
from ..common.settings import BACKENDS, Settings
from ..denoising import denoise
from ..inputs.backend_choice import open_backends
from ..profiles import LADDER, PROFILES
from .arguments import AsJson, split_list
from .machine import describe_gpu, describe_processor, describe_versions
from .terminal import say, say_verbatim

# One backend with one profile: a row of the table, and an item of "results" in --json.
Measurement: TypeAlias = dict[str, Any]

SIGMA = 25  # as in the manual's tables
PEAK = 255
MIN_SIZE = 16  # pixels along a side
WARM_UP_SIZE = 64  # of the crop on which the noise estimator is run once before it is timed
DEFAULT_IMAGES = {"cuda": 32, "cpu": 2, "numpy": 1}  # in a batch: enough to keep each backend busy
NUMPY_PROFILES = ("default", "fast")  # that backend is too slow for the whole ladder
ENOUGH_SECONDS = 5  # of timed runs, after which a measurement is not repeated
# The heading of each speed, by its key in a measurement. Only a GPU has those with no transfers.
_HOST_HEADINGS = {"mp_per_s": "MP/s", "mp_per_s_estimated": "MP/s, sigma estimated"}
_DEVICE_HEADINGS = {
    "mp_per_s_on_device": "MP/s, no transfers",
    "mp_per_s_on_device_estimated": "MP/s, estimated, no transfers",
}
_SPEED_WIDTH = len("999.99")


def bench(
    backends: Annotated[
        str | None, Option("--backend", metavar="A,B", help="The backends. Default: all that work.")
    ] = None,
    profiles: Annotated[
        str | None,
        Option("--profile", metavar="A,B", help="The profiles. Default: draft to best, or default and fast on numpy."),
    ] = None,
    size: Annotated[int, Option(metavar="N", help=f"The side of each image in pixels, from {MIN_SIZE}.")] = 512,
    images: Annotated[
        int | None,
        Option(metavar="N", help="The images in a batch. Default: 32 on a GPU, and 1 or 2 on the CPU.", min=1),
    ] = None,
    repeats: Annotated[int, Option(metavar="N", help="The most timed runs, of which the median counts.", min=1)] = 5,
    as_json: AsJson = False,
) -> None:
    """Measure speed and PSNR on this machine, as a Markdown table.

    The images are grey, with noise of sigma 25.
    """
    clean = _clean_image(checks.integer("--size", size, MIN_SIZE))
    asked_profiles = [checks.choice("--profile", name, PROFILES) for name in split_list(profiles)] if profiles else []
    working, not_measured = _find_backends(backends)
    machine = {"cpu": describe_processor(), "versions": describe_versions()}
    if "cuda" in working:
        machine["gpu"] = describe_gpu()
    measurements = _measure_all(working, asked_profiles, clean, images, repeats)

    if as_json:
        print(json.dumps({"results": list(measurements), "not_measured": not_measured, "machine": machine}, indent=2))
        return
    for name, description in machine.items():
        say(f"- {name}: {description}")
    say(f"- images: grey float32, {size}x{size}, sigma {SIGMA}")
    say("")
    _print_table(measurements, has_gpu="cuda" in working)
    for name, cause in not_measured.items():
        say("")
        say(f"{name} was not measured: {cause}")


def _clean_image(size: int) -> np.ndarray:
    """Return a square of scikit-image's cameraman: its middle, or all of it, extended by mirroring."""
    from skimage import data

    photograph = data.camera()
    spare = len(photograph) - size
    if spare < 0:
        return np.pad(photograph, (0, -spare), mode="symmetric")
    middle = slice(spare // 2, spare // 2 + size)
    return photograph[middle, middle]


def _find_backends(names: str | None) -> tuple[list[str], dict[str, str]]:
    """Return the backends to measure, and why each of the others is left out. One that is named must work."""
    working = []
    causes = {}
    for name in split_list(names) if names else BACKENDS:
        try:
            working.append(open_backends(Settings(backend=name))[0].name)
        except BackendError as error:
            if names:
                raise
            causes[name] = str(error)
    return working, causes


def _measure_all(
    backends: list[str], profiles: Sequence[str], clean: np.ndarray, images: int | None, repeats: int
) -> Iterator[Measurement]:
    for backend in backends:
        default_profiles = NUMPY_PROFILES if backend == "numpy" else LADDER
        for profile in profiles or default_profiles:
            yield _measure(backend, profile, clean, images or DEFAULT_IMAGES[backend], repeats)


def _measure(backend: str, profile: str, clean: np.ndarray, images: int, repeats: int) -> Measurement:
    from ..experiments import add_noise
    from ..experiments.comparison import psnr

    noisy = np.stack([add_noise(clean, SIGMA, seed=seed) for seed in range(images)])
    run = partial(denoise, profile=profile, backend=backend)
    time_once = _seconds_on_gpu if backend == "cuda" else _seconds_on_host

    def megapixels_per_second(batch: Any, sigma: float | None) -> float:
        seconds: list[float] = []
        while len(seconds) < repeats and sum(seconds) < ENOUGH_SECONDS:
            seconds.append(time_once(partial(run, batch, sigma)))
        return noisy.size / 1e6 / statistics.median(seconds)

    # These two runs are not timed, since they may compile.
    denoised = run(noisy, SIGMA)
    run(noisy[:1, :WARM_UP_SIZE, :WARM_UP_SIZE], None)

    measurement: Measurement = {
        "backend": backend,
        "profile": profile,
        "images": images,
        "size": len(clean),
        "psnr": psnr(np.clip(denoised[0], 0, PEAK), clean, PEAK),
        "mp_per_s": megapixels_per_second(noisy, SIGMA),
        "mp_per_s_estimated": megapixels_per_second(noisy, None),
    }
    if backend == "cuda":
        import cupy

        on_device = cupy.asarray(noisy)
        measurement["mp_per_s_on_device"] = megapixels_per_second(on_device, SIGMA)
        measurement["mp_per_s_on_device_estimated"] = megapixels_per_second(on_device, None)
    return measurement


def _seconds_on_host(run: Callable[[], object]) -> float:
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def _seconds_on_gpu(run: Callable[[], object]) -> float:
    """Time a call by CUDA events, since it may return before the GPU has finished."""
    import cupy

    stream = cupy.cuda.get_current_stream()
    start = cupy.cuda.Event()
    stop = cupy.cuda.Event()
    start.record(stream)
    run()
    stop.record(stream)
    stop.synchronize()
    milliseconds = cupy.cuda.get_elapsed_time(start, stop)
    return milliseconds / 1000


def _print_table(measurements: Iterable[Measurement], has_gpu: bool) -> None:
    """Print a Markdown table, each row as soon as it is measured."""
    speeds = _HOST_HEADINGS | _DEVICE_HEADINGS if has_gpu else _HOST_HEADINGS
    headings = ["Backend", "Profile ", "Images", "PSNR dB"]  # the space makes room for "balanced"
    headings += [heading.rjust(_SPEED_WIDTH) for heading in speeds.values()]

    def print_row(cells: list[str]) -> None:
        aligned = [cell.rjust(len(heading)) for cell, heading in zip(cells, headings, strict=True)]
        say_verbatim(f"| {' | '.join(aligned)} |")

    print_row(headings)
    print_row([":".rjust(len(heading), "-") for heading in headings])
    for row in measurements:
        cells = [row["backend"], row["profile"], str(row["images"]), f"{row['psnr']:.2f}"]
        cells += [f"{row[key]:.2f}" if key in row else "" for key in speeds]
        print_row(cells)
