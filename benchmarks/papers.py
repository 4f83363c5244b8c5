"""The papers' figures beside ours, on the images of Set12 that they use. All figures are PSNR in dB."""

import argparse
import statistics
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from gpu_bm3d import PROFILES, Profile, baselines, denoise
from gpu_bm3d.experiments import add_noise

from .measuring import SET12, load_set12, print_table, psnr, run_sections

# Dabov, Foi, Katkovnik and Egiazarian, Table 1
DFT_IMAGES = ("Lena", "Barbara", "House", "Peppers", "Boats", "Couple")
DFT = {
    10: (35.83, 34.87, 36.37, 34.38, 33.79, 33.88),
    25: (32.08, 30.75, 32.67, 29.80, 29.68, 29.57),
    50: (29.08, 27.51, 29.65, 26.46, 26.71, 26.46),
    100: (26.04, 24.14, 25.92, 23.11, 24.00, 23.60),
}
# Liu, Law and Siu, Table I, at sigma 10, 20, 30 and 40
FRAT = {"House": (35.87, 33.16, 31.59, 30.34), "Lena": (35.22, 32.45, 30.77, 29.54)}
# Chen and Wu, at sigma 100: their BM3D, and their method
BOUNDED = {"Barbara": (21.44, 22.36), "Lena": (23.76, 25.06), "House": (23.53, 24.86)}
# Zaman, Table 4.1: the thesis's BM3D, and its method with a limit of 2
ADAPTIVE_IMAGES = ("Lena", "Boats", "Man", "Barbara", "Couple")
ADAPTIVE = {
    20: ((31.08, 29.52, 28.72, 29.35, 28.43), (31.57, 30.04, 29.17, 29.90, 29.13)),
    50: ((26.28, 24.71, 24.52, 23.98, 24.00), (26.84, 25.46, 24.91, 25.00, 24.49)),
    100: ((22.60, 21.60, 21.52, 20.60, 21.21), (23.50, 22.45, 22.38, 21.29, 21.91)),
}


def _score(arguments: argparse.Namespace, name: str, sigma: float, method: str | Profile | Callable) -> float:
    clean = load_set12(arguments.set12)[name]
    run = method if callable(method) else partial(denoise, profile=method)
    return psnr(run(add_noise(clean, sigma, seed=SET12.index(name)), sigma), clean)


def dft(arguments: argparse.Namespace) -> None:
    """Means over six images, with our Wiener match threshold and with the printed one, which is half of it."""

    def row(sigma: int) -> list[object]:
        printed = replace(PROFILES["dft"], wiener_distance=((sigma / 4000 + 0.0105) * 255 / sigma) ** 2)
        ours = (statistics.mean(_score(arguments, name, sigma, p) for name in DFT_IMAGES) for p in ("dft", printed))
        return [sigma, statistics.mean(DFT[sigma]), *ours]

    print_table(["Sigma", "Paper", "dft", "With the printed threshold"], map(row, DFT))


def frat(arguments: argparse.Namespace) -> None:
    """The finite Radon transform, without and with a DCT along each projection."""
    with_dct = replace(PROFILES["frat"], hard_transform="frat-dct", wiener_transform="frat-dct")
    rows = (
        [name, sigma, paper, *(_score(arguments, name, sigma, p) for p in ("frat", with_dct, "default"))]
        for name, figures in FRAT.items()
        for sigma, paper in zip((10, 20, 30, 40), figures, strict=True)
    )
    print_table(["Image", "Sigma", "Paper", "frat", "With frat-dct", "default"], rows)


def bounded(arguments: argparse.Namespace) -> None:
    """Search within regions, against the same profile with no regions."""

    def row(name: str, sigma: int) -> list[object]:
        on, off = (_score(arguments, name, sigma, p) for p in ("bounded", replace(PROFILES["bounded"], regions=0)))
        return [name, sigma, *(BOUNDED[name] if sigma == 100 else ("", "")), off, on, f"{on - off:+.2f}"]

    rows = (row(name, sigma) for sigma in (100, 25) for name in BOUNDED)
    print_table(["Image", "Sigma", "Paper's BM3D", "Paper's method", "No regions", "bounded", "Gain"], rows)


def adaptive(arguments: argparse.Namespace) -> None:
    """The 2-D route for blocks with few matches, against the same profile without it."""

    def row(name: str, sigma: int, *paper: float) -> list[object]:
        profiles = (replace(PROFILES["adaptive"], adaptive_limit=limit) for limit in (0, 2, 4))
        off, two, four = (_score(arguments, name, sigma, profile) for profile in profiles)
        return [name, sigma, *paper, off, two, f"{two - off:+.3f}", f"{four - off:+.3f}"]

    rows = (
        row(name, sigma, *paper)
        for sigma, figures in ADAPTIVE.items()
        for name, *paper in zip(ADAPTIVE_IMAGES, *figures, strict=True)
    )
    print_table(
        ["Image", "Sigma", "Thesis's BM3D", "Thesis's method", "No limit", "adaptive", "Gain", "Gain at 4"], rows
    )


def others(arguments: argparse.Namespace) -> None:
    """The baselines, and soft thresholding, at sigma 25."""
    methods = {name: getattr(baselines, name) for name in baselines.__all__}
    methods |= {"default with soft shrinkage": Profile(shrinkage="soft"), "default": "default"}
    images = ("House", "Barbara")
    rows = ([label, *(_score(arguments, name, 25, method) for name in images)] for label, method in methods.items())
    print_table(["Method", *images], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set12", type=Path, help="the folder of Set12")
    run_sections(parser, dft, frat, bounded, adaptive, others)
