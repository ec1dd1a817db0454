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
    return digest(_Description(package).of(kernel))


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
        self._package = package
        self._described: set[FunctionType | ModuleType] = set()

    def of(self, value: Any) -> Iterator[str]:
        yield type(value).__name__
        if is_jitted(value):
            yield from self.of((value.targetoptions, value.locals))
            yield from self._function(value.py_func)
        elif isinstance(value, FunctionType) or hasattr(value, "_defn"):  # or an `intrinsic`
            yield from self._extension(getattr(value, "_defn", value))
        elif isinstance(value, CodeType):
            yield (value.co_code + value.co_exceptiontable).hex()
            yield from self.of((value.co_consts, value.co_names, value.co_varnames))
        elif isinstance(value, np.ndarray | np.generic):
            yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
        elif isinstance(value, tuple | list):
            yield f"{len(value)} {getattr(value, '_fields', '')}"
            for item in value:
                yield from self.of(item)
        elif isinstance(value, set | frozenset):
            yield from sorted(map(repr, value))
        elif isinstance(value, Mapping):
            yield from self.of(sorted(value.items(), key=lambda item: repr(item[0])))
        elif isinstance(value, EnumType):
            yield repr(list(value))
        elif isinstance(value, type):
            yield f"{value.__module__}.{value.__qualname__}"
            yield from self.of((getattr(value, "_fields", 0), getattr(value, "_field_defaults", 0)))
        elif isinstance(value, ModuleType):
            yield value.__name__
        else:
            yield re.sub(r" at 0x[0-9a-f]+>", ">", repr(value))

    def _function(self, function: FunctionType) -> Iterator[str]:
        yield f"{function.__module__}.{function.__qualname__}"
        if function in self._described:
            return
        self._described.add(function)
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        yield from self.of((function.__code__, function.__defaults__, enclosed))
        names = sorted(_names_in(function.__code__))
        yield from self._values_named(names, function.__globals__, set())

    def _values_named(
        self, names: list[str], namespace: dict[str, Any], entered: set[ModuleType]
    ) -> Iterator[str]:
        """Code lists globals and attributes alike, so `module.NAME` is found by trying each."""
        for name in names:
            if name not in namespace:
                continue
            value = namespace[name]
            yield from (name, *self.of(value))
            is_our_module = isinstance(value, ModuleType) and self._is_ours(value.__name__)
            if is_our_module and value not in entered:
                yield from self._values_named(names, vars(value), entered | {value})

    def _extension(self, function: FunctionType) -> Iterator[str]:
        """A file that extends Numba also registers overloads, which no kernel names: all counts."""
        if not self._is_ours(function.__module__):
            yield f"{function.__module__}.{function.__qualname__}"
            return
        yield from self._function(function)
        module = sys.modules[function.__module__]
        if module in self._described:
            return
        self._described.add(module)
        if module.__file__ and Path(module.__file__).is_file():
            yield hashlib.sha256(Path(module.__file__).read_bytes()).hexdigest()
        for value in list(vars(module).values()):
            if isinstance(value, FunctionType):
                yield from self.of(value)

    def _is_ours(self, module_name: str | None) -> bool:
        return (module_name or "").partition(".")[0] == self._package


def _names_in(code: CodeType) -> set[str]:
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*map(_names_in, inner))
