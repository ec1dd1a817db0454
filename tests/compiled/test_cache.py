"""A small package of kernels, edited between processes as an upgrade would."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import retrigger

FILES = {
    "__init__.py": "",
    "constants.py": """
from typing import NamedTuple
import numpy as np

IMPORTED, QUALIFIED, DEEP, UNUSED = 1, 2, 3, 4
TABLE = np.array([5, 0])

class Pair(NamedTuple):
    first: int
    second: int
""",
    "helpers.py": """
from retrigger.compiled import njit
from kernels.constants import DEEP

@njit
def inner():
    return 60

@njit(inline="always")
def outer():
    return inner()

@njit
def deep():
    return DEEP
""",
    "extensions.py": """
from numba import types
from numba.extending import intrinsic, overload

@intrinsic
def emitted(_):
    return types.int64(), lambda context, *_: context.get_constant(types.int64, 70)

def stub(): ...

overload(stub)(lambda: lambda: 80)
""",
    "main.py": """
import json
from retrigger.compiled import njit
from kernels import constants
from kernels.constants import IMPORTED, TABLE, Pair
from kernels.extensions import emitted, stub
from kernels.helpers import deep, outer

@njit(cache=True)
def imported(pair): return IMPORTED
@njit(cache=True)
def qualified(pair): return constants.QUALIFIED
@njit(cache=True)
def read_by_callee(pair): return deep()
@njit(cache=True)
def array(pair): return TABLE[0]
@njit(cache=True)
def called(pair): return outer()
@njit(cache=True)
def generated(pair): return emitted()
@njit(cache=True)
def overloaded(pair): return stub()
@njit(cache=True)
def field(pair): return pair.first
@njit(cache=True)
def untouched(pair): return 0

kernels = imported, qualified, read_by_callee, array, called, generated, overloaded, untouched
values = {kernel.__name__: kernel(0) for kernel in kernels}
values["field"] = field(Pair(first=9, second=10))
compiled = [kernel.__name__ for kernel in (*kernels, field) if kernel.stats.cache_misses]
print(json.dumps([values, compiled]))
""",
}
FIRST_VALUES = {
    "imported": 1, "qualified": 2, "read_by_callee": 3, "array": 5, "called": 60,
    "generated": 70, "overloaded": 80, "untouched": 0, "field": 9,
}  # fmt: skip


@pytest.fixture
def package(tmp_path):
    (tmp_path / "kernels").mkdir()
    for name, text in FILES.items():
        (tmp_path / "kernels" / name).write_text(text)
    return tmp_path / "kernels"


def run(package, **variables):
    """What each kernel returns, and which had to be compiled."""
    environment = os.environ | {"PYTHONPATH": str(Path(retrigger.__file__).parents[1])}
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        environment.pop(name, None)
    done = subprocess.run(
        [sys.executable, "-B", "-c", "import kernels.main"],
        cwd=package.parent,
        env=environment | {name: str(value) for name, value in variables.items()},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def edit(path, *replacements):
    text = path.read_text()
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    path.write_text(text)


def test_a_kernel_is_compiled_again_when_anything_in_it_changes_and_only_then(package):
    assert run(package) == [FIRST_VALUES, list(FIRST_VALUES)]

    edit(package / "constants.py", ("3, 4", "3, 44"))
    edit(package / "helpers.py", ("@njit\ndef inner", "# A remark\n@njit\ndef inner"))
    assert run(package) == [FIRST_VALUES, []]

    edit(
        package / "constants.py",
        ("1, 2, 3", "11, 12, 13"),
        ("[5, 0]", "[15, 0]"),
        ("first: int\n    second: int", "second: int\n    first: int"),
    )
    edit(package / "helpers.py", ("60", "61"))
    edit(package / "extensions.py", ("70", "71"), ("80", "81"))
    values, compiled = run(package)
    assert values == FIRST_VALUES | {
        "imported": 11, "qualified": 12, "read_by_callee": 13, "array": 15, "called": 61,
        "generated": 71, "overloaded": 81,
    }  # fmt: skip
    assert "untouched" not in compiled
    assert len(list(package.glob("__pycache__/main.called.*"))) == 1

    damaged = next(package.glob("__pycache__/main.called.*"))
    damaged.write_bytes(damaged.read_bytes()[:100])
    assert run(package) == [values, ["called"]]


def test_a_read_only_installation_with_no_home_keeps_its_kernels_privately(package, tmp_path):
    # Files in the place of folders stop even root, whom permissions do not.
    (package / "__pycache__").touch()
    (tmp_path / "file").touch()
    (tmp_path / "temporary").mkdir()
    homeless = {"HOME": tmp_path / "file" / "home", "TMPDIR": tmp_path / "temporary"}
    assert run(package, **homeless) == [FIRST_VALUES, list(FIRST_VALUES)]
    assert run(package, **homeless) == [FIRST_VALUES, []]

    [private] = (tmp_path / "temporary").iterdir()
    private.chmod(0o777)  # anyone could now have put code there, and there is nowhere else
    assert run(package, **homeless) == [FIRST_VALUES, list(FIRST_VALUES)]
