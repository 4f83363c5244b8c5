"""What each axis of a layer's array means, and a first guess at it."""

from collections.abc import Sequence
from dataclasses import dataclass

MOST_CHANNELS = 4  # as in RGBA. An axis this short that has no label is taken for channels, as `denoise` takes it

_LABELS = {
    "channel": ("c", "ch", "channel", "channels", "band", "bands", "wavelength"),
    "time": ("t", "time", "frame", "frames", "timepoint"),
    "depth": ("z", "depth", "slice", "slices", "plane", "planes"),
}


@dataclass(frozen=True, kw_only=True)
class Axes:
    """The axes of an array, counted from 0. Of those that have no role, the last two are the rows and columns."""

    ndim: int  # with the colour axis of an RGB layer, which napari does not count
    channel: int | None = None
    time: int | None = None
    depth: int | None = None
    stack: str | None = None  # "video" joins planes along time, and "volume" along depth
    has_alpha: bool = False  # whether the last channel is opacity, which is not denoised

    @property
    def _named(self) -> list[int]:
        return [axis for axis in (self.channel, self.time, self.depth) if axis is not None]

    @property
    def image(self) -> tuple[int, ...]:
        """The axes of the rows and of the columns."""
        return tuple(axis for axis in range(self.ndim) if axis not in self._named)[-2:]

    @property
    def plane(self) -> int | None:
        """The axis along which planes are denoised together, if any."""
        if self.stack is None:
            return None
        return self.time if self.stack == "video" else self.depth

    @property
    def batch(self) -> tuple[int, ...]:
        """The axes along which images, or whole stacks, are independent."""
        return tuple(axis for axis in range(self.ndim) if axis not in (self.plane, *self.image, self.channel))

    @property
    def order(self) -> tuple[int, ...]:
        """The transposition to an *ordered* array: ``(*batch, [planes], rows, columns, [channels])``."""
        return tuple(axis for axis in (*self.batch, self.plane, *self.image, self.channel) if axis is not None)

    @property
    def inverse_order(self) -> tuple[int, ...]:
        """The transposition that undoes `order`."""
        return tuple(self.order.index(axis) for axis in range(self.ndim))

    def check(self, shape: Sequence[int]) -> None:
        """Raise a ValueError that says which choice to change, unless these axes suit an array of this shape."""
        if len(set(self._named)) < len(self._named):
            raise ValueError("Channels, time and depth each need an axis of their own.")
        if len(self.image) < 2:
            raise ValueError("Two axes must be left for the rows and columns. Set another to none.")
        if self.stack is not None and self.plane is None:
            role = "time" if self.stack == "video" else "depth"
            raise ValueError(f"Choose the {role} axis, or denoise plane by plane.")
        columns = self.image[1]
        if self.channel is None and self.ndim > 2 and shape[columns] <= MOST_CHANNELS:
            raise ValueError(f"Axis {columns} is too short to be the columns. Choose it as the channel axis.")


def is_label(text: str) -> bool:
    """Whether an axis label says anything. napari's defaults are numbers, and xarray's are like "dim_0"."""
    return bool(text.removeprefix("dim_").strip("-0123456789 "))


def guess_axes(shape: Sequence[int], labels: Sequence[str], rgb: bool) -> Axes:
    """Guess from the labels, and for axes that have none, from their lengths and OME's order TCZYX.

    `shape` is the array's. `labels` has one for each axis but the colour axis of an `rgb` layer.
    """
    roles = {"channel": len(shape) - 1} if rgb else {}
    for axis, label in enumerate(labels):
        for role, words in _LABELS.items():
            leaves_an_image = len(shape) - len(roles) > 2
            if label.strip().lower() in words and leaves_an_image:
                roles.setdefault(role, axis)

    free = [axis for axis in range(len(shape)) if axis not in roles.values()]
    if "channel" not in roles and len(free) > 2 and shape[free[-1]] <= MOST_CHANNELS:
        roles["channel"] = free.pop()
    unlabelled = [axis for axis in free[:-2] if not is_label(labels[axis])]
    if "channel" not in roles:
        channel = _likely_channel_axis(shape, unlabelled)
        if channel is not None:
            roles["channel"] = channel
            unlabelled.remove(channel)
    for role in ("depth", "time"):
        if role not in roles and unlabelled:
            roles[role] = unlabelled.pop()

    return Axes(
        ndim=len(shape),
        channel=roles.get("channel"),
        time=roles.get("time"),
        depth=roles.get("depth"),
        has_alpha=rgb and shape[-1] == 4,
    )


def _likely_channel_axis(shape: Sequence[int], unlabelled: list[int]) -> int | None:
    if len(unlabelled) < 3:
        return next((axis for axis in unlabelled if 1 < shape[axis] <= MOST_CHANNELS), None)
    middle, last = unlabelled[-2:]
    is_imagej_order = shape[last] <= MOST_CHANNELS < shape[middle]  # TZCYX
    return last if is_imagej_order else middle
