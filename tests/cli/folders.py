"""Small input files for the command's tests, and ways to see what a run left behind."""

import json
from pathlib import Path

import numpy as np
from PIL import Image

from ..files.samples import pixels
from ..support import moving, need, noisy

IMAGE = pixels()[0]  # grey and noisy, of 24x40
CLIP = noisy(moving(4, 16, 32)).clip(0, 255).astype(np.uint8)


def make(*names):
    """Write `IMAGE` as a PNG under each name, whatever its suffix."""
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(IMAGE).save(name, "png")


def files(folder="."):
    """Return the relative paths of all the files under a folder, hidden ones too."""
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*") if path.is_file())


def contents():
    return {name: Path(name).read_bytes() for name in files()}


def read_report(path="report.jsonl"):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


def write_video(path, frames):
    """Write grey frames without loss."""
    av = need("av", "the extra video")
    _, height, width = frames.shape
    with av.open(path, "w") as container:
        track = container.add_stream("ffv1", 25, width=width, height=height, pix_fmt="gray")
        for frame in frames:
            container.mux(track.encode(av.VideoFrame.from_ndarray(frame, "gray")))
        container.mux(track.encode(None))


def read_video(path):
    with need("av", "the extra video").open(path) as container:
        return np.stack([frame.to_ndarray() for frame in container.decode(video=0)])
