"""The dictionary: which parameters live on board, and how each is addressed and encoded."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import ConfigDict, Field, model_validator

from retrigger.frozen import ADDED, Frozen
from retrigger.inputs.validation import nearest_name
from retrigger.telecommand import leaves
from retrigger.telecommand.encoding import Encoding, Unsigned, largest, size_of

# The primary header, the PUS-C secondary header and the CRC.
PACKET_OVERHEAD_BYTES = 6 + 5 + 2

Identifier = Annotated[int, Field(ge=0, strict=True)]


class PacketLayout(Frozen):
    apid: int = Field(ge=0, le=0x7FE)
    max_packet_bytes: int = Field(le=65_542)
    service: int = Field(20, ge=1, le=255)
    subtype: int = Field(3, ge=1, le=255)
    source_id: int = Field(0, ge=0, le=0xFFFF)
    acknowledgements: int = Field(0b1001, ge=0, le=0b1111)
    count_type: Unsigned = "uint8"
    id_type: Unsigned = "uint16"

    @property
    def room_bytes(self) -> int:
        """What one packet has for ids and values."""
        return self.max_packet_bytes - PACKET_OVERHEAD_BYTES - size_of(self.count_type)


class Entry(Encoding):
    """A parameter, or a table of them whose ids count up from `id`, row by row."""

    name: str
    id: Identifier


class PixelTable(Frozen):
    exclude_id: Identifier
    include_id: Identifier
    capacity: int = Field(ge=0)
    row: Encoding
    column: Encoding


class EfficiencyLayout(Frozen):
    """How a strip's efficiency table is sent, a run of pixels along a row at a time."""

    run_id: Identifier
    run_pixels: int = Field(ge=1, le=255)
    rows: int = Field(ge=1, le=255)
    columns: int = Field(ge=1, le=255)
    value: Encoding


class SourceTable(Frozen):
    put_id: Identifier
    remove_id: Identifier
    capacity: int = Field(ge=0)
    name_bytes: int = Field(ge=1, le=320)
    ra_deg: Encoding
    dec_deg: Encoding
    flux_mcrab: Encoding
    photon_index: Encoding
    flare_mcrab: Encoding

    @property
    def encodings(self) -> dict[str, Encoding]:
        return {name: value for name, value in self if isinstance(value, Encoding)}


class Slot(NamedTuple):
    leaf: str
    id: int
    encoding: Encoding


