"""Units as tables write them, in any of the FITS, CDS and VO styles and in either letter case."""

import math
import re
import warnings
from contextlib import suppress
from functools import lru_cache

from retrigger.inputs.numbers import plain_characters

_NO_UNIT = {"", "-", "--", "---", "none", "null", "unitless", "dimensionless", "relative"}
# The usual units by spelling, each as a multiple of the first. Others are left to Astropy.
_USUAL = {
    "deg": {
        "deg degs degree degrees °": 1.0,
        "rad radian radians": 180 / math.pi,
        "arcmin arcmins arcminute arcminutes ' ′": 1 / 60,
        "arcsec arcsecs arcsecond arcseconds ″": 1 / 3600,
        "hourangle": 15.0,
    },
    "s": {
        "s sec secs second seconds": 1.0,
        "ms msec millisecond milliseconds": 1e-3,
        "min minute minutes": 60.0,
        "h hr hour hours": 3600.0,
        "d day days": 86400.0,
    },
    "keV": {"kev": 1.0, "ev": 1e-3, "mev": 1e3, "gev": 1e6},
    "mCrab": {"mcrab millicrab": 1.0, "crab": 1e3},
    "": {"% percent": 0.01},
}
_SIZES = {
    spelling: (base, size)
    for base, sizes in _USUAL.items()
    for spellings, size in sizes.items()
    for spelling in spellings.split()
}
_CASE_MATTERS = {"Ms", "meV"}
_PHOTONS = re.compile(r"\b(?:photons?|phot|ph)\b", re.IGNORECASE)
_WORD = re.compile(r"[A-Za-z]+")
_PROPER_CASE = {"kev": "keV", "mev": "MeV", "cm": "cm", "s": "s", "sec": "s"}
_MAX_LENGTH = 60
_NOT_A_UNIT = (ValueError, TypeError, ArithmeticError)


def plain_unit(text: str) -> str:
    """Without quotation marks, and empty if it is one of the ways to say that there is none."""
    text = plain_characters(text).strip().strip('"').strip()
    return "" if text.casefold() in _NO_UNIT else text


def is_usual_unit(text: str) -> bool:
    return text.casefold() in _SIZES


@lru_cache(maxsize=1024)
def unit_factor(declared: str, wanted: str) -> float | None:
    """What turns a number in the declared unit into one in the wanted. None if nothing does."""
    if declared == wanted:
        return 1.0
    if is_usual_unit(declared) and declared not in _CASE_MATTERS:
        base, size = _SIZES[declared.casefold()]
        wanted_base, wanted_size = _SIZES.get(wanted.casefold(), (wanted, 1.0))
        return size / wanted_size if base == wanted_base else None
    return _astropy_factor(declared, wanted) if len(declared) <= _MAX_LENGTH else None


def _astropy_factor(declared: str, wanted: str) -> float | None:
    from astropy import units

    # Photons are mere numbers: some tables name them in a flux and others do not.
    declared = _PHOTONS.sub("ph", declared)
    recased = _WORD.sub(lambda word: _PROPER_CASE.get(word[0].lower(), word[0]), declared)
    spellings = [declared] if declared in _CASE_MATTERS else [declared, recased]
    for spelling in spellings:
        for style in ("generic", "cds", "vounit", "ogip"):
            with suppress(*_NOT_A_UNIT), warnings.catch_warnings(action="ignore"):
                unit = units.Unit(spelling, format=style)
                if not isinstance(unit, units.UnitBase):  # a logarithm, which no factor undoes
                    return None
                for counted in (unit, unit / units.photon, unit / units.count):
                    if counted.is_equivalent(wanted):
                        factor = float(counted.to(wanted))
                        return factor if 0 < factor < math.inf else None
    return None
