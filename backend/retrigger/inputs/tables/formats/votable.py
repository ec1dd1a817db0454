"""VOTable, the Virtual Observatory's XML, with its rows as text or in binary."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from retrigger.errors import InputError
from retrigger.inputs.tables.formats.fixed_width import is_null
from retrigger.inputs.tables.formats.votable_binary import binary_rows
from retrigger.inputs.tables.frames import Frame, declared_frame
from retrigger.inputs.tables.sheet import Heading, Record, Sheet, too_many_rows
from retrigger.inputs.tables.units import plain_unit
from retrigger.inputs.text import quote

MAX_TABLES = 1_000
JD_OF_MJD_ZERO = 2_400_000.5

_DECLARATION = re.compile(r"<\?xml[^>]*>", re.IGNORECASE)
_FETCH_AGAIN = "Fetch it again, as a VOTable."


def sheets(text: str, source: str, max_rows: int) -> Iterator[Sheet]:
    root = _parse(text, source, max_rows)
    for info in root.iter("INFO"):
        if info.get("name") == "QUERY_STATUS" and info.get("value", "").upper() == "ERROR":
            cause = f"it reports that the query failed: {quote((info.text or '').strip(), 200)}"
            raise InputError(source, cause, "Correct the query and fetch the table again.")
    is_cut = any(info.get("value", "").upper() == "OVERFLOW" for info in root.iter("INFO"))
    notes = ["The archive says that it left out rows past its own limit."] if is_cut else []
    systems = {each.get("id"): each for tag in ("COOSYS", "TIMESYS") for each in root.iter(tag)}
    keywords = _keywords(root)
    for _, table in zip(range(MAX_TABLES), root.iter("TABLE"), strict=False):
        fields = table.findall("FIELD")
        headings = [_heading(field, systems.get(field.get("ref", "")), source) for field in fields]
        records = partial(_records, table, fields, source)
        yield Sheet("VOTable", headings, records, keywords, place_word="row", notes=notes)


def _parse(text: str, source: str, max_rows: int) -> Element:
    """With tags in upper case and no namespace, and the attributes' names in lower case."""
    if re.match(r"<(!doctype html|html)", text.lstrip()[:20], re.IGNORECASE):
        raise InputError(source, "it is a web page, not a table", "Save the table itself.")
    if "<!ENTITY" in text or "<!ATTLIST" in text:  # which can expand a small file without bound
        raise InputError(source, "it defines XML entities", "Save it as a plain VOTable.")
    if text.count("<TR") + text.count("<tr") > max_rows + MAX_TABLES:
        raise too_many_rows(source, max_rows)
    try:
        root = ElementTree.fromstring(_DECLARATION.sub("", text, count=1))
    except ElementTree.ParseError as failure:
        cause = f"its XML is damaged or cut short ({failure})"
        raise InputError(source, cause, _FETCH_AGAIN) from None
    plain_tags: dict[str, str] = {}
    for element in root.iter():
        if element.tag not in plain_tags:
            plain_tags[element.tag] = element.tag.rpartition("}")[2].upper()
        element.tag = plain_tags[element.tag]
        if attributes := element.items():
            element.attrib = {name.casefold(): value for name, value in attributes}
    if root.tag != "VOTABLE":
        raise InputError(source, "it is XML, but not a VOTable", _FETCH_AGAIN)
    return root


def _frame(system: Element) -> Frame | None:
    return declared_frame(system.get("system", "eq_FK5"), system.get("equinox", ""))


def _keywords(root: Element) -> dict[str, str]:
    """What holds for the columns that refer to no system of their own."""
    keywords = {each.get("name", "").upper(): each.get("value", "") for each in root.iter("PARAM")}
    equatorial = {frame for each in root.iter("COOSYS") if (frame := _frame(each))}
    equatorial = {frame for frame in equatorial if frame.is_equatorial}
    if len(equatorial) == 1:
        system, year = equatorial.pop()
        keywords |= {"RADESYS": system, "EQUINOX": f"{year:g}" if year else ""}
    return keywords


def _heading(field: Element, system: Element | None, source: str) -> Heading:
    frame, scale, origin_mjd = None, "", None
    if system is not None and system.tag == "COOSYS":
        frame = _frame(system)
    elif system is not None:
        scale, origin = system.get("timescale", ""), system.get("timeorigin", "").upper()
        origins = {"": None, "MJD-ORIGIN": 0.0, "JD-ORIGIN": -JD_OF_MJD_ZERO}
        try:
            origin_mjd = origins[origin] if origin in origins else float(origin) - JD_OF_MJD_ZERO
        except ValueError:
            cause = f"its time origin {quote(origin)} is not a Julian day"
            raise InputError(source, cause, "Correct it.") from None
    return Heading(
        name=field.get("name") or field.get("id", ""),
        unit=plain_unit(field.get("unit", "")),
        ucd=field.get("ucd", ""),
        description=field.findtext("DESCRIPTION", ""),
        frame=frame,
        time_scale="" if scale.upper() == "UNKNOWN" else scale,
        time_origin_mjd=origin_mjd,
    )


def _records(
    table: Element, fields: Sequence[Element], source: str, places: Sequence[int]
) -> Iterator[Record]:
    nulls = [
        (index, null)
        for index, place in enumerate(places)
        for values in fields[place].findall("VALUES")
        if (null := values.get("null"))
    ]
    for number, cells in enumerate(_rows(table, fields, source, places), 1):
        for index, null in nulls:
            if is_null(cells[index], null):
                cells[index] = ""
        yield number, cells


def _rows(
    table: Element, fields: Sequence[Element], source: str, places: Sequence[int]
) -> Iterator[list[str]]:
    data = table.find("DATA/*")
    if data is None:
        return
    if data.tag == "TABLEDATA":
        for number, row in enumerate(data, 1):
            if len(row) != len(fields):
                cause = f"row {number} has {len(row)} values under {len(fields)} fields"
                raise InputError(source, cause, _FETCH_AGAIN)
            yield [(row[place].text or "").strip() for place in places]
        return
    stream = data.find("STREAM")
    if data.tag not in ("BINARY", "BINARY2") or stream is None or stream.get("href"):
        cause = "its rows are in another file, or in FITS form"
        raise InputError(source, cause, "Save it with TABLEDATA or BINARY2 serialisation.")
    yield from binary_rows(stream.text or "", fields, data.tag == "BINARY2", source, places)
