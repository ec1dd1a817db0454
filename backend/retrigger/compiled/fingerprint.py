"""A hash of everything that ends up in a kernel's machine code.

It is taken from the objects in memory, which are what Numba compiles. So it is right even in a
process that outlives an upgrade, and an edit to anything else changes nothing.
"""

import hashlib
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from enum import EnumType
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types
from numba.extending import is_jitted


def kernel_fingerprint(kernel: Any) -> str:
    """Covers its code and options, and those of all that it calls or reads, at any depth."""
    package = kernel.py_func.__module__.partition(".")[0]
    description = _Description(package)
    description.add(kernel)
    return digest(description.words)


def describe_types(argument_types: Iterable[Any]) -> Iterator[str]:
    """Numba's name for a named tuple omits its fields, whose order is compiled in."""
    for kind in argument_types:
        yield str(kind)
        if isinstance(kind, types.BaseNamedTuple):
            yield f"{kind.instance_class.__module__} {kind.fields}"
        if isinstance(kind, types.BaseTuple):
            yield from describe_types(kind)
        elif isinstance(kind, types.ListType | types.List):
            yield from describe_types([kind.dtype])


def digest(words: Iterable[str]) -> str:
    return hashlib.sha256("\0".join(words).encode(errors="replace")).hexdigest()[:20]


class _Description:
    """Any value in words that are the same in every process. Libraries' code goes by its name."""

    def __init__(self, package: str) -> None:
        self.words: list[str] = []
        self._package = package
        self._described: set[FunctionType | ModuleType] = set()

    def add(self, value: Any) -> None:
        self.words.append(type(value).__name__)
        if is_jitted(value):
            self.add((value.targetoptions, value.locals))
            self._function(value.py_func)
        elif isinstance(value, FunctionType) or hasattr(value, "_defn"):  # or an `intrinsic`
            self._extension(getattr(value, "_defn", value))
        elif isinstance(value, CodeType):
            self.words.append((value.co_code + value.co_exceptiontable).hex())
            self.add((value.co_consts, value.co_names, value.co_varnames))
        elif isinstance(value, np.ndarray | np.generic):
            content = hashlib.sha256(value.tobytes()).hexdigest()
            self.words.append(f"{value.dtype} {value.shape} {content}")
        elif isinstance(value, tuple | list):
            self.words.append(f"{len(value)} {getattr(value, '_fields', '')}")
            for item in value:
                self.add(item)
        elif isinstance(value, set | frozenset):
            self.words += sorted(map(repr, value))
        elif isinstance(value, Mapping):
            self.add(sorted(value.items(), key=lambda item: repr(item[0])))
        elif isinstance(value, EnumType):
            self.words.append(repr(list(value)))
        elif isinstance(value, type):
            self.words.append(f"{value.__module__}.{value.__qualname__}")
            self.add((getattr(value, "_fields", 0), getattr(value, "_field_defaults", 0)))
        elif isinstance(value, ModuleType):
            self.words.append(value.__name__)
        else:
            self.words.append(re.sub(r" at 0x[0-9a-f]+>", ">", repr(value)))

    def _function(self, function: FunctionType) -> None:
        self.words.append(f"{function.__module__}.{function.__qualname__}")
        if function in self._described:
            return
        self._described.add(function)
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        self.add((function.__code__, function.__defaults__, enclosed))
        names = sorted(_names_in(function.__code__))
        self._values_named(names, function.__globals__, set())

    def _values_named(
        self, names: list[str], namespace: dict[str, Any], entered: set[ModuleType]
    ) -> None:
        """Code lists globals and attributes alike, so `module.NAME` is found by trying each."""
        for name in names:
            if name not in namespace:
                continue
            value = namespace[name]
            self.words.append(name)
            self.add(value)
            is_our_module = isinstance(value, ModuleType) and self._is_ours(value.__name__)
            if is_our_module and value not in entered:
                self._values_named(names, vars(value), entered | {value})

    def _extension(self, function: FunctionType) -> None:
        """A file that extends Numba also registers overloads, which no kernel names: all counts."""
        if not self._is_ours(function.__module__):
            self.words.append(f"{function.__module__}.{function.__qualname__}")
            return
        self._function(function)
        module = sys.modules[function.__module__]
        if module in self._described:
            return
        self._described.add(module)
        if module.__file__ and Path(module.__file__).is_file():
            self.words.append(hashlib.sha256(Path(module.__file__).read_bytes()).hexdigest())
        for value in list(vars(module).values()):
            if isinstance(value, FunctionType):
                self.add(value)

    def _is_ours(self, module_name: str | None) -> bool:
        return (module_name or "").partition(".")[0] == self._package


def _names_in(code: CodeType) -> set[str]:
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*map(_names_in, inner))
