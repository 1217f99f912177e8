"""Dry runs and imports of uploaded files, on threads of their own so that no request waits."""

import tempfile
import threading
from collections.abc import Iterator, Mapping
from itertools import chain, islice
from pathlib import Path
from typing import Any, get_args

import structlog

from models.dates import checked_date
from models.errors import Invalid, Refused
from models.text import checked_text, quoted
from tasks.core.caller import Caller
from tasks.core.database import unavailable_cause
from tasks.core.runtime import Runtime
from tasks.ledger import uploads
from tasks.ledger.importing import ImportOptions, ImportSummary
from tasks.ledger.importing.findings import OMISSION_HEADERS, Omission
from tasks.ledger.uploads import Upload
from worker.console.wording import LABELS
from worker.files.date_cells import Order
from worker.files.numbers import Mark
from worker.files.writing import encode_table
from worker.importing import Reading, import_path

LISTED_OMISSIONS = 50
_TOUCH_SECONDS = 1

# Each takes two of the pool's connections and much of a core. Others wait their turn.
_turns = threading.Semaphore(2)
_log = structlog.get_logger()


class _Unwanted(Exception):
    """The file was discarded, or another attempt has taken this one's place."""


def understood(
    choices: Mapping[str, str], *, dry_run: bool = True
) -> tuple[Reading, ImportOptions]:
    """What the fields of the form ask for."""

    def given(name: str) -> str | None:
        return checked_text(LABELS[name], choices[name]) if choices.get(name) else None

    def one_of(name: str, allowed: object) -> Any:
        if (value := given(name)) and value not in get_args(allowed):
            raise Invalid(f"{LABELS[name]} {quoted(value)} is not one of those offered.")
        return value

    reading = Reading(
        date_order=one_of("date_order", Order),
        end_date_inclusive=bool(given("end_date_inclusive")),
        ignore_times=bool(given("ignore_times")),
        decimal_mark=one_of("decimal_mark", Mark),
        encoding=given("encoding"),
    )
    as_of, replaced = given("as_of"), choices.get("replace", "").splitlines()
    return reading, ImportOptions(
        currency=given("currency"),
        org=given("org"),
        skip_invalid=bool(given("skip_invalid")),
        dry_run=dry_run,
        correct=bool(given("correct")),
        complete=bool(given("complete")),
        as_of=checked_date(LABELS["as_of"], as_of) if as_of else None,
        replace=[checked_text("Fund ID", each) for each in replaced if each.strip()],
    )


class Attempt:
    """One dry run or import. If the server stops, so does it, and its transaction rolls back."""

    def __init__(self, runtime: Runtime, caller: Caller, upload: Upload) -> None:
        self._runtime, self._caller, self._upload = runtime, caller, upload
        self._dry_run = upload.state == "checking"
        self._reached: tuple[str | None, int] = None, 0
        self._left_out: list[Omission] = []
        self._wanted, self._over = True, threading.Event()

    def start(self) -> None:
        for work in (self._run, self._keep_touching):
            threading.Thread(target=work, daemon=True).start()

    def _keep_touching(self) -> None:
        while self._wanted and not self._over.wait(_TOUCH_SECONDS):
            try:
                self._wanted = uploads.touch(self._runtime, self._upload, *self._reached)
            except Exception as error:
                if not unavailable_cause(error):
                    raise

    def _run(self) -> None:
        try:
            with _turns:
                self._conclude()
        except _Unwanted:
            pass
        except Exception as error:  # its page will say that it stopped
            _log.error("an upload's outcome was not stored", exc_info=error)
        finally:
            self._over.set()

    def _conclude(self) -> None:
        try:
            summary = self._import()
        except Exception as error:
            if not (self._wanted and uploads.touch(self._runtime, self._upload, *self._reached)):
                raise _Unwanted from error
            fault = str(error) if isinstance(error, Refused) else unavailable_cause(error)
            if fault is None:
                _log.error("an upload failed", exc_info=error)
                fault = "Something went wrong. The server's log has the cause."
            findings = {"fault": fault, "left_out": self._left_out}
            uploads.end_attempt(self._runtime, self._upload, "refused", findings)
        else:
            state = "checked" if self._dry_run else "imported"
            findings = vars(summary) | {"left_out": self._left_out}
            uploads.end_attempt(self._runtime, self._upload, state, findings, summary.import_id)

    def _import(self) -> ImportSummary:
        self._progress("Reading", 0, 1)
        name = self._upload.file_name
        # A file with no name is gone with the process, however that ends.
        with tempfile.TemporaryFile() as file:
            file.writelines(uploads.file_parts(self._runtime, self._upload))
            if file.tell() != self._upload.size:
                raise _Unwanted
            file.flush()
            path = Path(f"/dev/fd/{file.fileno()}")
            try:
                summary = import_path(
                    self._runtime,
                    self._caller,
                    path,
                    *understood(self._upload.choices, dry_run=self._dry_run),
                    name=name,
                    progress=self._progress,
                    report=self._report if self._dry_run else None,
                )
            except Refused as refusal:
                raise Invalid(str(refusal).replace(str(path), name)) from None
        summary.warnings = [each.replace(str(path), name) for each in summary.warnings]
        return summary

    def _progress(self, stage: str, done: int, total: int) -> None:
        if not self._wanted:
            raise _Unwanted
        self._reached = stage, 100 * done // total if total else 0

    def _report(self, omissions: Iterator[Omission]) -> None:
        self._left_out = list(islice(omissions, LISTED_OMISSIONS))
        table = encode_table(OMISSION_HEADERS, chain(self._left_out, omissions), "csv")
        uploads.keep_left_out(self._runtime, self._upload, table)
