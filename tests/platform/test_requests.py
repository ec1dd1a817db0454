"""What every request meets, whichever route it is for."""

import json
import socket

import httpx
import pytest

from retrigger.settings import MAX_PAGE_SIZE, get_settings
from tests.support.waiting import wait_until

HTML = {"Accept": "text/html"}


def status_before_body(client, path, size_bytes):
    """The answer to a request whose body is announced and never sent."""
    headers = {**client.headers, "host": "localhost", "content-length": size_bytes}
    head = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
    with socket.create_connection((client.base_url.host, client.base_url.port), 30) as connection:
        connection.sendall(f"POST {path} HTTP/1.1\r\n{head}\r\n".encode())
        return int(connection.recv(4096).split()[1])


def test_the_user_and_the_size_are_checked_before_the_body_is_read(client_as):
    too_much = get_settings().max_request_bytes + 1
    assert status_before_body(client_as(None), "/api/v1/users", 1000) == 401
    assert status_before_body(client_as("admin"), "/api/v1/users", too_much) == 413


def test_a_body_of_unstated_size_is_stopped_at_the_limit(client_as):
    answer = client_as("admin").post("/api/v1/users", content=(b" " * 2**20 for _ in range(17)))
    assert answer.status_code == 413
    assert "16 MiB" in answer.json()["detail"]


def test_a_foreign_host_name_is_refused(client):
    assert client.get("/api/v1/me", headers={"Host": "localhost:1"}).status_code == 200
    answer = client.get("/api/v1/me", headers={"Host": "elsewhere.invalid"})
    assert answer.status_code == 400
    assert "RETRIGGER_ALLOWED_HOSTS" in answer.json()["detail"]


@pytest.mark.parametrize(
    "path", [f"users?limit={MAX_PAGE_SIZE + 1}", f"users?offset={10**30}", "users?x=%00", "%00"]
)
def test_absurd_arguments_get_a_sentence(client_as, path):
    answer = client_as("admin").get(f"/api/v1/{path}")
    assert answer.status_code == 422
    assert answer.json()["detail"].endswith(".")


@pytest.mark.parametrize("text", ["a\0b", "a\ud800b"])
def test_text_that_cannot_be_stored_is_refused(client_as, text):
    body = json.dumps({"name": text, "password": text})
    headers = {"Content-Type": "application/json"}
    assert client_as(None).post("/api/v1/login", content=body, headers=headers).status_code == 422


def test_a_browser_is_sent_to_log_in_and_back_but_never_elsewhere(client_as):
    stranger = client_as(None)
    login = httpx.URL(stranger.get("/status?a=1&b=2", headers=HTML).headers["location"])
    assert (login.path, login.params["next"]) == ("/login", "/status?a=1&b=2")
    for elsewhere in ("//a.invalid", "/\\a.invalid", "/\t/a.invalid", "javascript:0"):
        assert 'data-then="/"' in stranger.get("/login", params={"next": elsewhere}).text


def test_status_metrics_and_log_describe_the_installation(stack, client):
    status = client.get("/api/v1/status").json()
    assert [worker["processes"] for worker in status["workers"]] == [2]
    metrics = client.get("/metrics").text
    assert "retrigger_worker_processes 2.0" in metrics
    assert 'retrigger_http_request_seconds_count{handler="status",status="200"}' in metrics
    log = stack.processes["api"].log
    lines = wait_until(lambda: [line for line in log.open() if '"/metrics"' in line])
    assert json.loads(lines[-1]).items() >= {"status": 200, "user": "scientist"}.items()


def test_the_reference_page_lists_every_route(client):
    page = client.get("/docs").text
    assert all(
        f"<code>{path}</code>" in page for path in client.get("/openapi.json").json()["paths"]
    )
