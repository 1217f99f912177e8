"""Telling workers that batches are ready. Best effort: the recovery tick makes up for any loss."""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import structlog
from celery import Celery
from redis import ResponseError

RUN_BATCH_TASK = "fundsweep.run_batch"
# By `process.bulk`. Workers take from the two in turn, so a period-end run starves no request.
QUEUES = {False: "requests", True: "bulk"}

# A silent broker holds up one caller for a timeout or two, and then nobody for a while.
_TRANSPORT = {"socket_timeout": 0.75, "socket_connect_timeout": 0.75, "max_retries": 0}
_REST_SECONDS = 2

CLUSTERED = (
    "The broker is a Redis in cluster mode, where a worker cannot wait on two queues. "
    "Point FUNDSWEEP_BROKER_URL at one with cluster mode off."
)

_log = structlog.get_logger()


class _Unreachable(Exception):
    pass


class Broker:
    """One connection, shared by a process's threads. Never call it while holding row locks."""

    def __init__(self, app: Celery) -> None:
        self._app = app
        self._lock = threading.Lock()
        self._connection: Any = None
        self._resting_until = 0.0
        self._last_fault = ""

    def publish(self, batch_keys: Sequence[int], *, bulk: bool) -> None:
        if not batch_keys:
            return
        try:
            with self._connected() as connection:
                producer = self._app.amqp.Producer(connection, auto_declare=False)
                for key in batch_keys:
                    self._app.send_task(
                        RUN_BATCH_TASK, (key,), queue=QUEUES[bulk], producer=producer, retry=False
                    )
        except _Unreachable:
            pass

    def depth(self, *, bulk: bool) -> int | None:
        """How many messages wait in a queue, or None if the broker does not answer."""
        try:
            with self._connected() as connection:
                return int(connection.default_channel.queue_declare(QUEUES[bulk]).message_count)
        except _Unreachable:
            return None

    def fault(self) -> str | None:
        """Why no message can get through, or None."""
        try:
            with self._connected() as connection:
                client = connection.default_channel.client
                with suppress(ResponseError):  # a managed server may withhold INFO
                    if client.info("cluster").get("cluster_enabled"):
                        return CLUSTERED
                client.execute_command("DEL", "nothing")  # a replica refuses any write
        except _Unreachable:
            return f"The broker is unreachable: {self._last_fault}"
        return None

    @contextmanager
    def _connected(self) -> Iterator[Any]:
        with self._lock:
            if time.monotonic() < self._resting_until:
                raise _Unreachable
            try:
                if self._connection is None:
                    self._connection = self._app.connection_for_write(transport_options=_TRANSPORT)
                yield self._connection
            except Exception as error:  # of any kind: the caller has committed, and must say so
                self._last_fault = str(error)
                _log.warning("broker unreachable; batches will be sent later", cause=str(error))
                self._resting_until = time.monotonic() + _REST_SECONDS
                lost, self._connection = self._connection, None
                with suppress(Exception):
                    lost.collect()
                raise _Unreachable from error
