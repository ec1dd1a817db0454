from typing import get_args

import numpy as np
import pytest
from pydantic import ValidationError

from retrigger.services.candidates.classes import set_class
from retrigger.services.candidates.scanning import PageQuery, read_page
from retrigger.store.candidates.filters import SortKey


def page_of(session, run, **query):
    return read_page(session, PageQuery.model_validate({"run": [run.id]} | query))


def ids_of(page):
    return [item.id for item in page.items]


def test_each_filter_keeps_exactly_what_it_should(session, make_run, author):
    run, ids = make_run(
        {"at": 0, "snr": 7, "ra_deg": 359.9, "dec_deg": 60, "false_alerts_per_day": 3.0},
        {"at": 100, "snr": 20, "trigger": 1, "scale": 5, "strip": 2, "false_alerts_per_day": 0.01},
        {"at": 200, "snr": 9, "scale": 2, "repeater": 1},
        {"at": 300, "snr": 5.2, "subthreshold": True},
    )
    set_class(session, ids[1], "burst", author)
    for query, expected in [
        ({}, [0, 1, 2]),
        ({"start": "2030-01-01 12:01:50", "stop": "2030-01-01T13:03:00+01:00"}, [1]),
        ({"snr_min": 8, "snr_max": 10}, [2]),
        ({"rate_max": 1}, [1]),
        ({"trigger": "image"}, [0, 2]),
        ({"strip": 0}, [0, 2]),
        ({"scale_min": 0.32, "scale_max": 20.48}, [0, 1]),
        ({"scale_min": 81.92, "scale_max": 81.92}, [2]),
        ({"class": ["none", "artefact"]}, [0, 2]),
        ({"class": ["burst"], "snr_min": ""}, [1]),
        ({"ra": "00:00:24", "dec": "+60", "radius": 0.11}, [0]),
        ({"ra": 0.1, "dec": 60, "radius": 0.09}, []),
        ({"repeater": 1}, [2]),
        ({"data": "simulated"}, []),
        ({"subthreshold": "only"}, [3]),
        ({"subthreshold": "include"}, [0, 1, 2, 3]),
    ]:
        page = page_of(session, run, order="asc", **query)
        assert (ids_of(page), page.total) == ([ids[n] for n in expected], len(expected)), query


@pytest.mark.parametrize(
    "query",
    [{"ra": 10}, {"snr": 7}, {"start": "288814350"}, {"start": "01/02/2026"}, {"dec": "95"}],
)
def test_an_unclear_filter_is_refused(query):
    with pytest.raises(ValidationError):
        PageQuery.model_validate(query)


@pytest.mark.parametrize("sort", get_args(SortKey))
def test_classifying_while_paging_neither_skips_nor_repeats_a_row(session, make_run, author, sort):
    rng = np.random.default_rng(1)
    run, ids = make_run(
        *(
            {
                "at": 30.0 * rng.integers(4),
                "ra_deg": 10.0 * n,
                "snr": float(rng.integers(7, 10)),
                "scale": int(rng.integers(3)),
                "false_alerts_per_day": [None, 0.1, 2.0][n % 3],
                "known_source": [None, "Crab"][n % 2],
            }
            for n in range(8)
        )
    )
    set_class(session, ids[3], "unsure", author)
    query = {"sort": sort, "class": ["none", "unsure"], "order": ["asc", "desc"][len(sort) % 2]}
    expected = ids_of(page_of(session, run, **query))
    assert sorted(expected) == ids

    page, seen = page_of(session, run, limit=3, **query), []
    query |= {"limit": 3, "as_of": page.as_of}
    while True:
        seen += ids_of(page)
        for candidate_id in ids_of(page):
            set_class(session, candidate_id, "artefact", author)
        if not page.has_next:
            break
        page = page_of(session, run, after=seen[-1], **query)
    assert (seen, page.total) == (expected, 8)
    assert ids_of(page_of(session, run, before=seen[6], **query)) == expected[3:6]
    assert ids_of(page_of(session, run, at=seen[5], **query)) == expected[4:7]
    assert page_of(session, run, **query | {"as_of": None}).total == 0


def test_rows_are_in_the_order_asked_for(session, make_run):
    run, ids = make_run(
        {"snr": 9, "trigger": 1, "scale": 11, "false_alerts_per_day": 0.5},
        {"snr": 30, "scale": 1, "false_alerts_per_day": 0.1},
        {"snr": 7, "trigger": 1, "scale": 3},
    )
    assert ids_of(page_of(session, run, sort="snr")) == [ids[1], ids[0], ids[2]]
    assert ids_of(page_of(session, run, sort="rate", order="asc")) == [ids[1], ids[0], ids[2]]
    by_scale = page_of(session, run, sort="scale", order="asc").items
    assert [item.timescale_s for item in by_scale] == [0.08, 20.48, 40.96]
