"""Importing a file: upload, dry run, answers and confirmation. Then the record, and undoing."""

from contextlib import closing
from itertools import islice

from starlette.datastructures import UploadFile
from starlette.responses import Response

from models.errors import Invalid, NotFound, Refused
from tasks.ledger import uploads
from tasks.ledger.importing.findings import OMISSION_HEADERS, Omission
from tasks.ledger.importing.records import get_import, import_omissions, list_imports
from tasks.ledger.importing.undo import preview_undo, undo_import
from worker.console.guard import Routes, status_of
from worker.console.importer import LISTED_OMISSIONS, Attempt, understood
from worker.console.saving import saved, saved_table
from worker.console.visit import Visit, see
from worker.console.wording import LABELS, fields_named

routes = Routes()


@routes.get("/imports")
def _list(visit: Visit) -> Response:
    return _imports(visit)


@routes.post("/uploads")
def _upload(visit: Visit) -> Response:
    file = visit.given.get("file")
    try:
        if not (isinstance(file, UploadFile) and file.filename):
            raise Invalid("Choose a file to import.")
        upload = uploads.store_upload(
            visit.runtime, visit.caller, file.filename, file.file, _choices(visit)
        )
    except Refused as refusal:
        return _imports(visit, refusal)
    Attempt(visit.runtime, visit.caller, upload).start()
    return see(f"/uploads/{upload.id}")


@routes.get("/uploads/{id}", "operate")
def _show_upload(visit: Visit) -> Response:
    upload = uploads.get_upload(visit.runtime, visit.caller, _id(visit))
    if upload.import_id:
        return see(f"/imports/{upload.import_id}")
    found = upload.findings or {}
    left_out = [Omission._make(each) for each in found.get("left_out", ())]
    # A table shows these, each with its remedy.
    warnings = [each for each in found.get("warnings", ()) if " was left out: " not in each]
    said = (found.get("fault", ""), *warnings, *(each.remedy or "" for each in left_out))
    return visit.page(
        "upload",
        upload=upload,
        found=found,
        warnings=warnings,
        left_out=left_out,
        listed=LISTED_OMISSIONS,
        labels=LABELS,
        asked=fields_named(*said)
        | {"skip_invalid" for each in left_out if each.cause == "invalid"}
        | {"currency"} & set(found.get("defaults", ())),
    )


@routes.get("/uploads/{id}/left-out.csv", "operate")
def _download_findings(visit: Visit) -> Response:
    upload = uploads.get_upload(visit.runtime, visit.caller, _id(visit))
    if upload.import_id or not (upload.findings or {}).get("left_out"):
        raise NotFound("This file has no dry run that leaves rows out. Open its page again.")
    return saved(visit, "left-out.csv", uploads.left_out_parts(visit.runtime, upload))


@routes.post("/uploads/{id}/check")
def _check(visit: Visit) -> Response:
    if upload := uploads.begin_check(visit.runtime, visit.caller, _id(visit), _choices(visit)):
        Attempt(visit.runtime, visit.caller, upload).start()
    return see(f"/uploads/{_id(visit)}")


@routes.post("/uploads/{id}/import")
def _import(visit: Visit) -> Response:
    attempt = visit.text("attempt")
    if upload := uploads.begin_import(visit.runtime, visit.caller, _id(visit), attempt):
        Attempt(visit.runtime, visit.caller, upload).start()
    return see(f"/uploads/{_id(visit)}")


@routes.post("/uploads/{id}/discard")
def _discard(visit: Visit) -> Response:
    uploads.discard_upload(visit.runtime, visit.caller, _id(visit))
    return see("/imports")


@routes.get("/imports/{id}")
def _show(visit: Visit) -> Response:
    record = get_import(visit.runtime, visit.caller, _id(visit))
    with closing(import_omissions(visit.runtime, visit.caller, record.id)) as found:
        left_out = list(islice(found, LISTED_OMISSIONS))
    return visit.page("import", record=record, left_out=left_out, listed=LISTED_OMISSIONS)


@routes.get("/imports/{id}/left-out.{format}")
def _download(visit: Visit) -> Response:
    record = get_import(visit.runtime, visit.caller, _id(visit))
    left_out = import_omissions(visit.runtime, visit.caller, record.id)
    return saved_table(visit, f"left-out-{record.id}", OMISSION_HEADERS, left_out)


@routes.get("/imports/{id}/undo", "operate")
def _preview_undo(visit: Visit) -> Response:
    record = get_import(visit.runtime, visit.caller, _id(visit))
    undo = preview_undo(visit.runtime, visit.caller, record.id)
    return visit.confirmation("undo", record=record, undo=undo)


@routes.post("/imports/{id}/undo")
def _undo(visit: Visit) -> Response:
    undo = undo_import(visit.runtime, visit.caller_once, _id(visit), visit.text("reason"))
    return see(f"/imports/{undo.import_id}")


def _imports(visit: Visit, refusal: Refused | None = None) -> Response:
    cursor = visit.text("cursor")
    records, following = list_imports(visit.runtime, visit.caller, cursor=cursor or None)
    return visit.page(
        "imports",
        status_of(refusal) if refusal else 200,
        fault=refusal,
        records=records,
        cursor=cursor,
        following=following,
        waiting=uploads.waiting_uploads(visit.runtime, visit.caller),
        choices=visit.fields("as_of", "complete"),
        labels=LABELS,
        max_bytes=uploads.MAX_UPLOAD_BYTES,
        kept_hours=uploads.KEPT_HOURS,
    )


def _choices(visit: Visit) -> dict[str, str]:
    choices = {name: value for name, value in visit.fields(*LABELS).items() if value}
    understood(choices)
    return choices


def _id(visit: Visit) -> str:
    return str(visit.request.path_params["id"]).strip()
