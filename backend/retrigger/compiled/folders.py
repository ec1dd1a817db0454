"""Where compiled kernels are kept."""

import hashlib
import os
import stat
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def cache_folders(source_folder: Path) -> Iterator[Path]:
    """For the kernels of one package, best first. Any of them may be missing or read-only."""
    own_name = f"{source_folder.name}-{hashlib.sha256(bytes(source_folder)).hexdigest()[:12]}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, own_name)
    else:
        yield source_folder / "__pycache__"
    if home_cache := _home_cache():
        yield home_cache / "retrigger" / own_name
    if private := _private_temporary_folder():
        yield private / own_name


def _home_cache() -> Path | None:
    if chosen := os.environ.get("XDG_CACHE_HOME"):
        return Path(chosen)
    with suppress(RuntimeError, OSError):  # an account that has no entry in the password file
        if Path.home().is_dir():
            return Path.home() / ".cache"
    return None


def _private_temporary_folder() -> Path | None:
    """Loading a kernel runs its code, so a folder that another account could fill is not used."""
    with suppress(OSError):
        folder = Path(tempfile.gettempdir(), f"retrigger-kernels-{os.geteuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        is_private = found.st_uid == os.geteuid() and not found.st_mode & 0o077
        if stat.S_ISDIR(found.st_mode) and is_private:
            return folder
    return None
