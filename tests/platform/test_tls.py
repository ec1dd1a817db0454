"""An installation on servers that accept nothing but TLS, as a user who is no superuser."""

import subprocess
import sys

import pytest

from benchmarks.served import served
from benchmarks.stack import isolated_settings
from benchmarks.workload import fingerprint, finish_run, start_run, upload
from retrigger.errors import InputError, RetriggerError
from retrigger.server.backup import back_up, restore
from retrigger.services.jobs import broker
from tests.support.servers import tls_servers


@pytest.fixture(scope="module")
def servers(proper_programs, tmp_path_factory):
    with tls_servers(proper_programs, tmp_path_factory.mktemp("tls")) as running:
        yield running


def test_a_run_a_backup_and_its_restore(servers, proper_programs, simulated_pass, tmp_path):
    options = f"/3?ssl_cert_reqs=CERT_REQUIRED&ssl_ca_certs={servers.certificate}"
    settings = {"broker_url": servers.broker_url(options), "programs_dir": proper_programs}
    first, second = servers.database_url("first"), servers.database_url("second")
    with served(
        tmp_path / "data", tmp_path / "output", "--workers=1", database_url=first, **settings
    ) as service:
        client = service.client("scientist")
        run_id = start_run(client, upload(client, simulated_pass.folder))
        finish_run(client, run_id)
        results = fingerprint(run_id)
        assert len(client.get("/api/v1/status").json()["workers"]) == 1
        command = [sys.executable, "-m", "retrigger", "admin", "backup", tmp_path / "backup"]
        backup = subprocess.run(command, capture_output=True, text=True, check=False)
        assert backup.returncode == 0, backup.stderr
    with isolated_settings(data_dir=tmp_path / "restored", database_url=second, **settings):
        restore(tmp_path / "backup")
        assert fingerprint(run_id) == results
    assert results["candidates"][0] >= 2


@pytest.mark.parametrize("mode", ["verify-full", "prefer"])
def test_with_no_client_that_has_tls_a_backup_says_what_to_install(servers, tmp_path, mode):
    url = servers.database_url("first", mode)
    with (
        isolated_settings(data_dir=tmp_path / "data", database_url=url, programs_dir=tmp_path),
        pytest.raises(RetriggerError, match=r"uses TLS.*apt-get install postgresql-client-\d\d"),
    ):
        back_up(tmp_path / "backup")
    assert not (tmp_path / "backup").exists()


@pytest.mark.parametrize(
    ("rest", "database"),
    [
        ("/1?ssl_cert_reqs=CERT_REQUIRED&ssl_ca_certs={}", 1),
        ("/2?ssl_cert_reqs=required&ssl_ca_certs={}", 2),
        ("?ssl_ca_certs={}&virtual_host=4", 4),
        ("/0?ssl_cert_reqs=CERT_NONE&db=5", 5),
    ],
)
def test_celery_and_our_client_meet_in_the_same_database(servers, rest, database):
    with isolated_settings(broker_url=servers.broker_url(rest.format(servers.certificate))):
        broker.wake_a_worker()
        assert broker.redis_client().llen(broker.QUEUE) == 1
        assert int(broker.redis_client().client_info()["db"]) == database


@pytest.mark.parametrize(
    ("rest", "reason"),
    [
        ("/0", "certificate verify failed"),
        ("/0?ssl_cert_reqs=always", "does not understand"),
        ("/zero?ssl_cert_reqs=none", "does not understand"),
    ],
)
def test_a_broker_that_cannot_be_used_is_refused_with_the_reason(servers, rest, reason):
    with (
        isolated_settings(broker_url=servers.broker_url(rest)),
        pytest.raises(InputError, match=reason),
    ):
        broker.require_reachable()
