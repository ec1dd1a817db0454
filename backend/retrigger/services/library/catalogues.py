"""Stored catalogues of known sources."""

from sqlalchemy.orm import Session

from retrigger.instrument.catalogue import Catalogue
from retrigger.instrument.catalogue_files import load_catalogue
from retrigger.services.telecommands.dictionaries import round_catalogue_for_upload
from retrigger.store.library.models import CatalogueRow
from retrigger.store.library.queries import find_or_add, list_rows
from retrigger.store.listing import Listing

BUILTIN_NAMES = {"builtin": "Bright X-ray sources", "none": "No known sources"}


def save_catalogue(
    session: Session, catalogue: Catalogue, name: str, *, builtin: bool = False
) -> CatalogueRow:
    """Round to what a telecommand can carry, and store. An equal one is returned instead."""
    catalogue = round_catalogue_for_upload(session, catalogue)
    count = len(catalogue.sources)
    return find_or_add(
        session, CatalogueRow, catalogue, name=name, builtin=builtin, source_count=count
    )


def builtin_catalogue(session: Session, key: str = "builtin") -> CatalogueRow:
    return save_catalogue(session, load_catalogue(key), BUILTIN_NAMES[key], builtin=True)


def list_catalogues(session: Session, limit: int, offset: int = 0) -> Listing[CatalogueRow]:
    builtin = [builtin_catalogue(session, key) for key in BUILTIN_NAMES]
    return list_rows(session, builtin, limit, offset)
