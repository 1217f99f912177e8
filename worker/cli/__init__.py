"""The `fundsweep` command. `catalogue` lists its commands."""

import atexit
import gc
import io
import os
import signal
import sys
from typing import Annotated

import typer

from worker.cli.catalogue import Catalogue
from worker.cli.exits import exit_status_of

app = typer.Typer(
    name="fundsweep",
    cls=Catalogue,
    help="Expire prepaid balance funds, each exactly once, and recognise what is left as revenue.",
    epilog="Exit status: 0 done; 1 a fund failed or verify found a fault; 2 bad input, nothing "
    "changed; 3 a server is unreachable or not migrated.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"fundsweep {version('fundsweep')}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    pass


def main() -> None:
    # The libraries' objects are never garbage. Searching them, while they load and again at exit,
    # would take a third of a short command's time.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):  # the locale may lack a name's characters
        sys.stdout.reconfigure(errors="backslashreplace")
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        del os.environ[name]  # another application's, which would override our settings
    # Unwind as for Ctrl-C, so that embedded servers and children are stopped.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        status = app(prog_name="fundsweep", standalone_mode=False)
    except Exception as error:
        status = exit_status_of(error, as_json="--json" in sys.argv)
    sys.exit(status)
