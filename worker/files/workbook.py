"""The sheets of an XLSX file as tables."""

import re
import zipfile
from collections.abc import Generator
from datetime import UTC, date, datetime, timedelta
from functools import partial
from itertools import islice
from pathlib import PurePosixPath
from typing import IO
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from models.errors import Invalid, OverLimit
from worker.files.cells import MAX_CELL_CHARS, MAX_COLUMNS, RawCell, too_large
from worker.files.source import ARCHIVE_FAULTS, BLOCK_BYTES, Source
from worker.files.table import BATCH_ROWS, MAX_HEADER_ROW, Batch, Row, Table

# A sheet is held in memory as a full rectangle, so one stray cell far away can exhaust it.
_MAX_SHEET_CELLS = 50_000_000
_MAX_SPARSE_CELLS = 2_000_000
_SPARSE = 20  # cells spanned for each that is filled

_PLACE = rb' r="([A-Z]{1,3})(\d{1,7})"[^>]*+(?<!/)>'  # a row's has no letters
_FILLED_CELL = re.compile(_PLACE)
_ERROR_CELL = re.compile(
    rb'c(?=[^<>]* t="e")[^<>]*' + _PLACE + rb".{0,9000}?v>(#[^<]*)<", re.DOTALL
)
# Date cells have no zone. Ours say "UTC" in their format, which survives saving in a spreadsheet.
_UTC_FORMAT = re.compile(rb'formatCode="[^"]*ss[^"]*UTC', re.IGNORECASE)
_DAMAGE = (*ARCHIVE_FAULTS, CalamineError, ElementTree.ParseError, LookupError, OSError)

_Errors = dict[int, list[tuple[int, str]]]  # by row: column (from 0) and text


def sheet_tables(source: Source) -> list[Table]:
    """Every visible sheet that has cells."""
    try:
        with zipfile.ZipFile(source.file) as archive:
            parts = _sheet_parts(archive)
            has_styles = "xl/styles.xml" in archive.namelist()
            zone = UTC if has_styles and _UTC_FORMAT.search(archive.read("xl/styles.xml")) else None
            source.file.seek(0)
            tables = []
            with CalamineWorkbook.from_filelike(source.file) as book:
                for each in book.sheets_metadata:
                    if each.visible != SheetVisibleEnum.Visible:
                        continue
                    with archive.open(parts[each.name]) as xml:
                        errors = _scan(f"Sheet {each.name!r} of {source.name}", xml)
                    sheet = book.get_sheet_by_name(each.name)
                    if sheet.height:
                        batches = partial(_batches, sheet, errors)
                        top = next(batches()).rows[:MAX_HEADER_ROW]
                        tables.append(Table(batches, top, sheet=each.name, zone=zone))
            return tables
    except _DAMAGE as error:
        raise Invalid(f"{source.name} is a damaged XLSX workbook: {error}.") from error


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
    return {
        sheet.attrib["name"]: str(PurePosixPath("xl", targets[value])).lstrip("/")
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).findall(".//{*}sheet")
        for key, value in sheet.attrib.items()
        if key.endswith("}id")
    }


def _scan(what: str, xml: IO[bytes]) -> _Errors:
    """Check a sheet's extent and find its error cells, which calamine gives as empty ones."""
    errors: _Errors = {}
    width = height = count = 0
    tail = b""
    while block := xml.read(BLOCK_BYTES):
        block = tail + block  # overlapping, so that no cell is cut in two
        tail = block[-16_384:]
        if cells := _FILLED_CELL.findall(block):
            width = max(width, *map(_column_number, {letters for letters, _ in cells}))
            height = max(height, *(int(row) for _, row in cells))
            count += len(cells)
        if width > MAX_COLUMNS:
            raise too_large(what)
        if width * height > _MAX_SHEET_CELLS:
            break
        if b't="e"' in block:
            for letters, row, text in _ERROR_CELL.findall(block):
                found = (_column_number(letters) - 1, text.decode(errors="replace"))
                errors.setdefault(int(row), []).append(found)
    if width * height > min(_MAX_SHEET_CELLS, max(_MAX_SPARSE_CELLS, _SPARSE * count)):
        raise OverLimit(
            f"{what} spans {height:,} rows and {width:,} columns; the limit is "
            f"{_MAX_SHEET_CELLS:,} cells, or {_MAX_SPARSE_CELLS:,} if nearly all are empty. "
            "Delete stray cells, or save it as CSV."
        )
    return errors


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[::-1]))


def _batches(sheet: CalamineSheet, errors: _Errors) -> Generator[Batch, None, None]:
    # calamine starts at the sheet's first row, but at its first column that has cells.
    first_column = sheet.start[1] if sheet.start else 0
    numbered = enumerate(sheet.iter_rows(), 1)
    while some := list(islice(numbered, BATCH_ROWS)):
        rows: list[Row] = []
        for number, values in some:
            row = [_cell(number, value) for value in values]
            for column, text in errors.get(number, ()):
                if 0 <= column - first_column < len(row):
                    row[column - first_column] = text
            rows.append(row)
        yield Batch(some[0][0], rows, some[-1][0] / (sheet.total_height + 1))


def _cell(row: int, value: object) -> RawCell:
    if isinstance(value, str):
        if len(value) > MAX_CELL_CHARS:
            raise too_large(f"A cell in row {row}")
        return value
    if isinstance(value, datetime) and value.microsecond and value.year < date.max.year:
        # A time is stored as a fraction of a day, which seldom lands on the second.
        return (value + timedelta(seconds=0.5)).replace(microsecond=0)
    if isinstance(value, float | date):
        return value
    return float(value) if type(value) is int else str(value)
