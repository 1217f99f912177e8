"""Commands that serve HTTP."""

import sys

import typer

from worker.cli import options as opt
from worker.cli.servers import Concurrency, Host, Port, refuse_clustered_broker, service
from worker.cli.terminal import note
from worker.serve import serve
from worker.server import run_api

commands = typer.Typer()


@commands.command("serve")
def _serve(
    host: Host = "127.0.0.1",
    port: Port = 8080,
    concurrency: Concurrency = None,
    as_json: opt.Json = False,
) -> None:
    """Run the API, the console, a worker and the scheduler together."""
    with service(as_json) as session:
        refuse_clustered_broker(session)
        serve(session, host, port, concurrency, _announce)


@commands.command()
def api(host: Host = "127.0.0.1", port: Port = 8080, as_json: opt.Json = False) -> None:
    """Run only the API and the console."""
    with service(as_json) as session:
        run_api(session.runtime, host, port, _announce)


def _announce(url: str) -> None:
    """For a person. A log holds only JSON."""
    if sys.stderr.isatty():
        note(f"\nConsole: {url}/console\nAPI:     {url}/docs\nCtrl-C stops it.\n")
