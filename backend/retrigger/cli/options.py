"""The short form in which commands declare their options."""

import typer


def option(metavar: str, text: str, default: str | bool = False) -> typer.models.OptionInfo:
    return typer.Option(metavar=metavar, help=text, show_default=default)
