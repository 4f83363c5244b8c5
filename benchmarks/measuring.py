"""The method that every benchmark shares: test images, seeded noise, PSNR, timing and tables."""

import argparse
import multiprocessing
import platform
import re
import statistics
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path

import numpy as np
from PIL import Image
from skimage import data

import gpu_bm3d
from gpu_bm3d.cli.machine import describe_processor
from gpu_bm3d.experiments import add_noise, comparison

REPEATS = 5
SET12 = "Cameraman House Peppers Starfish Monarch Airplane Parrot Lena Barbara Boats Man Couple".split()


def load(folder: Path) -> list[np.ndarray]:
    """Read a folder's 8-bit images in sorted order, as float32 in 0..255."""
    paths = [path for path in sorted(folder.glob("*")) if path.suffix.lower() in Image.registered_extensions()]
    if not paths:
        raise SystemExit(f"{folder} holds no images")
    images = [np.asarray(Image.open(path)) for path in paths]
    if odd := [path for path, image in zip(paths, images, strict=True) if image.dtype != np.uint8]:
        raise SystemExit(f"{odd[0]} is not an 8-bit image, and PSNR is taken against a peak of 255")
    return [image.astype(np.float32) for image in images]


@cache
def load_set12(folder: Path) -> dict[str, np.ndarray]:
    """Read Set12, whose files are numbered, under the images' usual names."""
    images = load(folder)
    if len(images) != len(SET12):
        raise SystemExit(f"{folder} holds {len(images)} images; give the folder of Set12")
    return dict(zip(SET12, images, strict=True))


def photograph(height: int, width: int) -> np.ndarray:
    """Return a clean grey image of any size, by mirroring one that scikit-image bundles."""
    return np.pad(data.camera(), [(0, max(0, side - 512)) for side in (height, width)], "symmetric")[:height, :width]


def corrupt(images: Iterable[np.ndarray], sigma: float) -> list[np.ndarray]:
    """Add white noise, seeded by each image's place in its set."""
    return [add_noise(image, sigma, seed=i) for i, image in enumerate(images)]


def channel_axis(image: np.ndarray) -> int | None:
    """Return the axis of the channels in an image that `load` gave."""
    return -1 if image.ndim == 3 else None


def psnr(result: np.ndarray, clean: np.ndarray) -> float:
    """Return the PSNR of a result once it is clipped to 0..255."""
    return comparison.psnr(np.clip(result, 0, 255), clean, 255)


def mean_psnr(results: Iterable[np.ndarray], images: Iterable[np.ndarray]) -> float:
    """Return the mean PSNR over a set."""
    return statistics.mean(psnr(*pair) for pair in zip(results, images, strict=True))


def set_psnr(images: Sequence[np.ndarray], sigma: float, given: bool = True, **options: object) -> float:
    """Return our mean PSNR on a set with white noise, whose sigma is `given` or else estimated."""
    results = (
        gpu_bm3d.denoise(z, sigma if given else None, channel_axis=channel_axis(z), **options)  # type: ignore[arg-type]
        for z in corrupt(images, sigma)
    )
    return mean_psnr(results, images)


def median_seconds(runs: Mapping[str, Callable[[], object]], repeats: int = REPEATS) -> dict[str, float]:
    """Time functions after a run to warm them. They take turns, so that a busy moment slows all alike."""
    seconds: dict[str, list[float]] = {name: [] for name in runs}
    for _ in range(repeats + 1):
        for name, run in runs.items():
            start = time.perf_counter()
            run()
            seconds[name].append(time.perf_counter() - start)
    return {name: statistics.median(times[1:]) for name, times in seconds.items()}


def _peak_after(work: Callable[[], object]) -> float:
    work()
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6


def peak_megabytes(work: Callable[[], object]) -> float:
    """Return the most memory that a new process holds while it does the work, Python and its libraries included."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_peak_after, (work,))


def machine() -> str:
    """Describe the processor."""
    return f"{describe_processor()}, Python {platform.python_version()}"


def print_table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table a row at a time, with floats to two places."""

    def print_row(cells: Iterable[object]) -> None:
        print(
            "|", " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True
        )

    print_row(header)
    print("|---" * len(header) + "|")
    for row in rows:
        print_row(row)
    print()


def run_sections(parser: argparse.ArgumentParser, *sections: Callable[[argparse.Namespace], None]) -> None:
    """Run the sections that ``--only`` names, or all, each under the first line of its docstring."""
    names = [section.__name__ for section in sections]
    parser.add_argument("--only", nargs="+", choices=names, default=names, help="the sections to run")
    arguments = parser.parse_args()
    print(machine(), end="\n\n")
    for section in sections:
        if section.__name__ in arguments.only:
            print(f"{section.__name__}: {str(section.__doc__).splitlines()[0]}\n", flush=True)
            section(arguments)
