"""Whether the planes of a stack are alike enough to gain from one another."""

import numpy as np

from ..arrays import to_host
from ..layout import Stack
from ..methods.conversion import Conversion
from ..methods.motion import MOST_MOTION
from ..methods.steps import Measurements

APART = 3  # pixels
# The next plane may differ by so much more than a plane does from itself `APART` pixels aside. Past that,
# five stacks with planes left out did worse than plane by plane.
MOST_CHANGE = 1.15
SMALLEST = 16  # side of a plane that is judged


def planes_are_alike(neighbours: np.ndarray, stack: Stack, conversion: Conversion, measured: Measurements) -> bool:
    """Judge from the middles of some planes, each followed by the next. The records have one row."""
    if stack.length == 1 or min(neighbours.shape[2:]) < SMALLEST or not conversion.scale[0]:
        return stack.length > 1
    values = to_host(neighbours).astype(float)
    values = conversion.stabiliser.forward(np, values[None])[0] if conversion.stabiliser else values
    values = ((values - conversion.offset[0, :, None, None]) / conversion.scale[0]).sum(axis=1) / values.shape[1] ** 0.5
    values = np.where(np.isfinite(values), values, 0).clip(-1e6, 1e6).astype(np.float32)
    for _ in ("along rows", "along columns"):
        values = (values[:, :-2] + values[:, 1:-1] + values[:, 2:]).swapaxes(1, 2) / 3
    covariance = measured.covariance[0, 0]
    weights = np.maximum(3 - np.abs(np.arange(len(covariance)) - len(covariance) // 2), 0) / 9
    noise, (first, second) = 2 * weights @ covariance @ weights, (values[::2], values[1::2])

    def change(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.maximum(np.square(a - b).mean(axis=(1, 2)) - noise, 0)

    within = (change(first[:, APART:], first[:, :-APART]) + change(first[..., APART:], first[..., :-APART])) / 2

    def alike(between: np.ndarray) -> bool:  # one cut must not decide for all
        return bool(np.minimum(between / (within + noise / 30), 3 * MOST_CHANGE).mean() < MOST_CHANGE)

    if (still := alike(change(first, second))) or stack.kind == "volume":
        return still
    margin = min(MOST_MOTION + 1, min(values.shape[1:]) // 4) // 2 * 2
    middle, shifts = first[:, margin:-margin:3, margin:-margin:3], range(0, 2 * margin + 1, 2)
    moved = (second[:, y::3, x::3][:, : middle.shape[1], : middle.shape[2]] for y in shifts for x in shifts)
    return alike(np.min([change(middle, each) for each in moved], axis=0))
