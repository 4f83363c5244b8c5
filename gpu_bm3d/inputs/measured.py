"""An array whose noise is only to be measured."""

import numpy as np

from ..common.arrays import Array, beside, device_of, is_lazy
from ..common.settings import Settings
from ..noise.estimate import estimate_models
from ..noise.models import Noise
from ..noise.sampling.samples import Samples, bytes_needed, spread_over
from ..noise.sampling.thumbnails import finite_values
from .backend_choice import open_backends

_SETTINGS = Settings(nan_policy="omit")


def _measure(seen: Samples, kind: str) -> list[Noise]:
    with beside(seen.thumbnails):
        backend, values = open_backends(_SETTINGS, device_of(seen.thumbnails))[0], finite_values(seen.thumbnails)
        return estimate_models(backend, seen, values, [kind] * len(values), _SETTINGS)


def _sample(stack: Array, kind: str) -> Samples:
    with beside(stack):
        seen = Samples.of(stack, [kind])
    if is_lazy(stack):
        import dask

        return Samples(*dask.compute(*seen))
    return seen


def measure_sigmas(stack: Array) -> list:
    """Return the sigma of white noise in each image, or in each of its channels."""
    count = max(1, (256 << 20) // bytes_needed(stack.shape[1:], ["white"], False))
    parts = (_sample(stack[start : start + count], "white") for start in range(0, len(stack), count))
    return [model.sigma for seen in parts for model in _measure(seen, "white")]  # type: ignore[attr-defined]


def measure_model(stack: Array, kind: str) -> Noise:
    """Return one model for all the images."""
    seen = _sample(stack[spread_over(len(stack), stack.shape[2:])], kind)
    with beside(seen.thumbnails):
        return _measure(seen.pooled(np.arange(len(seen.thumbnails))), kind)[0]
