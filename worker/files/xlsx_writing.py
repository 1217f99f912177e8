"""A table as a workbook with real number and date cells, in constant memory."""

import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, date, datetime
from decimal import Decimal
from functools import cache
from itertools import count
from pathlib import Path
from typing import Any

from xlsxwriter import Workbook
from xlsxwriter.exceptions import FileCreateError

from models.errors import OverLimit
from worker.files.cells import SPREADSHEET_DIGITS, unguarded

_MAX_SHEET_ROWS = 1_048_576  # the header is one of them
_MAX_TEXT_CHARS = 32_767

_CHUNK_BYTES = 2**16
_COLUMN_WIDTH = 24  # a date or figure that does not fit shows as ####
# Excel has no earlier dates, and counts a 29 February 1900 that never was.
_FIRST_DATE = date(1900, 3, 1)
_DATE_FORMAT = "yyyy-mm-dd"
_TIME_FORMAT = "yyyy-mm-dd hh:mm:ss"
# The reader looks for this, and a spreadsheet keeps it when it saves the sheet as CSV.
_UTC_FORMAT = f'{_TIME_FORMAT} "UTC"'


def encode_xlsx(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterator[bytes]:
    def fill(book: Any) -> None:
        deque(map(plain_sheet(book, headers), rows), maxlen=0)

    return encode_workbook(fill)


def encode_workbook(fill: Callable[[Any], None]) -> Iterator[bytes]:
    """`fill` writes to the library's workbook, each sheet from the top down."""
    with tempfile.TemporaryDirectory(prefix="fundsweep-") as folder:
        path = Path(folder, "table.xlsx")
        book = Workbook(path, {"constant_memory": True, "tmpdir": folder, "use_zip64": True})
        try:
            fill(book)
            book.close()
        except FileCreateError as error:
            raise OSError(str(error)) from error
        finally:
            for sheet in book.worksheets():
                sheet.row_data_fh.close()  # the library does so only on success
        with path.open("rb") as file:
            while chunk := file.read(_CHUNK_BYTES):
                yield chunk


def plain_sheet(book: Any, headers: Sequence[str]) -> Callable[[Sequence[object]], None]:
    """A sheet for programs, with its header in row 1. Returns what adds a row to it."""
    sheet, numbers = book.add_worksheet(), count(1)
    style = cache(lambda number_format: book.add_format({"num_format": number_format}))
    sheet.set_column(0, len(headers) - 1, _COLUMN_WIDTH)
    sheet.freeze_panes(1, 0)
    bold = book.add_format({"bold": True})
    for column, header in enumerate(headers):
        sheet.write_string(0, column, header, bold)

    def add(row: Sequence[object]) -> None:
        if (number := next(numbers)) >= _MAX_SHEET_ROWS:
            raise OverLimit(
                f"An XLSX sheet holds {_MAX_SHEET_ROWS - 1:,} rows below its header, and "
                "there are more. Use CSV or JSON Lines, or a filter."
            )
        for column, cell in enumerate(row):
            if cell is not None:
                _write(sheet, style, number, column, cell)

    return add


def _write(sheet: Any, style: Callable[[str], object], row: int, column: int, cell: object) -> None:
    if isinstance(cell, bool):
        sheet.write_boolean(row, column, cell)
    elif isinstance(cell, int | Decimal):
        text = f"{Decimal(cell):f}"
        if len(text.replace(".", "").strip("-0")) > SPREADSHEET_DIGITS:
            sheet.write_string(row, column, text)  # a number cell would lose its last digits
        else:
            # The general format shows large figures rounded, and saves them so in a CSV.
            zeros = "0" * len(text.partition(".")[2])
            sheet.write_number(row, column, float(cell), style(f"0.{zeros}".rstrip(".")))
    elif isinstance(cell, date):
        number_format = _TIME_FORMAT if isinstance(cell, datetime) else _DATE_FORMAT
        value = cell
        if isinstance(cell, datetime) and cell.tzinfo:
            value, number_format = cell.astimezone(UTC).replace(tzinfo=None), _UTC_FORMAT
        if value.toordinal() < _FIRST_DATE.toordinal():
            sheet.write_string(row, column, cell.isoformat())
        else:
            sheet.write_datetime(row, column, value, style(number_format))
    else:
        # A string cell is never a formula. Only text that the reader would unwrap needs a guard.
        text = str(cell)
        if sheet.write_string(row, column, text if unguarded(text) == text else f"'{text}"):
            raise OverLimit(
                f"Row {row + 1} has a cell of more than {_MAX_TEXT_CHARS:,} characters."
            )
