"""How real photographs come out, how well noise is estimated, and what the right model gains."""

import argparse
import statistics
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import data, restoration

import gpu_bm3d
from gpu_bm3d import CorrelatedNoise, PoissonGaussianNoise, SpeckleNoise, denoise
from gpu_bm3d.experiments import add_noise
from tests.support import photographed

from .measuring import (
    channel_axis,
    corrupt,
    load,
    load_set12,
    mean_psnr,
    median_seconds,
    print_table,
    psnr,
    run_sections,
    set_psnr,
)

KERNEL = 20 * np.outer([1, 2, 1], [1, 2, 1]) / 6
# The camera model's spectrum and level were fitted without the images whose names start so.
HELD_OUT = ("d600", "5dmark3_iso3200_3", "Sony", "Canon600D", "NikonD800_6-3", "1_8_", "1_9_", "1_10_")


def sigma(arguments: argparse.Namespace) -> None:
    """Mean relative error of the estimate of sigma on BSD68, in per cent."""
    images, sigmas = load(arguments.images / "bsd68"), (5, 15, 25, 50)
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


def correlated(arguments: argparse.Namespace) -> None:
    """PSNR on the first seven images of Set12, under unit white noise convolved with `KERNEL`."""
    images = load(arguments.images / "set12")[:7]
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
    images = load_set12(arguments.images / "set12")

    def row(name: str, kind: str, amount: float) -> list[object]:
        clean = images[name]
        model = PoissonGaussianNoise(float(clean.max()) / amount) if kind == "poisson" else SpeckleNoise(amount)
        z = add_noise(clean, noise=model)
        best = max(psnr(denoise(z, factor * np.std(z - clean)), clean) for factor in np.arange(0.8, 1.65, 0.1))
        result, label = denoise(z, noise=model), "Poisson, peak" if kind == "poisson" else "Speckle, variance"
        shift = f"{100 * (result.mean() / clean.mean() - 1):+.2f}%"
        estimated = (psnr(denoise(z, noise=each), clean) for each in (kind, None))
        return [f"{label} {amount}", name, best, psnr(result, clean), *estimated, shift]

    cases = ("poisson", 10), ("poisson", 100), ("speckle", 0.01), ("speckle", 0.05)
    rows = (row(name, *case) for case in cases for name in ("Barbara", "Boats"))
    print_table(
        ["Noise", "Image", "Best single sigma", "Model given", "Model estimated", "Nothing given", "Mean"], rows
    )


def _pairs(folder: Path) -> list[tuple[str, np.ndarray, np.ndarray]]:
    paths = [
        (path, *folder.glob(path.stem.removesuffix("noisy") + "clean.*")) for path in sorted(folder.glob("*noisy.*"))
    ]
    return [(noisy.stem, np.asarray(Image.open(noisy)), np.asarray(Image.open(clean))) for noisy, clean in paths]


def _blind(image: np.ndarray, profile: str = "default") -> np.ndarray:
    return denoise(image, channel_axis=channel_axis(image), dtype=np.float32, profile=profile)


def real(arguments: argparse.Namespace) -> None:
    """PSNR on real photographs with no options: on all of a set, and on the images that `HELD_OUT` names."""

    def row(folder: Path) -> list[object]:
        names, noisy, clean = zip(*_pairs(folder), strict=True)
        held, cells = [name.startswith(HELD_OUT) for name in names], []
        results = [noisy, *([_blind(each, profile) for each in noisy] for profile in arguments.profile)]
        cells += [mean_psnr(each, clean) for each in results]
        cells += [mean_psnr(compress(each, held), compress(clean, held)) for each in results[:2] if any(held)]
        return [folder.name, f"{len(names)}, {sum(held)}", *cells, *[""] * 2 * (not any(held))]

    header = ["Set", "Images, held out", "Noisy", *arguments.profile, "Held out: noisy", arguments.profile[0]]
    print_table(header, map(row, sorted(path for path in (arguments.images / "real-pairs").iterdir() if path.is_dir())))


def clean(arguments: argparse.Namespace) -> None:
    """PSNR from a clean uint8 image to its result, with no options."""

    def row(name: str) -> list[object]:
        scores = [psnr(_blind(each.astype(np.uint8)), each) for each in load(arguments.images / name)]
        return [name, *np.percentile(scores, [0, 10, 50]).round(1).astype(str)]

    print_table(["Set", "Least", "10th percentile", "Median"], map(row, ("set12", "bsd68", "kodak24")))


def cost(_: argparse.Namespace) -> None:
    """Time for eight images of 512x512 on the CPU, with the noise estimated and given."""
    grey, (photo, _) = np.stack(corrupt([data.camera()] * 8, 25)), photographed(data.astronaut().astype(float))
    photos, model = np.stack([photo] * 8), gpu_bm3d.estimate_noise(photo, channel_axis=-1)

    def row(label: str, batch: np.ndarray, noise: Any) -> list[object]:
        run = partial(denoise, batch, channel_axis=channel_axis(batch[0]), backend="cpu")
        given, estimated = median_seconds({"given": partial(run, noise=noise), "estimated": run}, 9).values()
        return [label, given, estimated, estimated / given]

    cases = ("White, grey", grey, gpu_bm3d.WhiteNoise(25)), ("A camera's, colour", photos, model)
    print_table(["Noise", "Seconds, given", "Estimated", "Ratio"], (row(*case) for case in cases))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("images", type=Path, help="a folder that holds set12, bsd68, kodak24 and real-pairs")
    parser.add_argument("--profile", nargs="+", default=["default"], help="for the real pairs")
    run_sections(parser, real, clean, sigma, blind, correlated, dependent, cost)
