"""The Celery tasks: thin shells over passes that a test can call directly."""

from collections.abc import Callable

from celery import Celery

from tasks.core.broker import RUN_BATCH_TASK
from tasks.core.runtime import Runtime
from tasks.deliver import deliver
from tasks.tick import tick

TICK_TASK = "fundsweep.tick"


def register(app: Celery, runtime: Callable[[], Runtime]) -> None:
    """`runtime` is called in the process that runs the task, so no connection crosses a fork."""

    def run_batch(batch_key: int) -> None:
        deliver(runtime(), batch_key)

    def run_tick() -> None:
        tick(runtime())

    app.task(run_batch, name=RUN_BATCH_TASK, shared=False)
    app.task(run_tick, name=TICK_TASK, shared=False)
