"""What a first pass learns about how a file writes things, and the reader for each column."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import date
from functools import lru_cache, partial
from typing import Any, get_args
from zoneinfo import ZoneInfo

from models.errors import Invalid
from models.fund_row import DETAILS, HEADERS, value_fault
from worker.files.cells import (
    RawCell,
    Unreadable,
    is_no_value,
    is_null,
    plain_ids,
    read_id,
    read_name,
    read_text,
)
from worker.files.date_cells import (
    Order,
    iso_moments,
    read_date,
    read_inclusive_end,
    read_moment,
)
from worker.files.date_order import OrderEvidence
from worker.files.flags import read_deleted, read_flag, read_status
from worker.files.fund_table import REQUIRED, FundCells, FundTable
from worker.files.numbers import (
    Mark,
    MarkEvidence,
    figure_warnings,
    plain_numbers,
    read_number,
    read_priority,
    read_whole_number,
)
from worker.files.rows import Reader

_Read = Callable[[Any], Any]
_Warn = Callable[[str], None]

_NUMBER_READERS: dict[str, Callable[[Mark, RawCell], object]] = {
    "funded": read_number,
    "balance": read_number,
    "price": read_number,
    "consumption_amount": read_number,
    "expired": read_number,
    "charge_segment_number": read_whole_number,
    "priority": read_priority,
}
_PERIOD_FIELDS = ("start_date", "end_date")
_MOMENT_FIELDS = ("created_at", "updated_at")
_CACHED_CELLS = 2048  # per column
_MAX_LISTED_ROWS = 10


class Survey:
    def __init__(self, table: FundTable) -> None:
        self._table = table
        self.marks = {f: MarkEvidence(HEADERS[f]) for f in _NUMBER_READERS if f in table.columns}
        self._periods, self._moments = OrderEvidence(), OrderEvidence()
        self._notes: list[int] = []
        self._note_count = 0

    def add(self, part: FundCells) -> None:
        for field, evidence in self.marks.items():
            evidence.add(part.rows, part.cells[field])
        for fields, order in ((_PERIOD_FIELDS, self._periods), (_MOMENT_FIELDS, self._moments)):
            for field in fields:
                order.add(HEADERS[field], part.rows, part.cells.get(field, ()))
        self._notes = (self._notes + part.notes)[:_MAX_LISTED_ROWS]
        self._note_count += len(part.notes)

    def warnings(self) -> Iterator[str]:
        if self._notes:
            more = self._note_count - len(self._notes)
            yield (
                "Left out as totals or notes, having no fund ID and no dates: "
                f"row{'s' if self._notes[1:] else ''} {', '.join(map(str, self._notes))}"
                f"{f' and {more:,} more' if more else ''}."
            )
        yield from figure_warnings(list(self.marks.values()))

    def readers(
        self,
        zone: ZoneInfo,
        given_order: Order | None,
        given_mark: Mark | None,
        warn: _Warn,
        *,
        inclusive: bool,
        ignore_times: bool,
    ) -> dict[str, Reader]:
        """By column, for those that give or bear on a field."""
        columns = self._table.columns
        order, moment_order = self._orders(given_order)
        end = read_inclusive_end if inclusive else read_date
        moments = (
            partial(read_moment, each, zone, self._table.table.zone or zone)
            for each in ([moment_order] if moment_order else get_args(Order))
        )
        moment = Reader(_agreed("--date-order", *moments), partial(iso_moments, zone))
        readers = {
            **dict.fromkeys(HEADERS, Reader(read_id, plain_ids)),
            **{field: Reader(read_name) for field in HEADERS if field.endswith("_name")},
            **{name: Reader(read_deleted) for name in columns if name.startswith("deleted")},
            **dict.fromkeys(_MOMENT_FIELDS, moment),
            **{field: self._number_reader(field, given_mark, warn) for field in self.marks},
            "start_date": Reader(partial(read_date, order, zone, ignore_times=ignore_times)),
            "end_date": Reader(_optional(partial(end, order, zone, ignore_times=ignore_times))),
            "uom": Reader(read_name),
            "currency": Reader(lambda cell: (text := read_text(cell)) and text.upper()),
            "kind": Reader(lambda cell: (text := read_text(cell)) and text.lower()),
            "source_type": Reader(_read_constant),
            "billing_timing": Reader(_read_constant),
            "rollover_due": Reader(read_flag),
            "status": Reader(read_status),
        }
        if "rollover_due" in columns:
            readers["rollover_count"] = readers["rollover_periods"] = Reader(_optional(_read_count))
        return {name: _finished(name, readers[name]) for name in columns if name in readers}

    def _orders(self, given: Order | None) -> tuple[Order, Order | None]:
        """The order in the periods, and in the audit times if that is certain."""
        try:
            order = self._periods.joined(self._moments).order(given)
        except Invalid:
            if not self._periods.stands_alone:
                raise
            return self._periods.order(given), None
        return order, order

    def _number_reader(self, field: str, given: Mark | None, warn: _Warn) -> Reader:
        evidence, read = self.marks[field], _NUMBER_READERS[field]
        try:
            mark = given or evidence.mark(
                list(self.marks.values()),
                comma_separated=self._table.table.separator == ",",
                dates=self._periods.joined(self._moments).style,
                warn=warn,
            )
        except Invalid:
            if field not in DETAILS:
                raise
            return Reader(_agreed("--decimal", *(partial(read, each) for each in get_args(Mark))))
        plain = read is read_number and field != "expired" and mark == "point"
        return Reader(partial(read, mark), plain_numbers if plain else None)


def _finished(name: str, reader: Reader) -> Reader:
    read = partial(_read_detail, name, reader.cell) if name in DETAILS else reader.cell
    if name not in REQUIRED:
        read = _optional(read, is_null)
    return Reader(lru_cache(_CACHED_CELLS)(read), reader.column)


def _read_detail(field: str, read: _Read, cell: RawCell) -> object:
    """A value that `row_error` would refuse is unreadable here, where that costs only the cell."""
    value = read(cell)
    if cause := value_fault(field, value):
        raise Unreadable(cause)
    return value


def _agreed(flag: str, *reads: _Read) -> _Read:
    """Reads the cells that have one value, whichever way the file is meant."""

    def read(cell: RawCell) -> object:
        if isinstance(cell, date) and cell.day <= 12 and cell.day != cell.month:
            raise Unreadable("may have had its day and month swapped by a spreadsheet")
        values = set()
        for each in reads:
            with suppress(Unreadable):
                values.add(each(cell))
        if len(values) > 1:
            raise Unreadable(f"can be read in two ways, which {flag} settles")
        return values.pop() if values else reads[0](cell)

    return read if reads[1:] else reads[0]


def _optional(read: _Read, is_empty: Callable[[RawCell], bool] = is_no_value) -> _Read:
    return lambda cell: None if is_empty(cell) else read(cell)


def _read_count(cell: RawCell) -> int:
    if not (found := re.fullmatch(r"([0-9]{1,9})(?:[.,]0+)?", read_text(cell) or "")):
        raise Unreadable("is not a whole number of periods")
    return int(found[1])


def _read_constant(cell: RawCell) -> str | None:
    """IN_ARREARS from "In Arrears", "in-arrears" or "inArrears"."""
    text = read_text(cell)
    return text and re.sub(r"[\s-]+|(?<=[a-z])(?=[A-Z])", "_", text).upper()
