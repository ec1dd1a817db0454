"""The columns that say which pixel counted, whether they number the pixels from 0 or from 1."""

from dataclasses import replace

import numpy as np

from retrigger.dumps.photons.decoding import Bytes, Cells, cells_of
from retrigger.errors import InputError
from retrigger.inputs.fits import Unit

# An edge row that should have this many events, and has none, is not in the file.
_TELLING_EVENTS = 20


class Address:
    """A table's column of detector rows, or of detector columns, of which there are `size`."""

    def __init__(self, table: Unit, name: str, size: int) -> None:
        self._table, self._size = table, size
        column = table.numeric(name)
        self.counts_from_one = table.header.number(f"TLMIN{column.number}") == 1
        self.column = replace(column, zero=column.zero - 1) if self.counts_from_one else column

    def cells(self, rows: Bytes) -> Cells:
        def to_byte(index: np.ndarray) -> Bytes:
            return np.where((index >= 0) & (index < 255), index, 255).astype(np.uint8)

        return cells_of(rows, self.column, self.column.is_plain("B"), to_byte)

    def check_numbering(self, rows: Bytes) -> None:
        """Refuse rows that fill the detector one pixel off: every position would be wrong."""
        index, name = self.column.decode(rows), self.column.name
        beyond, unseen = (-1, self._size - 1) if self.counts_from_one else (self._size, 0)
        if np.count_nonzero(index == beyond) < _TELLING_EVENTS or np.any(index == unseen):
            return
        keyword = f"TLMIN{self.column.number}"
        if self.counts_from_one:
            cause = f"{name} numbers the pixels from 0, though {keyword} says from 1"
            raise InputError(self._table.label, cause, f"Set {keyword} to 0.")
        cause = f"{name} runs from 1 to {self._size}, but pixels are numbered from 0"
        raise InputError(self._table.label, cause, f"If it counts from 1, set {keyword} to 1.")
