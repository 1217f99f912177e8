"""Funds from a file, in two passes: one to learn how it writes things, one to read it."""

import re
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from functools import lru_cache, partial
from itertools import repeat
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from models.fund_row import HEADERS, FundRow, RowError
from worker.files.cells import RawCell, Unreadable, plain_ids, read_id, read_name, read_text, shown
from worker.files.dates import (
    Order,
    OrderEvidence,
    iso_moments,
    read_date,
    read_inclusive_end,
    read_moment,
)
from worker.files.decoding import encoding_of
from worker.files.fund_table import REQUIRED, FundCells, FundTable
from worker.files.numbers import (
    Mark,
    MarkEvidence,
    check_signs,
    figure_warnings,
    read_number,
    read_priority,
    read_whole_number,
)
from worker.files.periods import PeriodEvidence
from worker.files.source import Source, open_source
from worker.files.table import Table, text_tables

_Reader = Callable[[Any], Any]
_Warn = Callable[[str], None]

_NUMBER_READERS: dict[str, Callable[[Mark, RawCell], object]] = {
    "funded": read_number,
    "balance": read_number,
    "price": read_number,
    "consumption_amount": read_number,
    "charge_segment_number": read_whole_number,
    "priority": read_priority,
}
_MOMENT_FIELDS = ("created_at", "updated_at")
_DATE_FIELDS = ("start_date", "end_date", *_MOMENT_FIELDS)
_CACHED_CELLS = 2048  # per column
_PROGRESS_TOTAL = 10_000
_FIRST_PASS = 3_500  # about its share of the time
_MAX_LISTED_ROWS = 10


def read_funds(
    path: Path,
    *,
    timezone: ZoneInfo,
    date_order: Order | None = None,
    end_date_inclusive: bool = False,
    decimal_mark: Mark | None = None,
    encoding: str | None = None,
    assumed_currency: str | None = None,
    warn: _Warn,
    progress: Callable[[int, int], None] | None = None,
) -> Iterator[FundRow | RowError]:
    """Each row's fund, or the first cell that keeps it from being read, in the file's order.

    A problem with the whole file is raised before the first row. Warnings can come until the last.
    """
    report = progress or (lambda done, total: None)
    with open_source(path) as source:
        table = FundTable(source.name, _tables(source, encoding, warn))
        survey = _Survey(table)
        for part in table.parts():
            survey.add(part)
            report(int(part.share_read * _FIRST_PASS), _PROGRESS_TOTAL)
        if assumed_currency and "currency" not in table.columns:
            check_signs(list(survey.marks.values()), assumed_currency)
        readers = survey.readers(timezone, date_order, end_date_inclusive, decimal_mark, warn)
        survey.give_warnings(warn)
        periods = PeriodEvidence()
        for part in table.parts():
            yield from _funds(part, readers, periods)
            done = _FIRST_PASS + int(part.share_read * (_PROGRESS_TOTAL - _FIRST_PASS))
            report(done, _PROGRESS_TOTAL)
        for warning in periods.warnings(inclusive=end_date_inclusive):
            warn(warning)


def _tables(source: Source, encoding: str | None, warn: _Warn) -> list[Table]:
    if source.is_workbook:
        from worker.files.workbook import sheet_tables

        return sheet_tables(source)
    return text_tables(source, encoding_of(source, encoding, warn))


