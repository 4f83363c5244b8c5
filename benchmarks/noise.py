"""How well noise is estimated, what the right model gains, and how near `compat` is to the bm3d package."""

import argparse
import statistics
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage
from skimage import data, restoration

import gpu_bm3d
from gpu_bm3d import CorrelatedNoise, PoissonGaussianNoise, SpeckleNoise, compat, denoise
from gpu_bm3d.experiments import add_noise

from .measuring import corrupt, load, load_set12, mean_psnr, print_table, psnr, run_sections, set_psnr
from .peers import run_peer

KERNEL = 20 * np.outer([1, 2, 1], [1, 2, 1]) / 6


def sigma(arguments: argparse.Namespace) -> None:
    """Mean relative error of the estimate of sigma on BSD68, in per cent."""
    images, sigmas = load(arguments.bsd68), (5, 15, 25, 50)
    rows = (
        [name, *(statistics.mean(100 * abs(float(estimate(z)) / s - 1) for z in corrupt(images, s)) for s in sigmas)]
        for name, estimate in (("gpu-bm3d", gpu_bm3d.estimate_sigma), ("scikit-image", restoration.estimate_sigma))
    )
    print_table(["Estimator", *(f"Sigma {s}" for s in sigmas)], rows)


def blind(arguments: argparse.Namespace) -> None:
    """PSNR on Set12 with white noise, with sigma given and with nothing given."""
    images = load(arguments.set12)
    rows = ([s, *(f"{set_psnr(images, s, given):.3f}" for given in (True, False))] for s in (15, 25, 50))
    print_table(["Sigma", "Given", "Nothing given"], rows)


def correlated(arguments: argparse.Namespace) -> None:
    """PSNR on the first seven images of Set12, under unit white noise convolved with `KERNEL`."""
    images = load(arguments.set12)[:7]
    fields = corrupt(map(np.zeros_like, images), 1)
    noisy = [image + ndimage.convolve(field, KERNEL, mode="wrap") for image, field in zip(images, fields, strict=True)]
    given: dict[str, Any] = {
        "The kernel": CorrelatedNoise(KERNEL),
        "Nothing": None,
        "sigma=20": gpu_bm3d.WhiteNoise(20),
    }
    rows = ([name, mean_psnr((denoise(z, noise=model) for z in noisy), images)] for name, model in given.items())
    print_table(["Given", "PSNR"], rows)


def dependent(arguments: argparse.Namespace) -> None:
    """PSNR under noise that depends on the signal, and how far the model's result moves the image's mean."""
    images = load_set12(arguments.set12)

    def row(name: str, kind: str, amount: float) -> list[object]:
        clean = images[name]
        model = PoissonGaussianNoise(float(clean.max()) / amount) if kind == "poisson" else SpeckleNoise(amount)
        z = add_noise(clean, noise=model)
        best = max(psnr(denoise(z, factor * np.std(z - clean)), clean) for factor in np.arange(0.8, 1.65, 0.05))
        result, label = denoise(z, noise=model), "Poisson, peak" if kind == "poisson" else "Speckle, variance"
        shift = f"{100 * (result.mean() / clean.mean() - 1):+.2f}%"
        return [f"{label} {amount}", name, best, psnr(result, clean), psnr(denoise(z, noise=kind), clean), shift]

    cases = ("poisson", 10), ("poisson", 100), ("speckle", 0.01), ("speckle", 0.05)
    rows = (row(name, *case) for case in cases for name in ("Barbara", "Boats"))
    print_table(["Noise", "Image", "Best single sigma", "Model given", "Model estimated", "Mean"], rows)


def package(arguments: argparse.Namespace) -> None:
    """PSNR of compat beside the bm3d package, which this installs, with white noise."""
    colour = [getattr(data, name)()[:256, 128:384].astype(np.float32) for name in ("astronaut", "cat", "coffee")]
    sets: dict[str, Any] = {"grey": (load(arguments.set12)[:7], compat.bm3d), "colour": (colour, compat.bm3d_rgb)}

    def row(kind: str, profile: str, level: int) -> list[object]:
        images, function = sets[kind]
        noisy, run = corrupt(images, level), partial(function, sigma_psd=level / 255, profile=profile)
        theirs = mean_psnr(run_peer("bm3d", noisy, level, profile=profile)[0], images)
        ours = mean_psnr((255 * run(z / 255) for z in noisy), images)
        return [kind, profile, level, theirs, ours, f"{ours - theirs:+.2f}"]

    cases = ("np", 10), ("np", 25), ("np", 50), ("high", 25), ("vn", 50)
    rows = (row(kind, *case) for kind in sets for case in cases)
    print_table(["Images", "Profile", "Sigma", "bm3d 4.0.3", "compat", "Difference"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set12", type=Path, help="the folder of Set12")
    parser.add_argument("bsd68", type=Path, help="the folder of BSD68")
    run_sections(parser, sigma, blind, correlated, dependent, package)
