"""Video and volumes. The folder holds grey stacks in 0..255, each in an .npz under the key ``clean``."""

import argparse
import statistics
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from skimage import data

import gpu_bm3d
from tests.support import photographed

from .measuring import corrupt, median_seconds, peak_megabytes, photograph, print_table, psnr, run_sections
from .peers import run_peer

AXES = {
    "tennis": "time_axis",
    "calendar": "time_axis",
    "carphone": "time_axis",
    "brainweb": "z_axis",
    "iguana": "z_axis",
}
SIGMA = 25


def _stack(arguments: argparse.Namespace, name: str, sigma: float = SIGMA) -> tuple[np.ndarray, np.ndarray, Any]:
    clean = np.load(arguments.folder / f"{name}.npz")["clean"].astype(np.float32)
    return clean, *corrupt([clean], sigma), {AXES[name]: 0}  # type: ignore[return-value]


def quality(arguments: argparse.Namespace) -> None:
    """PSNR of each whole stack, and its gain on plane by plane."""

    def cell(name: str, sigma: int) -> str:
        clean, noisy, axis = _stack(arguments, name, sigma)
        together = psnr(gpu_bm3d.denoise(noisy, sigma, **axis), clean)
        apart = psnr(gpu_bm3d.denoise(noisy, sigma), clean)
        return f"{together:.2f} ({together - apart:+.2f})"

    print_table(["Sigma", *AXES], ([sigma, *(cell(name, sigma) for name in AXES)] for sigma in (10, 25, 50)))


def blind(arguments: argparse.Namespace) -> None:
    """PSNR of each whole stack with nothing given, less that with sigma given."""

    def loss(name: str, sigma: int) -> float:
        clean, noisy, axis = _stack(arguments, name, sigma)
        estimated, given = (psnr(gpu_bm3d.denoise(noisy, each, **axis), clean) for each in (None, sigma))
        return estimated - given

    print_table(["Sigma", *AXES], ([sigma, *(loss(name, sigma) for name in AXES)] for sigma in (10, 25)))


def camera(_: argparse.Namespace) -> None:
    """A pan across a photograph through a simulated camera, with no options: as a video, and frame by frame."""

    def row(frames: int, side: int, colour: bool) -> list[object]:
        scene = data.astronaut().astype(float)
        channels = slice(3) if colour else slice(1, 2)
        pairs = [photographed(scene[i // 2 :, i:][:side, :side], gain=20, seed=i) for i in range(frames)]
        noisy, clean = (np.stack(each)[..., channels] for each in zip(*pairs, strict=True))
        run = partial(gpu_bm3d.denoise, noisy, channel_axis=-1, backend="cpu")
        calls = {"video": partial(run, time_axis=0), "frames": run}
        scores = [psnr(call(), clean) for call in calls.values()]
        together, apart = median_seconds(calls, 3).values()
        return [f"{frames} of {side}x{side}, {'colour' if colour else 'grey'}", *scores, together / apart]

    clips = (24, 256, True), (88, 256, False)
    print_table(["Frames", "As a video", "Frame by frame", "Times as long"], (row(*clip) for clip in clips))


def speed(arguments: argparse.Namespace) -> None:
    """Time for a voxel, over that for a pixel of the same planes one by one."""

    def ratio(name: str) -> float:
        _, noisy, axis = _stack(arguments, name)
        run = partial(gpu_bm3d.denoise, noisy, SIGMA, backend="cpu")
        together, apart = median_seconds({"stack": partial(run, **axis), "planes": run}).values()
        return together / apart

    print_table(list(AXES), [list(map(ratio, AXES))])


def peers(arguments: argparse.Namespace) -> None:
    """Beside the peers, which this installs, on every core. bm4d is timed once, on 32x64x64 voxels."""

    def row(name: str, part: Any, package: str, runs: int, **options: Any) -> list[object]:
        clean, noisy, axis = _stack(arguments, name)
        clean = clean[part]
        noisy = noisy[part]
        ours = partial(gpu_bm3d.denoise, noisy, SIGMA, backend="cpu", **axis)
        theirs = [
            run_peer(package, [noisy] if package == "bm4d" else list(noisy), SIGMA, **options) for _ in range(runs)
        ]
        ratio = statistics.median(seconds for _, seconds in theirs) / median_seconds({"": ours})[""]
        return [name, package, psnr(np.squeeze(theirs[0][0]), clean), psnr(ours(), clean), f"{ratio:.3g}"]

    plugin: Any = {"plugin": "bm3dcpu", "step": 4, "radius": 9, "frames": 2}
    rows = [
        row("brainweb", np.s_[16:48, 16:80, 16:80], "bm4d", 1),
        row("tennis", ..., "vapoursynth-bm3dcpu", 5, **plugin),
    ]
    print_table(["Stack", "Peer", "Its PSNR", "Ours", "Times as fast"], rows)


def _stream(frames: int) -> None:
    scene = photograph(512, 512)
    clip = (corrupt([np.roll(scene, i, 1)[100:228, :192]], SIGMA)[0] for i in range(frames))
    for _ in gpu_bm3d.denoise_iter(clip, SIGMA, video=True, backend="cpu"):
        pass


def _array(frames: int) -> None:
    strip = np.random.default_rng(0).integers(85, 171, (128, 192 + 24 * frames), np.uint8)
    clip = np.lib.stride_tricks.sliding_window_view(strip, (128, 192))[0, : 24 * frames : 24]  # with no copy
    gpu_bm3d.denoise(clip, SIGMA, time_axis=0, backend="cpu")


def memory(_: argparse.Namespace) -> None:
    """Peak memory of a process, in MB, for frames of 128x192. That for an array is less its output."""
    rows = (
        [
            count,
            round(peak_megabytes(partial(_stream, count))),
            round(peak_megabytes(partial(_array, count)) - count * 0.024576),
        ]
        for count in (200, 2000)
    )
    print_table(["Frames", "denoise_iter", "denoise"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    run_sections(parser, quality, blind, camera, speed, peers, memory)
