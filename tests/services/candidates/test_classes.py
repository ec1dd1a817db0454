from retrigger.services.candidates.classes import add_comment, classed_transients, set_class
from retrigger.services.candidates.details import read_history
from retrigger.services.candidates.scanning import read_candidates


def classes(session, ids):
    return [candidate.classification for candidate in read_candidates(session, ids)]


def test_labels_reach_earlier_and_later_runs_and_outlive_their_own(session, make_run, author):
    _, [earlier] = make_run({"at": 5, "length": 2, "ra_deg": 120.1})
    run, [labelled] = make_run({})
    set_class(session, labelled, "unsure", author)
    add_comment(session, labelled, "two peaks", author)
    set_class(session, labelled, "burst", author)
    assert set_class(session, labelled, "burst", author) == []
    session.delete(run)
    later_run, later = make_run({"length": 40.96}, {"at": 100}, {"ra_deg": 121})
    assert classes(session, [earlier, *later]) == ["burst", "burst", None, None]
    assert [(e.author, e.classification, e.comment) for e in read_history(session, later[0])] == [
        (author.name, "unsure", None),
        (author.name, None, "two peaks"),
        (author.name, "burst", None),
    ]
    [event] = classed_transients(session, later_run).transients
    assert later_run.clock.utc(event.tstop) == "2030-01-01T12:00:20.480"
    set_class(session, later[0], None, author)
    assert classes(session, [earlier]) == [None]
    assert classed_transients(session, later_run).transients == ()


def test_labels_never_cross_between_simulated_and_real(session, make_run, author):
    real_run, real = make_run({}, {"at": 100})
    _, simulated = make_run({}, {"at": 100}, simulated=True)
    set_class(session, real[0], "burst", author)
    set_class(session, simulated[1], "artefact", author)
    assert classes(session, real + simulated) == ["burst", None, None, "artefact"]
    assert [event.classification for event in classed_transients(session, real_run).transients] == [
        "burst"
    ]


def test_an_event_that_a_finer_run_splits_can_be_labelled_in_parts(session, make_run, author):
    _, [coarse] = make_run({"length": 60})
    set_class(session, coarse, "burst", author)
    _, fine = make_run({"at": 10, "length": 0.5}, {"at": 40, "length": 0.5})
    assert classes(session, fine) == ["burst", "burst"]
    set_class(session, fine[1], "artefact", author)
    assert classes(session, [coarse, *fine]) == ["burst", "burst", "artefact"]
    assert [e.classification for e in read_history(session, fine[1])] == ["burst", "artefact"]
