"""Mirror the edges of images, so that reference blocks cover every pixel."""

from ..backends.base import Backend
from ..backends.resampling import Resampling
from ..common.arrays import Array


def pad(backend: Backend, images: Array, size: tuple[int, int], lead: int = 0) -> Array:
    """Return contiguous images of `size` rows and columns, of which `lead` come before the image's own.

    None gives None, since a first pass has no pilot.
    """
    if images is None:
        return None
    if images.shape[2:] == size:
        return backend.xp.ascontiguousarray(images)
    return backend.resample(images, Resampling(lead=lead), size)