class Dictionary(Frozen):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    format_version: Literal[1] = 1
    name: str = Field(min_length=1, max_length=100, pattern=r"^[^\x00-\x1f]*$")
    notice: str = Field("", max_length=1000, description="Shown wherever the packets are")
    packets: PacketLayout
    parameters: tuple[Entry, ...] = Field(max_length=2000)
    ground_only: tuple[str, ...] = Field((), max_length=2000)
    excluded_pixels: PixelTable | None = None
    catalogue: SourceTable | None = None
    efficiency_tables: Annotated[EfficiencyLayout | None, ADDED] = None

    @cached_property
    def slots(self) -> Mapping[str, Slot]:
        """The on-board leaves, in the order in which they are sent."""
        slots: dict[str, Slot] = {}
        for entry in self.parameters:
            covered = [leaf for leaf in leaves.default_leaves() if leaves.covers(entry.name, leaf)]
            # An entry that names a section of one parameter goes on meaning that one.
            covered = [leaf for leaf in covered if not leaves.is_added(leaf)] or covered
            if len(set(map(leaves.field_name, covered))) != 1:
                names = set(map(leaves.field_name, leaves.default_leaves()))
                nearest = nearest_name(entry.name, sorted(names))
                raise ValueError(f"{entry.name!r} is not a parameter (the nearest is {nearest!r})")
            _check_kind(entry, covered[0])
            for offset, leaf in enumerate(covered):
                if leaf in slots or self.is_marked_ground_only(leaf):
                    raise ValueError(f"{leaf} is listed twice")
                slots[leaf] = Slot(leaf, entry.id + offset, entry)
        return slots

    @cached_property
    def unlisted_leaves(self) -> tuple[str, ...]:
        """Those that are neither sent nor marked as ground-only."""
        sent = {*self.slots, *([leaves.EXCLUDED_PIXELS] if self.excluded_pixels else [])}
        if self.efficiency_tables:
            sent.add(leaves.EFFICIENCY_TABLES)
        return tuple(
            leaf
            for leaf in (*leaves.default_leaves(), *leaves.LISTS)
            if leaf not in sent and not self.is_marked_ground_only(leaf)
        )

    def extends(self, earlier: "Dictionary") -> bool:
        """Whether all that `earlier` can send has the same bytes and meaning here."""
        return (
            self.packets == earlier.packets
            and all(self.slots.get(leaf) == slot for leaf, slot in earlier.slots.items())
            and earlier.excluded_pixels in (None, self.excluded_pixels)
            and earlier.efficiency_tables in (None, self.efficiency_tables)
            and earlier.catalogue in (None, self.catalogue)
        )

    def is_marked_ground_only(self, leaf: str) -> bool:
        return any(leaves.covers(name, leaf) for name in self.ground_only)

    @model_validator(mode="after")
    def _check_ids_and_sizes(self) -> Self:
        users = [(slot.id, slot.leaf, slot.encoding.size_bytes) for slot in self.slots.values()]
        if pixels := self.excluded_pixels:
            if self.is_marked_ground_only(leaves.EXCLUDED_PIXELS):
                raise ValueError(f"{leaves.EXCLUDED_PIXELS} is both sent and ground-only")
            if not (pixels.row.is_numeric and pixels.column.is_numeric):
                raise ValueError("excluded_pixels: row and column must be numbers")
            size = pixels.row.size_bytes + pixels.column.size_bytes
            users += [(i, "excluded_pixels", size) for i in (pixels.exclude_id, pixels.include_id)]
        if sources := self.catalogue:
            if not all(encoding.is_numeric for encoding in sources.encodings.values()):
                raise ValueError("catalogue: every field must be a number")
            size = sources.name_bytes + sum(e.size_bytes for e in sources.encodings.values())
            users += [(i, "catalogue", size) for i in (sources.put_id, sources.remove_id)]
        if tables := self.efficiency_tables:
            if self.is_marked_ground_only(leaves.EFFICIENCY_TABLES):
                raise ValueError(f"{leaves.EFFICIENCY_TABLES} is both sent and ground-only")
            if not tables.value.is_numeric or tables.value.round(1.0) != 1:
                raise ValueError("efficiency_tables: value must be a number, and carry 1 exactly")
            if tables.columns % tables.run_pixels:
                raise ValueError("efficiency_tables: columns must be a multiple of run_pixels")
            size = 3 + tables.run_pixels * tables.value.size_bytes
            users.append((tables.run_id, "efficiency_tables", size))
        owners: dict[int, str] = {}
        for identifier, name, size in users:
            if identifier in owners:
                raise ValueError(f"{owners[identifier]} and {name} share the id {identifier:#x}")
            if identifier > largest(self.packets.id_type):
                raise ValueError(f"the id of {name} does not fit a {self.packets.id_type}")
            if size_of(self.packets.id_type) + size > self.packets.room_bytes:
                raise ValueError(f"max_packet_bytes leaves no room for {name}")
            owners[identifier] = name
        return self


def _check_kind(entry: Entry, leaf: str) -> None:
    default, unit = leaves.default_leaves()[leaf], leaves.unit_of(leaf)
    if isinstance(default, bool) != (entry.type == "bool"):
        raise ValueError(f"{entry.name}: switches, and only switches, have the type bool")
    choices = leaves.choices_of(leaf)
    if bool(choices) != bool(entry.choices) or not set(entry.choices or ()) <= set(choices):
        raise ValueError(f"{entry.name} takes choices among: {', '.join(choices) or 'none at all'}")
    if entry.absent is not None:
        raise ValueError(f"{entry.name} always has a value, so it takes no `absent`")
    if entry.unit != unit:
        raise ValueError(
            f"{entry.name} has the unit {unit!r}, not {entry.unit!r} (give the scale in {unit!r})"
        )
