"""Peak S/N against time, thinned by the database so that a year fits in one plot."""

import numpy as np
from sqlalchemy import Double, Table, cast, func, select
from sqlalchemy.dialects.postgresql import array
from sqlalchemy.orm import Session

from retrigger.arrays import Records
from retrigger.store.runs.models import EXCESSES

BINS = 600
_FIELDS = ("snr_max", "tstart", "tstop", "pointing", "cycle", "strip", "scale")
POINT = np.dtype([(name, "f8") for name in _FIELDS])


def loudest_images(
    session: Session, table: Table, run_id: int, span: tuple[float, float], strip: int | None
) -> Records:
    """Of `IMAGES` or `EXCESSES`, the one with the highest S/N in each bin of time, in time order.

    The image trigger's scales are thinned apart, since each has its own threshold.
    """
    columns, (tstart, tstop) = table.c, span
    # Arrays compare by their first element, so the maximum brings the rest of its row along.
    loudest = func.max(array([cast(columns[name], Double) for name in _FIELDS]))
    middle = (columns.tstart + columns.tstop) / 2
    query = (
        select(loudest)
        .where(columns.run_id == run_id, columns.searched_pixels > 0, middle.between(tstart, tstop))
        .group_by(func.floor((middle - tstart) * (BINS / max(tstop - tstart, 1e-3))))
    )
    if table is not EXCESSES:
        query = query.group_by(columns.scale)
    if strip is not None:
        query = query.where(columns.strip == strip)
    return np.sort(np.array(list(map(tuple, session.scalars(query))), POINT), order="tstart")
