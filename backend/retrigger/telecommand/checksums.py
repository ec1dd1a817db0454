"""The packet error control of PUS: either of the standard's two checksums, or none."""

from binascii import crc_hqx
from typing import Literal

Checksum = Literal["crc16", "iso", "none"]

NAMES: dict[Checksum, str] = {"crc16": "CRC", "iso": "ISO checksum", "none": ""}


def checksum_of(data: bytes, kind: Checksum) -> bytes:
    """What follows `data` at the end of its packet."""
    if kind == "crc16":  # CRC-16/CCITT-FALSE
        return crc_hqx(data, 0xFFFF).to_bytes(2, "big")
    return _iso_checksum(data) if kind == "iso" else b""


def checksum_bytes(kind: Checksum) -> int:
    return len(checksum_of(b"", kind))


def _iso_checksum(data: bytes) -> bytes:
    """Fletcher's two running sums, and the bytes that bring both to 0 modulo 255."""
    total = total_of_totals = 0
    for byte in data:
        total = (total + byte) % 255
        total_of_totals = (total_of_totals + total) % 255
    return bytes([-(total + total_of_totals) % 255 or 255, total_of_totals or 255])
