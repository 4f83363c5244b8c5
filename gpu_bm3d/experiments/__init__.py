"""For notebooks: add noise, look inside the passes, compare methods and draw the results."""

from .comparison import METHODS, Comparison, compare
from .corruption import add_noise
from .drawing import side_by_side
from .inside import Group, Passes, find_group, run_passes

__all__ = [
    "METHODS",
    "Comparison",
    "Group",
    "Passes",
    "add_noise",
    "compare",
    "find_group",
    "run_passes",
    "side_by_side",
]
