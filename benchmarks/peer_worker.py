"""Runs one peer in its own environment, as a black box. It imports nothing from this project.

Each line of input is a request in JSON. The answer is a line with the seconds that the peer took.
Images are float32 in 0..1, and start and end on the host.
"""

import json
import sys
import time
from typing import Any

import numpy as np

Images = list[np.ndarray]


def call(
    package: Any, arrays: Images, function: str, profile: str = "", fields: dict | None = None, **keywords: Any
) -> Images:
    """Make one call of the bm3d package, or of its drop-in. With `blockmatches`, the last array lends its matches."""
    if profile or fields:
        keywords["profile"] = getattr(package.profiles, f"BM3DProfile{profile}")()
        vars(keywords["profile"]).update(fields or {})
    arrays = [each.tolist() if each.ndim < 2 else each for each in arrays]
    if keywords.get("blockmatches"):
        _, keywords["blockmatches"] = package.bm3d(arrays.pop(), arrays[1], blockmatches=(True, True))
    return [getattr(package, function)(*arrays, **keywords)]


def one_call(arrays: Images, **request: Any) -> Images:
    """Do so with the package."""
    import bm3d

    np.trapz = np.trapezoid  # type: ignore[attr-defined]  # noqa: NPY201  (it needs this for a PSD)
    return call(bm3d, arrays, **request)


def reference(images: Images, sigma: float, threads: int) -> Images:
    """Run the bm3d package, which takes every core."""
    import bm3d

    return [bm3d.bm3d(image, sigma) for image in images]


def volumes(images: Images, sigma: float, threads: int) -> Images:
    """Run the bm4d package, which takes every core."""
    import bm4d

    return [bm4d.bm4d(volume, sigma) for volume in images]


def vapoursynth(
    images: Images, sigma: float, threads: int, plugin: str, step: int, radius: int, frames: int = 0
) -> Images:
    """Run both passes of a VapourSynth plugin on images of one size as a clip, searching `frames` each way."""
    import vapoursynth as vs

    vs.core.num_threads = threads
    results: dict[int, np.ndarray] = {}
    for height, width in {image.shape for image in images}:
        chosen = [i for i, image in enumerate(images) if image.shape == (height, width)]

        def paint(n: int, f: Any, chosen: list[int] = chosen) -> Any:
            frame = f.copy()
            np.asarray(frame[0])[...] = images[chosen[n]]
            return frame

        blank = vs.core.std.BlankClip(width=width, height=height, format=vs.GRAYS, length=len(chosen))
        clip = blank.std.ModifyFrame(blank, paint)
        run = getattr(getattr(vs.core, plugin), "BM3D" + "v2" * bool(frames))
        best = 255 * sigma * (1.6 if frames else 1.4)  # where it does best
        options = {"sigma": best, "block_step": step, "bm_range": radius, "radius": frames}
        denoised = run(clip, ref=run(clip, **options), **options).frames()
        results |= {i: np.array(frame[0]) for i, frame in zip(chosen, denoised, strict=True)}
    return [results[i] for i in range(len(images))]


def cupy(images: Images, sigma: float, threads: int) -> Images:
    """Run bm3d-cupy."""
    import cupy
    from bm3d_cupy import bm3d_gpu

    return [bm3d_gpu(cupy.asarray(image), cupy.asarray(sigma, np.float32)).get() for image in images]


def triton(images: Images, sigma: float, threads: int) -> Images:
    """Run bm3d-triton."""
    import torch
    from bm3d_triton import denoise

    tensors = (torch.from_numpy(image)[None, None].cuda() for image in images)
    return [denoise(tensor, sigma=sigma, two_step=True)[0, 0].cpu().numpy() for tensor in tensors]


def main() -> None:
    """Answer requests until the input ends."""
    peers: dict[str, Any] = {peer.__name__: peer for peer in (one_call, reference, volumes, vapoursynth, cupy, triton)}
    # A peer may print.
    answers = sys.stdout
    sys.stdout = sys.stderr
    for line in sys.stdin:
        request = json.loads(line)
        path = request.pop("path")
        peer = peers[request.pop("peer")]
        with np.load(path) as stored:
            images = list(stored.values())
        start = time.perf_counter()
        results = peer(images, **request)
        seconds = time.perf_counter() - start
        np.savez(path, *results)
        print(seconds, file=answers, flush=True)


if __name__ == "__main__":
    main()
