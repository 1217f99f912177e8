"""Starting a process: an expiry run, or the depletion of pasted or uploaded fund IDs."""

import tempfile
from contextlib import closing
from datetime import date
from itertools import islice
from pathlib import Path

from starlette.datastructures import UploadFile
from starlette.responses import Response

from models.dates import checked_date
from models.errors import Invalid, OverLimit, Refused
from models.outcome import Terms
from tasks.actions.expire import latest_through, start_expiry
from tasks.actions.expiry_preview import LISTED_HEADERS, list_expiry, preview_expiry
from tasks.actions.previews import preview_depletion
from tasks.processes.submit import submit_depletion
from worker.console.guard import Routes, status_of
from worker.console.saving import saved_table
from worker.console.visit import Visit, see
from worker.files.ids import read_ids

routes = Routes()

# The confirmation carries the IDs back, so the longest ASCII ones must fit a request's 10 MB.
_MAX_FUNDS = 50_000
_LISTED_FUNDS = 500


@routes.get("/new", "operate")
def _ask(visit: Visit) -> Response:
    return _form(visit)


@routes.get("/new/expiry", "operate")
def _preview_expiry(visit: Visit) -> Response:
    try:
        _, account, overrides = asked = _expiry(visit)
        preview = preview_expiry(visit.runtime, visit.caller, *asked)
    except Refused as refusal:
        return _form(visit, refusal)
    shown = {"preview": preview, "account": account or "", "overrides": overrides}
    return visit.confirmation("expiry", latest=latest_through(visit.runtime), **shown)


@routes.get("/due")
def _list_due(visit: Visit) -> Response:
    _, account, overrides = asked = _expiry(visit)
    with closing(list_expiry(visit.runtime, visit.caller, *asked)) as found:
        funds = list(islice(found, _LISTED_FUNDS))
    preview = preview_expiry(visit.runtime, visit.caller, *asked)
    return visit.page("due", preview=preview, funds=funds, account=account, overrides=overrides)


@routes.get("/due.{format}")
def _download_due(visit: Visit) -> Response:
    through, _, _ = asked = _expiry(visit)
    funds = list_expiry(visit.runtime, visit.caller, *asked)
    return saved_table(visit, f"due-through-{through}", LISTED_HEADERS, funds)


@routes.post("/new/expiry")
def _expire(visit: Visit) -> Response:
    return see(f"/processes/{start_expiry(visit.runtime, visit.caller_once, *_expiry(visit))}")


@routes.post("/new/funds/preview")
def _preview_funds(visit: Visit) -> Response:
    try:
        ids = _read(*_pasted_or_uploaded(visit))
        preview = preview_depletion(visit.runtime, visit.caller, ids)
    except Refused as refusal:
        return _form(visit, refusal)
    return visit.confirmation("funds", preview=preview, ids=ids)


@routes.post("/new/funds")
def _deplete(visit: Visit) -> Response:
    """The IDs are those of the preview, one a line, and are not interpreted again."""
    in_full = Terms()
    named = ((line, in_full) for line in visit.text("ids").split("\n"))
    return see(f"/processes/{submit_depletion(visit.runtime, visit.caller_once, named)}")


def _expiry(visit: Visit) -> tuple[date, str | None, list[str]]:
    """The last day, the account and the overrides."""
    through = checked_date("The last day", visit.text("through"))
    return through, visit.text("account") or None, visit.texts("override")


def _form(visit: Visit, refusal: Refused | None = None) -> Response:
    latest = latest_through(visit.runtime)
    return visit.page(
        "new",
        status_of(refusal) if refusal else 200,
        fault=refusal,
        latest=latest,
        through=visit.text("through") or latest,
        account=visit.text("account"),
        ids=visit.text("ids"),
        max_funds=_MAX_FUNDS,
    )


def _pasted_or_uploaded(visit: Visit) -> tuple[str, bytes]:
    upload = visit.given.get("file")
    if not (isinstance(upload, UploadFile) and upload.filename):
        # Not stripped: a table's first cell may be empty.
        pasted = str(visit.given["ids"]) if visit.text("ids") else ""
        if not pasted:
            raise Invalid("Paste fund IDs or choose a file.")
        return "The pasted text", pasted.encode(errors="replace")
    if visit.text("ids"):
        raise Invalid("Paste fund IDs or choose a file, not both.")
    return "The file", upload.file.read()


def _read(name: str, content: bytes) -> list[str]:
    """By the same reader as `fundsweep deplete --file`, which wants a path."""
    ids: dict[str, None] = {}
    with tempfile.NamedTemporaryFile() as file:
        file.write(content)
        file.flush()
        try:
            for fund_id in read_ids(Path(file.name)):
                ids[fund_id] = None
                if len(ids) > _MAX_FUNDS:
                    raise OverLimit(
                        f"The console takes at most {_MAX_FUNDS:,} named funds at a time. "
                        "For more, run `fundsweep deplete --file FILE`."
                    )
        except Refused as refusal:
            message = str(refusal).replace(file.name, name.lower())
            raise Invalid(message[:1].upper() + message[1:]) from None
    return list(ids)
