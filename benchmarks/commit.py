"""The checkout against another commit, in turns: denoising at 1024x1024 and at 8x8, with a sigma of 25."""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from skimage import data

from .measuring import corrupt, machine, photograph, print_table

HERE = Path(__file__).parents[1]
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi2,+popcnt,+lzcnt"}
ROUNDS = 15
# It answers each line, an array's name and a profile, with the seconds that a call took.
WORKER = """
import sys, time, numpy, gpu_bm3d
for name, profile in map(str.split, sys.stdin):
    noisy = numpy.load(f"{sys.argv[1]}/{name}.npy")
    options = {"channel_axis": -1 if noisy.ndim == 3 else None, "profile": profile, "threads": int(sys.argv[2])}
    calls = 100 if noisy.size < 1000 else 1
    start = time.perf_counter()
    for _ in range(calls):
        gpu_bm3d.denoise(noisy, 25, backend="cpu", **options)
    print((time.perf_counter() - start) / calls, flush=True)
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
    line = [sys.executable, "-c", WORKER, folder, str(threads)]
    pipe = subprocess.PIPE
    workers: list = [
        subprocess.Popen(line, cwd=root, env=os.environ | extra, stdin=pipe, stdout=pipe, text=True) for root in roots
    ]

    def ask(worker: subprocess.Popen, name: str) -> float:
        print(name, file=worker.stdin, flush=True)
        return float(worker.stdout.readline())  # type: ignore[union-attr]

    def row(name: str) -> list[object]:
        rounds = np.array([[ask(worker, name) for worker in workers] for _ in range(ROUNDS + 1)])[1:]
        before, after = 1e3 * np.median(rounds, axis=0)
        ratio = float(np.median(rounds[:, 0] / rounds[:, 1]))
        return [*name.split(), "AVX2" if extra else "all", threads, f"{before:.3g}", f"{after:.3g}", ratio]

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
        images = {
            "grey": photograph(1024, 1024),
            "colour": np.pad(data.astronaut(), [(0, 512), (0, 512), (0, 0)], "symmetric"),
            "8x8": photograph(8, 8),
        }
        for name, noisy in zip(images, corrupt(images.values(), 25), strict=True):
            np.save(f"{folder}/{name}.npy", noisy)
        jobs = ["grey default", "colour default", "grey fast", "grey draft", "8x8 default"]
        runs: Any = (1, {}), (2, {}), (1, AVX2)
        rows = (row for run in runs for row in _compare([other, HERE], folder, jobs, *run))
        print_table(["Image", "Profile", "Instructions", "Threads", "ms, then", "Now", "Times as fast"], rows)


if __name__ == "__main__":
    main()
