"""Seeded pairs from the project's simulator, drawn from photographs that the estimator was not fitted on."""

import zlib
from functools import cache

import numpy as np
from skimage import data

from fitting import noises, pictures
from fitting.camera import camera

from ..support import denoised

PICTURES = {
    each.__name__: each
    for each in (pictures.photograph, pictures.soft, pictures.stars, pictures.lattice, pictures.shapes, pictures.body)
}
NOISES = {
    each.__name__: each
    for each in (
        noises.white,
        noises.correlated,
        noises.uneven,
        noises.photons,
        noises.detector,
        noises.speckle,
        noises.magnitude,
        noises.tomography,
        camera,
    )
}
SIZE = (128, 144)


@cache
def photographs():
    return [data.astronaut(), data.coffee(), data.chelsea(), data.rocket()]


def generator(*names):
    return np.random.default_rng(zlib.crc32(repr(names).encode()))


def picture(name, colour=False, seed=0):
    canvas = pictures.Canvas(photographs(), SIZE, colour)
    return PICTURES[name](generator(name, seed), canvas).astype(np.float32)


def pair(picture_name, noise_name, seed=0):
    """Return a noisy picture and its truth, with channels last and the peak near 255."""
    clean = picture(picture_name, noise_name == "camera", seed)
    made = NOISES[noise_name](generator(picture_name, noise_name, seed), clean)
    return 255 * made.noisy.astype(float), 255 * made.clean.astype(float)


def blind(image, **options):
    """Denoise an image that has its channels last, with nothing given of its noise."""
    return denoised(image, channel_axis=-1, dtype=float, **options)
