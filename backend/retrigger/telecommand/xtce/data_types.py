"""Encodings as XTCE types. Arguments and parameters have the same ones, under other tags."""

from math import ceil, floor
from typing import Literal
from xml.etree.ElementTree import Element, SubElement

from retrigger.telecommand.definitions import Argument
from retrigger.telecommand.encoding import Encoding, Text
from retrigger.telecommand.leaves import field_name


class TypeSet:
    """A ParameterTypeSet or an ArgumentTypeSet, which gains each type when it is first named."""

    def __init__(self, role: Literal["Parameter", "Argument"]) -> None:
        self.element = Element(f"{role}TypeSet")
        self._role = role
        self._names: dict[tuple[str, str], str] = {}

    def unsigned(self, bits: int) -> str:
        """The name of a plain type, for the fields of a header."""
        key = (f"unsigned_{bits}", "")
        if key not in self._names:
            self._names[key] = key[0]
            kind = self._add("Integer", key[0], signed="false")
            SubElement(kind, "IntegerDataEncoding", sizeInBits=str(bits), encoding="unsigned")
        return key[0]

    def of(self, argument: Argument) -> str:
        """The name of an argument's type. A table's elements share one, unless encoded apart."""
        stem, encoding = field_name(argument.subject).replace(".", "_"), argument.encoding
        key = (stem, repr(encoding))
        if key not in self._names:
            earlier = sum(other == stem for other, _ in self._names)
            self._names[key] = name = f"{stem}_{earlier + 1}" if earlier else stem
            if isinstance(encoding, Text):
                self._add_text(name, encoding)
            elif encoding.is_numeric:
                self._add_number(name, encoding)
            else:
                self._add_choice(name, encoding)
        return self._names[key]

    def _add(self, family: str, name: str, unit: str = "", **attributes: str) -> Element:
        kind = SubElement(self.element, f"{family}{self._role}Type", attributes, name=name)
        if unit:
            SubElement(SubElement(kind, "UnitSet"), "Unit").text = unit
        return kind

    def _add_text(self, name: str, text: Text) -> None:
        kind = self._add("String", name, shortDescription="Padded with zero bytes")
        size = SubElement(SubElement(kind, "StringDataEncoding", encoding="UTF-8"), "SizeInBits")
        SubElement(SubElement(size, "Fixed"), "FixedValue").text = str(8 * text.size_bytes)
        SubElement(size, "TerminationChar").text = "00"

    def _add_choice(self, name: str, encoding: Encoding) -> None:
        kind = self._add("Enumerated" if encoding.choices else "Boolean", name)
        _add_raw_form(kind, encoding)
        if encoding.choices:
            choices = SubElement(kind, "EnumerationList")
            for label, code in encoding.choices.items():
                SubElement(choices, "Enumeration", value=str(code), label=label)

    def _add_number(self, name: str, encoding: Encoding) -> None:
        assert encoding.range
        ranges = [encoding.range]
        if is_whole := not encoding.is_float and encoding.scale == 1:
            is_signed = str(encoding.type.startswith("int")).lower()
            kind = self._add("Integer", name, encoding.unit, signed=is_signed)
        else:
            kind = self._add("Float", name, encoding.unit, sizeInBits="64")
        if encoding.absent is not None:
            kind.set("shortDescription", f"The raw value {encoding.absent:g} stands for none")
            ranges.append((encoding.absent * encoding.scale,) * 2)
        raw_form = _add_raw_form(kind, encoding)
        if encoding.scale != 1:
            line = SubElement(SubElement(raw_form, "DefaultCalibrator"), "PolynomialCalibrator")
            SubElement(line, "Term", coefficient="0", exponent="0")
            SubElement(line, "Term", coefficient=repr(encoding.scale), exponent="1")
        if self._role == "Argument":  # only what is about to be sent can be refused
            allowed = SubElement(kind, "ValidRangeSet")
            for low, high in ranges:
                ends = (ceil(low), floor(high)) if is_whole else (low, high)
                SubElement(
                    allowed, "ValidRange", minInclusive=repr(ends[0]), maxInclusive=repr(ends[1])
                )


def _add_raw_form(kind: Element, encoding: Encoding) -> Element:
    bits = str(8 * encoding.size_bytes)
    if encoding.is_float:
        return SubElement(kind, "FloatDataEncoding", sizeInBits=bits, encoding="IEEE754_1985")
    form = "twosComplement" if encoding.type.startswith("int") else "unsigned"
    return SubElement(kind, "IntegerDataEncoding", sizeInBits=bits, encoding=form)
