"""Subtract the stripes that were measured, before the other steps take them for detail."""

from dataclasses import dataclass, replace

from ..backends.base import Backend
from .steps import Normalised, Reach, Step


@dataclass(frozen=True)
class Destripe(Step):
    """Subtracts from each column, or each row, of the noisy images its offset in `Measurements.stripes`."""

    along: str  # "columns" or "rows"

    kept_copies = 1  # the originals, whose difference from the estimate is the noise with its stripes

    def reach(self, before: Reach) -> Reach:
        return before

    def floats_per_pixel(self, channels: int) -> float:
        return 3 * channels

    def run(self, backend: Backend, normalised: Normalised) -> Normalised:
        top, left = normalised.origin
        height, width = normalised.noisy.shape[2:]
        stripes = normalised.measured.stripes  # of the whole image
        if self.along == "columns":
            offsets = stripes[:, :, None, left : left + width]
        else:
            offsets = stripes[:, :, top : top + height, None]
        return replace(normalised, noisy=normalised.noisy - backend.xp.asarray(offsets))
