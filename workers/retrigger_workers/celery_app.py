"""The Celery application. Its one task is a wake-up call: the jobs themselves are in PostgreSQL.

So a message that is lost, repeated or late changes nothing, and priorities hold exactly.
"""

import os
from ctypes import c_bool
from multiprocessing import RawValue
from threading import Thread

from celery import Celery, Task, bootsteps, signals
from celery.worker.consumer import Consumer

from retrigger._version import __version__
from retrigger.logs import configure_logging
from retrigger.services.jobs import broker
from retrigger.services.jobs.worker import UPKEEP_PERIOD_S, work
from retrigger.settings import get_settings
from retrigger_workers import watchdog
from retrigger_workers.pool import memory_kills

SIGN_LIFETIME_S = 10

app = Celery("retrigger")
app.conf.update(
    task_default_queue=broker.QUEUE,
    task_ignore_result=True,
    worker_prefetch_multiplier=1,
    worker_enable_prefetch_count_reduction=False,  # which can idle a process after an outage
    worker_enable_remote_control=False,
    worker_proc_alive_timeout=60,
    broker_connection_retry_on_startup=True,
    broker_connection_max_retries=None,
    broker_channel_error_retry=True,
    broker_transport_options={
        # An acknowledgement that fails while Redis is down keeps its prefetch slot for ever, and
        # a worker with none left stops listening. A wake-up call needs no acknowledgement.
        "ack_emulation": False,
        **broker.TIMEOUTS,  # else Celery's loop can wait for ever for a reply that is not coming
    },
)
_stopping = RawValue(c_bool, False)  # shared with the forked processes


@app.task(name=broker.WORK_TASK, bind=True)
def work_through_queue(task: Task) -> None:
    with watchdog.awake():
        work(task.request.hostname, stopping=lambda: _stopping.value)


@signals.worker_process_init.connect
def _let_pages_come_first(**_: object) -> None:
    """Only jobs give way. On a busy machine the worker itself must still start and announce."""
    os.nice(15)


@signals.worker_ready.connect
def _start_watchdog(**_: object) -> None:
    patience_s = max(2 * get_settings().lease_s, SIGN_LIFETIME_S)
    Thread(target=watchdog.watch, args=(patience_s,), daemon=True).start()


@signals.worker_shutting_down.connect
def _take_no_more_jobs(**_: object) -> None:
    _stopping.value = True


@signals.setup_logging.connect
def _log_as_json(**_: object) -> None:
    configure_logging()


class Reconciler(bootsteps.StartStopStep):
    """Wakes a worker every second, so that nothing depends on what Redis remembers."""

    requires = ("celery.worker.consumer.tasks:Tasks",)
    timer = None

    def start(self, consumer: Consumer) -> None:
        # Calls in hand are dropped with the connection. Else kombu saves them in a stray file.
        consumer.task_consumer.channel.do_restore = False
        sign = broker.WorkerSign(consumer.hostname, consumer.pool.num_processes, __version__)

        def tick() -> None:
            broker.announce(sign, SIGN_LIFETIME_S)
            broker.wake_a_worker()
            memory_kills.look()

        tick()
        self.timer = consumer.timer.call_repeatedly(UPKEEP_PERIOD_S, tick)

    def stop(self, _consumer: Consumer) -> None:
        if self.timer:
            self.timer.cancel()


app.steps["consumer"].add(Reconciler)
