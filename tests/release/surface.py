"""What programs can rely on, besides HTTP. Run as a script, it prints that as JSON."""

import dataclasses
import hashlib
import inspect
import json
from enum import EnumType
from importlib import import_module
from importlib.resources import files
from typing import Literal, get_args, get_origin, get_type_hints

from typer.main import get_command

import retrigger
from retrigger.cli.main import COMMANDS
from retrigger.instrument.builtin import BUILTIN_INSTRUMENTS
from retrigger.instrument.catalogue_files import load_catalogue
from retrigger.parameters.presets import PRESETS
from retrigger.settings import PREFIX, Settings


def commands():
    """Each command's flags by every spelling, and its arguments by position."""
    found = {}

    def add(name, command):
        inputs, position = {}, 0
        for each in command.params:
            spellings = [*each.opts, *each.secondary_opts]
            if each.param_type_name == "argument":
                position += 1
                spellings = [f"argument {position}"]
            described = {
                "required": each.required,
                "is_switch": getattr(each, "is_flag", False),
                "takes_many": each.nargs == -1 or each.multiple,
                "choices": _choices(get_type_hints(inspect.unwrap(command.callback))[each.name]),
            }
            inputs |= dict.fromkeys(spellings, described)
        found[name] = inputs
        for subname, subcommand in getattr(command, "commands", {}).items():
            add(f"{name} {subname}", subcommand)

    for name in COMMANDS:
        add(name, get_command(import_module(f"retrigger.cli.{name}").app))
    return found


def _choices(annotation):
    if isinstance(annotation, EnumType):
        return [member.value for member in annotation]
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def python_names():
    """Each public name and attribute, with its arguments if it is a function, or else None."""
    found = {}
    for name in retrigger.__all__:
        value = getattr(retrigger, name)
        found[name] = _arguments(value)
        for attribute in _own_attributes(value) if inspect.isclass(value) else ():
            member = inspect.getattr_static(value, attribute, None)
            found[f"{name}.{attribute}"] = _arguments(member)
    return found


def _own_attributes(kind):
    """Not those that come from a library's base class."""
    names = {*getattr(kind, "model_fields", ()), *getattr(kind, "_fields", ())}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    for base in kind.__mro__:
        if base.__module__.startswith("retrigger"):
            names |= set(vars(base))
    return sorted(name for name in names if not name.startswith(("_", "model_")))


def _arguments(value):
    if not inspect.isfunction(value):
        return None
    return [
        {
            "name": argument.name,
            "kind": argument.kind.description,
            "default": None if argument.default is argument.empty else repr(argument.default),
        }
        for argument in inspect.signature(value).parameters.values()
    ]


def built_in_hashes():
    hashes = {"catalogue builtin": load_catalogue("builtin").content_hash}
    for name, preset in PRESETS.items():
        hashes[f"preset {name}"] = preset.content_hash
        hashes[f"processing of preset {name}"] = preset.processing_hash
    for name, make in BUILTIN_INSTRUMENTS.items():
        hashes[f"instrument {name}"] = make().content_hash
    return hashes


def migrations():
    versions = files("retrigger_migrations") / "versions"
    return {
        file.name: hashlib.sha256(file.read_bytes()).hexdigest()
        for file in versions.iterdir()
        if file.name[0].isdigit()
    }


def settings():
    return [PREFIX + name.upper() for name in Settings.model_fields]


if __name__ == "__main__":
    parts = (commands, python_names, built_in_hashes, migrations, settings)
    print(json.dumps({part.__name__: part() for part in parts}))
