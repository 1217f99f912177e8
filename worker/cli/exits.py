"""Turning an expected error into a message and an exit status, without a traceback."""

import json

import typer

from models.errors import Refused, Unavailable

FAULT_FOUND = 1
BAD_INPUT = 2
UNAVAILABLE = 3
INTERRUPTED = 130
READER_GONE = 141  # as a shell reports SIGPIPE


def exit_status_of(error: Exception, *, as_json: bool) -> int:
    if isinstance(error, typer.Abort):
        return INTERRUPTED
    if isinstance(error, typer.TyperException):
        error.show()  # type: ignore[attr-defined]
        status, code, message = BAD_INPUT, Refused.code, error.format_message()
    else:
        known = _known(error)
        status = BAD_INPUT if isinstance(known, Refused) else UNAVAILABLE
        code, message = known.code, str(known)
        from worker.cli.terminal import note  # --help does without it

        note(f"fundsweep: {message}")
    if as_json and not isinstance(error, OSError):  # it may be standard output that failed
        print(json.dumps({"success": False, "reasons": [{"code": code, "message": message}]}))
    return status


def _known(error: Exception) -> Refused | Unavailable:
    if isinstance(error, Refused | Unavailable):
        return error
    if isinstance(error, OSError):  # a full disk, most often
        return Unavailable(f"The system refused a read or a write: {error}")

    import psycopg

    from tasks.core.database import server_words, unavailable_cause

    if cause := unavailable_cause(error):
        return Unavailable(cause)
    if isinstance(getattr(error, "orig", error), psycopg.Error):
        return Unavailable(f"The database refused. Run `fundsweep doctor`. ({server_words(error)})")
    raise error
