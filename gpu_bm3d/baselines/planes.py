"""Give a denoiser of one plane the shapes, types and colour handling of `gpu_bm3d.denoise`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..backends.missing_values import check_finite
from ..common import arrays, wrappers
from ..common.colour import OPPONENT, mix_channels
from ..common.dtypes import cast
from ..common.layout import Layout
from ..estimating import estimate_sigma
from ..noise.given import one_sigma_each


def for_each_plane(
    method: Callable[[np.ndarray], np.ndarray], image: Any, sigma: Any, channel_axis: int | None, opponent: bool = True
) -> np.ndarray:
    """Apply `method` to each plane, as float64 with a mean of 0 and noise of sigma 1."""
    array = arrays.to_host(wrappers.unwrap(image))
    layout = Layout.of(array.shape, channel_axis)
    check_finite(array, remedy="replace them")
    if not array.size:
        return array.copy()
    sigmas = one_sigma_each(estimate_sigma(array, channel_axis=channel_axis) if sigma is None else sigma, layout)
    stack = layout.as_batch(array).astype(np.float64)
    opponent = opponent and stack.shape[1] == 3
    if opponent:
        stack, sigmas = mix_channels(np, stack, OPPONENT), np.sqrt(sigmas**2 @ OPPONENT.T**2)
    for index in np.ndindex(sigmas.shape):
        if sigmas[index]:
            offset = stack[index].mean()
            stack[index] = (
                method((stack[index] - offset) / sigmas[index]).reshape(stack.shape[2:]) * sigmas[index] + offset
            )
    stack = mix_channels(np, stack, OPPONENT.T) if opponent else stack
    return np.ascontiguousarray(cast(np, layout.from_batch(stack), array.dtype))
