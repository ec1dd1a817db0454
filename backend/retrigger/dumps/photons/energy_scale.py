"""Where an event table's energies come from: a column, an EBOUNDS table or the instrument."""

from dataclasses import replace

import numpy as np

from retrigger.arrays import Floats
from retrigger.dumps.files.products import Product, tables_named
from retrigger.dumps.files.time_axis import unit_factor
from retrigger.dumps.photons.decoding import CHANNELS, Bytes, Cells, Codes, cells_of, energy_codes
from retrigger.errors import InputError
from retrigger.inputs.fits import Unit
from retrigger.instrument.model import EventLayout
from retrigger.observation.photons import ENERGY_STEPS_PER_KEV

_KEV = {"keV": 1.0, "eV": 0.001, "MeV": 1000.0}


class EnergyScale:
    """How the rows of one event table are given their energies."""

    def __init__(self, table: Unit, product: Product, layout: EventLayout) -> None:
        self._centres_kev: Floats | None = None
        self._has_channels = False
        self._zero_kev, self._unit_kev = layout.channel_zero_kev, layout.channel_width_kev
        if (layout.energy_column or "").upper() in table.columns or not layout.channel_column:
            column = table.numeric(layout.energy_column or "ENERGY")
            self._zero_kev, self._unit_kev = 0.0, _unit_kev(table, column.name)
            self.origin = f"column {column.name}"
        else:
            column, self._has_channels = table.numeric(layout.channel_column), True
            line = f"{self._zero_kev:g} + {self._unit_kev:g} {column.name} keV"
            self.origin = f"the instrument's scale, {line}"
            if bounds := tables_named([product], "EBOUNDS"):
                self._centres_kev, self.origin = _centres_kev(bounds[0]), "the EBOUNDS table"
        self._column, self._as_stored = column, column.code == "I"
        self.by_channel = np.arange(CHANNELS, dtype=np.uint16)
        """The energy code for each of the 16-bit words that `cells` can hold."""
        if self._as_stored:
            rows = np.zeros((CHANNELS, 2), np.uint8)
            rows.view(">u2")[:, 0] = self.by_channel
            self.by_channel = self._codes(replace(column, offset_bytes=0).decode(rows))

    def cells(self, rows: Bytes) -> Cells:
        return cells_of(rows, self._column, self._as_stored, self._codes)

    def remedy(self, rows: Bytes) -> str:
        """What to do when these rows' energies cannot be right."""
        if not self._has_channels:
            return "Set that column's TUNIT keyword to keV or eV."
        column, median = self._column, np.median(self._column.decode(rows))
        return (
            f"The channel numbers in {column.name} are around {median:,.0f}. "
            f"Check TZERO{column.number}, which is 32768 for unsigned 16-bit channels."
        )

    def _codes(self, values: Floats) -> Codes:
        if self._centres_kev is None:
            energy_kev = self._zero_kev + self._unit_kev * values
        else:
            listed = (values >= 0) & (values < CHANNELS)
            energy_kev = self._centres_kev[np.where(listed, values, 0).astype(int)] * listed
        return energy_codes(energy_kev * ENERGY_STEPS_PER_KEV)


def _unit_kev(table: Unit, name: str) -> float:
    return unit_factor(table, name, table.numeric(name).unit or "keV", _KEV)


def _centres_kev(bounds: Unit) -> Floats:
    """By channel, with NaN for those not listed."""
    channels = bounds.numbers("CHANNEL")
    if not len(channels) or not np.all((channels >= 0) & (channels < CHANNELS)):
        cause = "its EBOUNDS table is empty or has channels outside 0 to 65535"
        raise InputError(bounds.label, cause, "Correct or remove that table.")
    low, high = (bounds.numbers(name) * _unit_kev(bounds, name) for name in ("E_MIN", "E_MAX"))
    centres = np.full(CHANNELS, np.nan)
    centres[channels.astype(int)] = (low + high) / 2
    return centres
