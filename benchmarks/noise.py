"""How real photographs come out, how well noise is estimated, and what the right model gains."""

import argparse
import statistics
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from skimage import data, restoration

import gpu_bm3d
from fitting import real_pairs
from gpu_bm3d import CorrelatedNoise, PoissonGaussianNoise, SpeckleNoise, denoise
from gpu_bm3d.experiments import add_noise, comparison
from tests.support import photographed

from .measuring import (
    channel_axis,
    corrupt,
    load,
    mean_psnr,
    median_seconds,
    print_table,
    psnr,
    run_sections,
    set_psnr,
)

UNCHANGED = 99.0  # dB, in place of infinity
KERNEL = np.outer([1, 2, 1], [1, 2, 1]) / 6


def sigma(arguments: argparse.Namespace) -> None:
    """Mean relative error of the estimate of sigma on BSD68, in per cent."""
    images = load(arguments.images / "bsd68")
    sigmas = (5, 15, 25, 50)
    rows = (
        [name, *(statistics.mean(100 * abs(float(estimate(z)) / s - 1) for z in corrupt(images, s)) for s in sigmas)]
        for name, estimate in (("gpu-bm3d", gpu_bm3d.estimate_sigma), ("scikit-image", restoration.estimate_sigma))
    )
    print_table(["Estimator", *(f"Sigma {s}" for s in sigmas)], rows)


def blind(arguments: argparse.Namespace) -> None:
    """PSNR on Set12 with white noise, with sigma given and with nothing given."""
    images = load(arguments.images / "set12")
    rows = ([s, *(f"{set_psnr(images, s, given):.3f}" for given in (True, False))] for s in (5, 15, 25, 50))
    print_table(["Sigma", "Given", "Nothing given"], rows)


def models(arguments: argparse.Namespace) -> None:
    """PSNR on Set12 under other noise: with the best one sigma, the model given, its kind named, and nothing given."""
    images = load(arguments.images / "set12")
    cases: dict[str, tuple[Any, str]] = {
        "Poisson, 10 photons at the peak": (PoissonGaussianNoise(25.5), "poisson"),
        "Poisson, 100 photons at the peak": (PoissonGaussianNoise(2.55), "poisson"),
        "Speckle, variance 0.01": (SpeckleNoise(0.01), "speckle"),
        "Speckle, variance 0.05": (SpeckleNoise(0.05), "speckle"),
        "Speckle, 4 looks": (SpeckleNoise(0.25, "gamma"), "speckle"),
        "Correlated, sigma 20": (CorrelatedNoise(20 * KERNEL), "correlated"),
        "Correlated, sigma 6": (CorrelatedNoise(6 * KERNEL), "correlated"),
    }

    def row(label: str, model: Any, kind: str) -> list[object]:
        noisy = [add_noise(image, noise=model, seed=i) for i, image in enumerate(images)]
        scores = [mean_psnr((denoise(z, noise=each) for z in noisy), images) for each in (model, kind, None)]
        return [label, _with_one_sigma(noisy, images), *scores]

    header = ["Noise", "Best one sigma", "Model given", "Kind named", "Nothing given"]
    print_table(header, (row(label, *case) for label, case in cases.items()))


def _with_one_sigma(noisy: list[np.ndarray], images: list[np.ndarray]) -> float:
    """Return the mean PSNR if each image gets the sigma that suits it best."""
    return statistics.mean(
        max(psnr(denoise(z, factor * np.std(z - image)), image) for factor in (0.9, 1, 1.15, 1.3, 1.5, 1.8))
        for z, image in zip(noisy, images, strict=True)
    )


def maps(arguments: argparse.Namespace) -> None:
    """PSNR on Set12, under white noise whose sigma runs from 3 at the left to 35 at the right."""
    images = load(arguments.images / "set12")
    ramps = [np.linspace(3, 35, image.shape[1])[None] for image in images]
    noisy = [add_noise(image, ramp, seed=i) for i, (image, ramp) in enumerate(zip(images, ramps, strict=True))]
    scores = [mean_psnr(results, images) for results in (map(denoise, noisy, ramps), map(denoise, noisy))]
    print_table(["Best one sigma", "The map", "Nothing given"], [[_with_one_sigma(noisy, images), *scores]])


def _blind(image: np.ndarray, profile: str = "default") -> np.ndarray:
    return denoise(image, channel_axis=channel_axis(image), dtype=np.float32, profile=profile)


def real(arguments: argparse.Namespace) -> None:
    """PSNR on real noisy images with no options: on all of a set, and on those that the fitting never saw."""

    def scores(path: Path) -> list[float]:
        noisy, clean = real_pairs.read_pair(path)
        peak = 255 if noisy.dtype == np.uint8 else float(np.ptp(clean))
        return [comparison.psnr(each, clean, peak) for each in (noisy, _blind(noisy, arguments.profile))]

    def row(folder: Path) -> list[object]:
        paths = real_pairs.noisy_files(folder)
        found = np.array(list(map(scores, paths)))
        held = np.array(list(map(real_pairs.is_held_out, paths)))
        held_out = found[held].mean(axis=0).tolist() if held.any() else ["", ""]
        return [folder.name, len(paths), *found.mean(axis=0).tolist(), np.diff(found).min(), held.sum(), *held_out]

    header = ["Set", "Images", "Noisy", "Result", "Least gain", "Held out", "Noisy", "Result"]
    print_table(header, map(row, sorted(path for path in (arguments.images / "real-pairs").iterdir() if path.is_dir())))


def clean(arguments: argparse.Namespace) -> None:
    """PSNR from a clean uint8 image to its result, with no options."""

    def row(name: str) -> list[object]:
        scores = [min(UNCHANGED, psnr(_blind(each.astype(np.uint8)), each)) for each in load(arguments.images / name)]
        return [name, *np.percentile(scores, [0, 10, 50]).round(1).astype(str)]

    print_table(["Set", "Least", "10th percentile", "Median"], map(row, ("set12", "bsd68", "kodak24")))


def cost(_: argparse.Namespace) -> None:
    """Time for eight images of 512x512 on the CPU, with the noise estimated and given."""
    grey = np.stack(corrupt([data.camera()] * 8, 25))
    (photo, _) = photographed(data.astronaut().astype(float))
    photos = np.stack([photo] * 8)
    model = gpu_bm3d.estimate_noise(photo, channel_axis=-1)

    def row(label: str, batch: np.ndarray, noise: Any) -> list[object]:
        run = partial(denoise, batch, channel_axis=channel_axis(batch[0]), backend="cpu")
        given, estimated = median_seconds({"given": partial(run, noise=noise), "estimated": run}, 9).values()
        return [label, given, estimated, estimated / given]

    white = gpu_bm3d.WhiteNoise(25)
    cases = (
        ("White, grey", grey, white),
        ("The same, one image", grey[:1], white),
        ("A camera's, colour", photos, model),
    )
    print_table(["Noise", "Seconds, given", "Estimated", "Ratio"], (row(*case) for case in cases))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("images", type=Path, help="a folder that holds set12, bsd68, kodak24 and real-pairs")
    parser.add_argument("--profile", default="default", help="for the real pairs")
    run_sections(parser, real, clean, sigma, blind, models, maps, cost)
