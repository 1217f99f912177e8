"""Funds from a file, in two passes: one to learn how it writes things, one to read it."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryFile
from zoneinfo import ZoneInfo

from models.fund_row import FundRow, RowError
from worker.files.cautions import Signs, header_warnings
from worker.files.date_cells import Order
from worker.files.decoding import encoding_of
from worker.files.fund_table import FundTable
from worker.files.json_lines import is_json, json_table
from worker.files.numbers import Mark, check_signs
from worker.files.rows import RowReader
from worker.files.source import Source, open_source
from worker.files.survey import Survey
from worker.files.table import Table, text_tables

_Warn = Callable[[str], None]

_PROGRESS_TOTAL = 10_000
_FIRST_PASS = 3_500  # about its share of the time


def read_funds(
    path: Path,
    *,
    timezone: ZoneInfo,
    date_order: Order | None = None,
    end_date_inclusive: bool = False,
    ignore_times: bool = False,
    decimal_mark: Mark | None = None,
    encoding: str | None = None,
    assumed_currency: str | None = None,
    warn: _Warn,
    progress: Callable[[int, int], None] | None = None,
    digest: Callable[[str], None] | None = None,
) -> Iterator[FundRow | RowError]:
    """Each row's fund, or the first cell that keeps it from being read, in the file's order.

    A problem with the whole file is raised before the first row. Warnings can come until the last.
    `digest` is given the SHA-256 of the bytes, before any unzipping.
    """
    report = progress or (lambda done, total: None)
    with open_source(path, digest) as source, ExitStack() as stack:
        table = FundTable(source.name, _tables(source, encoding, warn, stack))
        survey = Survey(table)
        for part in table.parts():
            survey.add(part)
            report(int(part.share_read * _FIRST_PASS), _PROGRESS_TOTAL)
        if assumed_currency and "currency" not in table.columns:
            check_signs(list(survey.marks.values()), assumed_currency)
        readers = survey.readers(
            timezone,
            date_order,
            decimal_mark,
            warn,
            inclusive=end_date_inclusive,
            ignore_times=ignore_times,
        )
        for warning in (*survey.warnings(), *header_warnings(table)):
            warn(warning)
        rows = RowReader(readers, Signs(table, datetime.now(timezone).date()))
        for part in table.parts():
            yield from rows.funds(part)
            done = _FIRST_PASS + int(part.share_read * (_PROGRESS_TOTAL - _FIRST_PASS))
            report(done, _PROGRESS_TOTAL)
        for warning in rows.warnings(inclusive=end_date_inclusive):
            warn(warning)


def _tables(source: Source, encoding: str | None, warn: _Warn, stack: ExitStack) -> list[Table]:
    if source.is_workbook:
        from worker.files.workbook import sheet_tables

        return sheet_tables(source)
    encoding = encoding_of(source, encoding, warn)
    if is_json(source, encoding):
        return [json_table(source, encoding, stack.enter_context(TemporaryFile()))]
    return text_tables(source, encoding)
