"""One list of sources, as Astropy writes it and as the archives lay it out."""

import io
import warnings

from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import MaskedColumn, Table

NAMES = ["Crab", "GX 301-2", "Her X-1", "Aql X-1", "3C 273"]
RAS_DEG = [83.6332, 186.6565, 254.4576, 287.8169, 187.2779]
DECS_DEG = [22.0145, -62.7704, 35.3424, -0.5849, 2.0524]  # one is -00 degrees
FLUXES_MCRAB = [1000.0, 150.5, None, 20.0, 12.25]
POSITIONS = SkyCoord(RAS_DEG, DECS_DEG, unit="deg")


def sources(**position):
    """With these position columns, else with ra and dec in degrees."""
    fluxes = MaskedColumn([flux or 0 for flux in FLUXES_MCRAB], mask=[not f for f in FLUXES_MCRAB])
    position = position or {"ra": POSITIONS.ra.to("deg"), "dec": POSITIONS.dec.to("deg")}
    return Table({"name": NAMES, **position, "flux_mcrab": fluxes})


def in_radians():
    return sources(ra=POSITIONS.ra.to("rad"), dec=POSITIONS.dec.to("rad"))


def written(table, form, **options):
    file = io.BytesIO() if form in ("fits", "votable") else io.StringIO()
    with warnings.catch_warnings(action="ignore"):
        table.write(file, format=form, **options)
    content = file.getvalue()
    return content if isinstance(content, bytes) else content.encode()


def ascii_fits():
    columns = [
        fits.Column("Name", "A10", array=NAMES),
        fits.Column("RAJ2000", "F9.4", "deg", array=RAS_DEG),
        fits.Column("DEJ2000", "F9.4", "deg", array=DECS_DEG),
    ]
    fits.TableHDU.from_columns(columns).writeto(file := io.BytesIO())
    return file.getvalue()


def _sexagesimal(positions):
    ras = positions.ra.to_string("hourangle", sep=" ", precision=3, pad=True)
    decs = positions.dec.to_string(sep=" ", precision=2, pad=True, alwayssign=True)
    fluxes = ["" if flux is None else f"{flux:.2f}" for flux in FLUXES_MCRAB]
    return list(zip(NAMES, ras, decs, fluxes, strict=True))


def vizier(separator="\t"):
    """With VizieR's own decimal positions beside the catalogue's."""
    rows = [
        ("_RAJ2000", "_DEJ2000", "Src", "RAJ2000", "DEJ2000", "Flux"),
        ("deg", "deg", " ", '"h:m:s"', '"d:m:s"', "mCrab"),
        ("--------", "--------", "--------", "------------", "------------", "-------"),
        *(
            (f"{ra:08.4f}", f"{dec:+08.4f}", *row)
            for ra, dec, row in zip(RAS_DEG, DECS_DEG, _sexagesimal(POSITIONS), strict=True)
        ),
    ]
    header = (
        "#\n#   VizieR Astronomical Server\n#RESOURCE=yCat_1\n#Name: X/1\n"
        "#Coosys\tJ2000:\teq_FK5 J2000\n#Table\tX_1_list:\n"
        "#Column\tSrc\t(a8)\tName of the source\t[ucd=meta.id;meta.main]\n"
        "#Column\tRAJ2000\t(A12)\tRight ascension (J2000)\t[ucd=pos.eq.ra]\n\n"
    )
    return (header + "".join(separator.join(row) + "\n" for row in rows) + "\n").encode()


def heasarc_batch():
    rows = [f"|{n:8}|{ra}|{dec}|{flux:>10}|\n" for n, ra, dec, flux in _sexagesimal(POSITIONS)]
    return (
        "BatchStart\n|name    |ra          |dec         |flux_mcrab|\n"
        f"+--------+------------+------------+----------+\n{''.join(rows)}BatchEnd\n"
    ).encode()


def heasarc_tdat():
    """In Galactic coordinates alone, and with the fields declared in another order."""
    galactic = POSITIONS.galactic
    rows = zip(NAMES, galactic.l.deg, galactic.b.deg, FLUXES_MCRAB, strict=True)
    return (
        "<HEADER>\ntable_name = heasarc_list\n#\n"
        "field[bii] = float8:.6f_degree [pos.galactic.lat] (index) // Galactic Latitude\n"
        "field[name] = char20  [meta.id;meta.main] (index) // Name\n"
        "field[lii] = float8:.6f_degree [pos.galactic.lon] (index) // Galactic Longitude\n"
        "field[flux] = float4:.2f_mCrab [phot.flux] // Flux\n"
        "line[1] = name lii bii flux\n<DATA>\n"
        + "".join(f"{name}|{lon:.6f}|{lat:.6f}|{flux or ''}|\n" for name, lon, lat, flux in rows)
        + "<END>\n"
    ).encode()


def cds_b1950():
    """In separate fields, with an equinox that only the descriptions give."""
    rule = "-" * 80 + "\n"
    rows = [
        f"{n:8} {ra} {dec} {flux or -99:>7}\n" for n, ra, dec, flux in _sexagesimal(POSITIONS.fk4)
    ]
    return (
        f"Title: A list\n{'=' * 80}\nByte-by-byte Description of file: list.dat\n{rule}"
        f"   Bytes Format Units   Label     Explanations\n{rule}"
        "   1-  8  A8    ---     Name      Name of the source\n"
        "  10- 11  I2    h       RAh       Right ascension (1950)\n"
        "  13- 14  I2    min     RAm       Right ascension (1950)\n"
        "  16- 21  F6.3  s       RAs       Right ascension (1950)\n"
        "      23  A1    ---     DE-       Sign of the declination\n"
        "  24- 25  I2    deg     DEd       Declination (1950)\n"
        "  27- 28  I2    arcmin  DEm       Declination (1950)\n"
        "  30- 34  F5.2  arcsec  DEs       Declination (1950)\n"
        "  36- 42  F7.2  mCrab   Flux      ?=-99 Mean flux, which was\n"
        f"                                    measured in 2000 (1)\n{rule}"
        f"Note (1): Variable.\n{rule}{''.join(rows)}"
    ).encode()


TEXT_FORMATS = {
    "ecsv": lambda: written(in_radians(), "ascii.ecsv"),
    "ecsv-commas": lambda: written(in_radians(), "ascii.ecsv", delimiter=","),
    "votable": lambda: written(in_radians(), "votable"),
    "ipac": lambda: written(in_radians(), "ascii.ipac"),
    "mrt": lambda: written(in_radians(), "ascii.mrt"),
    "cds": cds_b1950,
    "vizier-tabs": vizier,
    "vizier-bars": lambda: vizier("|"),
    "vizier-semicolons": lambda: vizier(";"),
    "heasarc": heasarc_batch,
    "tdat": heasarc_tdat,
    "ruled": lambda: written(sources(), "ascii.fixed_width_two_line"),
}
