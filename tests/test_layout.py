"""The guides to the code name what is there."""

import re
from importlib import import_module
from pathlib import Path

import pytest

import retrigger

SOURCE = Path(retrigger.__file__).parent
DOCS = Path(__file__).parents[1] / "docs"
PACKAGES = sorted(path.parent for path in SOURCE.glob("*/**/__init__.py"))


@pytest.mark.parametrize("package", PACKAGES, ids=lambda path: str(path.relative_to(SOURCE)))
def test_a_package_gives_the_order_in_which_to_read_it(package):
    members = {path.stem for path in package.glob("*.py")} - {"__init__"}
    members |= {path.parent.name for path in package.glob("*/__init__.py")}
    named = set(re.findall(r"`(\w+)`", (package / "__init__.py").read_text()))
    assert len(members) == 1 or members - named == set()


@pytest.mark.parametrize("document", ["algorithm.md", "architecture.md"])
def test_the_functions_that_the_manual_names_exist(document):
    names = re.findall(r"`([a-z_]+(?:\.[a-z_]+)*):([\w.]+)`", (DOCS / document).read_text())
    assert len(names) > 5
    for module, attributes in names:
        found = import_module(f"retrigger.{module}")
        for attribute in attributes.split("."):
            found = getattr(found, attribute)
