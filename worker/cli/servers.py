"""Commands for the background roles, and what every long-running command shares."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Annotated, Literal

import structlog
import typer
from typer import Argument, Option

from models.errors import Unavailable
from tasks.core.broker import CLUSTERED
from tasks.core.heartbeat import liveness
from worker.children import end_with_parent
from worker.cli import options as opt
from worker.cli.terminal import print_json, say
from worker.logs import configure_logs
from worker.roles import run_scheduler, run_worker
from worker.session import Session, open_session
from worker.settings import load_settings

commands = typer.Typer()

_log = structlog.get_logger()

Host = Annotated[str, Option(help="The address to listen on.")]
Port = Annotated[int, Option(min=1, max=65_535, help="The port to listen on.")]
Concurrency = Annotated[
    int | None,
    Option(
        min=1, max=256, metavar="N", help="Worker processes; one per core, up to 4, by default."
    ),
]


@commands.command()
def worker(concurrency: Concurrency = None, as_json: opt.Json = False) -> None:
    """Run only a worker. SIGTERM lets its running batches finish."""
    with (
        service(as_json) as session,
        session.store.serving() if session.store else nullcontext(),
    ):
        refuse_clustered_broker(session)
        session.runtime.engine.dispose()  # the worker forks, and no connection may cross that
        if run_worker(concurrency):
            raise Unavailable("The worker stopped on an error; its log has the cause.")


@commands.command()
def scheduler(as_json: opt.Json = False) -> None:
    """Run only the scheduler, which re-sends lost work and starts sweeps."""
    with service(as_json) as session:
        session.runtime.engine.dispose()
        run_scheduler()


@commands.command()
def health(
    role: Annotated[Literal["worker", "scheduler"], Argument(help="The part to check.")],
    as_json: opt.Json = False,
) -> None:
    """Check that a worker or a scheduler on this host is alive."""
    with opt.session() as session:
        alive = liveness(session.runtime.engine, role, this_host=True).alive
    if not alive:
        raise Unavailable(f"No {role} on this host is alive.")
    if as_json:
        print_json({"success": True, "alive": alive})
    else:
        say(f"A {role} on this host is alive.")


def refuse_clustered_broker(session: Session) -> None:
    """Any other fault of the broker may pass, and a worker waits for that."""
    if session.runtime.broker.fault() == CLUSTERED:
        raise Unavailable(CLUSTERED)


@contextmanager
def service(as_json: bool) -> Iterator[Session]:
    """A session that logs, and for which SIGTERM and Ctrl-C are the usual way to end."""
    configure_logs()
    tell = _log.debug if end_with_parent() else _log.warning  # a parent has said it already
    with (
        suppress(KeyboardInterrupt),
        open_session(load_settings(), migrating=opt.note_migration, tell=tell) as session,
    ):
        os.environ.update(session.settings.environment())  # a worker's children read it there
        yield session
    if as_json:
        print_json({"success": True})
