"""What goes through Redis: wake-up calls and signs of life. Losing either loses no work."""

import json
import logging
import os
import socket
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cache
from typing import cast
from urllib.parse import parse_qsl, urlencode, urlsplit

from celery import Celery
from kombu import Connection
from kombu.exceptions import OperationalError
from redis import Redis, RedisError

from retrigger.errors import InputError, RetriggerError
from retrigger.settings import get_settings

QUEUE = "retrigger"
WORK_TASK = "retrigger.work"
TIMEOUTS = {"socket_timeout": 3, "socket_connect_timeout": 1}
_UNREACHABLE = (RedisError, OperationalError, OSError)
_WORKER_KEY = "retrigger:worker:"

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class WorkerSign:
    """A worker's sign of life."""

    name: str
    processes: int
    version: str


def worker_name(process_id: int) -> str:
    return f"worker-{process_id}@{socket.gethostname()}"


def broker_url() -> str:
    """The configured URL, or list of them to fail over between, as Celery is to be given it."""
    urls = get_settings().broker_url
    if urls is None:
        raise RetriggerError("No broker is configured. Set RETRIGGER_BROKER_URL.")
    return ";".join(map(_for_celery, urls.split(";")))


def _for_celery(url: str) -> str:
    """Celery takes a database's number in one place only, and by default trusts any certificate."""
    address, _, query = url.partition("?")
    options = dict(parse_qsl(query))
    database = options.pop("virtual_host", None) or options.pop("db", None)
    if database and address.startswith("redis+socket://"):
        options["virtual_host"] = database
    elif database:
        address = urlsplit(address)._replace(path=f"/{database}").geturl()
    if address.startswith("rediss://"):
        options.setdefault("ssl_cert_reqs", "required")
    return f"{address}?{urlencode(options)}" if options else address


def redis_client() -> Redis:
    """This process's client. Celery's own transport makes it, so both read the URL alike."""
    return _client(broker_url(), os.getpid())


@cache
def _client(url: str, _process_id: int) -> Redis:
    try:
        connection = Connection(url, transport_options=TIMEOUTS)
        return connection.ensure_connection(max_retries=0).default_channel.client
    except (KeyError, TypeError, ValueError):  # whose texts may quote the password
        raise InputError(
            "RETRIGGER_BROKER_URL",
            "Celery does not understand its port, database number or options",
            "Write it as redis://:password@host:6379/0, or as rediss://... with options such as "
            "?ssl_cert_reqs=CERT_REQUIRED&ssl_ca_certs=/path/ca.pem.",
        ) from None


@cache
def _sender(url: str) -> Celery:
    sender = Celery(broker=url, set_as_current=False)
    sender.conf.broker_transport_options = {"max_retries": 0, **TIMEOUTS}
    return sender


def wake_a_worker() -> None:
    """Send the Celery task that works through the queue, unless one is waiting already."""
    try:
        if not redis_client().llen(QUEUE):
            sender = _sender(broker_url())
            sender.send_task(WORK_TASK, queue=QUEUE, retry=False, ignore_result=True)
    except _UNREACHABLE as failure:
        logger.warning("Redis cannot be reached; queued jobs will wait for it: %s", failure)


def is_reachable() -> bool:
    with suppress(*_UNREACHABLE):
        return bool(redis_client().ping())
    return False


def require_reachable() -> None:
    try:
        redis_client().ping()
    except _UNREACHABLE as failure:
        remedy = "Check RETRIGGER_BROKER_URL and that the server is running."
        raise InputError("Redis", str(failure), remedy) from None


def announce(sign: WorkerSign, lifetime_s: int) -> None:
    with suppress(*_UNREACHABLE):
        redis_client().set(_WORKER_KEY + sign.name, json.dumps(asdict(sign)), ex=lifetime_s)


def live_workers() -> list[WorkerSign]:
    with suppress(*_UNREACHABLE):
        redis = redis_client()
        keys = sorted(redis.scan_iter(f"{_WORKER_KEY}*"))
        signs = cast(list[bytes | None], redis.mget(keys)) if keys else []
        return [WorkerSign(**json.loads(sign)) for sign in signs if sign]
    return []
