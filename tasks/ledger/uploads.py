"""A file on its way into the ledger: stored, checked by dry runs, confirmed and imported.

All of it is in the database, so any server can show it and a restart loses nothing. The server at
work touches the row every second. One that has not for a while has stopped, and since an import is
one transaction, it is then either on record or has left nothing.
"""

import hashlib
import uuid
from collections.abc import Generator, Iterable, Mapping
from datetime import datetime
from functools import partial
from typing import IO, Any, NamedTuple

import msgspec
from sqlalchemy import Connection, text

from models.errors import BreaksRule, NotFound, OverLimit
from models.text import MAX_NAME_CHARS, checked_text
from tasks.core.caller import Caller
from tasks.core.database import snapshot, transaction
from tasks.core.runtime import Runtime

MAX_UPLOAD_BYTES = 250 * 2**20
MAX_WAITING_UPLOADS = 5
KEPT_HOURS = 24
STOPPED_SECONDS = 30

_PART_BYTES = 2**20
_FILE = 0  # the attempt under which the file itself is kept
_AT_WORK = ("checking", "importing")


class Upload(NamedTuple):
    key: int
    id: str
    file_name: str
    size: int
    state: str  # as stored, or "stopped"
    attempt: int
    choices: dict[str, str]
    stage: str | None
    percent: int
    touched_at: datetime
    confirmed_at: datetime | None
    findings: dict[str, Any] | None
    import_id: str | None

    @property
    def at_work(self) -> bool:
        return self.state in _AT_WORK


_ALIVE = f"(state IN {_AT_WORK} AND touched_at > now() - interval '{STOPPED_SECONDS} s')"
# A server can stop between committing the import and saying so here.
_READ = text(f"""
    SELECT key, id, file_name, size,
        CASE WHEN recorded IS NOT NULL THEN 'imported'
            WHEN state IN {_AT_WORK} AND NOT {_ALIVE} THEN 'stopped' ELSE state END,
        attempt, choices, stage, percent, touched_at, confirmed_at, findings, recorded
    FROM upload u, coalesce(import_id, CASE WHEN NOT {_ALIVE} THEN (
        SELECT id FROM fund_import i
        WHERE (i.sha256, i.actor, i.entity) = (u.sha256, u.actor, u.entity)
            AND i.created_at >= u.confirmed_at ORDER BY i.key LIMIT 1) END) AS recorded
    WHERE (entity, actor) = (:entity, :actor) AND coalesce(id = :id, state <> 'imported')
    ORDER BY key DESC
""")
_TAKE_TURN = text("SELECT pg_advisory_xact_lock(hashtext('upload'), hashtext(:actor))")
_CREATE = text("""
    INSERT INTO upload (id, entity, actor, file_name, size, sha256, state, attempt, choices)
    VALUES (:id, :entity, :actor, :name, :size, :sha256, 'checking', 1, CAST(:choices AS jsonb))
    RETURNING key
""")
_ADD_PART = text("INSERT INTO upload_part VALUES (:key, :attempt, :position, :content)")
_PART = text("""
    SELECT content FROM upload_part
    WHERE (upload_key, attempt, position) = (:key, :attempt, :position)
""")
_DROP_PARTS = text("DELETE FROM upload_part WHERE upload_key = :key AND attempt >= :attempt")
_LOCK = text("SELECT FROM upload WHERE (id, entity, actor) = (:id, :entity, :actor) FOR UPDATE")
_BEGIN = text("""
    UPDATE upload SET state = :state, attempt = attempt + 1, choices = CAST(:choices AS jsonb),
        stage = NULL, percent = 0, findings = NULL, touched_at = now(),
        confirmed_at = CASE WHEN :confirmed THEN now() END
    WHERE key = :key
""")
_CURRENT = f"(key, attempt) = (:key, :attempt) AND state IN {_AT_WORK}"
_TOUCH = text(f"""
    UPDATE upload SET touched_at = clock_timestamp(), stage = :stage, percent = :percent
    WHERE {_CURRENT}
""")
_END = text(f"""
    UPDATE upload SET state = :state, findings = CAST(:findings AS jsonb), import_id = :import_id,
        touched_at = now()
    WHERE {_CURRENT}
""")
_DISCARD = text("DELETE FROM upload WHERE key = :key")
_FORGET = text(f"""
    DELETE FROM upload WHERE key = (
        SELECT key FROM upload WHERE touched_at < now() - interval '{KEPT_HOURS} hours'
        LIMIT 1 FOR UPDATE SKIP LOCKED)
""")


def store_upload(
    runtime: Runtime, caller: Caller, name: str, file: IO[bytes], choices: Mapping[str, str]
) -> Upload:
    """Keep the whole file or none of it, in flat memory. Its first check is then due."""
    file.seek(0)
    digest = hashlib.sha256()
    for part in iter(partial(file.read, _PART_BYTES), b""):
        digest.update(part)
    if (size := file.tell()) > MAX_UPLOAD_BYTES:
        raise OverLimit(f"The file is over {MAX_UPLOAD_BYTES // 2**20} MB. Zip it, or split it.")
    values = _owner(caller, uuid.uuid4().hex) | {
        "name": "".join(c if c.isprintable() else "?" for c in name)[-MAX_NAME_CHARS:],
        "size": size,
        "sha256": digest.hexdigest(),
        "choices": _json(choices),
    }
    with transaction(runtime.engine, lock_seconds=60, statement_seconds=60) as connection:
        connection.execute(_TAKE_TURN, values)
        if len(_waiting(connection, caller)) >= MAX_WAITING_UPLOADS:
            raise OverLimit(
                f"You have {MAX_WAITING_UPLOADS} files waiting. Import or discard one first."
            )
        key = connection.execute(_CREATE, values).scalar_one()
        file.seek(0)
        _add_parts(connection, key, _FILE, iter(partial(file.read, _PART_BYTES), b""))
        connection.execute(_TOUCH, {"key": key, "attempt": 1, "stage": None, "percent": 0})
        return _find(connection, caller, str(values["id"]))


