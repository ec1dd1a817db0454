"""A file for each kernel and signature, named after all that went into it.

A changed kernel therefore has another name, and can never load what was compiled before it.
"""

import inspect
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding
import numba
import numpy as np
from numba.core import serialize, sigutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.extending import is_jitted

from retrigger.compiled.fingerprint import describe_types, digest, kernel_fingerprint
from retrigger.compiled.folders import cache_folders

_TOOLS = (sys.version, numba.__version__, llvmlite.__version__, np.__version__, "format 3")

compile_listeners: list[Callable[[], object]] = []
"""Each is called when a kernel is not in the cache, before the wait for its compilation."""


def njit(
    function: Callable[..., Any] | None = None, /, *, cache: bool = False, **options: Any
) -> Any:
    """As `numba.njit`, with or without options. It takes no signatures: it compiles when called."""
    if function is None:
        return partial(njit, cache=cache, **options)
    kernel = numba.njit(no_cfunc_wrapper=True, **options)(function)  # noqa: TID251
    if cache and is_jitted(kernel):  # it is not, under NUMBA_DISABLE_JIT
        kernel._cache = _KernelCache(kernel)
    return kernel


class _KernelCache(NullCache):
    """What Numba asks before it compiles, and tells afterwards. A failure only costs time."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel
        source = Path(inspect.getfile(kernel.py_func)).absolute()
        self._source_folder = source.parent
        python = f"py{sys.version_info.major}{sys.version_info.minor}"
        self._stem = f"{source.stem}.{kernel.py_func.__name__}.{python}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        name = self._file_name(signature, context.codegen())
        for folder in cache_folders(self._source_folder):
            # It may be absent, cut short by a power failure, or name a class that has moved.
            with suppress(OSError, EOFError, pickle.UnpicklingError, ImportError, AttributeError):
                symbols, parts = pickle.loads((folder / name).read_bytes())
                _provide(symbols, context)
                return CompileResult._rebuild(context, *parts)
        for listener in compile_listeners:
            listener()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.lifted or compiled.library.has_dynamic_globals:
            return  # it holds addresses in this process
        name = self._file_name(signature, compiled.codegen)
        content = serialize.dumps((_outside_symbols(compiled), _parts(compiled)))
        for folder in cache_folders(self._source_folder):
            with suppress(OSError):
                _write_whole(folder / name, content)
                self._remove_outdated(folder)
                return

    def _version(self) -> str:
        """Taken when the kernel is called, by which time all that it names has been defined."""
        return f"{self._stem}.{digest([kernel_fingerprint(self._kernel), *_TOOLS])}"

    def _file_name(self, signature: Any, codegen: Any) -> str:
        arguments, _ = sigutils.normalize_signature(signature)
        machine = repr((codegen.magic_tuple(), numba.config.BOUNDSCHECK, numba.config.OPT))
        return f"{self._version()}.{digest([*describe_types(arguments), machine])}.kernel"

    def _remove_outdated(self, folder: Path) -> None:
        if "<locals>" in self._kernel.py_func.__qualname__:
            return  # the others of this name may be its siblings, made by the same function
        version = self._version()
        for path in folder.glob(f"{self._stem}.*.kernel"):
            if not path.name.startswith(version):
                path.unlink(missing_ok=True)


def _parts(compiled: Any) -> tuple[Any, ...]:
    """Less the callees' empty environments, each of which would import its module when loaded."""
    *parts, environments = compiled._reduce()
    return *parts, [environment for environment in environments if environment.consts]


def _outside_symbols(compiled: Any) -> list[str]:
    """The functions and variables that a kernel's machine code expects to find in the process."""
    module = compiled.library._final_module
    names = [
        each.name for each in (*module.functions, *module.global_variables) if each.is_declaration
    ]
    return [name for name in names if not name.startswith("llvm.")]


def _provide(symbols: list[str], context: Any) -> None:
    """Numba's own cache imports its whole compiler here, which takes longer than a short run."""
    rtsys.initialize(context)
    engine = context.codegen()._engine
    for name in symbols:
        if not (llvmlite.binding.address_of_symbol(name) or engine.is_symbol_defined(name)):
            context.refresh()
            return


def _write_whole(path: Path, content: bytes) -> None:
    """Several workers may compile one kernel at once, and none must read half a file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial_file = path.with_name(f"{uuid.uuid4().hex}.partial")
    try:
        partial_file.write_bytes(content)
        partial_file.replace(path)
    finally:
        partial_file.unlink(missing_ok=True)
