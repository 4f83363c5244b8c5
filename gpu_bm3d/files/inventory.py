"""What a file holds beside its pixels, and what an output lacks of it.

Every format lists its files' contents from their headers, whether or not its writer knows how to carry them over. The
input's list is compared with that of the file that was really written, so nothing is dropped unseen.
"""

import gzip
import io
from collections import defaultdict
from dataclasses import dataclass, field
from typing import BinaryIO, NamedTuple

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

_MOST_DETAILS = 12  # of one part, that a note names
_LONGEST_VALUE = 120  # characters, that a note quotes


class Entry(NamedTuple):
    """A part of a file, such as a track or its EXIF, or one detail of that part, such as a tag."""

    part: str
    detail: str = ""


@dataclass
class Inventory:
    """What one file holds."""

    entries: dict[Entry, str] = field(default_factory=dict)  # each with its value, if a change in that matters
    coding: dict[str, str] = field(default_factory=dict)  # how it is stored, which only files of one format share
    format: str = ""

    def add(self, part: str, detail: str = "", value: str = "") -> None:
        """List something that a file has at most one of, or has in pieces."""
        self.entries[Entry(part, detail)] = value

    def add_another(self, part: str, detail: str = "") -> None:
        """List something that a file may have several of."""
        entry = Entry(part, detail)
        number = 1
        while entry in self.entries:
            number += 1
            entry = Entry(part, f"{detail} no. {number}") if detail else Entry(f"{part} no. {number}")
        self.entries[entry] = ""

    def has(self, part: str) -> bool:
        """Whether any of a part is listed."""
        return any(entry.part == part for entry in self.entries)


def name_of(code: bytes) -> str:
    """Return the code of a box or a chunk as text."""
    return code.decode("latin-1").strip()


def has_more(file: BinaryIO, end: int) -> bool:
    """Whether a file goes on past the end of its pixels. A gzipped one is not unpacked again just to see."""
    if isinstance(file, gzip.GzipFile):
        return False
    return file.seek(0, io.SEEK_END) > end


def _missing(before: Inventory, after: Inventory) -> list[str]:
    """Name each part that is gone, and the details that are gone from the others."""
    details = defaultdict(list)
    for entry in before.entries:
        if entry not in after.entries:
            details[entry.part].append(entry.detail)
    names = []
    for part, lost in details.items():
        if "" in lost or not after.has(part):
            names.append(part)
        elif len(lost) > _MOST_DETAILS:
            names.append(f"{part} ({', '.join(lost[:_MOST_DETAILS])} and {len(lost) - _MOST_DETAILS} more)")
        else:
            names.append(f"{part} ({', '.join(lost)})")
    return names


def _changes(before: Inventory, after: Inventory) -> list[str]:
    pairs = {}
    for entry, value in before.entries.items():
        name = f"the {entry.detail} of its {entry.part}" if entry.detail else f"its {entry.part}"
        pairs[name] = value, after.entries.get(entry, value)
    if before.format == after.format:
        for name, value in before.coding.items():
            pairs[f"its {name}"] = value, after.coding.get(name, value)
    return [
        f"{name} changes from {old[:_LONGEST_VALUE]} to {new[:_LONGEST_VALUE]}"
        for name, (old, new) in pairs.items()
        if old != new
    ]


def _printable(text: str) -> str:
    """Names come from files, and may hold a terminal's control codes or bytes that are no text."""
    return "".join(character if character.isprintable() else "?" for character in text)


def compare(before: Inventory, after: Inventory) -> list[str]:
    """Return notes for the user on all that an input has and its output lacks, or has otherwise."""
    notes = _changes(before, after)
    if missing := _missing(before, after):
        notes.insert(0, f"the output cannot keep its {', '.join(missing)}")
    return [_printable(note) for note in notes]
