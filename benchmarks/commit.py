"""The checkout against another commit, in turns: denoising at 1024x1024 and sigma 25, and writing files."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import Image
from skimage import data

import gpu_bm3d

from .measuring import corrupt, machine, photograph, print_table

HERE = Path(__file__).parents[1]
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi2,+popcnt,+lzcnt"}
ROUNDS = 9
# It answers each line, a profile or a file, with the seconds that it took and the size of any output.
WORKER = """
import sys, time, pathlib, numpy, gpu_bm3d
from gpu_bm3d.files import storage
folder = pathlib.Path(sys.argv[1])
noisy, out = numpy.load(folder / "noisy.npy"), folder / "out"
for name in map(str.strip, sys.stdin):
    form = "." in name and storage.inspect(folder / name)[0]
    pictures, start = form and storage.read(folder / name, form), time.perf_counter()
    if form:
        with open(out, "w+b") as file:
            form.write(file, pictures)
    else:
        gpu_bm3d.denoise(noisy, 25, profile=name, backend="cpu", threads=int(sys.argv[2]))
    print(time.perf_counter() - start, out.stat().st_size if form else 1, flush=True)
"""


@contextmanager
def checked_out(commit: str) -> Iterator[Path]:
    """Give a folder with the files of a commit."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["git", "archive", "--end-of-options", commit]
        archive = subprocess.run(command, cwd=HERE, check=True, capture_output=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield Path(folder)


def _compare(roots: list[Path], folder: str, names: list[str], threads: int, extra: dict[str, str]) -> list[list]:
    line, pipe = [sys.executable, "-c", WORKER, folder, str(threads)], subprocess.PIPE
    workers: list = [
        subprocess.Popen(line, cwd=root, env=os.environ | extra, stdin=pipe, stdout=pipe, text=True) for root in roots
    ]

    def ask(worker: subprocess.Popen, name: str) -> list[float]:
        print(name, file=worker.stdin, flush=True)
        return list(map(float, worker.stdout.readline().split()))  # type: ignore[union-attr]

    def row(name: str) -> list[object]:
        rounds = np.array([[ask(worker, name) for worker in workers] for _ in range(ROUNDS + 1)])[1:]
        before, after = map(statistics.median, rounds[..., 0].T)
        size = f"{rounds[0, 1, 1] / rounds[0, 0, 1]:.0%}" if "." in name else ""
        return [name, "AVX2" if extra else "all", threads, f"{before:.3f}", f"{after:.3f}", before / after, size]

    try:
        return list(map(row, names))
    finally:
        for worker in workers:
            worker.communicate()


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    print(machine(), end="\n\n")
    with tempfile.TemporaryDirectory() as folder, checked_out(parser.parse_args().commit) as other:
        np.save(f"{folder}/noisy.npy", corrupt([photograph(1024, 1024)], 25)[0])
        photo = gpu_bm3d.denoise(corrupt([np.tile(data.astronaut(), (2, 2, 1))], 10)[0], 10, channel_axis=-1).clip(
            0, 255
        )
        Image.fromarray(photo.astype(np.uint8)).save(f"{folder}/rgb8.png")
        Image.fromarray((photo[..., 1] * 257).astype(np.uint16)).save(f"{folder}/grey16.png")
        tifffile.imwrite(f"{folder}/rgb8.tif", photo.astype(np.uint8), compression="zlib", predictor=True)
        tifffile.imwrite(
            f"{folder}/grey16.tif", (photo[..., 1] * 257).astype(np.uint16), compression="zlib", predictor=True
        )
        files, profiles = ["rgb8.png", "grey16.png", "rgb8.tif", "grey16.tif"], ["default", "fast"]
        runs: Any = (profiles + files, 1, {}), (profiles, 2, {}), (profiles, 1, AVX2)
        rows = (row for run in runs for row in _compare([other, HERE], folder, *run))
        print_table(["Job", "Instructions", "Threads", "Seconds, then", "Now", "Times as fast", "Size"], rows)


if __name__ == "__main__":
    main()
