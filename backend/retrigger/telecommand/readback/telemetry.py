"""Parameter reports as PUS telemetry: after its header, TM[20,2] is laid out like TC[20,3]."""

from retrigger.errors import InputError
from retrigger.telecommand.commands import decode_commands, settings_made_by
from retrigger.telecommand.dictionary import Dictionary
from retrigger.telecommand.encoding import size_of
from retrigger.telecommand.framing import PRIMARY_HEADER_BYTES
from retrigger.telecommand.packets import split_packets, without_checksum
from retrigger.telecommand.state import Setting

_DAMAGED = "Fetch the report again."
_MISMATCH = "Check `reports` in the dictionary against the mission's telemetry."
_IS_TELECOMMAND, _HAS_SECONDARY_HEADER, _APID = 0x1000, 0x0800, 0x07FF
_MAX_HEADER_BYTES = 64


def read_telemetry(
    stream: bytes, source: str, dictionary: Dictionary
) -> tuple[list[Setting], list[str]]:
    """The reports' settings, and notes. The other packets of a telemetry file are passed over."""
    layout = dictionary.reports
    apid = dictionary.packets.apid if layout.apid is None else layout.apid
    wanted = _kind_in_words(False, layout.service, layout.subtype, apid)
    settings: list[Setting] = []
    others = []
    for place, packet in split_packets(stream, source, _DAMAGED):
        if (kind := _kind_of(packet)) != wanted:
            others.append(kind)
            continue
        checksum = layout.checksum or dictionary.packets.checksum
        content = without_checksum(packet, checksum, place, f"{_DAMAGED} {_MISMATCH}")
        try:
            if packet[2] >> 6 != 0b11:
                raise ValueError("it is a segment of a larger packet")
            settings += _settings_in(content, layout.header_bytes, dictionary)
        except ValueError as failure:
            raise InputError(place, str(failure), _remedy(content, dictionary)) from None
    if not settings:
        found = f", only {', '.join(list(dict.fromkeys(others))[:3])}" if others else ""
        is_command = bool(others) and others[0].startswith("TC")
        remedy = "Telecommands are read by `decode`." if is_command else _MISMATCH
        raise InputError(source, f"it holds no values in a {wanted}{found}", remedy)
    notes = [f"{len(others)} packet(s) that are no {wanted} were passed over."] if others else []
    return settings, notes


def _settings_in(content: bytes, header_bytes: int, dictionary: Dictionary) -> list[Setting]:
    count_type = dictionary.reports.count_type or dictionary.packets.count_type
    count_bytes = 0 if count_type == "none" else size_of(count_type)
    data = content[PRIMARY_HEADER_BYTES + header_bytes :]
    commands = decode_commands(data, count_bytes, dictionary, is_report=True)
    return [setting for command in commands for setting in settings_made_by(command)]


def _remedy(content: bytes, dictionary: Dictionary) -> str:
    """Missions differ most in the length of their time, so say which header would fit."""
    for header_bytes in range(3, _MAX_HEADER_BYTES + 1):
        try:
            fits = bool(_settings_in(content, header_bytes, dictionary))
        except ValueError:
            continue
        if fits and header_bytes != dictionary.reports.header_bytes:
            return (
                f"It could be read if its PUS header, time included, has {header_bytes} bytes. "
                f"If so, put `reports: {{header_bytes: {header_bytes}}}` in the dictionary."
            )
    return _MISMATCH


def _kind_of(packet: bytes) -> str:
    identity = int.from_bytes(packet[:2], "big")
    if not identity & _HAS_SECONDARY_HEADER or len(packet) < PRIMARY_HEADER_BYTES + 3:
        return f"a packet of APID 0x{identity & _APID:03X} with no PUS header"
    _, service, subtype = packet[PRIMARY_HEADER_BYTES : PRIMARY_HEADER_BYTES + 3]
    return _kind_in_words(bool(identity & _IS_TELECOMMAND), service, subtype, identity & _APID)


def _kind_in_words(is_telecommand: bool, service: int, subtype: int, apid: int) -> str:
    return f"{'TC' if is_telecommand else 'TM'}[{service},{subtype}] of APID 0x{apid:03X}"
