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


def reference(images: Images, sigma: float, threads: int, profile: str = "np") -> Images:
    """Run the bm3d package, which takes every core."""
    import bm3d

    return [(bm3d.bm3d_rgb if image.ndim == 3 else bm3d.bm3d)(image, sigma, profile) for image in images]


def vapoursynth(images: Images, sigma: float, threads: int, plugin: str, step: int, radius: int) -> Images:
    """Run both passes of a VapourSynth plugin, with images of one size as the frames of one clip."""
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
        clip, run = blank.std.ModifyFrame(blank, paint), getattr(vs.core, plugin).BM3D
        options = {"sigma": 1.4 * 255 * sigma, "block_step": step, "bm_range": radius}  # it does best at 1.4 sigma
        frames = run(clip, ref=run(clip, **options), **options).frames()
        results |= {i: np.array(frame[0]) for i, frame in zip(chosen, frames, strict=True)}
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
    peers: dict[str, Any] = {peer.__name__: peer for peer in (reference, vapoursynth, cupy, triton)}
    answers, sys.stdout = sys.stdout, sys.stderr  # a peer may print
    for line in sys.stdin:
        request = json.loads(line)
        path, peer = request.pop("path"), peers[request.pop("peer")]
        with np.load(path) as stored:
            images = list(stored.values())
        start = time.perf_counter()
        results = peer(images, **request)
        seconds = time.perf_counter() - start
        np.savez(path, *results)
        print(seconds, file=answers, flush=True)


if __name__ == "__main__":
    main()
