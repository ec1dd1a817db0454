"""The whole XTCE file."""

from collections.abc import Iterable
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from retrigger.telecommand.dictionary import Dictionary
from retrigger.telecommand.packets import Packet
from retrigger.telecommand.xtce.containers import telemetry_metadata
from retrigger.telecommand.xtce.meta_commands import command_metadata

NAMESPACE = "http://www.omg.org/spec/XTCE/20180204"


def dictionary_to_xtce(dictionary: Dictionary, packets: Iterable[Packet] = ()) -> str:
    """Every command, and how to decode a packet of one command or one laid out like `packets`."""
    root = Element("SpaceSystem", xmlns=NAMESPACE, name="Retrigger")
    root.set("shortDescription", _printable(dictionary.name))
    SubElement(root, "LongDescription").text = _printable(dictionary.notice)
    version = dictionary.content_hash[:12]
    SubElement(root, "Header", version=version, validationStatus="Unknown")
    root.append(telemetry_metadata(dictionary, packets))
    root.append(command_metadata(dictionary))
    indent(root, space=" ")
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


def _printable(text: str) -> str:
    """XML has no way to write most control characters."""
    return "".join(character if character.isprintable() else " " for character in text)
