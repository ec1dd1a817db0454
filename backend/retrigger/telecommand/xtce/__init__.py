"""A dictionary as XTCE 1.2 (CCSDS 660.0-B-2), which ground systems import.

Read `document`, then its two halves: `meta_commands` for a system that encodes commands, and
`containers` for one that decodes packets. Both take their types from `data_types`.
"""

from retrigger.telecommand.xtce.document import dictionary_to_xtce

__all__ = ["dictionary_to_xtce"]
