"""Noisy arrays as microscopes give them, and the plugin's work on them without a viewer."""

from types import SimpleNamespace

import numpy as np

from gpu_bm3d.napari.applying import denoise_source
from gpu_bm3d.napari.axes import Axes
from gpu_bm3d.napari.options import Options
from gpu_bm3d.napari.sources import Source
from gpu_bm3d.napari.tasks import Task

from ..support import clean, moving, noisy

PATIENCE = 300  # seconds, after which a wait counts as a hang. The first call may have to compile the kernels


def grey(height=40, width=48):
    return noisy(clean(height, width))


def colour(alpha=False):
    image = noisy(clean(name="astronaut")).clip(0, 255).astype(np.uint8)
    if alpha:
        return np.dstack([image, np.random.default_rng(1).integers(0, 256, image.shape[:2], np.uint8)])
    return image


def video(frames=6, height=32, width=40):
    return noisy(moving(frames, height, width))


def hyperstack():
    """Return TCZYX of shape (2, 2, 5, 32, 40), in which no two images are alike."""
    return (video(20).reshape(2, 2, 5, 32, 40) + 200).astype(np.uint16)


def wide(height=64, width=1200):
    """Return an image whose noise is four times as strong on the right as on the left."""
    scene = np.tile(clean(height, 300), (1, -(-width // 300)))[:, :width]
    return noisy(scene, np.linspace(8, 32, width))


def source_of(data):
    return Source(levels=tuple(data), is_multiscale=True) if isinstance(data, list) else Source(levels=(data,))


def options_for(ndim, **choices):
    """Return options, given the fields of `Axes` and of `Options` together."""
    axes = {name: choices.pop(name) for name in ("channel", "time", "depth", "stack", "has_alpha") if name in choices}
    return Options(axes=Axes(ndim=ndim, **axes), **choices)


def apply(data, options):
    return denoise_source(source_of(data), options, Task())


def run_call(code, name, data):
    """Run a Python call beside a stand-in for the viewer, and return its result."""
    names = {"viewer": SimpleNamespace(layers={name: SimpleNamespace(data=data)})}
    exec(code, names)
    return names["result"]
