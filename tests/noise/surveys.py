"""Surveys and records of test images, made on the CPU."""

from functools import cache

import numpy as np

from gpu_bm3d.common.settings import Settings
from gpu_bm3d.inputs.backend_choice import open_backends
from gpu_bm3d.noise.estimators.survey import take_survey
from gpu_bm3d.noise.record import find_noise
from gpu_bm3d.noise.sampling.samples import Samples


@cache
def cpu():
    return open_backends(Settings(backend="cpu"))[0]


def as_batch(image):
    """Turn a grey image, or one with its channels last, into a batch of one."""
    return np.moveaxis(np.atleast_3d(image), -1, 0)[None]


def survey_of(image, colours=None):
    batch = as_batch(image)
    return take_survey(cpu(), batch, batch.shape[2:], colours, omit=True)


def record_of(image, noise, **options):
    """Return the record of one image, given a sigma, a model or a kind of noise."""
    batch = as_batch(image)
    is_sigma = isinstance(noise, int | float | tuple)
    described = np.full(batch.shape[:2], noise, float) if is_sigma else [noise]
    (record,) = find_noise(cpu(), Samples.of(batch, described), described, Settings(**options))
    return record
