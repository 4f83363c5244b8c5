"""List the public interface: the names, their members and arguments, and the options of each command."""

import enum
import inspect
from types import ModuleType

import typer

import gpu_bm3d
from gpu_bm3d.cli import app


def _parameters(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def _describe(value):
    if isinstance(value, enum.EnumType):
        return {"members": list(value.__members__)}
    if isinstance(value, type):
        members = [name for name in (*dir(value), *getattr(value, "__dataclass_fields__", ())) if name[0] != "_"]
        inherited = {*dir(Exception), *dir(tuple)}  # these vary with Python's version
        return {"parameters": _parameters(value), "members": sorted(set(members) - inherited)}
    if callable(value):
        return {"parameters": _parameters(value)}
    return {"members": [] if isinstance(value, str | ModuleType) else list(value)}


def surface():
    found = {}
    for module in (gpu_bm3d, gpu_bm3d.baselines, gpu_bm3d.compat, gpu_bm3d.experiments):
        found |= {f"{module.__name__}.{name}": _describe(getattr(module, name)) for name in module.__all__}
    group = typer.main.get_command(app)
    for name, command in {"": group, **group.commands}.items():
        flags = [flag for each in command.params for flag in (*each.opts, *each.secondary_opts)]
        found[f"gpu-bm3d {name}".strip()] = {"members": flags}
    return found
