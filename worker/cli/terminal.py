"""Writing to the terminal. Users' text is never read as markup."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from decimal import Decimal

from rich import box, progress
from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from models.errors import Invalid
from worker import documents

_STYLES = {"success": "green", "ok": "green", "failed": "red", "skipped": "yellow"}
_NARROWEST_LAST_COLUMN = 20
_WIDE = 120

# Piped output is not wrapped, so that a line can be searched for.
_out = Console(width=None if sys.stdout.isatty() else 1_000, highlight=False, markup=False)
_err = Console(stderr=True, highlight=False, markup=False)


def say(line: str = "", style: str = "") -> None:
    _out.print(Text(line, style), soft_wrap=True)


def note(line: str) -> None:
    """For people, on standard error, so that standard output holds only the answer."""
    _err.print(Text(line), soft_wrap=True)


def print_json(document: object) -> None:
    print_chunks([documents.encode(document), b"\n"])


def print_chunks(chunks: Iterable[bytes], end: bytes = b"") -> None:
    sys.stdout.buffer.writelines(chunks)
    sys.stdout.buffer.write(end)
    sys.stdout.buffer.flush()


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Figures align right. Only the last column may wrap, so that an ID can be copied whole."""
    rows = list(rows)
    headed = any(headers)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0), show_header=headed)
    for place, header in enumerate(headers):
        figures = any(isinstance(row[place], int | Decimal) for row in rows)
        wraps = place == len(headers) - 1
        table.add_column(
            header, justify="right" if figures else "left", no_wrap=not wraps, overflow="fold"
        )
    for row in rows:
        table.add_row(*map(_cell, row))
    needed = Console(width=10_000).measure(table).maximum
    last = max([len(headers[-1]), *(len(_cell(row[-1])) for row in rows)])
    if needed - max(0, last - _NARROWEST_LAST_COLUMN) <= _out.width:
        _out.print(table)
    else:
        _print_records(headers, rows)


def _print_records(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """For a window too narrow for the columns: each row is a heading and a paragraph."""
    for first, *rest in rows:
        cells = zip(headers[1:], map(_cell, rest), strict=True)
        parts = (Text.assemble((name and f"{name} ", "dim"), cell) for name, cell in cells if cell)
        say(_cell(first).plain, "bold")
        _out.print(Padding.indent(Text("  ").join(parts), 2))


def money(totals: Mapping[str, Decimal]) -> str:
    shown = [f"{currency} {amount:,f}" for currency, amount in documents.amounts(totals).items()]
    return "; ".join(shown) or "nothing"


def account_text(account_id: str, name: str | None, number: str | None) -> str:
    known_as = ", ".join(filter(None, (name, number)))
    return f"{account_id} ({known_as})" if known_as else account_id


def short_id(id: str) -> str:
    """Enough of a process's or an import's ID to name it, unless there is room for all of it."""
    return id if _out.width >= _WIDE else id[:8]


def confirm(question: str) -> None:
    if not sys.stdin.isatty():
        raise Invalid("Nothing was changed. Without a terminal to ask on, add --yes.")
    _err.print(Text(f"{question} [y/N] "), end="")
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise Invalid("Nothing was changed.")


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """Yields `update(stage, done, total)`. It shows only on a terminal, and leaves no trace."""
    columns = (
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    )
    bar = progress.Progress(
        *columns, console=_err, transient=True, redirect_stdout=False, disable=not _err.is_terminal
    )
    stages: dict[str, progress.TaskID] = {}

    def update(stage: str, done: int, total: int) -> None:
        if stage not in stages:
            stages[stage] = bar.add_task(stage)
        bar.update(stages[stage], completed=done, total=total or None)

    with bar:
        yield update


def _cell(value: object) -> Text:
    if isinstance(value, datetime):
        return Text(f"{value.astimezone():%Y-%m-%d %H:%M:%S %Z}")
    if isinstance(value, int | Decimal):
        return Text(f"{Decimal(value):,f}")
    return Text("" if value is None else str(value), _STYLES.get(str(value), ""))
