"""``bm4d``, the main function of the package of that name."""

from typing import Any

import numpy as np

from ..common import checks
from ..common.layout import Layout
from ..common.settings import Hints, Settings
from ..inputs.in_memory import denoise_array
from ..noise.given import noise_per_image
from .arguments import as_array, as_stage, unsupported
from .profiles import BM3DStages

BM4DStages = BM3DStages
_PROFILES = {"np": "default", "8x8": "default", "lc": "fast"}  # the package's names, and the nearest of `PROFILES`


def bm4d(z: Any, sigma_psd: Any, profile: str = "np", stage_arg: Any = BM4DStages.ALL_STAGES) -> np.ndarray:
    """Denoise a volume.

    Parameters
    ----------
    z : array_like
        Three axes, whose shortest is taken for the slices. An image is a volume of one slice.
    sigma_psd : float
        The standard deviation of white noise.
    profile : {"np", "8x8", "lc"}
        The first two run the profile ``default``, and the last runs ``fast``.
    stage_arg : BM4DStages or array_like
        The passes to run, or the pilot for the Wiener pass.

    Returns
    -------
    numpy.ndarray
        Unclipped float64, with three axes.

    Examples
    --------
    >>> import numpy as np
    >>> from gpu_bm3d.compat import bm4d
    >>> bm4d(np.zeros((16, 16, 8)), 0.1).shape
    (16, 16, 8)
    """
    volume = np.atleast_3d(as_array(z, "z"))
    sigma = checks.real_array("sigma_psd", sigma_psd)
    if volume.ndim != 3:
        raise ValueError(f"z has shape {volume.shape}; give one volume, or pass a batch to gpu_bm3d.denoise")
    if sigma.size != 1:
        raise unsupported("a 3-D PSD", "bm4d")
    if not isinstance(profile, str) or profile not in _PROFILES:
        raise unsupported(f"the profile {profile!r} for a volume, only {', '.join(_PROFILES)}", "bm4d")
    stage, pilot = as_stage(stage_arg)
    if pilot is not None:
        pilot = np.atleast_3d(as_array(pilot, "stage_arg"))

    shortest_axis = int(np.argmin(volume.shape))
    layout = Layout.of(volume.shape, channel_axis=None, z_axis=shortest_axis)
    settings = Settings(profile=_PROFILES[profile], stage=stage, hints=Hints(declips=False))
    noise = noise_per_image(sigma.item(), None, layout)
    return denoise_array(volume, layout, noise, settings, dtype=np.dtype(float), pilot=pilot)
