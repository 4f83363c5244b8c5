"""What all of the `cuda` backend's primitives have at hand."""

import cupy

from ..base import Backend
from .designs import Designs
from .gpu import Gpu
from .tables import Tables


class OnGpu(Backend):
    """One GPU, for one call. With no `designs` it uses all that the device offers."""

    def __init__(self, number: int, deterministic: bool = False, designs: Designs | None = None) -> None:
        super().__init__(Gpu(number))
        self.deterministic = deterministic
        self.designs = Designs.of(cupy.cuda.runtime.getDeviceProperties(number)) if designs is None else designs
        self._table = Tables()
