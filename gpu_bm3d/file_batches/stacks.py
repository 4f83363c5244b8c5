"""Decide which of one file's images are denoised together, and along which axis."""

import math
from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

from ..files.errors import FileError
from ..files.picture import UNNAMED_AXIS, Picture, StackAxis

STACK_KINDS = ("frames", "video", "volume")  # the choices of --stack. With "frames", every image is denoised alone


class PictureSet(NamedTuple):
    """Pictures that are denoised as one array: their images in order, arranged along some leading axes."""

    pictures: list[Picture]
    leading_shape: tuple[int, ...]
    plane_axis: int | None = None  # among the leading axes, if the images make a stack
    kind: str | None = None  # "video" or "volume", if they do


def arrange_pictures(pictures: list[Picture], asked: str | None) -> list[PictureSet]:
    """Sort a file's pictures into sets, without those that have nothing to denoise.

    `asked` is one of `STACK_KINDS`, or None for each picture's default.
    """
    sets = []
    stacks: dict[tuple[str, Hashable], list[Picture]] = defaultdict(list)
    for picture in pictures:
        if not picture.colours.size:
            continue
        kind = asked or picture.default_stack
        if kind == "frames":
            sets.append(PictureSet(pictures=[picture], leading_shape=(len(picture.samples),)))
        else:
            stacks[kind, _stack_key(picture)].append(picture)

    for (kind, _), members in stacks.items():
        sets.append(_as_stack(members, kind, is_asked=bool(asked)))
    return sets


def _stack_key(picture: Picture) -> Hashable:
    """Return a key that is equal for the pages of one stack. A picture of several images is a stack by itself."""
    if len(picture.samples) > 1:
        return id(picture)
    return picture.colours.shape[1:], picture.samples.dtype, picture.model, picture.mosaic_period


def _as_stack(pictures: list[Picture], kind: str, is_asked: bool) -> PictureSet:
    images = sum(len(picture.samples) for picture in pictures)
    axes = pictures[0].axes
    if math.prod(axis.length for axis in axes) != images:
        axes = (StackAxis(name=UNNAMED_AXIS, length=images),)
    shape = tuple(axis.length for axis in axes)

    plane_axis = _find_plane_axis(axes, kind)
    # Unless the user asks, only depth is joined: a volume of one slice at many times is no stack.
    if plane_axis is None or (not is_asked and axes[plane_axis].name != "Z"):
        return PictureSet(pictures=pictures, leading_shape=shape)
    return PictureSet(pictures=pictures, leading_shape=shape, plane_axis=plane_axis, kind=kind)


def _find_plane_axis(axes: tuple[StackAxis, ...], kind: str) -> int | None:
    """Return the index of a video's axis of time or a volume's axis of depth, or None if there is but one plane.

    The axis of that name comes first, then those with no known name, then the other of T and Z. Among equals, time
    is the outermost and depth the innermost.
    """
    names = {index: axis.name for index, axis in enumerate(axes) if axis.length > 1 and axis.name != "series"}
    if not names:
        return None

    wanted = "T" if kind == "video" else "Z"
    named = [index for index, name in names.items() if name == wanted]
    if named:
        return named[-1]

    unknown = [index for index, name in names.items() if name not in ("T", "Z", "C")]
    candidates = unknown or [index for index, name in names.items() if name != "C"]
    if not candidates:
        raise FileError(f"its images are channels, and it has no {wanted} axis; pass --stack frames")
    return candidates[0] if kind == "video" else candidates[-1]
