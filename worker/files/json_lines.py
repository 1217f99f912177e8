"""JSON Lines as a table: a row for each line, and a column for each key that any line has."""

import json
import pickle
import re
from collections.abc import Generator
from functools import partial
from typing import IO

from models.errors import Invalid, OverLimit
from models.text import quoted
from worker.files.cells import MAX_CELL_CHARS, MAX_COLUMNS, guarded, too_large
from worker.files.decoding import as_text
from worker.files.headers import field_of
from worker.files.source import Source, size_of
from worker.files.table import BATCH_CHARS, BATCH_ROWS, MAX_ROW_CHARS, Batch, Row, Table, too_long

_MAX_NESTING = 10
_START = re.compile(r'\s*(?:\[\s*)*\{\s*["}]|\s*\[\s*\]\s*$')
_CONSTANTS = {None: "", True: "true", False: "false"}


def _figure(text: str) -> str:
    """A number's own digits. A fourth decimal keeps 1.234 from passing for a thousand."""
    return text + "0" if text[-4:-3] == "." and text[-3:].isdigit() else text


# An object is a tuple of its members, so that a repeated key shows.
_decode = json.JSONDecoder(
    object_pairs_hook=tuple, parse_float=_figure, parse_int=str, parse_constant=str
).decode


def is_json(source: Source, encoding: str) -> bool:
    with as_text(source, encoding) as text:
        return _START.match(text.read(4096)) is not None


def json_table(source: Source, encoding: str, spool: IO[bytes]) -> Table:
    """Parsing is the slow part, so it is done once, and the rows are kept in `spool`."""
    columns: dict[str, str] = {}  # every key so far, with an empty cell
    rows: list[Row] = []
    batch_chars = 0
    with as_text(source, encoding) as text:
        for number, line in enumerate(iter(partial(text.readline, MAX_ROW_CHARS), ""), 1):
            where = f"Line {number} of {source.name}"
            cells = columns | _cells(where, line)
            if len(cells) > len(columns):
                if len(cells) > MAX_COLUMNS:
                    raise too_large(where)
                columns = dict.fromkeys(cells, "")
            rows.append(list(cells.values()))
            batch_chars += len(line)
            if len(rows) == BATCH_ROWS or batch_chars > BATCH_CHARS:
                pickle.dump(rows, spool)
                rows, batch_chars = [], 0
    if rows:
        pickle.dump(rows, spool)
    return Table(partial(_batches, spool, len(columns)), [list(columns)], separator=",", top_row=0)


def _batches(spool: IO[bytes], width: int) -> Generator[Batch, None, None]:
    size, first_row = size_of(spool), 1
    while spool.tell() < size:
        rows = pickle.load(spool)
        if len(rows[0]) < width:
            rows = [row + [""] * (width - len(row)) for row in rows]
        yield Batch(first_row, rows, spool.tell() / size)
        first_row += len(rows)


def _cells(where: str, line: str) -> dict[str, str]:
    cells: dict[str, str] = {}
    # Files that were joined have a byte-order mark each.
    if bare := line.strip().lstrip("\ufeff"):
        if bare[0] == "[" or bare == "{":
            raise _one_document(where)
        if len(line) == MAX_ROW_CHARS:
            raise too_long(where, MAX_ROW_CHARS)
        _flatten(where, _members(where, bare), cells)
    return cells


def _members(where: str, line: str) -> tuple[tuple[str, object], ...]:
    try:
        members = _decode(line)
    except json.JSONDecodeError as error:
        raise Invalid(
            f"{where} is not valid JSON at character {error.colno}: "
            f"{error.msg.removesuffix(' at')}. Each line must be one whole object."
        ) from None
    except RecursionError:
        raise _too_deep(where) from None
    if not isinstance(members, tuple):
        raise Invalid(f"{where} is not a JSON object. Each line must be one fund.")
    return members


def _flatten(
    where: str,
    members: tuple[tuple[str, object], ...],
    cells: dict[str, str],
    path: tuple[str, ...] = (),
) -> None:
    """Add the members to `cells`, those of an inner object under keys such as `account.name`."""
    if len(path) == _MAX_NESTING:
        raise _too_deep(where)
    for name, value in members:
        key = ".".join((*path, name)) if path else name
        if isinstance(value, str):
            if len(value) > MAX_CELL_CHARS:
                raise too_large(where)
            cell = value if value[:1].isalnum() else guarded(value)  # as a CSV would hold it
        elif value is None or isinstance(value, bool):
            cell = _CONSTANTS[value]
        elif field_of(key):
            raise Invalid(f"{where} has a list or an object as {quoted(key)}, not one value.")
        else:
            if isinstance(value, tuple):
                _flatten(where, value, cells, (*path, name))
            elif key in ("data", "funds") and not any(field_of(each) for each, _ in members):
                raise _one_document(where)
            else:
                _check_depth(where, value, len(path) + 1)
            continue
        if cells.setdefault(key, cell) != cell and field_of(key):
            raise Invalid(
                f"{where} has two values for {quoted(key)}. "
                "In the query, rename the column that is not the fund's."
            )


def _check_depth(where: str, value: object, depth: int) -> None:
    """Of a list, which gives no cell."""
    if isinstance(value, list | tuple):
        if depth == _MAX_NESTING:
            raise _too_deep(where)
        for each in value if isinstance(value, list) else dict(value).values():
            _check_depth(where, each, depth + 1)


def _one_document(where: str) -> Invalid:
    return Invalid(
        f"{where} starts a JSON list or document, but funds are read from JSON Lines: one object "
        "a line. Convert it, as `jq -c '.[]'` does for a list, or export it as CSV."
    )


def _too_deep(where: str) -> OverLimit:
    return OverLimit(f"{where} is nested too deeply: the limit is {_MAX_NESTING} levels.")
