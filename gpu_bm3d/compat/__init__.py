"""The interface of the ``bm3d`` package: ``from gpu_bm3d import compat as bm3d`` runs its programs.

Results are unclipped float64 with the channels last. What is not supported raises `NotImplementedError`.
"""

from . import profiles
from .colour import bm3d_rgb, rgb_to
from .deblurring import bm3d_deblurring, gaussian_kernel
from .images import bm3d
from .profiles import (
    BM3DProfile,
    BM3DProfileDeb,
    BM3DProfileHigh,
    BM3DProfileLC,
    BM3DProfileRefilter,
    BM3DProfileVN,
    BM3DProfileVNOld,
    BM3DStages,
)
from .volumes import BM4DStages, bm4d

__all__ = [
    "BM3DProfile",
    "BM3DProfileDeb",
    "BM3DProfileHigh",
    "BM3DProfileLC",
    "BM3DProfileRefilter",
    "BM3DProfileVN",
    "BM3DProfileVNOld",
    "BM3DStages",
    "BM4DStages",
    "bm3d",
    "bm3d_deblurring",
    "bm3d_rgb",
    "bm4d",
    "gaussian_kernel",
    "profiles",
    "rgb_to",
]
