"""A calibration's report, for a terminal."""

from retrigger.calibration.pixels.report import CalibrationReport, ImageSpread


def format_report(report: CalibrationReport) -> str:
    faults = ", ".join(f"{count:,} {words}" for words, count in report.pixel_counts.items())
    lines = [
        f"Calibrated on {report.live_s:,.0f} s in {report.pointings} pointing(s), "
        f"from {report.start_utc} to {report.stop_utc} UTC.",
        f"Fitted and removed: {report.known_sources} known source(s), and "
        f"{report.unlisted_sources} burst(s) or other(s).",
        f"Set aside for passing faults: {report.set_aside_share:.1%} of the data.",
        f"Faulty pixels: {faults or 'none'}.",
        "",
        f"{'strip':<14}{'counts/pixel':>13}{'scatter':>9}{'error':>7}{'unusable':>10}"
        f"{'std before':>12}{'after':>7}",
    ]
    for strip in report.strips:
        lines.append(
            f"{strip.label:<14}{strip.counts_per_pixel:>13,.0f}{strip.scatter:>9.1%}"
            f"{strip.error:>7.1%}{strip.unusable_pixels:>10,}"
            f"{_std(strip.before):>12}{_std(strip.after):>7}"
        )
    if report.held_out_s:
        lines += [
            "",
            f"The std is that of a sky image of {report.held_out_s:,.0f} s, corrected from the "
            "rest of the data. A perfect detector gives 1.",
        ]
    if drifts := [f"  {each.label:<14}{each.drift.text}" for each in report.strips if each.drift]:
        lines += ["", "Drift since the earlier calibration:", *drifts]
    return "\n".join(lines)


def _std(spread: ImageSpread | None) -> str:
    return f"{spread.snr_std:.2f}" if spread else "-"
