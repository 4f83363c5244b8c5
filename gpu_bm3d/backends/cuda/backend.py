"""The `cuda` backend."""

from .filtering import Filtering
from .matching import Matching
from .measuring import Measuring
from .pixelwise import Pixelwise


class CudaBackend(Pixelwise, Matching, Filtering, Measuring):
    """The primitives on one GPU, for one call. Each launch covers a whole batch, and none waits for the GPU.

    A kernel's optional array comes with a flag ``has_...``. If the flag is false the array is not read, and any
    other of the right dtype is passed in its place.
    """

    name = "cuda"
    fuses = True

    def twin(self) -> "CudaBackend":
        return CudaBackend(self.device.number, self.deterministic, self.designs)