class _Survey:
    """What the first pass learns."""

    def __init__(self, table: FundTable) -> None:
        self._table = table
        self.marks = {f: MarkEvidence(HEADERS[f]) for f in _NUMBER_READERS if f in table.columns}
        self._order = OrderEvidence()
        self._notes: list[int] = []
        self._note_count = 0

    def add(self, part: FundCells) -> None:
        for field, evidence in self.marks.items():
            evidence.add(part.rows, part.cells[field])
        for field in _DATE_FIELDS:
            self._order.add(HEADERS[field], part.rows, part.cells.get(field, ()))
        self._notes = (self._notes + part.notes)[:_MAX_LISTED_ROWS]
        self._note_count += len(part.notes)

    def readers(
        self,
        zone: ZoneInfo,
        given_order: Order | None,
        inclusive: bool,
        given_mark: Mark | None,
        warn: _Warn,
    ) -> dict[str, _Reader]:
        table = self._table.table
        order = self._order.order(given_order)
        moment = partial(read_moment, order, zone, table.zone or zone)
        readers: dict[str, _Reader] = {
            "start_date": partial(read_date, order, zone),
            "end_date": partial(read_inclusive_end if inclusive else read_date, order, zone),
            **dict.fromkeys(_MOMENT_FIELDS, moment),
            **{field: read_name for field in HEADERS if field.endswith("_name")},
            "uom": read_name,
            "currency": lambda cell: (text := read_text(cell)) and text.upper(),
            "kind": lambda cell: (text := read_text(cell)) and text.lower(),
            "source_type": _read_constant,
            "billing_timing": _read_constant,
        }
        for field, evidence in self.marks.items():
            mark = given_mark or evidence.mark(
                list(self.marks.values()),
                comma_separated=table.separator == ",",
                dates=self._order.style,
                warn=warn,
            )
            read = _NUMBER_READERS[field]
            plain = read is read_number and mark == "point" and evidence.all_plain
            readers[field] = Decimal if plain else partial(read, mark)
        return {field: _cached(readers.get(field, read_id)) for field in self._table.columns}

    def give_warnings(self, warn: _Warn) -> None:
        if self._notes:
            more = self._note_count - len(self._notes)
            warn(
                "Left out as totals or notes, having no fund ID and no dates: "
                f"row{'s' if self._notes[1:] else ''} {', '.join(map(str, self._notes))}"
                f"{f' and {more:,} more' if more else ''}."
            )
        for warning in figure_warnings(list(self.marks.values())):
            warn(warning)


def _read_constant(cell: RawCell) -> str | None:
    """IN_ARREARS from "In Arrears", "in-arrears" or "inArrears"."""
    text = read_text(cell)
    return text and re.sub(r"[\s-]+|(?<=[a-z])(?=[A-Z])", "_", text).upper()


def _cached(read: _Reader) -> _Reader:
    """Cells repeat, but two readers cost less than a look-up."""
    return read if read in (read_id, Decimal) else lru_cache(_CACHED_CELLS)(read)


def _funds(
    part: FundCells, readers: dict[str, _Reader], periods: PeriodEvidence
) -> Sequence[FundRow | RowError]:
    errors = {error.row: error for error in part.errors}
    values = {field: _column(part, field, read, errors) for field, read in readers.items()}
    periods.add(values["start_date"], values["end_date"])
    columns = (values.get(field, repeat(None)) for field in FundRow._fields[1:])
    funds = list(map(FundRow._make, zip(part.rows, *columns, strict=False)))
    if not errors:
        return funds
    by_row: dict[int, FundRow | RowError] = {**{fund.row: fund for fund in funds}, **errors}
    return [by_row[row] for row in sorted(by_row)]


def _column(
    part: FundCells, field: str, read: _Reader, errors: dict[int, RowError]
) -> Sequence[Any]:
    """A column's values, with None for each cell that is added to `errors`."""
    cells = part.cells[field]
    if read is read_id and (ids := plain_ids(cells)):
        return ids
    if field in _MOMENT_FIELDS and (moments := iso_moments(cells)):
        return moments
    values: list[Any] = []
    unread = iter(cells)
    while len(values) < len(cells):
        try:
            values.extend(map(read, unread))
        except Unreadable as cause:
            row, cell = part.rows[len(values)], cells[len(values)]
            errors.setdefault(row, RowError(row, HEADERS[field], shown(cell), str(cause)))
            values.append(None)
    # Tested by type, because comparing a Decimal with None is slow.
    if field in REQUIRED and type(None) in map(type, values):
        for row, value in zip(part.rows, values, strict=True):
            if value is None:
                errors.setdefault(row, RowError(row, HEADERS[field], "", "is empty"))
    return values
