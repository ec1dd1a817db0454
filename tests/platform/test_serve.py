"""An installation's life: the demonstration, Ctrl-C, a restart, a backup and its restore."""

import re
import shutil
import stat
import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest

from benchmarks.served import served
from benchmarks.stack import isolated_settings
from benchmarks.workload import fingerprint, finish_run
from retrigger.errors import InputError
from retrigger.server.backup import verify
from retrigger.services import demo
from retrigger.services.jobs.queue import progress
from retrigger.store.database import transaction
from tests.support.waiting import wait_until


def retrigger(*arguments):
    command = [sys.executable, "-m", "retrigger", *map(str, arguments)]
    with isolated_settings():
        return subprocess.run(command, capture_output=True, text=True, timeout=180)


def seeding():
    with transaction() as session:
        return progress(session, demo.GROUP)


def contents(client):
    """What a user sees, including an image that is recomputed from the stored photons."""
    paths = ["dumps", "runs", "candidates", "parameter-sets", "telecommands/updates"]
    seen = {path: client.get(f"/api/v1/{path}").json()["items"] for path in paths}
    view = {"pointing": 0, "cycle": 1, "strip": 0, "scale": 1}
    seen["view"] = client.get("/api/v1/runs/1/view", params=view).raise_for_status().json()
    return seen | {"results": fingerprint(1)}


@pytest.fixture(scope="module")
def first_start(tmp_path_factory):
    """The demonstration, in a private folder whose path is too long for a socket."""
    private = tmp_path_factory.mktemp("private")
    data_dir = private / ("a long, odd name é " * 6).strip() / "data"
    seen = SimpleNamespace(private=private, data_dir=data_dir, backup=private / "backup")
    with served(data_dir, private / "output", "--demo", "--workers", "1") as service:
        browsers = []
        for link in re.findall(r"http\S+token=\S+", service.supervisor.log.read_text()):
            browsers.append(service.client(None))
            browsers[-1].get(link)
        seen.roles = [browser.get("/api/v1/me").json()["role"] for browser in browsers]
        wait_until(lambda: seeding().state in ("done", "failed"), timeout_s=400)
        assert seeding().error is None
        service.client("admin").post("/api/v1/campaigns/1/cancel")  # long, and tested elsewhere
        finish_run(browsers[0], 1)
        seen.contents = contents(browsers[0])
        seen.second_start = retrigger("serve", "--port", 0, "--data-dir", data_dir)
        assert retrigger("admin", "backup", seen.backup, "--data-dir", data_dir).returncode == 0
        seen.overwrite = retrigger("admin", "restore", seen.backup, "--data-dir", data_dir)

        family = psutil.Process(service.supervisor.pid).children(recursive=True)
        service.supervisor.child.send_signal(service.supervisor.stop_signal)
        seen.exit_status = service.supervisor.child.wait(90)
        seen.family = family
        seen.survivors = [
            each for each in family if each.is_running() and each.status() != "zombie"
        ]
    return seen


def test_the_demonstration_has_bursts_and_two_users_for_an_approval(first_start):
    assert first_start.roles == ["admin", "approver"]
    assert first_start.contents["candidates"]
    assert first_start.contents["telecommands/updates"][0]["status"] == "submitted"


def test_ctrl_c_leaves_no_process_and_no_folder_was_opened_up(first_start):
    assert len(first_start.family) > 5
    assert (first_start.exit_status, first_start.survivors) == (0, [])
    assert not (first_start.data_dir / "run").is_symlink()
    for folder in (first_start.private, first_start.data_dir):
        assert stat.S_IMODE(folder.stat().st_mode) == 0o700


def test_a_folder_in_use_is_neither_served_twice_nor_restored_over(first_start):
    assert "already running" in first_start.second_start.stderr
    assert "not empty" in first_start.overwrite.stderr


def test_a_restart_keeps_the_data_and_seeds_nothing_twice(first_start, tmp_path):
    with served(first_start.data_dir, tmp_path / "output", "--demo", "--workers", "0") as service:
        assert seeding().state == "done"
        assert contents(service.client("admin")) == first_start.contents


def test_a_backup_restored_into_an_empty_installation_opens_whole(first_start, tmp_path):
    restored = retrigger("admin", "restore", first_start.backup, "--data-dir", tmp_path / "data")
    assert restored.returncode == 0, restored.stderr
    with served(tmp_path / "data", tmp_path / "output", "--workers", "0") as service:
        assert contents(service.client("admin")) == first_start.contents


def test_a_damaged_backup_is_refused_by_name(first_start, tmp_path):
    copy = shutil.copytree(first_start.backup, tmp_path / "copy")
    victim = next(path for path in (copy / "files").rglob("*") if path.is_file())
    victim.write_bytes(victim.read_bytes()[:-1])
    with pytest.raises(InputError, match=f"{victim.name}: It is damaged"):
        verify(copy)
