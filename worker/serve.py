"""The whole service in one command: the API here, and a worker and the scheduler as children."""

import threading
from collections.abc import Callable
from contextlib import ExitStack

import structlog

from models.errors import Unavailable
from worker.children import Child
from worker.server import run_api
from worker.session import Session

_WATCH_SECONDS = 2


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
        watch.start()
        stack.callback(watch.join)
        stack.callback(stopping.set)
        run_api(session.runtime, host, port, announce)


def _keep_running(session: Session, children: list[Child], stopping: threading.Event) -> None:
    while not stopping.wait(_WATCH_SECONDS):
        try:
            if session.store:
                session.store.revive()
        except Unavailable as error:
            structlog.get_logger().error("an embedded server is down", cause=str(error))
        for child in children:
            child.revive()
