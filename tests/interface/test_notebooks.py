import pytest

from tests.support.examples import run_notebook


@pytest.fixture(autouse=True)
def own_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))


def test_from_a_pass_to_a_telecommand():
    names = run_notebook("from-a-pass-to-a-telecommand.ipynb")
    assert len(names["candidates"]) == len(names["truth"]) == 2
    assert "7.5 sigma" in names["decoded"]["new"]


def test_was_there_a_burst_at_this_time():
    names = run_notebook("was-there-a-burst-at-this-time.ipynb")
    assert names["found"].outcome == "detected"
    assert names["best"]["coord"].separation(names["event"]["coord"]).arcmin < 15
    assert abs((names["best"]["time"] - names["event"]["time"]).sec) < 0.5
    assert names["quiet"].outcome == "upper_limit"
    assert len(names["quiet"].limit_table()) > 0
