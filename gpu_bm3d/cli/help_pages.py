"""Lay out ``--help``: options in named groups, with no Python types, and no word broken at a hyphen.

Typer's plain layout has no groups, and its Rich one has no room for the text in 80 columns. The types here are `Any`,
since Typer's contexts and parameters are Click's in some releases and its own in others.
"""

import inspect
import sys
from collections import defaultdict
from pathlib import PurePath
from typing import Any

from typer.core import TyperCommand, TyperGroup

from .terminal import terminal_width
from .wrapping import wrap

PROGRAM = "gpu-bm3d"
MAX_WIDTH = 100  # columns, past which text is hard to read
MARGIN = "  "
OPTION_COLUMN = 24  # where an option's text starts. It leaves 56 of 80 columns, and few options are longer
COMMAND_COLUMN = 12  # the same for a command's
DEFAULT_GROUP = "Options"


class CommandPage(TyperCommand):
    """A subcommand. Its options are listed under their ``rich_help_panel``, in the order of its signature."""

    def get_help(self, ctx: Any) -> str:
        """Return the page."""
        arguments = [each.metavar for each in self.params if each.param_type_name == "argument"]
        usage = " ".join([ctx.command_path, *map(str, arguments), "[OPTIONS]"])
        return "\n\n".join([f"Usage: {usage}", *_description(self.help), *_parameter_groups(self.get_params(ctx))])


class MainPage(TyperGroup):
    """The program itself, which lists its subcommands."""

    def get_help(self, ctx: Any) -> str:
        """Return the page."""
        commands = ["Commands:"]
        for name, command in self.commands.items():
            summary = inspect.cleandoc(command.help or "").splitlines()[0]
            commands.append(_entry(name, summary, COMMAND_COLUMN))
        sections = [
            f"Usage: {ctx.command_path} COMMAND [OPTIONS]",
            *_description(self.help),
            "\n".join(commands),
            *_parameter_groups(self.get_params(ctx)),
            f"For a command's options: {PROGRAM} COMMAND --help",
        ]
        return "\n\n".join(sections)


def _width() -> int:
    return min(terminal_width(sys.stdout), MAX_WIDTH)


def _description(docstring: str | None) -> list[str]:
    """Return a docstring's paragraphs, wrapped. One that has indented lines, such as examples, stays as it is."""
    paragraphs = []
    for paragraph in inspect.cleandoc(docstring or "").split("\n\n"):
        if "\n " in paragraph:
            paragraphs.append(paragraph)
        else:
            paragraphs.append("\n".join(wrap(paragraph.replace("\n", " "), _width())))
    return paragraphs


def _parameter_groups(parameters: list[Any]) -> list[str]:
    entries = defaultdict(list)
    group = DEFAULT_GROUP
    for parameter in parameters:
        group = getattr(parameter, "rich_help_panel", None) or group  # so --help, which Typer adds, joins the last
        entries[group].append(_entry(_spelling(parameter), _explanation(parameter), OPTION_COLUMN))
    return ["\n".join([f"{group}:", *lines]) for group, lines in entries.items()]


def _spelling(parameter: Any) -> str:
    """Return how a parameter is typed, as in ``-o, --output PATH``. A flag that is on by default is negated."""
    if parameter.param_type_name == "argument":
        return parameter.metavar
    names = parameter.secondary_opts if parameter.default is True else parameter.opts
    flags = ", ".join(sorted(names, key=len))
    return flags if parameter.is_flag else f"{flags} {parameter.metavar}"


def _explanation(parameter: Any) -> str:
    """Return a parameter's help, with its default if that is a value and is to be shown."""
    text = parameter.help or ""  # an old Typer on a new Click loses that of an argument
    default = parameter.default
    has_default = isinstance(default, str | int | float | PurePath) and not isinstance(default, bool)
    if not has_default or not parameter.show_default:
        return text
    if isinstance(default, float):
        default = f"{default:g}"
    return f"{text} Default: {default}."


def _entry(term: str, text: str, column: int) -> str:
    """Return a term with its text beside it from `column` on, or below it if the term is too long."""
    indent = " " * column
    lines = [line for part in text.splitlines() for line in wrap(part, _width() - column)]
    body = f"\n{indent}".join(lines)
    heading = MARGIN + term
    if len(heading + MARGIN) > column:
        return f"{heading}\n{indent}{body}"
    return heading.ljust(column) + body
