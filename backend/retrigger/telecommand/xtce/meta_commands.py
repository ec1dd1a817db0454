"""Each command as an XTCE MetaCommand: a whole packet that holds that one command.

The sequence count and the checksum are arguments, which a ground system fills in as it sends.
"""

from xml.etree.ElementTree import Element, SubElement

from retrigger.telecommand import checksums
from retrigger.telecommand.definitions import Definition
from retrigger.telecommand.dictionary import Dictionary
from retrigger.telecommand.encoding import size_of
from retrigger.telecommand.framing import BitField, PacketLayout
from retrigger.telecommand.xtce.data_types import TypeSet

# With a hyphen, which no command's name can have.
_BASE = "any-command"


def command_metadata(dictionary: Dictionary) -> Element:
    types, commands = TypeSet("Argument"), Element("MetaCommandSet")
    commands.append(_base_command(dictionary.packets, types))
    commands.extend(_command(each, dictionary.packets, types) for each in dictionary.commands)
    metadata = Element("CommandMetaData")
    metadata.extend([types.element, commands])
    return metadata


def _base_command(layout: PacketLayout, types: TypeSet) -> Element:
    """All that comes before a command's own arguments."""
    command = Element("MetaCommand", name=_BASE, abstract="true")
    arguments = SubElement(command, "ArgumentList")
    entries = SubElement(SubElement(command, "CommandContainer", name=_BASE), "EntryList")
    count = [BitField("count", 8 * layout.count_bytes, 1)] if layout.count_bytes else []
    identifier = BitField("id", 8 * size_of(layout.id_type), None)
    for name, bits, value in (*layout.fields, *count, identifier):
        if value is None:
            kind = types.unsigned(bits)
            SubElement(arguments, "Argument", name=name, argumentTypeRef=kind, initialValue="0")
            SubElement(entries, "ArgumentRefEntry", argumentRef=name)
        else:
            digits = value.to_bytes((bits + 7) // 8, "big").hex().upper()
            size = str(bits)
            SubElement(entries, "FixedValueEntry", name=name, binaryValue=digits, sizeInBits=size)
    return command


def _command(definition: Definition, layout: PacketLayout, types: TypeSet) -> Element:
    command = Element("MetaCommand", name=definition.name, shortDescription=definition.subject)
    base = SubElement(command, "BaseMetaCommand", metaCommandRef=_BASE)
    assigned = SubElement(base, "ArgumentAssignmentList")
    length = layout.length_field(size_of(layout.id_type) + definition.size_bytes)
    for name, value in (("length", length), ("id", definition.id)):
        SubElement(assigned, "ArgumentAssignment", argumentName=name, argumentValue=str(value))

    own = [{"name": each.name, "argumentTypeRef": types.of(each)} for each in definition.arguments]
    if size_bytes := checksums.checksum_bytes(layout.checksum):
        own.append(
            {
                "name": "checksum",
                "argumentTypeRef": types.unsigned(8 * size_bytes),
                "initialValue": "0",
                "shortDescription": f"The PUS {checksums.NAMES[layout.checksum]} of all before it",
            }
        )
    if own:
        SubElement(command, "ArgumentList").extend(Element("Argument", each) for each in own)
    container = SubElement(command, "CommandContainer", name=definition.name)
    entries = SubElement(container, "EntryList")
    entries.extend(Element("ArgumentRefEntry", argumentRef=each["name"]) for each in own)
    SubElement(container, "BaseContainer", containerRef=_BASE)
    return command
