"""Stored instrument descriptions."""

from sqlalchemy.orm import Session

from retrigger.instrument.builtin import BUILTIN_INSTRUMENTS
from retrigger.instrument.files import apply_mask
from retrigger.instrument.model import Instrument
from retrigger.store.library.models import InstrumentRow
from retrigger.store.library.queries import find_or_add, list_rows
from retrigger.store.listing import Listing


def save_instrument(
    session: Session, instrument: Instrument, name: str, *, builtin: bool = False
) -> InstrumentRow:
    """An equal description that is already stored is returned instead."""
    return find_or_add(
        session,
        InstrumentRow,
        instrument,
        name=name,
        builtin=builtin,
        camera=instrument.name.removesuffix("-aligned"),  # as the alignment check renames it
        stand_in=instrument.mask.stand_in,
    )


def save_with_mask(
    session: Session, base: InstrumentRow, fits_data: bytes, filename: str
) -> InstrumentRow:
    instrument = apply_mask(base.instrument, fits_data, filename)
    return save_instrument(session, instrument, f"{base.camera} with {filename}")


def builtin_instrument(session: Session, name: str) -> InstrumentRow:
    return save_instrument(session, BUILTIN_INSTRUMENTS[name](), name, builtin=True)


def list_instruments(session: Session, limit: int, offset: int = 0) -> Listing[InstrumentRow]:
    builtin = [builtin_instrument(session, name) for name in BUILTIN_INSTRUMENTS]
    return list_rows(session, builtin, limit, offset)
