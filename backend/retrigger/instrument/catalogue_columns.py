"""The headings under which catalogues give each quantity, the most telling first."""

from retrigger.inputs.headings import heading_key
from retrigger.inputs.tables import Column

_RA_DEGREES = ("ra_deg", "ra_degrees", "ra_j2000_deg", "ra_obj")
_RA_HOURS = ("ra_hours", "ra_h", "ra_hms")

NAME = Column("name", ("source_name", "source", "src_name", "object", "object_name", "main_id"))
RA = Column("ra", (*_RA_DEGREES, "ra_j2000", "ra2000", "ra_icrs", "right_ascension", *_RA_HOURS))
DEC = Column(
    "dec",
    (
        *("dec_deg", "dec_degrees", "dec_j2000_deg", "dec_obj", "dec_j2000", "de_j2000"),
        *("dec2000", "de_icrs", "de_deg", "declination", "decl", "de", "dec_dms"),
    ),
)
FLUX = Column("flux_mcrab", ("mcrab", "brightness_mcrab", "rate_mcrab"), required=False)
PHOTON_INDEX = Column("photon_index", ("gamma",), required=False)
FLARE = Column("flare_mcrab", ("flare_level_mcrab",), required=False)

COLUMNS = (NAME, RA, DEC, FLUX, PHOTON_INDEX, FLARE, Column("flux", required=False))
OPTIONAL_NUMBERS = (FLUX.name, PHOTON_INDEX.name, FLARE.name)


def unit_of_ra(heading: str) -> str | None:
    """`deg` or `hours`, where the heading says."""
    for unit, names in (("deg", _RA_DEGREES), ("hours", _RA_HOURS)):
        if heading_key(heading) in map(heading_key, names):
            return unit
    return None
