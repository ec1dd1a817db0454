"""The code that the manual shows."""

import ast
import json
import re
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path
from typing import NamedTuple

DOCS = Path(__file__).parents[2] / "docs"

_BLOCK = re.compile(
    r"(?P<excuse><!-- not run: [^\n]+ -->\s*)?^ *```(?P<language>\w*)\n(?P<code>.*?)^ *```",
    re.DOTALL | re.MULTILINE,
)
_CALLS_RETRIGGER = re.compile(r"^(\w+=\S+ )*retrigger ", re.MULTILINE)
_NEEDS_A_SERVICE = re.compile(r"\bretrigger (serve|worker|admin|send|study year)\b")


class Example(NamedTuple):
    place: str
    language: str
    code: str


def examples_of(page, excused_too=False):
    """Its Python, and its shell that calls `retrigger`, unless `<!-- not run: why -->` precedes."""
    text, examples = page.read_text(encoding="utf-8"), []
    for block in _BLOCK.finditer(text):
        code, language = textwrap.dedent(block["code"]), block["language"]
        is_example = language == "python" or (language == "sh" and _CALLS_RETRIGGER.search(code))
        if is_example and (excused_too or not block["excuse"]):
            line = text.count("\n", 0, block.start()) + 1
            examples.append(Example(f"{page.name}:{line}", language, code))
    return examples


def run_examples(page, excused_too=False):
    """In order, in the current folder. It gives the names that the Python has defined."""
    names = {}
    for example in examples_of(page, excused_too):
        if example.language == "python":
            exec(compile(example.code, example.place, "exec"), names)
        else:
            _run_shell(example)
    return names


def _run_shell(example):
    assert not _NEEDS_A_SERVICE.search(example.code), (
        f"{example.place} needs a service. Put `<!-- not run: reason -->` on the line before it."
    )
    # The command is that of the Python that runs the tests, so no environment need be activated.
    command = f'retrigger() {{ {shlex.quote(sys.executable)} -m retrigger "$@"; }}\n'
    script = command + example.code.replace(". .venv/bin/activate\n", "")
    done = subprocess.run(["bash", "-e", "-c", script], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, f"{example.place}\n{done.stdout}{done.stderr}"


def run_notebook(name):
    """Its names, once each cell has run and shown its last line as a notebook would."""
    names = {}
    for cell in json.loads((DOCS / "notebooks" / name).read_text())["cells"]:
        if cell["cell_type"] == "code":
            code = ast.parse("".join(cell["source"]))
            last = code.body.pop() if isinstance(code.body[-1], ast.Expr) else None
            exec(compile(code, cell["id"], "exec"), names)
            if last:
                shown = eval(compile(ast.Expression(last.value), cell["id"], "eval"), names)
                is_figure = hasattr(shown, "to_plotly_json")
                shown.to_json() if is_figure else getattr(shown, "_repr_html_", shown.__repr__)()
    return names
