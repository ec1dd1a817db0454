"""A release's backup, restored and served by today's code. The tests that only read come first."""

import pytest

import retrigger
from tests.release import answers
from tests.release.installation import UPDATES
from tests.release.product import Product


@pytest.fixture(scope="module")
def client_of(released, tmp_path_factory):
    product = Product(tmp_path_factory.mktemp("restored"))
    product.command(f"admin restore {released.folder / 'backup'}")
    with product.serving(workers=1) as client_with:
        yield lambda name: client_with((released.folder / f"{name}.token").read_text())


@pytest.fixture(scope="module")
def scientist(client_of):
    return client_of("scientist")


@pytest.fixture(scope="module")
def admin(client_of):
    return client_of("admin")


def test_queued_work_is_finished(released, scientist):
    for address in released.contents["queued"]:
        work = scientist.ended(address)
        # The results of two versions are never mixed, and a later one says so.
        is_refused = released.version != retrigger.__version__ and work["state"] == "failed"
        assert work["state"] == "done" or (is_refused and released.version in work["error"]), work


def test_every_route_gives_what_was_stored(released, admin):
    lost = []
    for address, answer in released.contents["answers"].items():
        lost += answers.losses(answer, answers.record(admin.http, address), address)
    assert lost == []


def test_the_class_and_the_comment_stand_on_their_transient(released, admin):
    transients = admin.http.get("/api/v1/transients?limit=500").json()["items"]
    [burst] = [each for each in transients if each["classification"]]
    details = admin.http.get(f"/api/v1/transients/{burst['name']}").json()
    # The stored notice calls itself real, so it never matched this simulated burst.
    assert (burst["classification"], burst["onboard"]) == ("burst", "unknown")
    assert details["history"][-1]["comment"] == "Seen in η and <b>two</b> strips."

    stored = [item for item in released.contents["answers"].items() if "/candidates" in item[0]]
    assert stored
    for address, answer in stored:
        assert list(answers.losses(answer, answers.record(admin.http, address), address)) == []
    candidates = admin.http.get("/api/v1/candidates?limit=500").json()["items"]
    assert {each["transient"] for each in candidates} == {each["name"] for each in transients}
    assert len(transients) < len(candidates)


def test_every_page_opens(released, admin):
    pages = released.contents["pages"]
    statuses = {page: admin.http.get(page, follow_redirects=True).status_code for page in pages}
    assert statuses == dict.fromkeys(pages, 200)


def test_the_same_files_find_the_rows_that_hold_them(released, scientist):
    ids, folder = released.contents["ids"], released.folder
    for path, name, key in (
        ("/parameter-sets/yaml", "parameters.yaml", "parameter_set_id"),
        ("/instruments", "instrument.yaml", "instrument_id"),
        ("/catalogues", "catalogue.csv", "catalogue_id"),
    ):
        assert scientist.send(path, folder / name)["id"] == ids[key]
    upload = scientist.finished(scientist.upload(sorted(folder.glob("pass/*.fits"))))
    assert upload["dump_ids"] == [ids["dump_id"]]


def test_the_same_request_reuses_its_run_or_campaign_within_a_version(released, scientist):
    for request in released.contents["requests"]:
        is_reused = scientist.post(request["path"], **request["body"])["id"] == request["id"]
        is_of_any_version = request["path"] == "/campaigns"
        assert is_reused == (is_of_any_version or released.version == retrigger.__version__)


def test_every_update_can_take_its_next_step(released, scientist, client_of):
    approver = client_of("approver")
    at = {status: f"{UPDATES}/{n}" for status, n in released.contents["updates"].items()}
    package = scientist.call("GET", f"{at['exported']}/package.zip").content
    assert package == (released.folder / "exported.zip").read_bytes()
    assert scientist.post(f"{at['draft']}/submit")["status"] == "submitted"
    assert approver.approve(scientist.get(at["submitted"]))["status"] == "approved"
    assert scientist.post(f"{at['approved']}/export")["status"] == "exported"
    assert approver.post(f"{at['approved']}/confirm")["status"] == "confirmed"
    assert scientist.get(at["exported"])["stale"]
    for address in (at["approved"], at["confirmed"]):
        assert approver.post(f"{address}/rollback")["status"] == "rolled_back"
