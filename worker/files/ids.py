"""Fund IDs from a list, a JSON document or any table that has a column of them."""

import json
import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO

from models.errors import Invalid, OverLimit
from models.fund_row import RowError
from models.text import MAX_ID_CHARS, quoted, text_fault
from worker.files.cells import RawCell, Unreadable, read_id, shown
from worker.files.decoding import UncertainCodePage, as_text, encoding_of
from worker.files.fund_table import TOTAL
from worker.files.headers import Header, column_of, field_of, headers_found, possible_headers
from worker.files.source import Source, open_source
from worker.files.table import (
    Table,
    check_one_sheet,
    check_width,
    filled,
    numbered_rows,
    text_tables,
    too_long,
)

_MAX_ROW_CHARS = 64 * 2**20  # a million IDs can be one comma-separated line
_MAX_JSON_CHARS = 512 * 2**20
_ANY_BYTES = "cp437"  # every byte beyond ASCII is a printable character
_LIST_KEYS = ("depleteOptions", "funds", "data")
_OTHER_ID_HEADER = re.compile(r".*[\s:.]id", re.IGNORECASE)
_LIKE_AN_ID = re.compile(r"[\w-]*\d[\w-]*")


def read_ids(path: Path, *, encoding: str | None = None) -> Iterator[str]:
    """The IDs in the file's order, repeats included. A cell that is no ID refuses the file."""
    with open_source(path) as source:
        if source.is_workbook:
            from worker.files.workbook import sheet_tables

            yield from _from_tables(source.name, sheet_tables(source))
            return
        try:
            # A wrong guess cannot name another fund, so it needs no warning here.
            encoding = encoding_of(source, encoding, warn=lambda message: None)
        except UncertainCodePage:
            # The doubt matters only if it is in an ID, and not in the columns beside them.
            for fund_id in _from_text(source, _ANY_BYTES):
                if not fund_id.isascii():
                    raise
                yield fund_id
        else:
            yield from _from_text(source, encoding)


def _from_text(source: Source, encoding: str) -> Iterator[str]:
    with as_text(source, encoding) as text:
        if text.read(4096).lstrip().startswith(("[", "{")):
            text.seek(0)
            yield from _from_json(source.name, text)
            return
    yield from _from_tables(source.name, text_tables(source, encoding, _MAX_ROW_CHARS))


def _from_tables(name: str, tables: list[Table]) -> Iterator[str]:
    headers = possible_headers(tables)
    if with_ids := [each for each in headers if "id" in each.fields]:
        check_one_sheet(name, (each.table for each in with_ids), "fund IDs")
        cells = _id_column(name, min(with_ids, key=_header_doubt))
    elif headers:
        check_one_sheet(name, (each.table for each in headers), "cells")
        cells = _bare_list(name, headers)
    else:
        return
    for row, cell in cells:
        if (fund_id := _checked_id(row, cell)) and not fund_id.startswith("```"):
            yield fund_id


def _checked_id(row: int, cell: RawCell) -> str | None:
    try:
        fund_id = read_id(cell)
        if fund_id and (fault := text_fault(fund_id)):
            raise Unreadable(fault)
    except Unreadable as cause:
        raise Invalid(str(RowError(row, "ID", shown(cell), str(cause)))) from None
    return fund_id


def _header_doubt(header: Header) -> tuple[int, int, int]:
    _, rank = field_of(str(header.cells[header.fields["id"][0]])) or ("", 0)
    return -len(header.fields), rank, -len(header.cells)


def _id_column(name: str, header: Header) -> Iterator[tuple[int, RawCell]]:
    check_width(name, header.cells)
    column, width = column_of(name, header, "id"), len(header.cells)
    title = shown(header.cells[column])
    for number, row in numbered_rows(header.table):
        text = shown(row[column]) if column < len(row) else ""
        if number < header.row:
            # Lists that were joined can have a header halfway down.
            if width == len(row) == 1 and _LIKE_AN_ID.fullmatch(text):
                yield number, text
        elif len(row) > width and filled(row[width:]):
            if width == 1:
                _checked_id(number, ",".join(filled(row))[:MAX_ID_CHARS])  # 4,03E+31 has no quotes
            raise Invalid(f"Row {number} of {name} has more cells than its header.")
        elif text and text != title and not TOTAL.fullmatch(text):
            yield number, row[column]


