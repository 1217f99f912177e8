"""From a part of the table to funds, column by column."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date
from decimal import Decimal
from itertools import repeat
from typing import Any, NamedTuple

from models.dates import NEVER
from models.fund_row import DETAILS, EARLIEST_DATE, FundRow, RowError, fund_error, row_error
from models.money import ZERO
from models.text import quoted
from worker.files.cautions import Signs, Tally
from worker.files.cells import RawCell, Unreadable, shown
from worker.files.flags import any_flag, rollover_due
from worker.files.fund_table import REQUIRED, ROLLOVER_LIMITS, FundCells
from worker.files.headers import title_of
from worker.files.numbers import are_plain
from worker.files.periods import PeriodEvidence
from worker.files.residue import settled_balance

_IDENTITY = ("id", "entity", "org")
_NO_END = "End Date is empty in {rows}. Such a fund never lapses."
_CONSEQUENCES = {
    "updated_at": " Such a row is imported even if it is older than the last one.",
    "expired": " What the source expired there counts as used.",
}
_NO_FUND = FundRow(0, "", "deleted", ZERO, ZERO, ZERO, EARLIEST_DATE, NEVER, deleted=True)

_Faults = dict[int, dict[str, str]]  # by place in the part, then by column: the cause


class Reader(NamedTuple):
    cell: Callable[[Any], Any]
    # The same values for a whole column at once, or None if a cell needs a closer look.
    column: Callable[[Sequence[RawCell]], Sequence[Any] | None] | None = None


class RowReader:
    def __init__(self, readers: dict[str, Reader], signs: Signs) -> None:
        self._readers = readers
        self._signs = signs
        self._periods = PeriodEvidence()
        self._tally = Tally()

    def funds(self, part: FundCells) -> Sequence[FundRow | RowError]:
        faults: _Faults = {}
        values = {name: self._column(part, name, faults) for name in self._readers}
        _combine(part, values)
        columns = (values.get(field, repeat(None)) for field in FundRow._fields[1:])
        cells = zip(part.rows, *columns, strict=False)
        funds: list[Any] = list(map(tuple.__new__, repeat(FundRow), cells))  # quicker than _make
        self._signs.note(part, funds, self._tally)
        deleted = values.get("deleted", ())
        doubtful = {*faults, *(place for place, flag in enumerate(deleted) if flag)}
        if None in values["end_date"]:
            doubtful.update(place for place, end in enumerate(values["end_date"]) if not end)
        starts: list[date | None] = list(values["start_date"])
        for place in sorted(doubtful):
            if funds[place].deleted:
                starts[place] = None
            funds[place] = self._settled(part, place, funds[place], faults.get(place, {}))
        self._periods.add(starts, values["end_date"])
        return sorted([*funds, *part.errors], key=lambda each: each.row) if part.errors else funds

    def warnings(self, *, inclusive: bool) -> Iterator[str]:
        yield from self._tally.warnings()
        yield from self._periods.warnings(inclusive=inclusive)

    def _column(self, part: FundCells, name: str, faults: _Faults) -> Sequence[Any]:
        """A column's values, with None for each cell that is added to `faults`."""
        reader, cells = self._readers[name], part.cells[name]
        if reader.column and (whole := reader.column(cells)):
            return whole
        known: dict[RawCell, Any] = dict.fromkeys(cells)
        causes: dict[RawCell, str] = {}
        needed = name in REQUIRED and name != "end_date"
        for cell in known:
            try:
                known[cell] = value = reader.cell(cell)
                if value is None and needed:
                    causes[cell] = "is empty"
            except Unreadable as cause:
                causes[cell] = str(cause)
        if causes:
            for place, cell in enumerate(cells):
                if cell in causes:
                    faults.setdefault(place, {})[name] = causes[cell]
        return list(map(known.__getitem__, cells))

    def _settled(
        self, part: FundCells, place: int, fund: FundRow, faults: dict[str, str]
    ) -> FundRow | RowError:
        """A row that has an unreadable cell, no end date or a mark of deletion."""
        errors = {
            name: RowError(fund.row, title_of(name), shown(part.cells[name][place]), cause)
            for name, cause in faults.items()
            # The limits of a fund that does not roll over say nothing.
            if name not in ROLLOVER_LIMITS or self._rolls_over(part, place, faults)
        }
        fatal = [name for name in errors if name not in DETAILS]
        if fund.deleted:
            if (fatal or not fund.end_date or row_error(fund)) and fund.id:
                kept = {name: getattr(fund, name) for name in ("row", *_IDENTITY, "updated_at")}
                fund = _NO_FUND._replace(**kept)
            fatal = [name for name in fatal if name in _IDENTITY]
        if fatal:
            return fund_error(errors[fatal[0]], fund.id, fund.entity, fund.org)
        for name, error in errors.items():
            if name == "updated_at" or not fund.deleted:
                self._tally.add(
                    f"{error.column} was left out in {{rows}}.{_CONSEQUENCES.get(name, '')}",
                    f"row {error.row}: {quoted(error.value)} {error.cause}",
                )
        if fund.end_date:
            return fund
        self._tally.add(_NO_END, f"row {fund.row}")
        return fund._replace(end_date=NEVER)

    def _rolls_over(self, part: FundCells, place: int, faults: dict[str, str]) -> bool:
        if "rollover_due" in faults:
            return False
        return bool(self._readers["rollover_due"].cell(part.cells["rollover_due"][place]))


def _combine(part: FundCells, values: dict[str, Sequence[Any]]) -> None:
    """Work out the fields that depend on several columns."""
    if flags := [each for name, each in values.items() if name.startswith(("deleted", "status"))]:
        values["deleted"] = list(map(any_flag, *flags)) if flags[1:] else flags[0]
    if "rollover_due" in values:
        limits = (values.get(name, repeat(None)) for name in ROLLOVER_LIMITS)
        values["rollover_due"] = list(map(rollover_due, values["rollover_due"], *limits))
    if not are_plain(part.cells["balance"]):
        values["balance"] = list(map(_balance, values["balance"], values["funded"]))


def _balance(balance: Decimal | None, funded: Decimal | None) -> Decimal | None:
    return settled_balance(balance, funded) if balance and funded else balance
