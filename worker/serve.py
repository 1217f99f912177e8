"""The whole service in one command: the API here, and a worker and the scheduler as children."""

import threading
import time
from collections.abc import Callable
from contextlib import ExitStack

import structlog
from sqlalchemy.exc import SQLAlchemyError

from models.errors import Unavailable
from tasks.core.heartbeat import BEAT_SECONDS, beat, last_beat
from tasks.core.runtime import Runtime
from worker.children import Child
from worker.server import run_api
from worker.session import Session

_WATCH_SECONDS = 2
_START_SECONDS = 120  # for a child's first heartbeat

_log = structlog.get_logger()


def serve(
    session: Session,
    host: str,
    port: int,
    concurrency: int | None = None,
    announce: Callable[[str], None] | None = None,
) -> None:
    worker = ["worker", f"--concurrency={concurrency}"] if concurrency else ["worker"]
    stopping = threading.Event()
    with ExitStack() as stack:
        children = []
        for arguments in (worker, ["scheduler"]):
            children.append(Child(session.settings, *arguments))
            stack.callback(children[-1].stop)
        if session.store:
            stack.enter_context(session.store.serving())
        watch = threading.Thread(target=_keep_running, args=(session, children, stopping))
        watch.daemon = True  # it may be waiting for a commit that no standby confirms
        watch.start()
        stack.callback(watch.join, 15)
        stack.callback(stopping.set)
        run_api(session.runtime, host, port, announce)


def _keep_running(session: Session, children: list[Child], stopping: threading.Event) -> None:
    pulses = [_Pulse(session.runtime, child) for child in children]
    while not stopping.wait(_WATCH_SECONDS):
        try:
            if session.store:
                session.store.revive()
        except (Unavailable, OSError) as error:
            _log.error("an embedded server is down", cause=str(error))
        for child, pulse in zip(children, pulses, strict=True):
            if pulse.has_stopped():
                _log.error("a child hangs; starting another", pid=child.pid)
                child.kill()
            if not stopping.is_set():
                child.revive()


class _Pulse:
    """A child's heartbeat. Silence counts against it only while both servers work for us."""

    def __init__(self, runtime: Runtime, child: Child) -> None:
        self._runtime, self._child = runtime, child
        self._last: object = None
        self._since = time.monotonic()

    def has_stopped(self) -> bool:
        asked = time.monotonic()
        try:
            with self._runtime.engine.connect() as connection:
                beat(connection, "api")
                latest = self._child.pid, last_beat(connection, self._child.pid)
            fair = self._runtime.broker.fault() is None and time.monotonic() < asked + BEAT_SECONDS
        except SQLAlchemyError:
            latest, fair = (self._child.pid, None), False
        if not fair or latest != self._last:
            self._last, self._since = latest, time.monotonic()
        patience = self._runtime.lease_seconds + 2 * BEAT_SECONDS if latest[1] else _START_SECONDS
        return time.monotonic() > self._since + patience
