"""Numba's `njit`, with a cache that cannot go stale and that needs no writable installation.

Numba's own cache looks only at the file that holds a kernel, though the machine code includes
every function that it calls and every constant that it reads. So all kernels take `njit` from
here, and ruff refuses Numba's. Read `fingerprint` (what a kernel is made of), then `cache` (how it
is kept) and `folders` (where).
"""

from retrigger.compiled.cache import compile_listeners, njit

__all__ = ["compile_listeners", "njit"]
