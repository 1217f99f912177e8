"""A file as numbered rows of cells, and where its header is."""

import csv
import re
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import tzinfo
from functools import partial
from itertools import islice
from typing import IO, NamedTuple

from models.errors import Invalid
from worker.files.cells import MAX_COLUMNS, RawCell, shown, too_large
from worker.files.decoding import as_text
from worker.files.source import Source, size_of

Row = Sequence[RawCell]

MAX_LINE_CHARS = 2**20
MAX_HEADER_ROW = 100
BATCH_ROWS = 500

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


def text_tables(source: Source, encoding: str, max_line_chars: int = MAX_LINE_CHARS) -> list[Table]:
    """The text split at each separator that it may have."""
    with as_text(source, encoding) as text:
        lines = list(islice(_lines(source.name, text, max_line_chars), MAX_HEADER_ROW))
    stated = _SEP_LINE.fullmatch(lines[0]) if lines else None
    skip = 1 if stated else 0  # a spreadsheet neither shows nor counts that line
    return [
        Table(
            partial(_batches, source, encoding, separator, skip, max_line_chars),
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


def _lines(name: str, text: IO[str], max_chars: int) -> Iterator[str]:
    while line := text.readline(max_chars):
        if len(line) == max_chars:
            raise too_large(f"A line of {name}, at {max_chars:,} characters or more,")
        yield line


def _top(lines: list[str], separator: str) -> list[Row]:
    rows: list[Row] = []
    try:
        rows.extend(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error:
        # Only a cell past the limit fails here, and the wrong separator may have made it.
        return rows or [[lines[0][:100]]]
    return rows


def _batches(
    source: Source, encoding: str, separator: str, skip: int, max_line_chars: int
) -> Generator[Batch, None, None]:
    size = size_of(source.file)
    line = ""
    with as_text(source, encoding) as text:
        every_line = _lines(source.name, text, max_line_chars)
        lines = (line := each for each in islice(every_line, skip, None))
        # Strict, because a quote that is never closed would swallow the rows after it.
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
        first_row = 1
        while True:
            rows: list[Row] = []
            try:
                rows.extend(islice(reader, BATCH_ROWS))
            except csv.Error as error:
                where = f"Row {first_row + len(rows)} of {source.name}"
                if "limit" in str(error):
                    raise too_large(f"{where} has an unclosed quote, or") from error
                raise Invalid(f"{where} has a quote that is unclosed or out of place.") from error
            if not rows:
                return
            unfinished = None if line.endswith(("\n", "\r")) else first_row + len(rows) - 1
            yield Batch(first_row, rows, source.file.tell() / size, unfinished)
            first_row += len(rows)
