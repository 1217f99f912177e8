"""The `demo` command."""

import logging
import tempfile
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from worker.cli import options as opt
from worker.cli.demo_story import keep_serving, tell_story
from worker.cli.exits import FAULT_FOUND
from worker.cli.servers import Host, Port
from worker.logs import configure_logs
from worker.session import open_session
from worker.settings import load_settings

commands = typer.Typer()


@commands.command()
def demo(
    serve: Annotated[
        bool, Option("--serve", help="Then keep the console running on its data.")
    ] = False,
    host: Host = "127.0.0.1",
    port: Port = 8080,
    as_json: opt.Json = False,
) -> None:
    """Run the whole job on generated funds, in a throw-away store."""
    configure_logs(logging.ERROR)
    settings = load_settings()
    home = Path(tempfile.mkdtemp(prefix="fundsweep-demo-"))
    own = settings.model_copy(update={"database_url": None, "broker_url": None, "home": home})
    with open_session(own, throwaway=True) as session:
        if not tell_story(session, as_json=as_json):
            raise typer.Exit(FAULT_FOUND)
        if serve:
            keep_serving(session, host, port)
