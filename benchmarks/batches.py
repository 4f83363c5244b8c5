"""Memory and throughput on the CPU, for one large image and for folders. It needs Linux, to read peak memory."""

import argparse
import contextlib
import io
import tempfile
from collections.abc import Callable
from functools import partial

import numpy as np
import tifffile

import gpu_bm3d
from gpu_bm3d import cli
from gpu_bm3d.experiments import add_noise

from .measuring import median_seconds, peak_megabytes, photograph, print_table, run_sections

SIGMA = 25 * 200  # in 16 bits, with room above white


def _noisy(side: int, seed: int = 0) -> np.ndarray:
    return add_noise(photograph(side, side) * np.float32(200), SIGMA, seed=seed).clip(0, 65535).astype(np.uint16)


def _denoise_large(sigma: float | None) -> None:
    gpu_bm3d.denoise(np.tile(_noisy(1000), (10, 10)), sigma, backend="cpu")


def _write_files(folder: str, images: np.ndarray) -> None:
    for i, image in enumerate(images):
        tifffile.imwrite(f"{folder}/{i}.tif", image)


def _command(folder: str, *options: str) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        try:
            cli.main(["denoise", folder, "-o", f"{folder}/out", "--overwrite", "--backend", "cpu", *options])
        except SystemExit as stop:
            if stop.code:
                raise RuntimeError(f"the command ended with status {stop.code}") from stop


def large(_: argparse.Namespace) -> None:
    """Peak memory for a 100 MP uint16 image, less the 400 MB of its input and output arrays."""
    peaks = (peak_megabytes(partial(_denoise_large, sigma)) - 400 for sigma in (SIGMA, None))
    print_table(["MB, sigma given", "MB, sigma estimated"], [list(map(round, peaks))])


def files(_: argparse.Namespace) -> None:
    """Peak memory of the command, on folders of 256x256 uint16 TIFFs."""

    def row(count: int) -> list[int]:
        with tempfile.TemporaryDirectory() as folder:
            _write_files(folder, np.broadcast_to(_noisy(256), (count, 256, 256)))
            return [count, round(peak_megabytes(partial(_command, folder, "--sigma", str(SIGMA))))]

    print_table(["Files", "MB"], map(row, (200, 2000)))


def throughput(_: argparse.Namespace) -> None:
    """The command on 24 uint16 TIFFs of 1 MP, against one call on the same images in memory."""
    images = np.stack([_noisy(1000, seed) for seed in range(24)])

    def row(profile: str) -> list[object]:
        runs: dict[str, Callable[[], object]] = {
            "memory": partial(gpu_bm3d.denoise, images, SIGMA, profile=profile, backend="cpu"),
            "files": partial(_command, folder, "--sigma", str(SIGMA), "--profile", profile),
        }
        in_memory, from_files = (len(images) / seconds for seconds in median_seconds(runs).values())
        return [profile, in_memory, from_files, f"{from_files / in_memory:.0%}"]

    with tempfile.TemporaryDirectory() as folder:
        _write_files(folder, images)
        print_table(["Profile", "MP/s in memory", "MP/s from files", "Share"], map(row, ("default", "fast")))


if __name__ == "__main__":
    run_sections(argparse.ArgumentParser(description=__doc__), large, files, throughput)
