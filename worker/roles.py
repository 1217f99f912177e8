"""The two background roles: a Celery worker, and Celery beat as the scheduler."""

import gc
import os
import signal
import socket
from collections.abc import Callable
from functools import cache
from typing import Any

import structlog
from celery import Celery, beat, bootsteps, signals
from celery.apps.worker import Worker, install_worker_term_handler, install_worker_term_hard_handler
from sqlalchemy import Connection
from sqlalchemy.exc import SQLAlchemyError

from tasks.celery_tasks import TICK_TASK, register
from tasks.core import heartbeat
from tasks.core.database import server_words, unavailable_cause
from tasks.core.runtime import Runtime
from worker.logs import configure_logs
from worker.settings import load_settings
from worker.wiring import celery_app, open_runtime

# A worker process and its PostgreSQL backend keep about one core busy between them.
_MAX_DEFAULT_CONCURRENCY = 4

_log = structlog.get_logger()


@cache
def _runtime_of(_pid: int) -> Runtime:
    return open_runtime(load_settings(), pre_ping=False)


def _runtime() -> Runtime:
    """From the environment and per process, so it is right after a fork and after a spawn."""
    return _runtime_of(os.getpid())


class _App(Celery):  # type: ignore[misc]
    def __reduce__(self) -> tuple[Callable[[], Celery], tuple[()]]:
        """A spawned child, as on macOS, builds its own. A pickled copy would have no tasks."""
        return _app, ()


@cache
def _app() -> Celery:
    signals.setup_logging.connect(_configure_logs)
    app = celery_app(load_settings(), _App)
    register(app, _runtime)
    return app


def _report(sign: Callable[[Connection, heartbeat.Role], None], role: heartbeat.Role) -> None:
    engine = _runtime().engine
    try:
        with engine.connect() as connection:
            sign(connection, role)
    except SQLAlchemyError as error:
        _log.warning("heartbeat missed", cause=unavailable_cause(error) or server_words(error))
    finally:
        engine.dispose()  # a child forked later must inherit no connection


class _Heartbeat(bootsteps.StartStopStep):  # type: ignore[misc]
    """Beats only while the worker is connected to the broker, and so able to take work."""

    requires = ("celery.worker.consumer.tasks:Tasks",)
    _timer: Any = None

    def start(self, consumer: Any) -> None:
        beat_once = (_report, (heartbeat.beat, "worker"))
        self._timer = consumer.timer.call_repeatedly(heartbeat.BEAT_SECONDS, *beat_once)
        _report(heartbeat.beat, "worker")
        _log.info("worker ready")

    def stop(self, consumer: Any) -> None:
        if self._timer is not None:
            self._timer.cancel()


class _Worker(Worker):  # type: ignore[misc]
    def install_platform_tweaks(self, worker: Worker) -> None:
        """Celery's own handlers write to standard output, and take Ctrl-C for a failure."""
        super().install_platform_tweaks(worker)
        install_worker_term_handler(worker, verbose=False)
        install_worker_term_handler(worker, sig="SIGINT", verbose=False, callback=_allow_haste)

    def stop(self, *arguments: Any, **named: Any) -> None:
        _log.info("worker stopping; its running batches finish first")
        super().stop(*arguments, **named)


def _allow_haste(worker: Worker) -> None:
    """A second Ctrl-C does not wait for the running batches."""
    install_worker_term_hard_handler(worker, sig="SIGINT", verbose=False)


class _InPlaceScheduler(beat.Scheduler):  # type: ignore[misc]
    """Runs the tick itself: what repairs the broker's losses cannot travel through it."""

    producer = None

    def apply_entry(self, entry: Any, producer: Any = None) -> None:
        try:
            self.app.tasks[entry.task].run()
        except Exception:
            _log.exception("tick failed")


def run_worker(concurrency: int | None) -> int:
    """Work until SIGTERM or Ctrl-C, then finish the running batches. Returns the exit status."""
    os.environ.setdefault("C_FORCE_ROOT", "1")  # Celery's warning is about pickle, which is off
    app = _app()
    app.steps["consumer"].add(_Heartbeat)
    worker = _Worker(
        app=app,
        hostname=f"fundsweep-{os.getpid()}@{socket.gethostname()}",
        concurrency=concurrency or min(os.cpu_count() or 1, _MAX_DEFAULT_CONCURRENCY),
        quiet=True,
        without_mingle=True,
        without_gossip=True,
        without_heartbeat=True,
    )
    gc.freeze()  # keeps collections short, and the children's memory shared
    worker.start()
    _report(heartbeat.sign_off, "worker")
    return int(worker.exitcode or 0)


def run_scheduler() -> None:
    """Tick until SIGTERM."""
    app, seconds = _app(), _runtime().tick_seconds
    app.conf.beat_schedule = {"tick": {"task": TICK_TASK, "schedule": seconds}}
    app.conf.result_expires = None  # or beat adds a clean-up task for a backend that we lack
    service = beat.Service(app, max_interval=seconds, scheduler_cls=_InPlaceScheduler)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: service.stop())
    _log.info("scheduler ready")
    service.start()


def _configure_logs(**_: object) -> None:
    configure_logs()
