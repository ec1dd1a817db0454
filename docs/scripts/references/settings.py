"""The environment variables, from the `Settings` model."""

from pydantic.fields import FieldInfo

from docs.scripts.references.markdown import document, table, value_text
from retrigger.cli.send import TOKEN_VARIABLE
from retrigger.settings import PREFIX, Settings


def page() -> str:
    rows = [
        (f"`{PREFIX}{name.upper()}`", _default(name, field), field.description or "")
        for name, field in Settings.model_fields.items()
    ]
    return document(
        "Reference: settings",
        "An installation is set up by environment variables. One that is empty counts as unset. "
        "Sizes are in bytes, and times in seconds. [Deployment](deployment.md) says when each "
        "matters.",
        table(["Variable", "Default", "Meaning"], rows),
        f"`retrigger send` reads its API token from `{TOKEN_VARIABLE}`.",
    )


def _default(name: str, field: FieldInfo) -> str:
    if field.default in (None, ""):
        return ""
    text = f"`{value_text(field.default)}`"
    if not name.endswith("_bytes"):
        return text
    mebibytes = field.default / 2**20
    size = f"{mebibytes:g} MiB" if mebibytes < 1024 else f"{mebibytes / 1024:g} GiB"
    return f"{text} ({size})"
