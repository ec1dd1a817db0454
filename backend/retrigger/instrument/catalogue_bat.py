"""The Swift/BAT survey catalogues, whose fluxes and slopes give ECLAIRs count rates."""

import math
from collections.abc import Iterator

from retrigger.inputs.fits import FITS_MAGIC
from retrigger.inputs.tables import POSITION, Column, Table
from retrigger.instrument.bat_spectra import estimate_from_bat

FLUX_UNIT_CGS = 1e-12

_OWN_NAMES = ("bat_name", "counterpart_name", "ctpt_ra", "ctpt_dec", "flux", "gamma")
BAT_COLUMNS = (*map(Column, _OWN_NAMES), *POSITION, Column("type", required=False))


def is_bat_catalogue(content: bytes) -> bool:
    names = (f"'{name.upper()}".encode() for name in _OWN_NAMES)
    return content.startswith(FITS_MAGIC) and all(name in content for name in names)


def bat_sources(table: Table) -> Iterator[dict[str, object]]:
    """The counterpart's name and position where there is one, being better than BAT's own."""
    table.notes.append("As a Swift/BAT survey, its fluxes were converted to ECLAIRs count rates.")
    own_positions = zip(*(each.tolist() for each in table.positions_deg()), strict=True)
    taken = {""}
    for row, own_position in zip(table, own_positions, strict=True):
        ra_deg, dec_deg, flux, gamma = (
            row.number(name) if row.has(name) else math.nan
            for name in ("ctpt_ra", "ctpt_dec", "flux", "gamma")
        )
        if not ((ra_deg or dec_deg) and math.isfinite(ra_deg + dec_deg)):
            ra_deg, dec_deg = own_position
        counterpart = row.text("counterpart_name")
        name = row.text("bat_name") if counterpart in taken else counterpart
        taken.add(counterpart)
        entry: dict[str, object] = {"name": " ".join(name.split())}
        entry["ra_deg"], entry["dec_deg"] = ra_deg, dec_deg
        if flux > 0 and -3 < gamma < 10:
            estimate = estimate_from_bat(flux * FLUX_UNIT_CGS, gamma, row.text("type"))
            entry["flux_mcrab"], entry["photon_index"] = estimate
        yield entry
