"""The telecommands as XTCE containers, with which a reader of telemetry can check them.

What follows an id depends on that id. XTCE says so by inheritance, which branches and cannot loop,
so no finite file describes every packet of many commands to a simple reader. The containers form a
tree of id sequences instead: every command alone, and the packets that the file is asked to cover.
Each id is checked on the way down, so any other packet is unrecognised, and never misread.
"""

from collections.abc import Iterable
from xml.etree.ElementTree import Element, SubElement

from retrigger.telecommand.checksums import checksum_bytes
from retrigger.telecommand.definitions import Definition
from retrigger.telecommand.dictionary import Dictionary
from retrigger.telecommand.encoding import size_of
from retrigger.telecommand.packets import Packet
from retrigger.telecommand.xtce.data_types import TypeSet

ROOT = "CCSDSPacket"
# The names under which readers expect the primary header.
_CUSTOMARY_NAMES = {
    "version": "VERSION",
    "packet_type": "TYPE",
    "has_secondary_header": "SEC_HDR_FLG",
    "apid": "PKT_APID",
    "sequence_flags": "SEQ_FLGS",
    "sequence_count": "SRC_SEQ_CTR",
    "length": "PKT_LEN",
}


def telemetry_metadata(dictionary: Dictionary, packets: Iterable[Packet]) -> Element:
    tree = _ContainerTree(dictionary)
    for definition in dictionary.commands:
        tree.add([definition])
    for packet in packets:
        tree.add([command.definition for command in packet.commands])
    metadata = Element("TelemetryMetaData")
    metadata.extend([tree.types.element, tree.parameters, tree.containers])
    return metadata


class _ContainerTree:
    """Each container reads one command's arguments, and then the next id or the checksum.

    A value is named COMMAND-argument; from a command's second use in a packet, COMMAND-2-argument.
    """

    def __init__(self, dictionary: Dictionary) -> None:
        self.types = TypeSet("Parameter")
        self.parameters, self.containers = Element("ParameterSet"), Element("ContainerSet")
        self._layout = layout = dictionary.packets
        self._declared: set[str] = set()
        self._names: dict[tuple[str, int, int], str] = {}

        header = [self._field(_CUSTOMARY_NAMES.get(f.name, f.name), f.bits) for f in layout.fields]
        if layout.count_bytes:
            header.append(self._field("count", 8 * layout.count_bytes))
        self._container(ROOT, [*header, self._id(1)], is_abstract=True)

    def add(self, sequence: list[Definition]) -> None:
        """The containers for a packet of these commands, as far as they are not yet there."""
        parent = ROOT
        for position, definition in enumerate(sequence, 1):
            key = (parent, len(sequence), definition.id)
            if key not in self._names:
                self._names[key] = self._add_step(parent, sequence, position)
            parent = self._names[key]

    def _add_step(self, parent: str, sequence: list[Definition], position: int) -> str:
        layout, definition = self._layout, sequence[position - 1]
        uses = sequence[:position].count(definition)
        prefix = definition.name if uses == 1 else f"{definition.name}-{uses}"
        entries = [
            self._parameter(f"{prefix}-{argument.name}", self.types.of(argument))
            for argument in definition.arguments
        ]
        is_last = position == len(sequence)
        if not is_last:
            entries.append(self._id(position + 1))
        elif size_bytes := checksum_bytes(layout.checksum):
            entries.append(self._field("checksum", 8 * size_bytes))

        conditions = {self._id(position): definition.id}
        if parent == ROOT:
            conditions |= {"TYPE": 1, "PKT_APID": layout.apid}
            conditions |= {"service": layout.service, "subtype": layout.subtype}
            conditions |= {"count": len(sequence)} if layout.count_bytes else {}
        name = f"{definition.name}-{'alone' if len(sequence) == 1 else len(self._names)}"
        container = self._container(name, entries, is_abstract=not is_last)
        base = SubElement(container, "BaseContainer", containerRef=parent)
        comparisons = SubElement(SubElement(base, "RestrictionCriteria"), "ComparisonList")
        for parameter, value in conditions.items():
            SubElement(comparisons, "Comparison", parameterRef=parameter, value=str(value))
        return name

    def _container(self, name: str, parameters: list[str], is_abstract: bool) -> Element:
        abstract = str(is_abstract).lower()
        container = SubElement(self.containers, "SequenceContainer", name=name, abstract=abstract)
        entries = SubElement(container, "EntryList")
        entries.extend(Element("ParameterRefEntry", parameterRef=each) for each in parameters)
        return container

    def _id(self, position: int) -> str:
        return self._field(f"id-{position}", 8 * size_of(self._layout.id_type))

    def _field(self, name: str, bits: int) -> str:
        return self._parameter(name, self.types.unsigned(bits))

    def _parameter(self, name: str, type_name: str) -> str:
        if name not in self._declared:
            self._declared.add(name)
            SubElement(self.parameters, "Parameter", name=name, parameterTypeRef=type_name)
        return name
