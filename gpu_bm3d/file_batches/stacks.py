"""Which of a file's images are denoised together, and as what."""

import math
from collections import defaultdict
from typing import NamedTuple

from ..files.errors import FileError
from ..files.picture import Picture, StackAxis

KINDS = ("frames", "video", "volume")


class Planes(NamedTuple):
    """Pictures whose images, in order, have some leading axes."""

    pictures: list[Picture]
    shape: tuple[int, ...]
    axis: int | None = None  # of the planes, if it is a stack
    kind: str | None = None


def _axis(axes: tuple[tuple[str, int], ...], kind: str) -> int | None:
    """Return the axis of time or depth: the one of that name, or else the only one that could be."""
    long = [i for i, (name, side) in enumerate(axes) if side > 1 and name != "series"]
    names, wanted = {axes[i][0]: i for i in long}, "T" if kind == "video" else "Z"
    unnamed = [i for i in long if axes[i][0] not in "TZC"]
    others = unnamed or [i for i in long if axes[i][0] != "C"]
    if wanted in names or not long:
        return names.get(wanted)
    if not others:
        raise FileError(f"its images are channels, and it has no {wanted} axis; pass --stack frames")
    return others[0 if kind == "video" else -1]


def find_planes(pictures: list[Picture], asked: str | None) -> list[Planes]:
    """Group the pictures for ``--stack``, or for what each picture is taken as by default."""
    groups, alike = [], defaultdict(list)
    for picture in (each for each in pictures if each.colours.size):
        if (kind := asked or picture.default_stack) == "frames":
            groups.append(Planes([picture], (len(picture.samples),)))
        else:  # pages of one size make a stack, and a picture of several images is one already
            own = id(picture) if len(picture.samples) > 1 else None
            alike[
                kind, own, picture.colours.shape[1:], picture.samples.dtype, picture.model, picture.mosaic_period
            ].append(picture)
    for (kind, *_), members in alike.items():
        count, axes = sum(len(each.samples) for each in members), members[0].axes
        axes = axes if math.prod(side for _, side in axes) == count else (StackAxis("?", count),)
        axis = _axis(axes, kind)
        if not asked and axis is not None and axes[axis][0] != "Z":  # a volume of one slice, at many times
            axis = None
        groups.append(Planes(members, tuple(side for _, side in axes), axis, None if axis is None else kind))
    return groups
