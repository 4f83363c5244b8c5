"""The ``bm3d`` package's profiles and stages, with its names and its values.

This module has no relative imports, so that it also loads under the name ``bm3d.profiles``.
"""

import enum
from dataclasses import dataclass
from typing import Any


class BM3DStages(enum.Enum):
    """Which passes to run: `HARD_THRESHOLDING` or `ALL_STAGES`. `BM4DStages` is the same class.

    For the second pass alone, give a pilot image in place of `WIENER_FILTERING`.
    """

    HARD_THRESHOLDING = 1
    WIENER_FILTERING = 2
    ALL_STAGES = 3


def _is_wiener(stage: BM3DStages) -> bool:
    """Tell a stage by its name: loaded as ``bm3d.profiles``, this module has a second `BM3DStages`."""
    return getattr(stage, "name", None) == "WIENER_FILTERING"


@dataclass
class BM3DProfile:
    """The parameters of the profile "np", under the package's names. Set any of them after construction.

    Names with ``ht`` belong to the first pass, which is hard thresholding, and those with ``wiener`` to the second.
    docs/from-bm3d.md says which field of `gpu_bm3d.Profile` each becomes.
    """

    transform_2d_ht_name: str = "bior1.5"
    transform_2d_wiener_name: str = "dct"
    bs_ht: int = 8  # pixels along a side of a block
    bs_wiener: int = 8
    step_ht: int = 3  # pixels between reference blocks
    step_wiener: int = 3
    max_3d_size_ht: int = 16  # blocks in a group
    max_3d_size_wiener: int = 32
    search_window_ht: int = 39  # candidates along a side of the search window
    search_window_wiener: int = 39
    tau_match: float = 3000  # the largest mean squared difference of a match, for images in 0..255
    tau_match_wiener: float = 400
    beta: float = 2.0  # of the Kaiser window
    beta_wiener: float = 2.0
    lambda_thr3d: float | None = None  # the hard threshold, in sigmas; None chooses
    mu2: float | None = None  # the Wiener filter's noise power, in squared sigmas; None chooses
    filter_strength: float = 1  # multiplies sigma
    num_threads: int = 0  # 0 chooses
    print_info: bool = False  # whether to print the translated profile
    dec_level: int = 0  # only 0 and 1 are accepted, and wavelets are decomposed fully for both
    transform_3rd_dim_name: str = "haar"  # only this is accepted
    denoise_residual: bool = False  # whether to refilter: see `BM3DProfileRefilter`
    residual_thr: float = 3  # sigmas by which a frequency must stand out to be refiltered
    lambda_thr3d_re: float | None = None  # `lambda_thr3d` and `mu2` for refiltering
    mu2_re: float | None = None
    max_pad_size: Any = None  # ignored
    sharpen_alpha: float = 1  # only this is accepted
    gamma: float = 3.0  # under a PSD, how strictly blocks with correlated noise are kept out of a group
    nf: int = 32  # ignored
    k: int = 4  # ignored

    def get_block_size(self, mode: BM3DStages) -> int:
        """Return the side of a block in the pass `mode`."""
        return self.bs_wiener if _is_wiener(mode) else self.bs_ht

    def get_step_size(self, mode: BM3DStages) -> int:
        """Return the step between reference blocks in the pass `mode`."""
        return self.step_wiener if _is_wiener(mode) else self.step_ht

    def get_max_3d_size(self, mode: BM3DStages) -> int:
        """Return the most blocks in a group in the pass `mode`."""
        return self.max_3d_size_wiener if _is_wiener(mode) else self.max_3d_size_ht

    def get_search_window(self, mode: BM3DStages) -> int:
        """Return the side of the search window in the pass `mode`."""
        return self.search_window_wiener if _is_wiener(mode) else self.search_window_ht

    def get_block_threshold(self, mode: BM3DStages) -> float:
        """Return the largest distance of a match in the pass `mode`."""
        return self.tau_match_wiener if _is_wiener(mode) else self.tau_match


@dataclass
class BM3DProfileVN(BM3DProfile):
    """The profile "vn", for very noisy images."""

    bs_wiener: int = 11
    step_ht: int = 4
    step_wiener: int = 6
    max_3d_size_ht: int = 32
    tau_match_wiener: float = 3500
    lambda_thr3d: float | None = 2.8


@dataclass
class BM3DProfileHigh(BM3DProfile):
    """The profile "high": denser references."""

    step_ht: int = 2
    step_wiener: int = 2
    beta: float = 2.5
    beta_wiener: float = 1.5
    lambda_thr3d: float | None = 2.5


@dataclass
class BM3DProfileLC(BM3DProfile):
    """The profile "lc": lower complexity."""

    step_ht: int = 6
    step_wiener: int = 5
    max_3d_size_wiener: int = 16
    search_window_ht: int = 25
    search_window_wiener: int = 25


@dataclass
class BM3DProfileVNOld(BM3DProfileVN):
    """The profile "vn_old": large blocks in both passes."""

    transform_2d_ht_name: str = "dct"
    bs_ht: int = 12
    max_3d_size_ht: int = 16
    tau_match: float = 5000


@dataclass
class BM3DProfileDeb(BM3DProfile):
    """The profile "deb", for deblurring."""

    transform_2d_ht_name: str = "dst"
    step_wiener: int = 2
    max_3d_size_wiener: int = 16
    tau_match_wiener: float = 800
    beta_wiener: float = 0
    lambda_thr3d: float | None = 2.9


@dataclass
class BM3DProfileRefilter(BM3DProfile):
    """The profile "refilter", which takes back what stands out in the spectrum of what was removed."""

    denoise_residual: bool = True
