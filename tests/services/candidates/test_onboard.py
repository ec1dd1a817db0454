from datetime import datetime, timedelta

import pytest

from retrigger.services.candidates.onboard import compare, delete_alert, import_notice
from retrigger.services.candidates.scanning import PageQuery, read_candidates, read_page


@pytest.fixture
def send(session, make_notice, author):
    def send(burst_id, at, **changes):
        start = datetime(2030, 1, 1, 12) + timedelta(seconds=at)
        return import_notice(session, make_notice(burst_id, start=start, **changes), "n", author)

    return send


def states(session, ids):
    return [candidate.onboard for candidate in read_candidates(session, ids)]


def test_a_run_is_compared_with_what_triggered_on_board(session, make_run, send):
    send("early", 0, ra=120.1)
    candidates = [
        {"at": 0},
        {"at": 100},
        {"at": 200},
        {"at": 300},
        {"at": 400, "subthreshold": True},
    ]
    run, ids = make_run(*candidates, good=[(0, 1000)])
    send("late", 110)
    send("withdrawn", 200)
    send("withdrawn", 200, packet=219)
    send("elsewhere", 300, ra=140)
    send("faint", 400)
    send("in a gap", 2000)
    send("another day", 90_000)
    comparison = compare(session, run)
    assert {v.alert.burst_id: (v.outcome, v.candidate_ids) for v in comparison.verdicts} == {
        "early": ("found", [ids[0]]),
        "late": ("found", [ids[1]]),
        "withdrawn": ("retracted", [ids[2]]),
        "elsewhere": ("missed", []),
        "faint": ("subthreshold", [ids[4]]),
        "in a gap": ("not_covered", []),
    }
    assert (comparison.also_onboard, comparison.ground_only) == (2, 2)
    assert states(session, ids[:4]) == ["yes", "yes", "retracted", "no"]
    ground = read_page(session, PageQuery(run=[run.id], onboard="no", order="asc"))
    assert [item.id for item in ground.items] == ids[2:4]


def test_importing_twice_changes_nothing_and_removing_unlinks(session, make_run, send):
    _, ids = make_run({})
    first, again = send("one", 0), send("one", 0)
    assert (first.is_new, again.is_new, len(again.alert.notices)) == (True, False, 1)
    send("other", 5000)
    delete_alert(session, first.alert.id)
    assert states(session, ids) == ["no"]


def test_real_notices_match_only_real_eclairs_runs(session, make_run, send):
    _, simulated = make_run({}, simulated=True)
    other_run, other = make_run({}, instrument="isgri")
    _, real = make_run({"at": 100})
    send("real", 0)
    send("test", 100, role="test")
    assert states(session, simulated + other + real) == ["no", "unknown", "no"]
    assert not compare(session, other_run).comparable
