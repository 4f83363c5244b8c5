"""The ``bm3d`` package's profiles and stages. This imports nothing of ours, so it loads as ``bm3d.profiles`` too."""

import enum
from dataclasses import dataclass
from typing import Any


class BM3DStages(enum.Enum):
    """Which passes to run. For the second alone, pass a pilot image in place of a member."""

    HARD_THRESHOLDING = 1
    WIENER_FILTERING = 2
    ALL_STAGES = 3


@dataclass
class BM3DProfile:
    """The parameters of the profile "np", under the package's names. Set any of them after construction.

    See docs/from-bm3d.md for what each becomes.
    """

    transform_2d_ht_name: str = "bior1.5"
    transform_2d_wiener_name: str = "dct"
    bs_ht: int = 8
    bs_wiener: int = 8
    step_ht: int = 3
    step_wiener: int = 3
    max_3d_size_ht: int = 16
    max_3d_size_wiener: int = 32
    search_window_ht: int = 39
    search_window_wiener: int = 39
    tau_match: float = 3000
    tau_match_wiener: float = 400
    beta: float = 2.0
    beta_wiener: float = 2.0
    lambda_thr3d: float | None = None
    mu2: float | None = None
    filter_strength: float = 1
    num_threads: int = 0
    print_info: bool = False
    dec_level: int = 0
    transform_3rd_dim_name: str = "haar"
    denoise_residual: bool = False
    residual_thr: float = 3
    lambda_thr3d_re: float | None = None
    mu2_re: float | None = None
    max_pad_size: Any = None
    sharpen_alpha: float = 1
    gamma: float = 3.0
    nf: int = 32
    k: int = 4

    def _of(self, stage: BM3DStages, hard: Any, wiener: Any) -> Any:
        return wiener if stage is BM3DStages.WIENER_FILTERING else hard

    def get_block_size(self, mode: BM3DStages) -> int:
        """Return the side of a block in one pass."""
        return self._of(mode, self.bs_ht, self.bs_wiener)

    def get_step_size(self, mode: BM3DStages) -> int:
        """Return the step between its references."""
        return self._of(mode, self.step_ht, self.step_wiener)

    def get_max_3d_size(self, mode: BM3DStages) -> int:
        """Return the most blocks in its groups."""
        return self._of(mode, self.max_3d_size_ht, self.max_3d_size_wiener)

    def get_search_window(self, mode: BM3DStages) -> int:
        """Return the side of its search window."""
        return self._of(mode, self.search_window_ht, self.search_window_wiener)

    def get_block_threshold(self, mode: BM3DStages) -> float:
        """Return its largest distance of a match."""
        return self._of(mode, self.tau_match, self.tau_match_wiener)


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