def _bare_list(name: str, headers: list[Header]) -> Iterator[tuple[int, RawCell]]:
    table = max(headers, key=lambda each: len(each.cells)).table
    no_column = f"{name} has no fund ID column, such as 'Fund ID'. {headers_found(headers)}"
    rows = [cells for row in table.top if (cells := filled(row))]
    if any(cells[0].startswith(("[", "{")) for cells in rows):
        raise Invalid(f"{name} has other text above its JSON. Delete that text.")
    if headers[0].fields or _OTHER_ID_HEADER.fullmatch(rows[0][0]):
        raise Invalid(no_column)
    lengths: set[int] = set()
    row_count = widest = 0
    for number, row in numbered_rows(table):
        yield from ((number, cell) for cell in row)
        texts = filled(row)
        lengths.update(map(len, texts))
        row_count, widest = row_count + bool(texts), max(widest, len(texts))
        # Rows of several cells are a wrapped list only if the cells are alike; else a table.
        if row_count > 1 and widest > 1 and len(lengths) > 1:
            raise Invalid(no_column)


def _from_json(name: str, text: IO[str]) -> Iterator[str]:
    # Each object shrinks to its ID as it is parsed, so a million results take little memory.
    decode = json.JSONDecoder(object_hook=_ids_in_object, parse_int=str).decode
    first, start, number = text.readline(_MAX_JSON_CHARS), 1, 0
    while first.isspace():
        first, start = text.readline(_MAX_JSON_CHARS), start + 1
    try:
        if first.rstrip().endswith(("]", "}")) and _is_balanced(first):
            lines = chain([first], iter(partial(text.readline, _MAX_ROW_CHARS), ""))
            for number, line in enumerate(lines, start):
                if number > start and len(line) == _MAX_ROW_CHARS:
                    raise too_long(f"Line {number} of {name}", _MAX_ROW_CHARS)
                if bare := line.strip().lstrip("\ufeff"):
                    yield from _flattened(name, [decode(bare)])
            return
        document = first + text.read(_MAX_JSON_CHARS - len(first))
        if text.read(1):
            raise OverLimit(f"{name} is over the limit of {_MAX_JSON_CHARS:,} characters of JSON.")
        yield from _flattened(name, [decode(document)])
    except json.JSONDecodeError as error:
        raise Invalid(
            f"{name} is not valid JSON at line {number or start + error.lineno - 1}: {error.msg}."
        ) from None
    except RecursionError:
        raise Invalid(f"{name} is nested too deeply to be a list of fund IDs.") from None


def _is_balanced(line: str) -> bool:
    """Whether a line is a whole document, as in JSON Lines, or only the start of one."""
    bare = re.sub(r'"(?:[^"\\]|\\.)*+"', "", line)
    return bare.count("[") + bare.count("{") == bare.count("]") + bare.count("}")


def _ids_in_object(members: dict[str, object]) -> object:
    if members.get("nextPage"):
        raise Invalid(
            "The JSON is one page of a longer list (it has nextPage). "
            "`fundsweep status PROCESS --json` gives all the results of a process."
        )
    ranked = [(found[1], key) for key in members if (found := field_of(key)) and found[0] == "id"]
    if ranked:
        return members[min(ranked)[1]]
    return next((members[key] for key in _LIST_KEYS if isinstance(members.get(key), list)), None)


def _flattened(name: str, values: Iterable[object]) -> Iterator[str]:
    for value in values:
        if isinstance(value, list):
            yield from _flattened(name, value)
        elif not isinstance(value, str):
            raise Invalid(f"{name} has an entry that is neither an ID nor an object with a fundId.")
        elif fault := text_fault(value.strip()):
            raise Invalid(f"Fund ID {quoted(value)} in {name} {fault}.")
        else:
            yield value.strip()
