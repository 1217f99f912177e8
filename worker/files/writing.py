"""Tables as CSV, XLSX or JSON Lines: streamed, or put in place whole."""

import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, date, datetime
from decimal import Decimal
from itertools import chain
from pathlib import Path
from typing import Literal

from models.errors import Invalid
from worker.files.cells import guarded
from worker.files.replacing import replacing

Cell = str | int | bool | Decimal | date | datetime | None
Format = Literal["csv", "xlsx", "jsonl"]

MEDIA_TYPES: dict[Format, str] = {
    "csv": "text/csv; charset=utf-8",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "jsonl": "application/x-ndjson",
}
_CHUNK_BYTES = 2**16
_NEEDS_QUOTES = re.compile('[,"\r\n]')


def format_of(path: Path) -> Format:
    for format in MEDIA_TYPES:
        if path.suffix.lower() == f".{format}":
            return format
    raise Invalid(f"{path} must end in .csv, .xlsx or .jsonl, which sets its format.")


def encode_table(
    headers: Sequence[str], rows: Iterable[Sequence[Cell]], format: Format
) -> Iterator[bytes]:
    """The table in chunks. XLSX is complete, or refused, before its first chunk."""
    if format == "xlsx":
        from worker.files.xlsx_writing import encode_xlsx

        return encode_xlsx(headers, rows)
    return _chunks((_csv_lines if format == "csv" else _json_lines)(headers, rows))


def write_table(path: Path, headers: Sequence[str], rows: Iterable[Sequence[Cell]]) -> int:
    """Replace `path` with the whole table or leave it as it is. Returns the number of rows."""
    format = format_of(path)
    count = 0

    def counted() -> Iterator[Sequence[Cell]]:
        nonlocal count
        for row in rows:
            count += 1
            yield row

    with replacing(path) as file:
        file.writelines(encode_table(headers, counted(), format))
    return count


def _chunks(lines: Iterable[bytes]) -> Iterator[bytes]:
    buffer = bytearray()
    for line in lines:
        buffer += line
        buffer += b"\n"
        if len(buffer) >= _CHUNK_BYTES:
            yield bytes(buffer)
            buffer.clear()
    if buffer:
        yield bytes(buffer)


def _csv_lines(headers: Sequence[str], rows: Iterable[Sequence[Cell]]) -> Iterator[bytes]:
    # Not csv.writer, which leaves a carriage return unquoted unless lines end in one.
    for row in chain([headers], rows):
        yield ",".join(["" if cell is None else _csv_cell(cell) for cell in row]).encode()


def _csv_cell(cell: Cell) -> str:
    if isinstance(cell, str):
        if cell.isalnum():
            return cell
        text = guarded(cell)
        return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
    if isinstance(cell, Decimal):
        return f"{cell:f}"
    if isinstance(cell, datetime):
        return _in_utc(cell).isoformat().replace("+00:00", "Z")
    return str(cell).lower()


def _in_utc(moment: datetime) -> datetime:
    return moment.astimezone(UTC) if moment.tzinfo else moment


def _json_lines(headers: Sequence[str], rows: Iterable[Sequence[Cell]]) -> Iterator[bytes]:
    import msgspec

    def json_cell(cell: Cell) -> object:
        if isinstance(cell, Decimal):
            # Raw, because the encoder would write small figures with an exponent.
            return msgspec.Raw(f"{cell:f}")
        return _in_utc(cell) if isinstance(cell, datetime) else cell

    for row in rows:
        yield msgspec.json.encode(dict(zip(headers, map(json_cell, row), strict=True)))
