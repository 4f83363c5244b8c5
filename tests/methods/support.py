"""Build the input of a step by hand."""

import numpy as np

from gpu_bm3d.backends.numpy import NumpyBackend
from gpu_bm3d.methods.steps import Measurements, Normalised

NUMPY = NumpyBackend()


def normal(*shape, seed=0):
    """Return white noise of sigma 1, as float32."""
    return np.random.default_rng(seed).standard_normal(shape).astype(np.float32)


def measurements(images=1, channels=1, **fields):
    """Return the measurements of white noise of sigma 1, with some `fields` changed."""
    white = {
        "covariance": np.ones((images, channels, 1, 1)),
        "centres": np.empty((images, 0)),
        "stripes": np.empty((images, channels, 0)),
    }
    return Measurements(**(white | fields))


def normalised(noisy, measured=None, **fields):
    """Return ``(images, channels, height, width)`` as a step takes them, by default with white noise of sigma 1."""
    return Normalised(noisy=np.float32(noisy), measured=measured or measurements(*noisy.shape[:2]), **fields)
