"""`compat` beside the bm3d package, which this installs. It ends with status 1 if a call is over 0.15 dB behind."""

import argparse
import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage
from skimage import data

from gpu_bm3d import compat

from .measuring import load_set12, print_table, run_sections
from .peer_worker import call
from .peers import ask_peer

MOST_BEHIND = 0.15
SIGMA = 25 / 255
LOOP_FIRST_SIGMA = 49 / 255  # this and the prior's weight are DPIR's
LOOP_PRIOR = 0.23
Corruption = Callable[[np.ndarray], list[np.ndarray]]  # from a clean image to the call's arrays
behind: list[str] = []


def _noise(shape: tuple[int, ...], seed: int = 0) -> np.ndarray:
    return np.random.default_rng(seed).standard_normal(shape)


def _white(sigma: Any = SIGMA, told: Any = None) -> Corruption:
    return lambda clean: [clean + sigma * _noise(clean.shape), np.array(sigma if told is None else told)]


def _coloured(kernel: np.ndarray, white: float = 0, side: int = 256) -> Corruption:
    """Noise through a kernel, with a `white` share of its variance. Its PSD has this `side`."""

    def power(size: int) -> np.ndarray:
        shape = np.abs(np.fft.fft2(kernel, (size, size))) ** 2
        return SIGMA**2 * (white + (1 - white) * shape / shape.mean())

    return lambda clean: [
        clean + np.fft.ifft2(np.fft.fft2(_noise(clean.shape)) * power(len(clean)) ** 0.5).real,
        power(side) * side**2,
    ]


def _blurred(psf: np.ndarray, sigma: float | None) -> Corruption:
    def corrupt(clean: np.ndarray) -> list[np.ndarray]:
        blurred = ndimage.convolve(clean, psf / psf.sum(), mode="wrap")
        level = sigma / 255 if sigma else blurred.std() / 100
        return [(blurred + level * _noise(clean.shape))[..., None], np.array(level), psf / psf.sum()]

    return corrupt


def _compare(label: str, images: list[np.ndarray], corrupt: Corruption, **request: Any) -> list[object]:
    def score(result: np.ndarray, clean: np.ndarray) -> float:
        return -10 * np.log10(np.mean((result - clean) ** 2))

    rows = []
    for clean in images:
        arrays = corrupt(clean)
        (theirs,), seconds = ask_peer("bm3d", "one_call", arrays, **request)
        call(compat, arrays, **request)  # which may compile
        start = time.perf_counter()
        (ours,) = call(compat, arrays, **request)
        rows.append((seconds / (time.perf_counter() - start), score(theirs, clean), score(ours, clean)))
    ratio, before, after = map(statistics.fmean, zip(*rows, strict=True))
    behind.extend([label] * (after < before - MOST_BEHIND))
    return [label, before, after, f"{after - before:+.2f}", round(ratio)]


def _grey(arguments: argparse.Namespace) -> dict[str, np.ndarray]:
    return {name: load_set12(arguments.set12)[name].astype(float) / 255 for name in ("Cameraman", "House")}


def _table(rows: Iterator[list[object]], columns: int = 5) -> None:
    header = ["Call", "bm3d 4.0.3", "compat", "Difference", "Times as fast"]
    print_table(header[:columns], (row[:columns] for row in rows))


def calls(arguments: argparse.Namespace) -> None:
    """Mean PSNR on Cameraman and House, or on crops of two colour photographs. Sigma is 25 unless it is named."""
    colour = [getattr(data, name)()[:256, 128:384] / 255 for name in ("astronaut", "coffee")]
    grey = partial(_compare, images=list(_grey(arguments).values()), function="bm3d")
    rgb = partial(_compare, images=colour, function="bm3d_rgb")
    soft = np.outer([1, 2, 1], [1, 2, 1])
    ramp = 16 - np.abs(np.arange(-15, 16))
    y, x = np.mgrid[-25:26, -25:26]
    rings = np.cos(np.hypot(y, x)) * np.exp(-(y**2 + x**2) / 200)
    refilter: Any = {"profile": "Refilter", "fields": {"max_pad_size": [0, 0]}}  # with padding, the package raises

    def rows() -> Iterator[list[object]]:
        for profile, level in (("", 10), ("", 25), ("", 50), ("High", 25), ("LC", 25), ("VN", 50), ("VNOld", 50)):
            yield grey(f"BM3DProfile{profile}, sigma {level}", corrupt=_white(level / 255), profile=profile)
        yield grey("BM3DProfileDeb", corrupt=_white(), profile="Deb")
        yield grey("BM3DProfileRefilter", corrupt=_white(), **refilter)
        yield grey("Groups of 12 and 24", corrupt=_white(), fields={"max_3d_size_ht": 12, "max_3d_size_wiener": 24})
        twice = lambda clean: [*_white()(clean), clean + SIGMA * _noise(clean.shape, 1)]  # noqa: E731
        yield grey("blockmatches of another draw", corrupt=twice, blockmatches=True)
        yield grey("PSD of a 3x3 blur", corrupt=_coloured(soft))
        yield grey("The same, at 32x32", corrupt=_coloured(soft, side=32))
        yield grey("The same, gamma=1", corrupt=_coloured(soft), fields={"gamma": 1})
        yield grey("PSD of streaks", corrupt=_coloured(ramp[None]))
        yield grey("PSD of streaks on white", corrupt=_coloured(ramp[None], 0.2))
        yield grey("PSD of whole stripes on white", corrupt=_coloured(np.ones((256, 1)), 0.5))
        yield grey("PSD of rings on white", corrupt=_coloured(rings, 0.2))
        yield grey("The same, BM3DProfileRefilter", corrupt=_coloured(rings, 0.2), **refilter)
        for space in ("opp", "YCbCr", "rgb"):
            yield rgb(f"bm3d_rgb, {space}", corrupt=_white(), colorspace=space)
        yield rgb("bm3d_rgb, no noise in green", corrupt=_white(np.array([SIGMA, 0, SIGMA])))
        yield rgb("bm3d_rgb, wrongly told so", corrupt=_white(told=[SIGMA, 0, SIGMA]))

    _table(rows(), 4)


