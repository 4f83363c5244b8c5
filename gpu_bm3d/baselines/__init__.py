"""Other denoisers to compare with BM3D. Each is called as ``f(image, sigma, ...)`` and runs on the CPU."""

from .filters import mean, median, nl_means, total_variation, wavelet
from .sparse import ksvd

__all__ = ["ksvd", "mean", "median", "nl_means", "total_variation", "wavelet"]
