"""BM3D image denoising on NVIDIA GPUs and on CPUs.

`denoise` is the place to start. The modules `baselines`, `compat` and `experiments` are public too.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .version import __version__

if TYPE_CHECKING:
    from .backends.errors import BackendError
    from .denoising import denoise, denoise_iter
    from .estimating import estimate_noise, estimate_sigma
    from .noise.models import CorrelatedNoise, PoissonGaussianNoise, RicianNoise, SpeckleNoise, WhiteNoise
    from .profiles import PROFILES, Profile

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

# These load on first use, so that the import is quick, and the command can handle Ctrl-C before NumPy loads.
_MODULE_OF_NAME = {
    "PROFILES": "profiles",
    "BackendError": "backends.errors",
    "CorrelatedNoise": "noise.models",
    "PoissonGaussianNoise": "noise.models",
    "Profile": "profiles",
    "RicianNoise": "noise.models",
    "SpeckleNoise": "noise.models",
    "WhiteNoise": "noise.models",
    "denoise": "denoising",
    "denoise_iter": "denoising",
    "estimate_noise": "estimating",
    "estimate_sigma": "estimating",
}
_LAZY_MODULES = "baselines", "compat", "experiments"


def __getattr__(name: str) -> Any:
    if name in _LAZY_MODULES:
        return importlib.import_module(f".{name}", __name__)
    if name in _MODULE_OF_NAME:
        module = importlib.import_module(f".{_MODULE_OF_NAME[name]}", __name__)
        value = getattr(module, name)
        globals()[name] = value  # so that the next use does not come here
        return value
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *_MODULE_OF_NAME})
