"""NumPy record arrays to and from PostgreSQL tables, with no Python object made for any row."""

import numpy as np
from psycopg import sql
from sqlalchemy import (
    REAL,
    Boolean,
    Column,
    Double,
    Integer,
    SmallInteger,
    Table,
    cast,
    func,
    select,
)
from sqlalchemy.orm import Session

from retrigger.arrays import Integers, Records
from retrigger.store.database import driver_connection

_SQL_TYPES = {"b1": Boolean, "i2": SmallInteger, "i4": Integer, "f4": REAL, "f8": Double}
_COPY_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
_COPY_TRAILER = b"\xff\xff"
_ARRAY_HEADER_BYTES = 20
_BATCH_ROWS, _BATCH_BLOCKS = 1_000_000, 8192


def columns_for(dtype: np.dtype[np.void]) -> list[Column[object]]:
    """A column of the same name and width for each field, so that values return bit for bit."""
    return [
        Column(name, _SQL_TYPES[dtype[name].str[1:]], nullable=False) for name in dtype.names or ()
    ]


def write_records(session: Session, table: Table, records: Records, **keys: int | Integers) -> None:
    """Append by binary COPY in the session's transaction. `keys` fill further integer columns."""
    if not len(records):
        return
    columns = {name: np.asarray(value, dtype="i4") for name, value in keys.items()}
    columns |= {name: records[name] for name in records.dtype.names or ()}
    layout = [(name, _sized(values.dtype)) for name, values in columns.items()]
    rows = np.empty(len(records), [("field count", ">i2"), *layout])
    rows["field count"] = len(columns)
    for name, values in columns.items():
        rows[name]["size"], rows[name]["value"] = values.dtype.itemsize, values
    statement = sql.SQL("COPY {} ({}) FROM STDIN (FORMAT BINARY)").format(
        sql.Identifier(table.name), sql.SQL(", ").join(map(sql.Identifier, columns))
    )
    with driver_connection(session).cursor() as cursor, cursor.copy(statement) as copy:
        for part in (_COPY_HEADER, rows.tobytes(), _COPY_TRAILER):
            copy.write(part)


def read_records(
    session: Session, table: Table, dtype: np.dtype[np.void], key: str, value: int
) -> Records:
    """The rows whose column `key` holds `value`, in no set order."""
    rows = sql.SQL("{} WHERE {} = {}").format(
        sql.Identifier(table.name), sql.Identifier(key), int(value)
    )
    first = _fetch(session, dtype, rows + sql.SQL(" LIMIT {}").format(_BATCH_ROWS))
    if len(first) < _BATCH_ROWS:
        return first
    # PostgreSQL cannot send a result row over 1 GB. These rows have no key to page by, but they
    # are never updated, so their place in the table serves as one.
    size = func.pg_relation_size(table.name) // cast(func.current_setting("block_size"), Integer)
    within = sql.SQL(" AND ctid >= {}::tid AND ctid < {}::tid")
    batches = [
        _fetch(session, dtype, rows + within.format(f"({at},0)", f"({at + _BATCH_BLOCKS},0)"))
        for at in range(0, int(session.execute(select(size)).scalar_one()), _BATCH_BLOCKS)
    ]
    return np.concatenate(batches)


def _fetch(session: Session, dtype: np.dtype[np.void], rows: sql.Composable) -> Records:
    """Each column travels as one binary array, where COPY would send a message for every row."""
    names = dtype.names or ()
    arrays = [sql.SQL("array_send(array_agg({}))").format(sql.Identifier(name)) for name in names]
    statement = sql.SQL("SELECT count(*), {} FROM (SELECT * FROM {}) AS chosen").format(
        sql.SQL(", ").join(arrays), rows
    )
    with driver_connection(session).cursor(binary=True) as cursor:
        count, *columns = cursor.execute(statement).fetchall()[0]
    records = np.empty(count, dtype)
    for name, data in zip(names if count else (), columns, strict=False):
        sized = np.frombuffer(data, _sized(dtype[name]), count, _ARRAY_HEADER_BYTES)
        records[name] = sized["value"]
    return records


def _sized(dtype: np.dtype[np.generic]) -> np.dtype[np.void]:
    """A value on the wire: its length, then its bytes, both big-endian."""
    return np.dtype([("size", ">i4"), ("value", dtype.newbyteorder(">"))])