def get_upload(runtime: Runtime, caller: Caller, upload_id: str) -> Upload:
    with snapshot(runtime.engine) as connection:
        return _find(connection, caller, upload_id)


def waiting_uploads(runtime: Runtime, caller: Caller) -> list[Upload]:
    """The caller's own files that are not imported, newest first."""
    with snapshot(runtime.engine) as connection:
        return _waiting(connection, caller)


def begin_check(
    runtime: Runtime, caller: Caller, upload_id: str, choices: Mapping[str, str]
) -> Upload | None:
    """Another dry run, in place of any that is under way. None if the import has begun."""
    with transaction(runtime.engine) as connection:
        upload = _locked(connection, caller, upload_id)
        if upload.state in ("importing", "imported"):
            return None
        return _begin(connection, caller, upload, "checking", choices)


def begin_import(runtime: Runtime, caller: Caller, upload_id: str, attempt: str) -> Upload | None:
    """With the choices of the dry run that the person saw. None if it has begun already."""
    with transaction(runtime.engine) as connection:
        upload = _locked(connection, caller, upload_id)
        if upload.state in ("importing", "imported"):
            return None
        if (upload.state, str(upload.attempt)) != ("checked", attempt):
            raise BreaksRule("That is not this file's latest dry run. Open its page again.")
        return _begin(connection, caller, upload, "importing", upload.choices)


def discard_upload(runtime: Runtime, caller: Caller, upload_id: str) -> None:
    with transaction(runtime.engine) as connection:
        upload = _locked(connection, caller, upload_id)
        if upload.state in ("importing", "imported"):
            raise BreaksRule("This file's import has begun. Once it has ended, it can be undone.")
        connection.execute(_DISCARD, {"key": upload.key})


def touch(runtime: Runtime, upload: Upload, stage: str | None, percent: int) -> bool:
    """Say how far this attempt is, and return whether it is still wanted."""
    values = {"key": upload.key, "attempt": upload.attempt, "stage": stage, "percent": percent}
    with runtime.engine.connect() as connection:
        return bool(connection.execute(_TOUCH, values).rowcount)


def end_attempt(
    runtime: Runtime, upload: Upload, state: str, findings: object, import_id: str | None = None
) -> None:
    values = {"key": upload.key, "attempt": upload.attempt, "state": state, "import_id": import_id}
    with transaction(runtime.engine) as connection:
        if connection.execute(_END, values | {"findings": _json(findings)}).rowcount and import_id:
            connection.execute(_DROP_PARTS, {"key": upload.key, "attempt": _FILE})


def keep_left_out(runtime: Runtime, upload: Upload, parts: Iterable[bytes]) -> None:
    with runtime.engine.connect() as connection:
        _add_parts(connection, upload.key, upload.attempt, parts)


def file_parts(runtime: Runtime, upload: Upload) -> Generator[bytes, None, None]:
    return _parts(runtime, upload.key, _FILE)


def left_out_parts(runtime: Runtime, upload: Upload) -> Generator[bytes, None, None]:
    return _parts(runtime, upload.key, upload.attempt)


def forget_old_upload(connection: Connection) -> None:
    """One a call, since it may be large."""
    connection.execute(_FORGET)


def _begin(
    connection: Connection, caller: Caller, upload: Upload, state: str, choices: Mapping[str, str]
) -> Upload:
    connection.execute(_DROP_PARTS, {"key": upload.key, "attempt": _FILE + 1})
    values = {"key": upload.key, "state": state, "confirmed": state == "importing"}
    connection.execute(_BEGIN, values | {"choices": _json(choices)})
    return _find(connection, caller, upload.id)


def _add_parts(connection: Connection, key: int, attempt: int, parts: Iterable[bytes]) -> None:
    for position, content in enumerate(parts):
        values = {"key": key, "attempt": attempt, "position": position, "content": content}
        connection.execute(_ADD_PART, values)


def _parts(runtime: Runtime, key: int, attempt: int) -> Generator[bytes, None, None]:
    values = {"key": key, "attempt": attempt, "position": 0}
    with snapshot(runtime.engine) as connection:
        while (content := connection.scalar(_PART, values)) is not None:
            yield content
            values["position"] += 1


def _waiting(connection: Connection, caller: Caller) -> list[Upload]:
    found = map(Upload._make, connection.execute(_READ, _owner(caller, None)))
    return [upload for upload in found if upload.state != "imported"]


def _locked(connection: Connection, caller: Caller, upload_id: str) -> Upload:
    connection.execute(_LOCK, _owner(caller, upload_id))
    return _find(connection, caller, upload_id)


def _find(connection: Connection, caller: Caller, upload_id: str) -> Upload:
    if (row := connection.execute(_READ, _owner(caller, upload_id)).first()) is None:
        raise NotFound(
            f"You have no such file. One is removed when it is discarded, or after {KEPT_HOURS} "
            "hours. Upload it again."
        )
    return Upload._make(row)


def _owner(caller: Caller, upload_id: str | None) -> dict[str, object]:
    checked = None if upload_id is None else checked_text("Upload ID", upload_id)
    return {"entity": caller.entity, "actor": caller.actor, "id": checked}


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()
