"""What a file holds beside its pixels, and what an output lacks of it.

Every format lists its files' contents from their headers, whether or not its writer knows how to carry them over. The
input's list is compared with that of the file that was really written, so nothing is dropped unseen.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

# Parts that several formats can hold. They must go by one name in all of them.
PROFILE = "colour profile"
COLOUR_SPACE = "colour space"  # given by numbers, and other than sRGB
EXIF = "EXIF"
XMP = "XMP"
IPTC = "IPTC"
RESOLUTION = "resolution"
ASPECT = "pixel aspect ratio"
LOSSLESS = "lossless coding"
LIGHT_LEVELS = "HDR light levels"
GAIN_MAP = "HDR gain map"
THUMBNAIL = "thumbnail"
TRAILER = "data after the image"

# These keep a note to a few lines.
_MAX_DETAILS = 12  # of one part, that a note names
_MAX_VALUE_LENGTH = 120  # characters, that a note quotes


class Entry(NamedTuple):
    """A part of a file, such as a track or its EXIF, or one detail of that part, such as a tag."""

    part: str
    detail: str = ""


@dataclass
class Inventory:
    """What one file holds.

    Attributes
    ----------
    entries
        Its parts and their details. Each has a value if a change in that is worth a note, and otherwise "".
    coding
        How it is stored, such as its compression. This is compared only between files of one format.
    format
        The name of its format.
    """

    entries: dict[Entry, str] = field(default_factory=dict)
    coding: dict[str, str] = field(default_factory=dict)
    format: str = ""

    def add(self, part: str, detail: str = "", value: str = "") -> None:
        """List something that a file has at most one of, or has in pieces. Adding it again changes only its value."""
        self.entries[Entry(part=part, detail=detail)] = value

    def add_another(self, part: str, detail: str = "") -> None:
        """List something that a file may have several of. The second gets "no. 2" after its name, and so on."""
        entry = Entry(part=part, detail=detail)
        number = 1
        while entry in self.entries:
            number += 1
            entry = Entry(part=part, detail=f"{detail} no. {number}") if detail else Entry(part=f"{part} no. {number}")
        self.entries[entry] = ""

    def has(self, part: str) -> bool:
        """Whether a part, or any detail of it, is listed."""
        return any(entry.part == part for entry in self.entries)


def name_of(code: bytes) -> str:
    """Return the four-character code of a box or a chunk as text."""
    return code.decode("latin-1").strip()


def compare(before: Inventory, after: Inventory) -> list[str]:
    """Return notes for the user: one on all that an input has and its output lacks, and one on each change."""
    notes = []
    lost = _lost(before, after)
    if lost:
        notes.append(f"the output cannot keep its {', '.join(lost)}")
    notes += _changes(before, after)
    return [_printable(note) for note in notes]


def _lost(before: Inventory, after: Inventory) -> list[str]:
    """Name each part that is gone, and the details that are gone from the others."""
    lost_details = defaultdict(list)
    for entry in before.entries:
        if entry not in after.entries:
            lost_details[entry.part].append(entry.detail)
    names = []
    for part, details in lost_details.items():
        if "" in details or not after.has(part):
            names.append(part)
        elif len(details) > _MAX_DETAILS:
            names.append(f"{part} ({', '.join(details[:_MAX_DETAILS])} and {len(details) - _MAX_DETAILS} more)")
        else:
            names.append(f"{part} ({', '.join(details)})")
    return names


def _changes(before: Inventory, after: Inventory) -> list[str]:
    """Describe each value that both files have, and that differs."""
    old_and_new = {}
    for entry, old in before.entries.items():
        name = f"the {entry.detail} of its {entry.part}" if entry.detail else f"its {entry.part}"
        old_and_new[name] = (old, after.entries.get(entry, old))
    if before.format == after.format:
        for name, old in before.coding.items():
            old_and_new[f"its {name}"] = (old, after.coding.get(name, old))
    return [
        f"{name} changes from {old[:_MAX_VALUE_LENGTH]} to {new[:_MAX_VALUE_LENGTH]}"
        for name, (old, new) in old_and_new.items()
        if old != new
    ]


def _printable(text: str) -> str:
    """Replace what cannot be printed. Names come from files, and may hold a terminal's control codes."""
    return "".join(character if character.isprintable() else "?" for character in text)
