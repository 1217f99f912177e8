"""Writing to the terminal. Users' text is never read as markup."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from decimal import Decimal
from textwrap import TextWrapper

from rich import progress
from rich.console import Console
from rich.text import Text

from models.errors import Invalid
from models.money import in_currencies
from worker import documents
from worker.cli.columns import Column, lay_out

_STYLES = {
    "success": "green",
    "ok": "green",
    "failed": "red",
    "skipped": "yellow",
    "with failures": "red",
}
_WIDE_COLUMNS = 160
_INSIDE_AN_AMOUNT = re.compile(r"(?<=\b[A-Z]{3}) (?=-?\d)")

# Piped output is not wrapped, so that a line can be searched for.
_out = Console(width=None if sys.stdout.isatty() else 1_000, highlight=False, markup=False)
_err = Console(stderr=True, highlight=False, markup=False)


def say(line: str = "", style: str = "") -> None:
    _out.print(Text(_fitted(line, _out), style), soft_wrap=True)


def note(line: str) -> None:
    """For people, on standard error, so that standard output holds only the answer."""
    _err.print(Text(_fitted(line, _err)), soft_wrap=True)


def print_json(document: object) -> None:
    print_chunks([documents.encode(document), b"\n"])


def print_chunks(chunks: Iterable[bytes], end: bytes = b"") -> None:
    sys.stdout.buffer.writelines(chunks)
    sys.stdout.buffer.write(end)
    sys.stdout.buffer.flush()


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Figures align right, and an empty column is left out. Put prose in the last column."""
    rows = list(rows)
    columns = []
    for place, header in enumerate(headers):
        values = [row[place] for row in rows]
        cells = list(map(_cell, values))
        if any(cells) or not rows:
            figures = any(isinstance(value, int | Decimal) for value in values)
            columns.append(Column(header, cells, figures))
    if columns:
        _out.print(Text("\n").join(lay_out(_out, columns)), soft_wrap=True)


def money(totals: Mapping[str, Decimal]) -> str:
    shown = [f"{currency} {amount:,f}" for currency, amount in in_currencies(totals).items()]
    return "; ".join(shown) or "nothing"


def account_text(account_id: str, name: str | None, number: str | None) -> str:
    known_as = ", ".join(filter(None, (name, number)))
    return f"{account_id} ({known_as})" if known_as else account_id


def moment_text(when: datetime) -> str:
    return f"{when.astimezone():%Y-%m-%d %H:%M:%S %Z}"


def is_wide() -> bool:
    """Whether there is room for IDs and times in full, as there always is in a pipe."""
    return _out.width >= _WIDE_COLUMNS


def short_id(id: str) -> str:
    """Enough of a process's or an import's ID to name it, unless there is room for all of it."""
    return id if is_wide() else id[:8]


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
        progress.TaskProgressColumn(text_format_no_percentage="{task.completed:,.0f}"),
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


def _fitted(text: str, console: Console) -> str:
    """A terminal would break a long line in the middle of a word, an ID or a figure."""
    if not console.file.isatty():
        return text
    lines = []
    for line in text.split("\n"):
        indent = " " * (len(line) - len(line.lstrip(" ")))
        wrapper = TextWrapper(
            console.width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
        )
        lines.append(wrapper.fill(_INSIDE_AN_AMOUNT.sub("\0", line)).replace("\0", " "))
    return "\n".join(lines)


def _cell(value: object) -> Text:
    if isinstance(value, datetime):
        return Text(moment_text(value) if is_wide() else f"{value.astimezone():%Y-%m-%d %H:%M}")
    if isinstance(value, int | Decimal):
        return Text(f"{Decimal(value):,f}")
    return Text("" if value is None else str(value), _STYLES.get(str(value), ""))
