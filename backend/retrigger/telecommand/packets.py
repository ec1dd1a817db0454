"""Settings in CCSDS space packets, as PUS-C telecommands that each end with a CRC-16."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from spacepackets.ccsds.spacepacket import CCSDS_HEADER_LEN, PacketType, SequenceFlags
from spacepackets.ecss.tc import InvalidTcCrc16Error, PusTc

from retrigger.errors import InputError
from retrigger.telecommand.dictionary import PACKET_OVERHEAD_BYTES, Dictionary, PacketLayout
from retrigger.telecommand.encoding import largest, size_of
from retrigger.telecommand.settings_codec import decode_settings, encode_setting
from retrigger.telecommand.state import Setting

SEQUENCE_COUNTS = 2**14

_DAMAGED = "Fetch the file again, and check it against its package's SHA256SUMS."
_MISMATCH = "Check that it is the right file, and decode it with the dictionary that built it."


@dataclass(frozen=True)
class Packet:
    data: bytes
    sequence_count: int
    settings: tuple[Setting, ...]


def encode_packets(settings: Iterable[Setting], dictionary: Dictionary, source: str) -> bytes:
    """As few packets as hold the settings in order. A setting is never split between two."""
    layout = dictionary.packets
    try:
        encoded = [encode_setting(setting, dictionary) for setting in settings]
    except ValueError as failure:
        remedy = "Change it, or use a dictionary that can carry it."
        raise InputError(source, str(failure), remedy) from None
    telecommands = (
        PusTc(
            service=layout.service,
            message_subtype=layout.subtype,
            apid=layout.apid,
            seq_count=number % SEQUENCE_COUNTS,
            source_id=layout.source_id,
            ack_flags=layout.acknowledgements,
            app_data=len(batch).to_bytes(size_of(layout.count_type), "big") + b"".join(batch),
        )
        for number, batch in enumerate(_batches(encoded, layout))
    )
    return b"".join(telecommand.pack() for telecommand in telecommands)


def decode_packets(stream: bytes, dictionary: Dictionary, source: str) -> list[Packet]:
    """Every packet of a stream. One fault refuses the whole stream."""
    packets: list[Packet] = []
    offset = 0
    while offset < len(stream):
        place = f"{source}: packet {len(packets) + 1} (at byte {offset})"
        data = _next_packet(stream, offset, place)
        try:
            telecommand = PusTc.unpack(data)
            _check_headers(telecommand, dictionary.packets)
            settings = decode_settings(bytes(telecommand.app_data), dictionary)
        except InvalidTcCrc16Error:
            raise InputError(place, "bad CRC, so its bytes have changed", _DAMAGED) from None
        except ValueError as failure:
            raise InputError(place, str(failure), _MISMATCH) from None
        packets.append(Packet(data, telecommand.seq_count, tuple(settings)))
        offset += len(data)
    return packets


def settings_of(packets: Iterable[Packet]) -> list[Setting]:
    return [setting for packet in packets for setting in packet.settings]


def _batches(encoded: list[bytes], layout: PacketLayout) -> Iterator[list[bytes]]:
    batch: list[bytes] = []
    used_bytes = 0
    for item in encoded:
        if used_bytes + len(item) > layout.room_bytes or len(batch) == largest(layout.count_type):
            yield batch
            batch, used_bytes = [], 0
        batch.append(item)
        used_bytes += len(item)
    if batch:
        yield batch


def _next_packet(stream: bytes, offset: int, place: str) -> bytes:
    header = stream[offset : offset + CCSDS_HEADER_LEN]
    if header[0] >> 5:
        raise InputError(place, "this is not a CCSDS space packet", _MISMATCH)
    if len(header) < CCSDS_HEADER_LEN:
        raise InputError(place, "truncated inside its header", _DAMAGED)
    size = CCSDS_HEADER_LEN + int.from_bytes(header[4:], "big") + 1
    data = stream[offset : offset + size]
    if len(data) < size:
        raise InputError(place, f"truncated after {len(data)} of its {size} bytes", _DAMAGED)
    if size < PACKET_OVERHEAD_BYTES:
        raise InputError(place, f"{size} bytes are too few for a PUS-C telecommand", _DAMAGED)
    return data


def _check_headers(telecommand: PusTc, layout: PacketLayout) -> None:
    header = telecommand.sp_header
    if header.packet_type != PacketType.TC or not header.sec_header_flag:
        raise ValueError("it is not a PUS telecommand")
    if header.seq_flags != SequenceFlags.UNSEGMENTED:
        raise ValueError("it is a segment of a larger packet")
    if header.apid != layout.apid:
        raise ValueError(f"its APID is 0x{header.apid:03X}, not 0x{layout.apid:03X}")
    kind = telecommand.service, telecommand.message_subtype
    if kind != (layout.service, layout.subtype):
        raise ValueError(
            f"it is TC[{kind[0]},{kind[1]}], not TC[{layout.service},{layout.subtype}]"
        )
    if telecommand.packet_len > layout.max_packet_bytes:
        raise ValueError(f"it is longer than the maximum of {layout.max_packet_bytes} bytes")
