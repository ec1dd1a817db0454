"""The manual's examples, page by page, each page in a folder of its own."""

import shutil

import pytest

import retrigger
from tests.support.examples import DOCS, examples_of, run_examples
from tests.support.sky_maps import write_sky_map

WITH_A_SERVER = {"python.md"}  # tests/interface/test_client.py runs it
PAGES = [
    page
    for page in (DOCS.parent / "README.md", *sorted(DOCS.glob("*.md")))
    if examples_of(page) and page.name not in WITH_A_SERVER
]


@pytest.fixture(scope="module")
def readers_files(tmp_path_factory):
    """What a page that simulates nothing takes its reader to have."""
    folder = tmp_path_factory.mktemp("readers-files")
    [burst] = retrigger.simulate(folder / "pass", duration=120)
    utc, ra_deg, dec_deg = burst["time"].utc.isot, burst["coord"].ra.deg, burst["coord"].dec.deg
    write_sky_map(folder / "bayestar.multiorder.fits", ra_deg, dec_deg, 2, **{"DATE-OBS": utc})
    (folder / "bursts.csv").write_text(f"time,ra,dec,error_radius\n{utc},{ra_deg},{dec_deg},1\n")
    return folder


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_the_examples_of_a_page_run(path, readers_files, tmp_path, monkeypatch):
    if not any("simulate" in example.code for example in examples_of(path)):
        shutil.copytree(readers_files, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    run_examples(path)


def test_an_example_that_fails_is_noticed_unless_it_is_excused(tmp_path):
    page, block = tmp_path / "page.md", "```sh\nretrigger misspelt\ntrue\n```\n"
    page.write_text(f"<!-- not run: it is wrong -->\n{block}\n```sh\nmake demo\n```\n\n{block}")
    with pytest.raises(AssertionError, match=r"page.md:11\s+retrigger: no command"):
        run_examples(page)
