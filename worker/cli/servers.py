"""Commands that run the service, whole or in parts."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import TYPE_CHECKING, Annotated, Literal

import typer
from typer import Argument, Option

from models.errors import Unavailable
from worker.cli import options as opt

if TYPE_CHECKING:
    from worker.session import Session

commands = typer.Typer()

Host = Annotated[str, Option(help="The address to listen on.")]
Port = Annotated[int, Option(min=1, max=65_535, help="The port to listen on.")]
_Concurrency = Annotated[
    int | None,
    Option(
        min=1, max=256, metavar="N", help="Worker processes; one per core, up to 4, by default."
    ),
]


@commands.command()
def serve(
    host: Host = "127.0.0.1",
    port: Port = 8080,
    concurrency: _Concurrency = None,
    as_json: opt.Json = False,
) -> None:
    """Run the API, the console, a worker and the scheduler together."""
    from worker.serve import serve

    with _service(as_json) as session:
        serve(session, host, port, concurrency)


@commands.command()
def api(host: Host = "127.0.0.1", port: Port = 8080, as_json: opt.Json = False) -> None:
    """Run only the API and the console."""
    from worker.api.server import run_api

    with _service(as_json) as session:
        run_api(session.runtime, host, port)


@commands.command()
def worker(concurrency: _Concurrency = None, as_json: opt.Json = False) -> None:
    """Run only a worker. SIGTERM lets its running batches finish."""
    from worker.roles import run_worker

    with (
        _service(as_json) as session,
        session.store.serving() if session.store else nullcontext(),
    ):
        session.runtime.engine.dispose()  # the worker forks, and no connection may cross that
        if run_worker(concurrency):
            raise Unavailable("The worker stopped on an error; its log has the cause.")


@commands.command()
def scheduler(as_json: opt.Json = False) -> None:
    """Run only the scheduler, which re-sends lost work and starts sweeps."""
    from worker.roles import run_scheduler

    with _service(as_json) as session:
        session.runtime.engine.dispose()
        run_scheduler()


@commands.command()
def migrate(as_json: opt.Json = False) -> None:
    """Bring the database's schema up to date."""
    from tasks.migrate import migrate
    from worker.cli.terminal import print_json, say

    with opt.session(migrated=False) as session:
        before, after = migrate(session.runtime.engine)
    if as_json:
        print_json({"success": True, "revision": after, "previousRevision": before})
    else:
        say(f"The database {'was already' if before == after else 'is now'} at revision {after}.")


@commands.command()
def health(
    role: Annotated[Literal["worker", "scheduler"], Argument(help="The part to check.")],
    as_json: opt.Json = False,
) -> None:
    """Check that a worker or a scheduler on this host is alive."""
    from tasks.heartbeat import liveness
    from worker.cli.terminal import print_json, say

    with opt.session() as session:
        alive = liveness(session.runtime.engine, role, this_host=True).alive
    if not alive:
        raise Unavailable(f"No {role} on this host is alive.")
    if as_json:
        print_json({"success": True, "alive": alive})
    else:
        say(f"A {role} on this host is alive.")


@contextmanager
def _service(as_json: bool) -> Iterator["Session"]:
    """A session that logs, and for which SIGTERM and Ctrl-C are the usual way to end."""
    from worker.children import end_with_parent
    from worker.cli.terminal import print_json
    from worker.logs import configure_logs

    end_with_parent()
    with suppress(KeyboardInterrupt), opt.session(broker=True) as session:
        configure_logs()
        os.environ.update(session.settings.environment())  # a worker's children read it there
        yield session
    if as_json:
        print_json({"success": True})
