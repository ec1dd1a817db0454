"""The little Markdown that the references need."""

from collections.abc import Iterable, Sequence

_NOTICE = "<!-- Written from the code by `make references`. Change the code, and not this file. -->"


def document(title: str, *blocks: str) -> str:
    return "\n\n".join([f"# {title}", _NOTICE, *filter(None, blocks)]) + "\n"


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"

    return "\n".join([line(headings), "|" + "---|" * len(headings), *map(line, rows)])


def fenced(language: str, text: str) -> str:
    return f"```{language}\n{text}\n```"


def value_text(value: object) -> str:
    """As one would type it in YAML or in a shell."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, int | float) else str(value)


def range_text(low: float | None, high: float | None) -> str:
    if low is not None and high is not None:
        return f"{value_text(low)} to {value_text(high)}"
    if low is not None:
        return f"at least {value_text(low)}"
    return "" if high is None else f"at most {value_text(high)}"
