"""The part of a file that holds funds: its columns, without titles, totals and notes."""

import re
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from typing import NamedTuple

from models.errors import Invalid
from models.fund_row import DETAILS, HEADERS, RowError, fund_error
from worker.files.cells import RawCell, Unreadable, read_id, shown
from worker.files.flags import read_deleted
from worker.files.headers import TITLES, column_of, fields_in, headers_found, possible_headers
from worker.files.table import (
    Batch,
    Row,
    Table,
    check_no_json,
    check_one_sheet,
    check_width,
    filled,
)

REQUIRED = ("id", "account_id", "funded", "balance", "price", "start_date", "end_date")
TOTAL = re.compile(
    r"(?:(?:grand |sub-?|sous-)?totals?(?: général)?|sum|somme|totaal|totale|合計|合计"
    r"|(?:gesamt|zwischen)?(?:summe|ergebnis)|gesamt) ?:?",
    re.IGNORECASE,
)

_DIGIT = re.compile(r"\d")
# Of two columns for one of these the first is taken, since a wrong choice moves no money.
_ANY_COLUMN = {*DETAILS, "deleted", *TITLES.keys() - HEADERS.keys()}
ROLLOVER_LIMITS = ("rollover_count", "rollover_periods")


class FundCells(NamedTuple):
    """Some rows of the table, column by column."""

    rows: Sequence[int]
    cells: dict[str, Sequence[RawCell]]  # by field
    columns: list[Sequence[RawCell]]  # all of them, in the header's order
    errors: list[RowError]  # rows whose cells do not line up with the header
    notes: list[int]  # rows that are not funds
    share_read: float


class FundTable:
    def __init__(self, name: str, tables: Sequence[Table]) -> None:
        headers = possible_headers(tables)
        if not headers:
            raise Invalid(f"{name} is empty.")
        complete = [each for each in headers if each.fields.keys() >= set(REQUIRED)]
        if not complete:
            check_no_json(name, tables)
            missing = [HEADERS[field] for field in REQUIRED if field not in headers[0].fields]
            raise Invalid(
                f"{name} lacks the required column{'s' if missing[1:] else ''} "
                f"{', '.join(missing)}. {headers_found(headers)}"
            )
        check_one_sheet(name, (each.table for each in complete), "funds")
        self._name = name
        self._header = min(complete, key=lambda each: each.row)
        check_width(name, self._header.cells)
        self.table = self._header.table
        self.header = self._header.cells
        found = self._header.fields
        loose = _ANY_COLUMN - set(ROLLOVER_LIMITS if "rollover_due" in found else ())
        self.columns = {
            field: found[field][0] if field in loose else column_of(name, self._header, field)
            for field in TITLES
            if field in found
        }
        for number, place in enumerate(found.get("deleted", [])[1:], 2):
            self.columns[f"deleted {number}"] = place

    def parts(self) -> Iterator[FundCells]:
        """One pass over the rows below the header."""
        with closing(self.table.batches()) as batches:
            for batch in batches:
                yield self._regular(batch) or self._sifted(batch)

    def _regular(self, batch: Batch) -> FundCells | None:
        """The batch as it is, if every row is a fund's. Nearly all are, and this is quick."""
        if batch.first_row <= self._header.row:
            return None
        if set(map(len, batch.rows)) != {len(self._header.cells)}:
            return None
        cells, columns = self._transposed(batch.rows)
        if not all(_DIGIT.search(str(cell)) for cell in set(cells["start_date"])):
            return None
        rows = range(batch.first_row, batch.first_row + len(batch.rows))
        return FundCells(rows, cells, columns, [], [], batch.share_read)

    def _sifted(self, batch: Batch) -> FundCells:
        width = len(self._header.cells)
        funds: dict[int, Row] = {}
        errors, notes = [], []
        for number, row in enumerate(batch.rows, batch.first_row):
            if number <= self._header.row or not any(map(shown, row)):
                continue
            cells = [*row[:width], *[""] * (width - len(row))]
            if not self._has_dates(cells):
                if self._is_header(number, row):
                    continue
                if self._is_note(cells) and not self._is_deleted(cells):
                    notes.append(number)
                    continue
            if error := self._misfit(number, row, is_last=number == batch.unfinished_row):
                errors.append(fund_error(error, *self._identity(cells)))
            else:
                funds[number] = cells
        by_field, columns = self._transposed(list(funds.values()))
        return FundCells(list(funds), by_field, columns, errors, notes, batch.share_read)

    def _misfit(self, number: int, row: Row, *, is_last: bool) -> RowError | None:
        """Why a row's cells do not line up with the header, if they do not."""
        width = len(self.header)
        if surplus := filled(row[width:]):
            cause = "is beyond the last header; a separator in a cell may lack its quotes"
            return RowError(number, f"column {width + 1}", surplus[0], cause)
        if is_last and len(row) < width:
            cause = "is where the file ends, in the middle of a row"
            return RowError(number, shown(self.header[len(row) - 1]), shown(row[-1]), cause)
        # A row that was cut short must not pass for a fund that never lapses.
        if len(row) <= self.columns["end_date"] and not self._is_deleted(row):
            cause = f"is missing: the row has only {len(row)} of {width} cells"
            return RowError(number, HEADERS["end_date"], "", cause)
        return None

    def _identity(self, row: Row) -> list[str | None]:
        """The ID, entity and org of a row that is out of line."""
        found: dict[str, str | None] = dict.fromkeys(("id", "entity", "org"))
        for field in found.keys() & self.columns.keys():
            with suppress(Unreadable):
                found[field] = read_id(row[self.columns[field]])
        return list(found.values())

    def _is_deleted(self, row: Row) -> bool:
        for place in self._header.fields.get("deleted", ()):
            with suppress(Unreadable):
                if place < len(row) and read_deleted(row[place]):
                    return True
        return False

    def _transposed(self, rows: list[Row]) -> tuple[dict[str, Row], list[Row]]:
        columns: list[Row] = list(zip(*rows, strict=True)) or [()] * len(self.header)
        return {field: columns[place] for field, place in self.columns.items()}, columns

    def _has_dates(self, row: Row) -> bool:
        start, end = row[self.columns["start_date"]], row[self.columns["end_date"]]
        return _DIGIT.search(f"{start}{end}") is not None

    def _is_header(self, number: int, row: Row) -> bool:
        """Files that were joined repeat their header."""
        fields = fields_in(row)
        if fields != self._header.fields and fields.keys() >= set(REQUIRED):
            raise Invalid(
                f"Row {number} of {self._name} starts a second table with other columns. "
                "Import each table from a file of its own."
            )
        return fields == self._header.fields

    def _is_note(self, row: Row) -> bool:
        """Of a row without dates: it has nothing, or only words, where its IDs would be."""
        texts = (shown(row[self.columns[field]]) for field in ("id", "account_id"))
        return all(
            not text or " " in text or text.startswith("```") or TOTAL.fullmatch(text)
            for text in texts
        )
