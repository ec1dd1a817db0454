"""What any packet file would change."""

from itertools import pairwise

from retrigger.errors import InputError
from retrigger.frozen import Frozen
from retrigger.inputs.text import refuse_oversize
from retrigger.inputs.validation import validate
from retrigger.parameters.model import ParameterSet, Storage
from retrigger.telecommand.changes import Change, describe_settings
from retrigger.telecommand.dictionary import Dictionary
from retrigger.telecommand.leaves import EXCLUDED_PIXELS, overlay
from retrigger.telecommand.listing import read_stream
from retrigger.telecommand.packets import SEQUENCE_COUNTS, decode_packets, settings_of
from retrigger.telecommand.state import Configuration, OnboardState

MAX_STREAM_BYTES = 4 * 2**20


class Decoded(Frozen):
    dictionary: str
    notice: str
    packet_count: int
    size_bytes: int
    changes: tuple[Change, ...]
    warnings: tuple[str, ...]


def decode_file(
    data: bytes, source: str, dictionary: Dictionary, baseline: Configuration | None
) -> Decoded:
    """Each setting of a packet file or hex listing, beside the baseline's value if one is given."""
    refuse_oversize(data, source, MAX_STREAM_BYTES)
    stream = read_stream(data, source)
    packets = decode_packets(stream, dictionary, source)
    settings = settings_of(packets)
    counts = [packet.sequence_count for packet in packets]
    warnings = [
        f"The sequence count jumps from {first} to {second}: a packet may be missing or repeated."
        for first, second in pairwise(counts)
        if second != (first + 1) % SEQUENCE_COUNTS
    ][:10]
    if counts[0] != 0:
        warnings.append(f"The first sequence count is {counts[0]}: packets may be missing.")
    if baseline:
        baseline = baseline.rounded(dictionary)
        state = OnboardState.of(baseline, dictionary).after(settings)
        warnings += _inconsistencies(baseline.parameters, state)
    return Decoded(
        dictionary=dictionary.name,
        notice=dictionary.notice,
        packet_count=len(packets),
        size_bytes=len(stream),
        changes=tuple(describe_settings(settings, baseline, dictionary)),
        warnings=tuple(warnings),
    )


def _inconsistencies(baseline: ParameterSet, state: OnboardState) -> list[str]:
    """Values that are each in range may still clash, as the two ends of a strip can."""
    # The storage floors are the ground's own choice, and are no reason to fault a threshold.
    floors = Storage.model_json_schema()["properties"]
    values: dict[str, object] = {
        f"storage.{name}": floors[name].get("minimum", floors[name].get("ge"))
        for name in ("peak_floor_snr", "excess_floor_snr")
    }
    values |= {**state.values, EXCLUDED_PIXELS: sorted(state.excluded)}
    try:
        validate(ParameterSet, overlay(baseline, values), "")
    except InputError as refusal:
        return [f"The result would not be a valid parameter set: {refusal.cause}."]
    return []
