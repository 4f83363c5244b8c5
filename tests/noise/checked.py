"""A `denoise` for tests that compare two results, which would otherwise pass if both were just the input."""

import numpy as np

from gpu_bm3d import denoise


def denoised(image, *arguments, **options):
    """Denoise an image in memory, and fail if it comes back as it was."""
    result = denoise(image, *arguments, **options)
    assert not np.array_equal(result, image, equal_nan=True), "the image came back unchanged"
    return result
