"""BM3D image denoising on NVIDIA GPUs and on CPUs.

`denoise` is the place to start. The modules `baselines`, `compat` and `experiments` are public too.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .backends.errors import BackendError
from .noise.models import CorrelatedNoise, PoissonGaussianNoise, RicianNoise, SpeckleNoise, WhiteNoise
from .profiles import PROFILES, Profile
from .version import __version__

if TYPE_CHECKING:
    from .denoising import denoise, denoise_iter
    from .estimating import estimate_noise, estimate_sigma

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

# These load on first use. The functions bring most of the package, and the modules SciPy and scikit-image.
_LAZY_FUNCTIONS = {
    "denoise": "denoising",
    "denoise_iter": "denoising",
    "estimate_noise": "estimating",
    "estimate_sigma": "estimating",
}
_LAZY_MODULES = "baselines", "compat", "experiments"


def __getattr__(name: str) -> Any:
    if name in _LAZY_MODULES:
        return importlib.import_module(f".{name}", __name__)
    if name in _LAZY_FUNCTIONS:
        module = importlib.import_module(f".{_LAZY_FUNCTIONS[name]}", __name__)
        function = getattr(module, name)
        globals()[name] = function  # so that the next use does not come here
        return function
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY_FUNCTIONS})
