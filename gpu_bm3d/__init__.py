"""BM3D image denoising on NVIDIA GPUs and on CPUs.

`denoise` is the place to start. The modules `baselines`, `compat` and `experiments` are public too.
"""

import importlib
from types import ModuleType

from .backends.base import BackendError
from .denoising import denoise, denoise_iter
from .estimating import estimate_noise, estimate_sigma
from .noise.models import CorrelatedNoise, PoissonGaussianNoise, RicianNoise, SpeckleNoise, WhiteNoise
from .profiles import PROFILES, Profile
from .version import __version__

__all__ = [
    "PROFILES",
    "BackendError",
    "CorrelatedNoise",
    "PoissonGaussianNoise",
    "Profile",
    "RicianNoise",
    "SpeckleNoise",
    "WhiteNoise",
    "__version__",
    "denoise",
    "denoise_iter",
    "estimate_noise",
    "estimate_sigma",
]


def __getattr__(name: str) -> ModuleType:
    # These load SciPy and scikit-image, which most programs do not need.
    if name in ("baselines", "compat", "experiments"):
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
