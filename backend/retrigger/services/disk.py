"""Space on the data volume."""

import errno
import shutil
import time
from contextlib import suppress

from psycopg.errors import DiskFull
from sqlalchemy.orm import Session

from retrigger.services.jobs.registry import periodic
from retrigger.settings import get_settings
from retrigger.store.errors import DiskFullError

SCRATCH_LIFETIME_S = 86_400


def is_disk_full(failure: BaseException | None) -> bool:
    """Whether a full disk or quota is behind this exception, on our side or the database's."""
    while failure is not None:
        if isinstance(failure, DiskFull | DiskFullError):
            return True
        if isinstance(failure, OSError) and failure.errno in (errno.ENOSPC, errno.EDQUOT):
            return True
        failure = failure.__cause__ or failure.__context__
    return False


def require_space(size_bytes: int = 0) -> None:
    """Refuse a write that would eat into the reserve, which keeps the database able to work."""
    settings = get_settings()
    if shutil.disk_usage(settings.scratch_dir).free - size_bytes < settings.reserved_disk_bytes:
        raise DiskFullError


@periodic(seconds=3600)
def sweep_scratch(_session: Session) -> None:
    """Remove what killed processes left half written."""
    for path in get_settings().scratch_dir.iterdir():
        with suppress(FileNotFoundError):
            if time.time() - path.lstat().st_mtime < SCRATCH_LIFETIME_S:
                continue
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink()
