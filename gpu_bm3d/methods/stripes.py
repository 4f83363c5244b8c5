"""Keep known stripes away from the other steps."""

from dataclasses import dataclass, replace

from ..backends.base import Backend
from .steps import Normalised, Reach, Step


@dataclass(frozen=True)
class Destripe(Step):
    """Takes the stripes' offsets from the noisy planes. The noise that is found must be measured from the originals."""

    along: str  # "columns" or "rows"
    kept_copies = 1  # the originals

    def reach(self, before: Reach) -> Reach:
        return before

    def floats_per_pixel(self, channels: int) -> float:
        return 3 * channels

    def run(self, backend: Backend, planes: Normalised) -> Normalised:
        top, left = planes.origin
        height, width = planes.noisy.shape[2:]
        if self.along == "columns":
            offsets = planes.measured.stripes[:, :, None, left : left + width]
        else:
            offsets = planes.measured.stripes[:, :, top : top + height, None]
        return replace(planes, noisy=planes.noisy - backend.xp.asarray(offsets))
