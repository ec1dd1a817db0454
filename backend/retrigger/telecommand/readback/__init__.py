"""Checking a report from the satellite against what is recorded as on board.

Read `comparison`, then the two kinds of file: `telemetry` (TM[20,2] packets) and `value_table`.
"""

from retrigger.telecommand.readback.comparison import Readback, Report, compare, read_report

__all__ = ["Readback", "Report", "compare", "read_report"]
