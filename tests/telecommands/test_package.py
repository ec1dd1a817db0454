import hashlib
import json
import subprocess
import sys
from datetime import UTC, datetime

import pytest

from retrigger.instrument.catalogue_files import load_catalogue
from retrigger.parameters.files import load_parameters
from retrigger.parameters.presets import PRESETS
from retrigger.telecommand.dictionary_files import load_dictionary
from retrigger.telecommand.evidence import Evidence, LostCandidate, Outcome
from retrigger.telecommand.package import package_files
from retrigger.telecommand.review import Approval, propose_offline
from retrigger.telecommand.risks import find_risks
from retrigger.telecommand.state import Configuration
from retrigger.telecommand.update import VerificationError

PAPER = PRESETS["paper"]
MILD = {"image_trigger": {"ratio_thresholds": 7}}
SOUND = Evidence(after=Outcome(false_alerts="2 a day", false_alerts_per_day=2), compared=True)
BURST = LostCandidate(utc="2026-01-01", ra_deg=1, dec_deg=2, snr=8, trigger="image", status="real")


def telecommand(*arguments):
    command = [sys.executable, "-m", "retrigger", "telecommand", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def propose(changes, reason=""):
    ends = (Configuration(parameters=p) for p in (PAPER, PAPER.replace(**changes)))
    return propose_offline(*ends, load_dictionary(), ("old", "new"), reason)


def test_the_command_builds_a_whole_unapproved_package_and_decodes_it(tmp_path):
    (tmp_path / "tuned.yaml").write_text("image_trigger:\n  ratio_thresholds: 7.004\n")
    out = tmp_path / "update"
    built = telecommand(
        "build", "--from", "paper", "--to", tmp_path / "tuned.yaml", "--out", out,
        "--from-catalogue", "none", "--to-catalogue", "builtin",
    )  # fmt: skip
    assert "UNAPPROVED" in built.stdout and "from 7.004 to 7.0" in built.stdout
    manifest = json.loads((out / "manifest.json").read_text())
    sums = {file.name: hashlib.sha256(file.read_bytes()).hexdigest() for file in out.iterdir()}
    del sums["SHA256SUMS"]
    assert (out / "SHA256SUMS").read_text() == "".join(f"{sums[n]}  {n}\n" for n in sorted(sums))
    del sums["manifest.json"]
    assert (manifest["status"], manifest["sha256"]) == ("unapproved", sums)
    assert load_parameters(out / "parameters.yaml") == PAPER.replace(**MILD)
    assert load_catalogue(out / "catalogue.csv") == load_catalogue("builtin")
    report = (out / "report.html").read_text()
    for text in ("UNAPPROVED", "There is no evidence", "6.5 sigma", "7 sigma", "own invention"):
        assert text in report

    decoded = telecommand("decode", out / "rollback.bin", "--from", out / "parameters.yaml")
    assert "ratio_thresholds[3][6] (20-120 keV, 1310.72 s): 7 sigma -> 6.5 sigma" in decoded.stdout


@pytest.mark.parametrize(
    ("text", "message"),
    [("pixels: {excluded: [[99, 0]]}", "[99, 0] is 99"), ("storage: {max_peaks: 2}", "nothing to")],
)
def test_a_refused_build_produces_nothing(tmp_path, text, message):
    target = tmp_path / "target.yaml"
    target.write_text(text)
    refused = telecommand("build", "--from", "paper", "--to", target, "--out", tmp_path / "update")
    assert refused.returncode == 1 and message in refused.stderr
    assert "Traceback" not in refused.stderr
    assert list(tmp_path.iterdir()) == [target]


def test_an_approval_fits_only_the_content_that_was_approved():
    proposal = propose(MILD, "<script>alert(1)</script>")
    approval = Approval(
        approver="approver", approved_at=datetime.now(UTC), approved_hash=proposal.content_hash
    )
    files = package_files(proposal, approval, "Update 1")
    assert "UNAPPROVED.txt" not in files
    assert b"&lt;script&gt;" in files["report.html"] and b"<script>" not in files["report.html"]
    with pytest.raises(VerificationError, match="not what was approved"):
        package_files(propose(MILD, "another reason"), approval, "Update 1")


@pytest.mark.parametrize(
    ("changes", "evidence", "codes"),
    [
        (MILD, SOUND, []),
        (MILD, Evidence(), ["rate_unknown", "losses_unknown"]),
        (MILD, SOUND.replace(budget_per_day=0.5), ["over_budget"]),
        (MILD, SOUND.replace(confirmed_lost=[BURST]), ["confirmed_burst_lost"]),
        (
            MILD,
            SOUND.replace(after={"false_alerts_per_day": None, "false_alerts_limit_per_day": 600}),
            ["rate_unknown"],
        ),
        ({"rate_trigger": {"enabled": False}}, SOUND, ["rate_trigger_off"]),
        ({"rate_trigger": {"excess_thresholds": 11}}, SOUND, ["rate_trigger_deafened"]),
        ({"image_trigger": {"ratio_thresholds": 500}}, SOUND, ["image_trigger_deafened"]),
        ({"cleaning": {"method": "none"}}, SOUND, ["cleaning_off"]),
        (
            {"strips": [*PAPER.strips[:3], PAPER.strips[3].replace(enabled=False)]},
            SOUND,
            ["strip_3_off"],
        ),
    ],
)
def test_risky_changes_are_found(changes, evidence, codes):
    assert [risk.code for risk in find_risks(propose(changes).update, evidence)] == codes
