"""Importing a file: the reader's rows go to the ledger, and both have their say in the summary."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from tasks.core.caller import Caller
from tasks.core.runtime import Runtime
from tasks.ledger.importing import ImportOptions, ImportSummary, Origin, import_file
from tasks.ledger.importing.load import Report
from worker.files.date_cells import Order
from worker.files.funds import read_funds
from worker.files.numbers import Mark


@dataclass(frozen=True)
class Reading:
    """The answers to what a file can leave open."""

    date_order: Order | None = None
    end_date_inclusive: bool = False
    ignore_times: bool = False
    decimal_mark: Mark | None = None
    encoding: str | None = None


def import_path(
    runtime: Runtime,
    caller: Caller,
    path: Path,
    reading: Reading,
    options: ImportOptions,
    *,
    name: str | None = None,
    progress: Callable[[str, int, int], None] = lambda stage, done, total: None,
    report: Report | None = None,
) -> ImportSummary:
    """`name` goes on record in place of the path's."""
    warnings: list[str] = []
    origin = Origin(name or path.name)
    rows = read_funds(
        path,
        **vars(reading),
        timezone=runtime.timezone,
        assumed_currency=None if options.currency else runtime.currency,
        warn=warnings.append,
        progress=partial(progress, "Reading"),
        digest=partial(setattr, origin, "sha256"),
    )
    posting = partial(progress, "Posting")
    summary = import_file(runtime, caller, rows, options, posting, origin, report)
    summary.warnings[:0] = warnings
    return summary
