"""Every command and flag, from the functions that Typer is given."""

import inspect
from collections.abc import Callable, Iterator
from enum import Enum
from importlib import import_module
from typing import get_args

import typer
from typer.models import ArgumentInfo, ParameterInfo, ParamMeta
from typer.utils import get_params_from_function

from docs.scripts.references.markdown import document, range_text, table, value_text
from retrigger.cli.main import COMMANDS


def page() -> str:
    overview = [(f"[`{name}`](#retrigger-{name})", summary) for name, summary in COMMANDS.items()]
    return document(
        "Reference: commands",
        "`retrigger COMMAND --help` prints the same, and `retrigger --version` the version. "
        "A refusal is one message on standard error, and a non-zero exit.",
        table(["Command", "What it does"], overview),
        *(block for name in COMMANDS for block in _module_blocks(name)),
    )


def _module_blocks(name: str) -> Iterator[str]:
    app = import_module(f"retrigger.cli.{name}").app
    yield f"## retrigger {name}"
    is_group = len(app.registered_commands) > 1
    if is_group:
        yield app.info.help
    for command in app.registered_commands:
        if is_group:
            yield f"### retrigger {name} {command.name or _dashed(command.callback.__name__)}"
        yield command.help or inspect.getdoc(command.callback) or ""
        if rows := list(_rows(command.callback)):
            yield table(["Argument", "Default", "Meaning"], rows)


def _rows(function: Callable[..., object]) -> Iterator[tuple[str, str, str]]:
    for parameter in get_params_from_function(function).values():
        if parameter.annotation is typer.Context:
            continue
        info = parameter.default
        if not isinstance(info, ParameterInfo) or not info.help:
            raise ValueError(f"{function.__name__}: give {parameter.name} a help text.")
        if not info.hidden:
            yield f"`{_spelling(parameter)}`", _default(info), info.help + _allowed(parameter)


def _spelling(parameter: ParamMeta) -> str:
    info = parameter.default
    if isinstance(info, ArgumentInfo):
        return info.metavar or parameter.name.upper()
    flags = ", ".join(info.param_decls or [f"--{_dashed(parameter.name)}"])
    if bool not in _types(parameter):
        return f"{flags} {info.metavar or parameter.name.upper()}"
    return flags if info.param_decls else f"{flags}/--no-{_dashed(parameter.name)}"


def _default(info: ParameterInfo) -> str:
    if isinstance(info.show_default, str):
        return info.show_default
    if info.default is ... or info.default is inspect.Parameter.empty:
        return "required"
    if info.default is None or info.default is False or info.default == "":
        return ""
    return f"`{value_text(info.default)}`"


def _allowed(parameter: ParamMeta) -> str:
    for kind in _types(parameter):
        if isinstance(kind, type) and issubclass(kind, Enum):
            return f" One of {', '.join(f'`{member.value}`' for member in kind)}."
    bounds = range_text(parameter.default.min, parameter.default.max)
    return f" Range: {bounds}." if bounds else ""


def _types(parameter: ParamMeta) -> tuple[object, ...]:
    return get_args(parameter.annotation) or (parameter.annotation,)


def _dashed(name: str) -> str:
    return name.replace("_", "-")
