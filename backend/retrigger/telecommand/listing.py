"""Packets as an annotated hex listing, and back."""

import re
from collections.abc import Sequence

from retrigger.errors import InputError
from retrigger.inputs.text import decode_text, quote
from retrigger.telecommand.changes import describe_settings
from retrigger.telecommand.dictionary import Dictionary
from retrigger.telecommand.encoding import size_of
from retrigger.telecommand.packets import Packet
from retrigger.telecommand.settings_codec import encode_setting


def comment_lines(*texts: str) -> str:
    return "".join(f"# {' '.join(text.split())}\n" for text in texts if text)


def hex_listing(packets: Sequence[Packet], dictionary: Dictionary) -> str:
    """Every byte once, in order; whatever follows a # is a comment."""
    layout = dictionary.packets
    lines = []
    for number, packet in enumerate(packets, 1):
        data, offset = packet.data, 0
        fields = [
            (6, f"CCSDS header: APID 0x{layout.apid:03X}, sequence count {packet.sequence_count}"),
            (5, f"PUS-C header: TC[{layout.service},{layout.subtype}]"),
            (size_of(layout.count_type), f"number of settings: {len(packet.settings)}"),
        ]
        changes = describe_settings(packet.settings, None, dictionary)
        for setting, change in zip(packet.settings, changes, strict=True):
            size = len(encode_setting(setting, dictionary))
            fields.append((size, f"{change.name} = {change.new}"))
        lines.append(f"\n# Packet {number} of {len(packets)}, {len(data)} bytes")
        for size, meaning in (*fields, (2, "CRC-16")):
            lines.append(f"{data[offset : offset + size].hex(' ').upper():<18} # {meaning}")
            offset += size
    return "\n".join(lines) + "\n"


def read_stream(data: bytes, source: str) -> bytes:
    """The packets of a binary file or of a hex listing."""
    if not data:
        raise InputError(source, "it is empty", "Give a file of packets, such as update.bin.")
    if data[0] < 0x20 and data[0] not in b"\t\r\n":  # a space packet's version bits are zero
        return data
    if data.startswith(b"PK\x03\x04"):
        raise InputError(source, "it is a zip archive", "Unpack it, and give its update.bin.")
    remedy = "Give a file of packets such as update.bin, or its listing update.hex."
    try:
        lines = decode_text(data, source).split("\n")
    except InputError as refusal:
        cause = f"it does not begin with a packet and, as a hex listing, {refusal.cause}"
        raise InputError(source, cause, remedy) from None
    stream = bytearray()
    for number, line in enumerate(lines, 1):
        try:
            stream += bytes.fromhex(re.sub(r"\b0[xX]|[,:\s]", " ", line.partition("#")[0]))
        except ValueError:
            raise InputError(source, f"line {number}, {quote(line)}, is not hex", remedy) from None
    if not stream:
        raise InputError(source, "it holds no packet", remedy)
    return bytes(stream)
