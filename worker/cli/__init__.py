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
from worker.cli.exits import READER_GONE, exit_status_of

app = typer.Typer(
    name="fundsweep",
    cls=Catalogue,
    help="Expire prepaid balance funds, each exactly once, and recognise what is left as revenue.",
    epilog="Exit status: 0 done; 1 a fund failed or verify found a fault; 2 bad input, nothing "
    "changed; 3 a server is unreachable or not migrated.",
    no_args_is_help=True,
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
        status = _run()
        sys.stdout.flush()
    except (BrokenPipeError, SystemExit) as end:
        # Typer and Rich would each make a closed pipe exit with 1, which says that a fund failed.
        if not isinstance(end.__context__ if isinstance(end, SystemExit) else end, BrokenPipeError):
            raise
        status, nowhere = READER_GONE, os.open(os.devnull, os.O_WRONLY)
        for stream in (1, 2):  # Python flushes them once more
            os.dup2(nowhere, stream)
    sys.exit(status)


def _run() -> int | None:
    try:
        status: int | None = app(prog_name="fundsweep", standalone_mode=False)
    except BrokenPipeError:
        raise
    except Exception as error:
        return exit_status_of(error, as_json="--json" in sys.argv)
    return status
