"""A quality report for the terminal."""

from collections.abc import Sequence

from retrigger.dumps.dump import is_simulated
from retrigger.dumps.quality.accounting import Accounting
from retrigger.dumps.quality.report import QualityReport

SHOWN = 12


def format_report(report: QualityReport) -> str:
    origin = "simulated data" if is_simulated(report.origin) else f"origin {report.origin or '?'}"
    rows = {"read": report.rows_read}
    rows |= {f"dropped, {reason}": count for reason, count in report.rows_dropped.items()}
    rows |= {"kept": report.photons_kept, "in good time": report.photons_in_good_time}
    sections = {
        "Warnings": list(report.warnings),
        "Files": [
            f"{file.name}: {file.role}, {file.rows:,} rows"
            if file.used
            else f"{file.name}: not used, {file.remark}"
            for file in report.files
        ],
        "Rows": [f"{name:<32}{count:>14,}" for name, count in rows.items()],
        "Every second": format_accounting(report.accounting) if report.accounting else [],
        "Exposure after each cut": [f"{c.cut:<32}{c.seconds:>12,.2f} s" for c in report.exposure],
        f"Pointings: {len(report.pointings)}": [
            f"{each.start:.2f} to {each.stop:.2f}  RA {each.ra:.4f}  Dec {each.dec:+.4f}  "
            f"roll {each.roll:.3f}  {each.good_seconds:,.1f} s good"
            for each in report.pointings
        ],
        f"Gaps: {len(report.gaps)}": _first(
            [
                f"{gap.start:.2f} to {gap.stop:.2f}  {gap.stop - gap.start:>9,.2f} s  {gap.cause}"
                for gap in report.gaps
            ]
        ),
        f"Outages: {len(report.outages):,}": _first(
            [
                f"{each.start:.1f} to {each.stop:.1f}  about {each.pixels:,} pixels, {each.place}"
                for each in report.outages
            ]
        ),
        f"Dead pixels: {len(report.dead_pixels):,}": _first(
            [f"row {row}, column {column}" for row, column in report.dead_pixels]
        ),
        f"Noisy pixels: {len(report.noisy_pixels):,}": _first(
            [
                f"row {pixel.row}, column {pixel.column}: up to {pixel.peak_rate:,.1f} counts/s, "
                f"in {pixel.cycles} cycle(s)"
                for pixel in report.noisy_pixels
            ]
        ),
        "Notes": list(report.notes),
    }
    lines = [f"{report.instrument}, {origin}, {report.start_utc} to {report.stop_utc} UTC"]
    for title, entries in sections.items():
        if entries or ":" in title:
            lines += ["", title, *(f"  {entry}" for entry in entries)]
    return "\n".join(lines)


def format_accounting(accounting: Accounting) -> list[str]:
    """A line for each state, and one for their sum."""
    whole_s = accounting.stop - accounting.start
    rows = [*accounting.seconds().items(), ("in all", whole_s)] if whole_s else []
    return [f"{name:<32}{seconds:>12,.2f} s {seconds / whole_s:>7.1%}" for name, seconds in rows]


def _first(lines: Sequence[str]) -> list[str]:
    more = [f"and {len(lines) - SHOWN:,} more (--json lists all)"] if len(lines) > SHOWN else []
    return [*lines[:SHOWN], *more]
