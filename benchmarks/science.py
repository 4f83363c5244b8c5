"""Many bands, magnitude MRI, and what becomes of faint stars."""

import argparse
from functools import partial
from pathlib import Path

import numpy as np

from gpu_bm3d import RicianNoise, denoise
from gpu_bm3d.experiments import add_noise, comparison

from .measuring import median_seconds, print_table, psnr, run_sections

FWHM = 2.355  # of a Gaussian, in its sigmas


def bands(arguments: argparse.Namespace) -> None:
    """PSNR and seconds for Samson with no options, and with its bands apart. Each band's sigma is 0.01 to 0.05."""
    whole = np.load(arguments.folder / "cubes/samson.npz")["clean"].astype(np.float32)

    def row(step: int) -> list[object]:
        clean = whole[..., ::step]
        rng = np.random.default_rng(0)
        sigmas = rng.uniform(0.01, 0.05, clean.shape[2])
        noisy = (clean + sigmas * rng.standard_normal(clean.shape)).astype(np.float32)
        calls = {str(mixed): partial(denoise, noisy, channel_axis=-1, opponent=mixed) for mixed in (True, False)}
        scores = [comparison.psnr(each, clean, 1) for each in (noisy, *(call() for call in calls.values()))]
        return [clean.shape[2], *scores, *(f"{seconds:.3f}" for seconds in median_seconds(calls).values())]

    print_table(["Bands", "Noisy", "Result", "Apart", "Seconds", "Apart"], map(row, (1, 20)))


def rician(arguments: argparse.Namespace) -> None:
    """BrainWeb under Rician noise: the bias of its darkest tenth, in sigmas, and the PSNR."""
    clean = np.load(arguments.folder / "stacks/brainweb.npz")["clean"].astype(np.float32)

    def row(sigma: int) -> list[object]:
        noisy = add_noise(clean, noise=RicianNoise(sigma))
        is_dark = clean < np.quantile(clean, 0.1)
        results = [denoise(noisy, noise=kind, z_axis=0) for kind in ("rician", "white")]
        biases = [float(np.mean((each - clean)[is_dark])) / sigma for each in results]
        return [sigma, *biases, *(psnr(each, clean) for each in results)]

    print_table(["Sigma", "Bias, rician", "white", "PSNR, rician", "white"], map(row, (15, 30)))


def stars(_: argparse.Namespace) -> None:
    """The share of a star's flux that is kept within 1.5 widths, for 64 stars on a flat sky under white noise."""
    rng = np.random.default_rng(0)
    centres = 24 + 48 * np.indices((8, 8)).reshape(2, -1).T + rng.uniform(-0.5, 0.5, (64, 2))
    down, across = np.indices((384, 384))
    distance = np.min([np.hypot(down - y, across - x) for y, x in centres], axis=0)
    sky = 100 + rng.standard_normal(distance.shape)

    def kept(width: int, peak: int, hot_pixels: bool) -> str:
        light = peak * np.exp(-0.5 * (distance * FWHM / width) ** 2)
        aperture = distance < 1.5 * width
        result = denoise(sky + light, 1, data_range=1000, hot_pixels=hot_pixels)
        return f"{100 * np.sum(result[aperture] - 100) / light[aperture].sum():.0f}%"

    peaks = 3, 5, 10, 50
    cases = ((width, hot) for width in (2, 3) for hot in (False, True))
    rows = ([width, "yes" if hot else "no", *(kept(width, peak, hot) for peak in peaks)] for width, hot in cases)
    print_table(["Width at half height", "hot_pixels", *(f"Peak of {peak} sigma" for peak in peaks)], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="it holds cubes/samson.npz and stacks/brainweb.npz")
    run_sections(parser, bands, rician, stars)
