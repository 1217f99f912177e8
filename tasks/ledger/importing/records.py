"""The record of imports: writing one, and reading them."""

import re
import uuid
from collections.abc import Generator
from dataclasses import replace
from datetime import datetime
from typing import Any, NamedTuple

import msgspec
from sqlalchemy import Connection, text

from models.errors import Invalid, NotFound
from models.text import MAX_NAME_CHARS, checked_text, quoted
from tasks.core.caller import Caller, work_in_scope
from tasks.core.database import snapshot
from tasks.core.log import record
from tasks.core.runtime import Runtime
from tasks.ledger.importing.findings import LEFT_OUT, Omission, omissions
from tasks.ledger.importing.summary import ImportOptions, ImportSummary, Origin

MAX_PAGE_IMPORTS = 100


class Import(NamedTuple):
    key: int
    id: str
    entity: str | None
    actor: str
    created_at: datetime
    file_name: str | None
    sha256: str | None
    options: dict[str, Any]
    counts: dict[str, int] | None
    undone_at: datetime | None
    undone_by: str | None
    undo_reason: str | None


# Our locks are held by now, so every earlier transaction of our funds is at or below this key, and
# every later one will be above the key that is last when we end.
_LAST_POSTED = "(SELECT coalesce(max(key), 0) FROM fund_transaction)"
_BEGIN = text(f"""
    INSERT INTO fund_import (id, entity, orgs, actor, file_name, sha256, options, posted_after)
    VALUES (:id, :entity, CAST(:orgs AS text[]), :actor, :file_name, :sha256,
        CAST(:options AS jsonb), {_LAST_POSTED})
    RETURNING key
""")
_KEEP_OMISSIONS = text(f"""
    INSERT INTO import_omission (import_key, row, fund_id, cause, detail, dismissed)
    SELECT :import_key, * FROM ({LEFT_OUT}) AS left_out
""")
_END = text(f"""
    UPDATE fund_import SET counts = CAST(:counts AS jsonb), posted_through = {_LAST_POSTED}
    WHERE key = :import_key RETURNING id, entity, file_name, sha256, options
""")
_READ = f"SELECT {', '.join(Import._fields)} FROM fund_import i WHERE {work_in_scope('i')}"
_FIND = text(f"{_READ} AND starts_with(id, :id) LIMIT 2")
_LIST = text(f"{_READ} AND key < :before ORDER BY key DESC LIMIT :limit")
_OMISSIONS = "SELECT row, fund_id, cause, detail, dismissed FROM import_omission"
_OMISSIONS += " WHERE import_key = :import_key"


def begin_record(
    connection: Connection, caller: Caller, options: ImportOptions, origin: Origin
) -> int:
    """Return the key of a new record, in the caller's scope."""
    given = {name: value for name, value in vars(options).items() if value or value == ""}
    # A file's name may hold anything.
    name = origin.file_name and "".join(c if c.isprintable() else "?" for c in origin.file_name)
    values = {
        **caller.scope,
        "id": uuid.uuid4().hex,
        "actor": caller.actor,
        "file_name": name and name[-MAX_NAME_CHARS:],
        "sha256": origin.sha256,
        "options": _json({_camel(name): value for name, value in given.items()}),
    }
    return int(connection.execute(_BEGIN, values).scalar_one())


def keep_omissions(connection: Connection, import_key: int) -> None:
    connection.execute(_KEEP_OMISSIONS, {"import_key": import_key})


def end_record(
    connection: Connection, caller: Caller, import_key: int, summary: ImportSummary
) -> str:
    """Store the counts, tell the log, and return the import's ID."""
    ended = connection.execute(_END, {"import_key": import_key, "counts": _json(summary.counts)})
    import_id, entity, file_name, sha256, options = ended.one()
    record(
        connection,
        replace(caller, entity=entity),
        "import.finished",
        importId=import_id,
        fileName=file_name,
        sha256=sha256,
        options=options,
        counts=summary.counts,
    )
    return str(import_id)


def list_imports(
    runtime: Runtime, caller: Caller, *, page_size: int = 20, cursor: str | None = None
) -> tuple[list[Import], str | None]:
    """A page of imports, newest first, and the cursor of the next page if there is one."""
    if not 1 <= page_size <= MAX_PAGE_IMPORTS:
        raise Invalid(f"The page size must be from 1 to {MAX_PAGE_IMPORTS}.")
    with snapshot(runtime.engine) as connection:
        before = 2**63 - 1 if cursor is None else find_import(connection, caller, cursor).key
        rows = connection.execute(_LIST, {**caller.scope, "before": before, "limit": page_size + 1})
        found = [Import(**row._asdict()) for row in rows]
    return found[:page_size], found[page_size - 1].id if found[page_size:] else None


def get_import(runtime: Runtime, caller: Caller, import_id: str) -> Import:
    with snapshot(runtime.engine) as connection:
        return find_import(connection, caller, import_id)


def import_omissions(
    runtime: Runtime, caller: Caller, import_id: str
) -> Generator[Omission, None, None]:
    """Every row that the import left out and every fund that it missed, in flat memory."""
    with snapshot(runtime.engine, statement_seconds=0) as connection:
        found = find_import(connection, caller, import_id)
        mirror = bool(found.options.get("mirror"))
        yield from omissions(connection, _OMISSIONS, {"import_key": found.key}, mirror=mirror)


def find_import(connection: Connection, caller: Caller, import_id: str) -> Import:
    """By its ID, or by the first 8 or more characters of it."""
    given = checked_text("Import ID", import_id)
    rows = connection.execute(_FIND, {**caller.scope, "id": given}).all() if given[7:] else []
    if len(rows) != 1:
        hint = " Give more of it." if rows or not given[7:] else ""
        raise NotFound(f"No import has the ID {quoted(given)}.{hint}")
    return Import(**rows[0]._asdict())


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()


def _camel(name: str) -> str:
    return re.sub("_(.)", lambda letter: letter[1].upper(), name)