def deblurring(arguments: argparse.Namespace) -> None:
    """PSNR after a circular blur and white noise."""
    y, x = np.mgrid[-7:8, -7:8]
    binomial = np.outer([1, 4, 6, 4, 1], [1, 4, 6, 4, 1])
    cases = {
        "1 / (1 + x^2 + y^2), variance 2": _blurred(1 / (1 + x**2 + y**2), 2**0.5),
        "1 / (1 + x^2 + y^2), variance 8": _blurred(1 / (1 + x**2 + y**2), 8**0.5),
        "9x9 box, noise of 1%": _blurred(np.ones((9, 9)), None),
        "5x5 binomial, sigma 7": _blurred(binomial, 7),
        "Gaussian of 1.6, sigma 2": _blurred(np.exp(-(np.mgrid[-12:13, -12:13] ** 2).sum(axis=0) / (2 * 1.6**2)), 2),
    }
    _table(
        _compare(f"{name}, {label}", [clean], corrupt, function="bm3d_deblurring")
        for label, corrupt in cases.items()
        for name, clean in _grey(arguments).items()
    )


def _plug_and_play(denoiser: Callable, clean: np.ndarray, psf: np.ndarray, noise: float) -> float:
    """Blur an image, restore it by DPIR's eight rounds of an inverse and a denoiser, and return the PSNR."""
    point = np.zeros(clean.shape)
    point[0, 0] = 1
    blur = np.fft.fft2(ndimage.convolve(point, psf / psf.sum(), mode="wrap"))
    seen = blur * np.fft.fft2(clean) + np.fft.fft2(noise * _noise(clean.shape))
    back = blur.conj() * seen
    estimate = np.fft.ifft2(back).real
    for sigma in np.geomspace(LOOP_FIRST_SIGMA, noise, 8):
        trust = (sigma / noise) ** 2 / LOOP_PRIOR
        inverted = np.fft.ifft2((trust * back + np.fft.fft2(estimate)) / (trust * np.abs(blur) ** 2 + 1)).real
        estimate = denoiser(inverted, sigma)
    return -10 * np.log10(np.mean((estimate - clean) ** 2))


def loops(arguments: argparse.Namespace) -> None:
    """PSNR after plug-and-play deblurring of 96x96 crops. The constants were tuned on the first seven."""
    images = load_set12(arguments.set12) | {"scikit-image's camera": data.camera()}
    along = np.arange(-5, 6)
    motion = np.zeros((7, 11))
    motion[along // 2 + 3, along + 5] = 1
    blurs = {f"Gaussian of {width}": compat.gaussian_kernel((17, 17), width) for width in (1.2, 1.6, 2)}
    blurs |= {"7x7 box": np.ones((7, 7)), "motion": motion}
    cases = [  # the image, the crop's top and left, the blur, and the noise in 0..1
        ("scikit-image's camera", 90, 200, "Gaussian of 1.6", 0.02),
        ("Cameraman", 40, 80, "Gaussian of 1.6", 0.01),
        ("House", 80, 100, "7x7 box", 0.02),
        ("Monarch", 80, 80, "motion", 0.03),
        ("Lena", 230, 230, "Gaussian of 2", 0.02),
        ("Boats", 250, 200, "Gaussian of 1.2", 0.03),
        ("Barbara", 60, 330, "motion", 0.01),
        ("Peppers", 80, 80, "Gaussian of 1.6", 0.02),
        ("Starfish", 80, 80, "7x7 box", 0.01),
        ("Airplane", 80, 80, "Gaussian of 2", 0.03),
        ("Parrot", 80, 80, "motion", 0.02),
        ("Couple", 200, 200, "Gaussian of 1.2", 0.02),
    ]

    def package(z: np.ndarray, sigma: float) -> np.ndarray:
        return ask_peer("bm3d", "one_call", [z, np.array(sigma)], function="bm3d")[0][0]

    def row(name: str, top: int, left: int, blur: str, noise: float) -> list[object]:
        label = f"{name}, {blur}, noise of {noise}"
        clean = images[name][top : top + 96, left : left + 96].astype(float) / 255
        theirs, ours = (_plug_and_play(each, clean, blurs[blur], noise) for each in (package, compat.bm3d))
        if ours < theirs - MOST_BEHIND:
            behind.append(label)
        return [label, theirs, ours, f"{ours - theirs:+.2f}"]

    _table((row(*case) for case in cases), 4)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set12", type=Path, help="the folder of Set12")
    run_sections(parser, calls, deblurring, loops)
    raise SystemExit(f"Over {MOST_BEHIND} dB behind: {'; '.join(behind)}" if behind else 0)
