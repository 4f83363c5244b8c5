"""A Griffe extension, which shows a docstring's parameters as they were written.

Left alone, Griffe repeats the text of ``a, b`` for each name, with the type of the first, and reads the choices
``{"np", "frat-dct"}`` as Python: they become ``numpy`` and a subtraction.
"""

import re
from typing import Any

import griffe

_HEADING = re.compile(r"^(?P<names>[\w*]+(?:, [\w*]+)*)(?: : (?P<type>.+?)(?:, optional)?)?$", re.MULTILINE)


class ParametersAsWritten(griffe.Extension):
    """Gives each heading of a Parameters section one entry."""

    def on_object(self, *, obj: griffe.Object, **_: Any) -> None:
        """Rewrite the parsed docstring of a function or a class."""
        if not obj.docstring or not isinstance(obj, griffe.Function | griffe.Class):
            return
        _, found, text = obj.docstring.value.partition("Parameters\n----------\n")
        if not found:
            return
        headings = _HEADING.finditer(text.split("\n\n")[0])
        (section,) = [each for each in obj.docstring.parsed if isinstance(each, griffe.DocstringSectionParameters)]
        parsed = {parameter.name: parameter for parameter in section.value}
        section.value = [_entry(heading, parsed, obj.parameters) for heading in headings]


def _entry(
    heading: re.Match[str], parsed: dict[str, griffe.DocstringParameter], signature: griffe.Parameters
) -> griffe.DocstringParameter:
    names = heading["names"].split(", ")
    defaults = [signature[name].default for name in names if name in signature and not name.startswith("*")]
    has_defaults = bool(defaults) and None not in defaults
    return griffe.DocstringParameter(
        heading["names"],
        description=parsed[names[0]].description,
        annotation=heading["type"],
        value=", ".join(map(str, defaults)) if has_defaults and heading["type"] else None,
    )
