"""What goes through Redis: wake-up calls and signs of life. Losing either loses no work."""

import json
import logging
import socket
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cache
from typing import cast

from celery import Celery
from kombu.exceptions import OperationalError
from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry

from retrigger.errors import RetriggerError
from retrigger.settings import get_settings

QUEUE = "retrigger"
WORK_TASK = "retrigger.work"
TIMEOUTS = {"socket_timeout": 3, "socket_connect_timeout": 1}
_WORKER_KEY = "retrigger:worker:"

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class WorkerSign:
    name: str
    processes: int
    version: str


def worker_name(process_id: int) -> str:
    return f"worker-{process_id}@{socket.gethostname()}"


def broker_url() -> str:
    url = get_settings().broker_url
    if url is None:
        raise RetriggerError("No broker is configured. Set RETRIGGER_BROKER_URL.")
    return url


@cache
def _redis(url: str) -> Redis:
    url = url.replace("redis+socket://", "unix://")
    return Redis.from_url(url, retry=Retry(NoBackoff(), 1), **TIMEOUTS)


@cache
def _sender(url: str) -> Celery:
    sender = Celery(broker=url, set_as_current=False)
    sender.conf.broker_transport_options = {"max_retries": 0, **TIMEOUTS}
    return sender


def wake_a_worker() -> None:
    """Send the Celery task that works through the queue, unless one is waiting already."""
    url = broker_url()
    try:
        if not _redis(url).llen(QUEUE):
            _sender(url).send_task(WORK_TASK, queue=QUEUE, retry=False, ignore_result=True)
    except (RedisError, OperationalError, OSError) as failure:
        logger.warning("Redis cannot be reached; queued jobs will wait for it: %s", failure)


def is_reachable() -> bool:
    with suppress(RedisError):
        return bool(_redis(broker_url()).ping())
    return False


def announce(sign: WorkerSign, lifetime_s: int) -> None:
    with suppress(RedisError):
        _redis(broker_url()).set(_WORKER_KEY + sign.name, json.dumps(asdict(sign)), ex=lifetime_s)


def live_workers() -> list[WorkerSign]:
    with suppress(RedisError):
        redis = _redis(broker_url())
        keys = sorted(redis.scan_iter(f"{_WORKER_KEY}*"))
        signs = cast(list[bytes | None], redis.mget(keys)) if keys else []
        return [WorkerSign(**json.loads(sign)) for sign in signs if sign]
    return []
