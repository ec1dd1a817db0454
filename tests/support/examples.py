"""The code that the manual shows."""

import ast
import json
import re
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def python_examples(page):
    examples = re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    assert examples
    return [
        compile(text, f"{page.name}, example {n}", "exec") for n, text in enumerate(examples, 1)
    ]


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
