"""A file as numbered rows of cells, and where its header is."""

import csv
import io
import re
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import tzinfo
from functools import partial
from itertools import chain
from typing import NamedTuple

from models.errors import Invalid, OverLimit
from worker.files.cells import MAX_CELL_CHARS, MAX_COLUMNS, RawCell, shown, too_large
from worker.files.decoding import as_text
from worker.files.source import Source, size_of

Row = Sequence[RawCell]

MAX_HEADER_ROW = 100
BATCH_ROWS = 500

MAX_ROW_CHARS = 2**20
BATCH_CHARS = 2**20  # so that memory is bounded however long the rows are
_BLOCK_CHARS = 100_000  # under the limit of a cell, so that no limit can be passed within one
_SEPARATORS = ",;\t|"
_SEP_LINE = re.compile(r'"?sep=([^\r\n"])"?[,;\t ]*[\r\n]*', re.IGNORECASE)


class Batch(NamedTuple):
    first_row: int  # as a spreadsheet numbers it
    rows: list[Row]
    share_read: float
    unfinished_row: int | None = None  # the file's last row, if no line end follows it


@dataclass(frozen=True)
class Table:
    """One way to read a file: a sheet of a workbook, or text split at one separator."""

    batches: Callable[[], Generator[Batch, None, None]]
    top: list[Row]  # the rows in which a header may be
    sheet: str | None = None
    separator: str | None = None
    zone: tzinfo | None = None  # of date cells, if the workbook says
    top_row: int = 1  # 0 if the header is no row of the file


def text_tables(source: Source, encoding: str, max_row_chars: int = MAX_ROW_CHARS) -> list[Table]:
    """The text split at each separator that it may have."""
    lines: list[str] = []
    with as_text(source, encoding) as text:
        while len(lines) < MAX_HEADER_ROW and sum(map(len, lines)) < BATCH_CHARS:
            lines.append(text.readline(max_row_chars))
    if len(lines[-1]) == max_row_chars:
        raise too_long(f"Row {len(lines)} of {source.name}", max_row_chars)
    stated = _SEP_LINE.fullmatch(lines[0])
    skip = 1 if stated else 0  # a spreadsheet neither shows nor counts that line
    return [
        Table(
            partial(_batches, source, encoding, separator, skip, max_row_chars),
            _top(lines[skip:], separator),
            separator=separator,
        )
        for separator in (stated[1] if stated else _SEPARATORS)
    ]


def numbered_rows(table: Table) -> Iterator[tuple[int, Row]]:
    with closing(table.batches()) as batches:
        for batch in batches:
            yield from enumerate(batch.rows, batch.first_row)


def filled(row: Row) -> list[str]:
    return [text for cell in row if (text := shown(cell))]


def check_width(name: str, header: Row) -> None:
    if len(header) > MAX_COLUMNS and filled(header[MAX_COLUMNS:]):
        raise too_large(f"The header of {name}")


def check_one_sheet(name: str, tables: Iterable[Table], what: str) -> None:
    """Reading only the first of several sheets would drop funds without a word."""
    sheets = list(dict.fromkeys(table.sheet for table in tables))
    if len(sheets) > 1:
        raise Invalid(
            f"{name} has {what} on more than one sheet: {', '.join(map(repr, sheets))}. "
            "Save the one that you mean as a file of its own."
        )


def check_no_json(name: str, tables: Iterable[Table]) -> None:
    """Of tables that have no header."""
    if any(shown(row[0]).startswith('{"') for table in tables for row in table.top if row):
        raise Invalid(f"{name} has other text above its JSON. Delete that text.")


def too_long(what: str, max_chars: int) -> OverLimit:
    return OverLimit(f"{what} is too long: the limit is {max_chars:,} characters.")


def _top(lines: list[str], separator: str) -> list[Row]:
    rows: list[Row] = []
    try:
        rows.extend(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error:
        # Only a cell past the limit fails here, and the wrong separator may have made it.
        return rows or [[lines[0][:100]]]
    return rows


def _batches(
    source: Source, encoding: str, separator: str, skip: int, max_row_chars: int
) -> Generator[Batch, None, None]:
    size = size_of(source.file)
    rows: list[Row] = []
    first_row, last_line = 1, ""

    def where() -> str:
        return f"Row {first_row + len(rows)} of {source.name}"

    def lines_of_row(lines: Iterator[str]) -> Iterator[str]:
        nonlocal last_line
        row_chars = 0
        for last_line in lines:
            if (row_chars := row_chars + len(last_line)) >= max_row_chars:
                raise too_long(where(), max_row_chars)
            yield last_line

    with as_text(source, encoding) as text:
        next_line = partial(text.readline, max_row_chars)
        if skip:
            next_line()
        while block := text.read(_BLOCK_CHARS) + next_line():
            last_line = block
            if not (rows := _whole_rows(block, separator)):
                lines = io.StringIO(block, newline="")
                for line in lines:  # a quoted cell can go on past the block
                    rest = chain([line], lines, iter(next_line, ""))
                    rows.append(_quoted_row(lines_of_row(rest), separator, where))
            unfinished = None if last_line[-1] in "\r\n" else first_row + len(rows) - 1
            for place in range(0, len(rows), BATCH_ROWS):
                some = rows[place : place + BATCH_ROWS]
                yield Batch(first_row + place, some, source.file.tell() / size, unfinished)
            first_row += len(rows)


def _whole_rows(block: str, separator: str) -> list[Row]:
    """All at once, which is quick; or none, if a row is broken, unfinished or near a limit."""
    if len(block) > MAX_CELL_CHARS:
        return []
    if '"' not in block and block[-1] == "\n":
        # Far quicker than csv, but it also splits at characters that end no row.
        lines = block.splitlines()
        if len(lines) == block.count("\n"):
            return [line.split(separator) for line in lines]
    try:
        return list(_csv_rows(io.StringIO(block, newline=""), separator))
    except csv.Error:
        return []


def _csv_rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    # Strict, because a quote that is never closed would swallow the rows after it.
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)


def _quoted_row(lines: Iterator[str], separator: str, where: Callable[[], str]) -> Row:
    try:
        return next(_csv_rows(lines, separator))
    except csv.Error as error:
        if "limit" in str(error):
            raise too_large(f"{where()} has an unclosed quote, or") from error
        raise Invalid(f"{where()} has a quote that is unclosed or out of place.") from error
