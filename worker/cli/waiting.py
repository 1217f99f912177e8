"""Waiting for a process with a progress bar, and printing how it ended."""

import time
from collections.abc import Callable
from contextlib import suppress

import typer
from tenacity import retry, retry_if_exception, stop_after_delay, wait_fixed

from models.errors import NotFound
from tasks.core.caller import Caller
from tasks.core.database import is_transient
from tasks.core.heartbeat import liveness
from tasks.processes.recover import recover
from tasks.processes.results import result_page
from tasks.processes.status import Process, get_process
from tasks.tenant.state import pause_of
from tasks.tenant.sync import get_sync
from worker.cli.exits import BAD_INPUT, FAULT_FOUND, INTERRUPTED
from worker.cli.show import show_process
from worker.cli.terminal import note, print_json, progress_bar
from worker.documents import page_document
from worker.session import Session

_LONGEST_POLL_SECONDS = 0.5
_PATIENCE_SECONDS = 2  # before saying that nobody is there to do the work
_OUTAGE_SECONDS = 30


def conclude(
    session: Session, caller: Caller, process_id: str, *, no_wait: bool, as_json: bool
) -> None:
    """The end of every command that starts a process."""
    interrupted = not no_wait and not wait_for(session, caller, process_id)
    if as_json:
        page = result_page(session.runtime, caller, process_id)
        print_json(page_document(page))
        process = page.process
    else:
        process = show_process(session.runtime, caller, process_id)
    if session.runtime.zuora and process.kind == "expire":
        warn_of_sync(session, caller, process_id)
    if process.error:  # the tenant turned its sync down, before any fund was touched
        raise typer.Exit(BAD_INPUT)
    leave(session, process, interrupted=interrupted)


def warn_of_sync(session: Session, caller: Caller, process_id: str) -> None:
    """A fund that could not be read is in no result, so this is the only word of it."""
    with suppress(NotFound):
        for warning in get_sync(session.runtime, caller, process_id).summary.warnings:
            note(f"Warning: {warning}")


def leave(session: Session, process: Process, *, interrupted: bool) -> None:
    if not process.finished and session.must_bring_worker():
        note(
            "No worker runs once this command ends. The process goes on under `fundsweep serve`, "
            f"or `fundsweep status {process.id} --wait`."
        )
    if interrupted:
        raise typer.Exit(INTERRUPTED)
    if process.error or (process.failed and process.cancelled_by is None):
        raise typer.Exit(FAULT_FOUND)


def _funds_done(process: Process) -> tuple[str, int, int]:
    return "Working", process.total - process.pending, process.total


def wait_for(
    session: Session,
    caller: Caller,
    process_id: str,
    progress: Callable[[Process], tuple[str, int, int]] = _funds_done,
) -> bool:
    """False if Ctrl-C ended the waiting."""
    see_to_it = _Caretaker(session, process_id).check
    began = time.monotonic()
    try:
        with progress_bar() as update:
            while not (process := _poll(session, caller, process_id, see_to_it)).finished:
                update(*progress(process))
                time.sleep(min(0.01 + (time.monotonic() - began) / 20, _LONGEST_POLL_SECONDS))
    except KeyboardInterrupt:
        note(f"Stopped waiting. Process {process_id} is not cancelled.")
        return False
    except Exception:
        note(f"Process {process_id} was accepted, and `fundsweep status` will find it.")
        raise
    return True


@retry(
    retry=retry_if_exception(is_transient),
    stop=stop_after_delay(_OUTAGE_SECONDS),
    wait=wait_fixed(1),
    reraise=True,
)
def _poll(
    session: Session, caller: Caller, process_id: str, see_to_it: Callable[[], None]
) -> Process:
    process = get_process(session.runtime, caller, process_id)
    if not process.finished:
        see_to_it()
    return process


class _Caretaker:
    """Sees that someone does the work: with embedded servers by standing in, else by saying so."""

    def __init__(self, session: Session, process_id: str) -> None:
        self._session = session
        self._process_id = process_id
        self._began = self._next_check = time.monotonic()
        self._said: set[str] = set()

    def check(self) -> None:
        now, runtime = time.monotonic(), self._session.runtime
        if now < self._next_check:
            return
        self._next_check = now + runtime.tick_seconds
        if self._session.must_bring_worker():
            self._session.see_to(self._process_id)
        if runtime.zuora and (pause := pause_of(runtime, self._process_id)):
            if pause not in self._said:
                note(f"{pause} The process waits, and goes on by itself.")
            self._said.add(pause)
        if self._session.store is not None:
            recover(runtime)
        elif now - self._began > _PATIENCE_SECONDS:
            for role in ("worker", "scheduler"):
                if role not in self._said and not liveness(runtime.engine, role).alive:
                    self._said.add(role)
                    note(
                        f"Waiting for process {self._process_id}, but no {role} is alive. "
                        f"Start `fundsweep {role}`, and check that it reaches the broker."
                    )
