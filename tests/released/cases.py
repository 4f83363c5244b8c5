"""What is run with each release to make its fixtures, and with today's code to compare.

This runs under every release, so it uses only public names, and none of the tests' shared helpers.
The stored fixtures depend on these cases, so leave them as they are. A new model may be added, with its `since`.
"""

import dataclasses
import lzma
import pickle
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage import data

import gpu_bm3d
from gpu_bm3d import CorrelatedNoise, PoissonGaussianNoise, SpeckleNoise, WhiteNoise

# Commands

# The name of an output folder, and of its report -> the options that fill it.
BATCHES = {
    "mirrored": ("--recursive",),
    "converted": ("--format", "tiff", "--sigma", "10"),
}
_BRIEF_BENCH = ("bench", "--json", "--profile", "fast", "--size", "16", "--images", "2", "--repeats", "1")
# With a GPU every backend works. With neither CuPy nor Numba, the outputs say why two of them do not.
JSON_COMMANDS = {
    "doctor with a GPU": ("doctor", "--json"),
    "bench with a GPU": (*_BRIEF_BENCH, "--backend", "cuda,numpy"),
    "doctor with NumPy alone": ("doctor", "--json"),
    "bench with NumPy alone": _BRIEF_BENCH,
}
ACCELERATORS = ("cupy", "numba")


def batch_command(name):
    return "denoise", "in", "-o", name, "--report", f"{name}.jsonl", "--backend", "numpy", *BATCHES[name]


def outline(value, path=""):
    """Return the type at each path through a JSON value, such as ``.results[0].psnr``, in the order printed."""
    found = {path: type(value).__name__} if path else {}
    if isinstance(value, dict):
        for key, item in value.items():
            if path != ".packages" or key == "numpy":  # the others are whatever is installed
                found |= outline(item, f"{path}.{key}")
    elif isinstance(value, list):
        for index, item in enumerate(value):
            if isinstance(item, dict):  # a list of notes or of numbers has no fixed length
                found |= outline(item, f"{path}[{index}]")
    return found


# Images

SIDE = 64  # of an image to denoise
SIDE_TO_ESTIMATE = 256  # with fewer pixels, an estimator may settle for white noise
# The corner of a detailed part of both photographs.
TOP = 90
LEFT = 170
WHITE = 255

SIGMA = 20.0
CHANNEL_SIGMAS = (10.0, 20.0, 30.0)
KERNEL = np.array([[4.0, 8.0, 12.0, 8.0], [0.0, 4.0, 6.0, 2.0]])  # lopsided, so that a swap of the axes shows
SPECTRUM_SIDE = 16
GAIN = 4.0
READ_SIGMA = 3.0
OFFSET = -8.0
LOOKS = 16
STRIPES_SIGMA = 12.0
BLOTCH_WIDTH = 3.0
BLOTCH_GAIN = 80.0
CAMERA_STRENGTH = 0.1  # faint, since a camera's model and a plain correlated one treat strong noise alike


def _white(image, random):
    return image + SIGMA * random.standard_normal(image.shape)


def _white_by_channel(image, random):
    return image + CHANNEL_SIGMAS * random.standard_normal(image.shape)


def _grain(shape, random):
    return ndimage.convolve(random.standard_normal(shape), KERNEL, mode="wrap", axes=(0, 1))


def _correlated(image, random):
    return image + _grain(image.shape, random)


def _shared_by_channels(image, random):
    """Mostly brightness, so that a model which loses its colour space does much worse."""
    return image + _grain((*image.shape[:2], 1), random) + _grain(image.shape, random) / 4


def _blotchy(image, random):
    blotches = ndimage.gaussian_filter(random.standard_normal(image.shape), BLOTCH_WIDTH, axes=(0, 1))
    grain = _shared_by_channels(image, random) - image
    return image + CAMERA_STRENGTH * (grain + BLOTCH_GAIN * blotches)


def _striped(image, random):
    """Along rows, which is not the model's default."""
    return _white(image, random) + STRIPES_SIGMA * random.standard_normal((len(image), 1))


def _poisson(image, random):
    photons = random.poisson((image - OFFSET) / GAIN)
    return OFFSET + GAIN * photons + READ_SIGMA * random.standard_normal(image.shape)


def _speckled(image, random):
    return image * random.gamma(LOOKS, 1 / LOOKS, image.shape)


def images(corrupt=_white, colour=False, side=SIDE):
    """Return a clean image and a noisy one."""
    photograph = data.astronaut() if colour else data.camera()
    clean = photograph[TOP : TOP + side, LEFT : LEFT + side].astype(float)
    random = np.random.RandomState(0)  # unlike `default_rng`, it draws the same numbers in every version of NumPy
    return clean, corrupt(clean, random).astype(np.float32)


# Noise models


class Case(NamedTuple):
    """A noise, and a model of it: one that is given, or the kind that `estimate_noise` is asked for."""

    corrupt: Callable
    model: object
    colour: bool = False
    since: tuple[int, int] = (0, 1)  # the first release that has it

    @property
    def channel_axis(self):
        return -1 if self.colour else None


_SPECTRUM = np.abs(np.fft.fft2(KERNEL, (SPECTRUM_SIDE, SPECTRUM_SIDE))) ** 2 * SPECTRUM_SIDE**2
MODELS = {
    "white": Case(_white, WhiteNoise(SIGMA)),
    "white-by-channel": Case(_white_by_channel, WhiteNoise(CHANNEL_SIGMAS), colour=True),
    "kernel": Case(_correlated, CorrelatedNoise(kernel=KERNEL)),
    "spectrum": Case(_correlated, CorrelatedNoise(spectrum=_SPECTRUM)),
    "poisson": Case(_poisson, PoissonGaussianNoise(GAIN, READ_SIGMA, OFFSET)),
    "speckle": Case(_speckled, SpeckleNoise(1 / LOOKS, "gamma")),
    "estimated-white": Case(_white, "white"),
    "estimated-correlated-grey": Case(_correlated, "correlated"),
    "estimated-correlated-colour": Case(_shared_by_channels, "correlated", colour=True),
    "estimated-poisson": Case(_poisson, "poisson"),
    "estimated-speckle": Case(_speckled, "speckle"),
    "estimated-camera": Case(_blotchy, "camera", colour=True, since=(0, 2)),
    "estimated-stripes": Case(_striped, "stripes", since=(0, 2)),
}


def model_path(release, name):
    return release / "models" / f"{name}.pickle.xz"


def load_model(release, name):
    return pickle.loads(lzma.decompress(model_path(release, name).read_bytes()))


def public_class(model):
    """Return the name of the nearest class that the package exports."""
    return next(each.__name__ for each in type(model).__mro__ if each.__name__ in gpu_bm3d.__all__)


def public_fields(model):
    names = [field.name for field in dataclasses.fields(model)] if dataclasses.is_dataclass(model) else ["sigma"]
    return {name: getattr(model, name) for name in names if not name.startswith("_")}


def psnr_with(model, name):
    """Denoise the image of the case with this name, and return the PSNR."""
    case = MODELS[name]
    clean, noisy = images(case.corrupt, case.colour)
    # The numpy backend has nothing to compile, and the others are held to it.
    result = gpu_bm3d.denoise(noisy, noise=model, channel_axis=case.channel_axis, backend="numpy")
    return float(10 * np.log10(WHITE**2 / np.mean((result - clean) ** 2)))
