import shutil
from pathlib import Path

import pytest

from retrigger.dumps.files.passes import find_passes
from tests.support.small_pass import SmallPass


def test_folder_is_split_by_pass(tmp_path):
    SmallPass().cut(0, 70, "P1").write(tmp_path, "a-")
    SmallPass().cut(60, 130, "P2").write(tmp_path, "b-")
    (tmp_path / "notes.txt").write_text("not data")
    found = find_passes([tmp_path])
    assert [(each.name, each.complete) for each in found] == [("P1", True), ("P2", True)]
    assert found[1].paths == tuple(sorted(tmp_path.glob("b-*")))

    (tmp_path / "b-orbit.fits").unlink()
    late = find_passes([tmp_path])[1]
    assert (late.missing, late.usable) == (("orbit",), True)


def test_pass_is_followed_as_its_files_arrive(small_pass, tmp_path):
    source, inbox = small_pass.write(tmp_path / "source"), tmp_path / "inbox"
    inbox.mkdir()

    def arrive(name, size=None):
        (inbox / name).write_bytes((source / name).read_bytes()[:size])
        return [(each.missing, each.usable) for each in find_passes([inbox])]

    assert arrive("gti.fits") == []
    assert arrive("events.fits", 1000) == [(("the rest of events.fits",), False)]
    partial = ("attitude", "orbit", "the rest of events.fits")
    assert arrive("events.fits", 50_000) == [(partial, False)]
    assert arrive("events.fits") == [(("attitude", "orbit"), False)]
    assert arrive("attitude.fits") == [(("orbit",), True)]
    assert arrive("orbit.fits") == [((), True)]


def test_files_without_a_pass_id_serve_every_pass_they_cover(tmp_path):
    whole = SmallPass()
    del whole["events"], whole["gti"]
    for table in whole.tables:
        del table.header["PASS_ID"]
    whole.write(tmp_path)
    for name, span in {"P1": (0, 60), "P2": (75, 130)}.items():
        part = SmallPass().cut(*span, name)
        del part["attitude"], part["orbit"]
        part.write(tmp_path, name)
    assert [(each.complete, len(each.paths)) for each in find_passes([tmp_path])] == [(True, 4)] * 2


@pytest.mark.parametrize("kind", ["zip", "tar", "gztar"])
def test_archive_is_complete_once_it_has_its_ending(kind, small_pass, tmp_path):
    path = Path(shutil.make_archive(tmp_path / "one", kind, small_pass.write(tmp_path / "source")))
    assert [each.complete for each in find_passes([path])] == [True]
    path.write_bytes(path.read_bytes()[:60_000])
    assert [each.usable for each in find_passes([path])] == [False]
