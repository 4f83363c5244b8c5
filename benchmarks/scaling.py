"""How the CPU backend's time changes with threads, colour, size and profile, and what a new process pays."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from PIL import Image
from skimage import data

import gpu_bm3d
from gpu_bm3d.experiments import add_noise

from .measuring import median_seconds, photograph, print_table, run_sections

MAIN = ("default", "fast")


def _denoiser(clean: np.ndarray, sigma: float = 25, **options: Any) -> Callable[[], object]:
    noisy = add_noise(clean, sigma)
    return lambda: gpu_bm3d.denoise(noisy, sigma, backend="cpu", **options)


def threads(_: argparse.Namespace) -> None:
    """Two threads against one. The ceiling is what this machine gives two separate calls of one thread each."""
    small = photograph(64, 64_000).reshape(64, 1000, 64).swapaxes(0, 1)

    def row(name: str, clean: np.ndarray, profile: str) -> list[object]:
        alone, shared = (_denoiser(clean, profile=profile, threads=count) for count in (1, 2))
        with ThreadPoolExecutor(2) as pool:
            runs = {"one": alone, "two": shared, "twice": lambda: list(pool.map(lambda _: alone(), range(2)))}
            one, two, twice = median_seconds(runs, 9).values()
        return [name, profile, clean.size / 1e6 / one, clean.size / 1e6 / two, one / two, 2 * one / twice]

    sets = {"one of 2048x2048": photograph(2048, 2048), "1000 of 64x64": small}
    rows = (row(name, clean, profile) for name, clean in sets.items() for profile in MAIN)
    print_table(["Images", "Profile", "MP/s, one", "MP/s, two", "Ratio", "Ceiling"], rows)


def colour(_: argparse.Namespace) -> None:
    """A colour image against a grey one, at 1024x1024."""
    rgb = np.tile(data.astronaut(), (2, 2, 1))
    rows = []
    for profile in MAIN:
        runs = {"grey": _denoiser(rgb[..., 1], profile=profile), "rgb": _denoiser(rgb, profile=profile, channel_axis=2)}
        grey, coloured = median_seconds(runs, 15).values()
        rows.append([profile, grey, coloured, coloured / grey])
    print_table(["Profile", "Seconds, grey", "Seconds, colour", "Ratio"], rows)


def size(_: argparse.Namespace) -> None:
    """Time per pixel at 40 MP against 4 MP, for default."""
    small, large = median_seconds(
        {"4": _denoiser(photograph(2000, 2000)), "40": _denoiser(photograph(5000, 8000))}
    ).values()
    print_table(["MP/s at 4 MP", "MP/s at 40 MP", "Ratio"], [[4 / small, 40 / large, large / 10 / small]])


def profiles(_: argparse.Namespace) -> None:
    """Each profile's time at 512x512, under moderate and heavy noise."""
    clean = photograph(512, 512)
    rows = (
        [name, *median_seconds({str(s): _denoiser(clean, s, profile=name) for s in (25, 100)}, 3).values()]
        for name in gpu_bm3d.PROFILES
    )
    print_table(["Profile", "Seconds, sigma 25", "Seconds, sigma 100"], rows)


def startup(_: argparse.Namespace) -> None:
    """The whole command on a 512x512 file: once with an empty cache, and then with a warm one."""
    with tempfile.TemporaryDirectory() as folder:
        Image.fromarray(add_noise(data.camera(), 25).clip(0, 255).astype(np.uint8)).save(f"{folder}/in.png")

        environment = {**os.environ, "NUMBA_CACHE_DIR": folder, "PYTHONDONTWRITEBYTECODE": ""}

        def command(*options: str) -> Callable[[], object]:
            line = [sys.executable, "-m", "gpu_bm3d", "denoise", f"{folder}/in.png", "-o", f"{folder}/out.png"]
            line += ["--overwrite", "--backend", "cpu", *options]
            return lambda: subprocess.run(line, env=environment, capture_output=True, check=True)

        start = time.perf_counter()
        command("--sigma", "25")()
        first = time.perf_counter() - start
        later = median_seconds({"given": command("--sigma", "25"), "estimated": command()})
    print_table(["Seconds, first", "Later, sigma given", "Later, sigma estimated"], [[first, *later.values()]])


if __name__ == "__main__":
    run_sections(argparse.ArgumentParser(description=__doc__), threads, colour, size, profiles, startup)
