"""What the commands for the books share: their period, their output and their tables."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from decimal import Decimal
from itertools import groupby, islice
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from models.money import add_amounts
from models.text import count_of
from tasks.books.journal import Line
from tasks.books.report import DetailRow
from tasks.books.rollforward import RollRow
from worker import statements
from worker.cli.options import DAY
from worker.cli.terminal import (
    account_text,
    is_wide,
    money,
    print_chunks,
    print_json,
    print_table,
    say,
)
from worker.files.replacing import replacing
from worker.files.sheets import Column
from worker.files.writing import format_of
from worker.statements import Statement

_MAX_SHOWN_ROWS = 1_000

First = Annotated[str | None, Option("--from", metavar=DAY, help="The first posting date.")]
Last = Annotated[str | None, Option("--to", metavar=DAY, help="The last posting date, included.")]
Month = Annotated[str | None, Option(metavar="YYYY-MM", help="In place of --from and --to.")]
Currency = Annotated[str | None, Option(metavar="CODE", help="Only this currency.")]


def put_out(statement: Statement, file: Path | None, as_json: bool, layout: str = "") -> bool:
    """Write a file, JSON or CSV if one is asked for, and return whether it was."""
    if file and str(file) != "-":
        count = save(statement, file, layout or format_of(file))
        if as_json:
            print_json({"success": True, "file": str(file), "rowCount": count})
        else:
            say(f"Wrote {count_of(count, 'row')} to {file}.")
    elif as_json:
        print_chunks(statement.encoder("json")(statement.rows), b"\n")
    elif file or layout:
        print_chunks(statement.encoder(layout or "csv")(statement.rows))
    return bool(file or as_json or layout)


def save(statement: Statement, file: Path, format: str) -> int:
    count = 0

    def counted(rows: Iterator[Any]) -> Iterator[Any]:
        nonlocal count
        for row in rows:
            count += 1
            yield row

    with closing(statement.rows) as rows, replacing(file) as draft:
        draft.writelines(statement.encoder(format)(counted(rows)))
    return count


def show_report(rows: Iterable[DetailRow], by: str) -> None:
    totals: dict[str, Decimal] = {}
    shown: list[DetailRow] = []
    for row in rows:
        add_amounts(totals, {row.currency: row.recognized})
        if len(shown) <= _MAX_SHOWN_ROWS:
            shown.append(row)
    columns = [*statements.breakage_columns(by)[:5]]
    if by == "fund":
        columns[2:4] = [Column("posting_date", "Posted")]
    if shown:
        _show_table(columns, shown, by)
        say()
    say(f"Breakage: {money(totals)}", "bold")


def show_roll_forward(rows: Iterable[RollRow], by: str = "total") -> None:
    columns = [
        column._replace(label=column.field.title()) if column.total else column
        for column in statements.roll_forward_columns(by)
        if column not in statements.ACCOUNT
    ]
    if shown := list(islice(rows, _MAX_SHOWN_ROWS + 1)):
        _show_table(columns, shown, by)
    else:
        say("No fund was funded by then.")


def show_journal(lines: Sequence[Line]) -> None:
    if not lines:
        say("There is nothing to book for these days.")
        return
    several = len({line.entity for line in lines}) > 1
    for place, (number, own) in enumerate(groupby(lines, lambda line: line.journal)):
        first, *_ = entries = list(own)
        entity = f", entity {first.entity}" if several else ""
        if place:
            say()
        days = first.memo.rpartition(", ")[2]  # each memo ends with them
        say(f"Journal {number} for {days}, in {first.currency}{entity}", "bold")
        rows = (
            (x.account, x.debit or None, x.credit or None, x.memo.removesuffix(f", {days}"))
            for x in entries
        )
        print_table(("Account", "Debit", "Credit", "Event"), rows)


def _show_table(columns: Sequence[Column], rows: Sequence[Any], by: str) -> None:
    headers = [column.label for column in columns]
    table = [[getattr(row, column.field) for column in columns] for row in rows[:_MAX_SHOWN_ROWS]]
    if by in ("account", "fund"):
        # In a narrow window, names go last, where they can wrap or move under their row.
        wide = is_wide()
        for cells, row in zip(table, rows, strict=False):
            account = account_text(row.account_id, row.account_name, row.account_number)
            if by == "fund":
                cells.insert(1 if wide else len(cells), account)
            elif wide:
                cells[0] = account
            else:
                cells.append(", ".join(filter(None, (row.account_name, row.account_number))))
        if by == "fund":
            headers.insert(1 if wide else len(headers), "Account")
        elif not wide:
            headers.append("Name")
    print_table(headers, table)
    if len(rows) > _MAX_SHOWN_ROWS:
        say(f"\nThe first {_MAX_SHOWN_ROWS:,} rows are shown. Name a file to get them all.")
