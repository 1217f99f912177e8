"""The JSON that the command line and the API both give out. Its field names are a contract."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict
from datetime import UTC, datetime
from decimal import Decimal
from itertools import islice
from typing import Any

import msgspec

from models.dates import duration_text
from models.money import add_amounts, in_currencies, in_currency, plain
from models.outcome import RETRYABLE_CODES
from tasks.actions.dismiss import Dismissal
from tasks.actions.expiry_preview import Preview, Share
from tasks.actions.previews import Outlook
from tasks.actions.schedule import Schedule
from tasks.ledger.importing import ImportSummary
from tasks.processes.results import Result, ResultPage
from tasks.processes.status import Process

Document = dict[str, Any]

# Figures are written as exact JSON numbers, without ever being floats.
encode = msgspec.json.Encoder(decimal_format="number").encode

RESULT_HEADERS = (
    "fundId",
    "status",
    "code",
    "depleteDate",
    "depletedQuantity",
    "recognizedAmount",
    "currency",
    "message",
    "retryable",
    "attempts",
    "followUpProcessId",
    "postingDate",
    "voidedAmount",
    "failureState",
    "dismissalReason",
)
_STREAM_ITEMS = 1_000


def process_document(process: Process) -> Document:
    """Without its results."""
    counts = ("total", "pending", "success", "failed", "skipped")
    return {
        "success": True,
        "processId": process.id,
        "kind": process.kind,
        "status": process.status,
        "counts": {name: getattr(process, name) for name in counts},
        "recognized": in_currencies(process.recognized),
        "startedBy": process.actor,
        "startedAt": moment(process.started_at),
        "endedAt": moment(process.ended_at),
        "parentProcessId": process.parent_id,
    } | _present(
        planning=process.planning or None,
        through=process.through,
        accountId=process.account_id,
        reason=process.reason,
        trackId=process.track_id,
        cancelledBy=process.cancelled_by,
        voidedAs=process.void_as,
        voided=in_currencies(process.voided) if process.void_as else None,
        overrides=process.overrides,
        error=process.error,
    )


def page_document(page: ResultPage) -> Document:
    results = [result_document(result) for result in page.results]
    return process_document(page.process) | _present(fundIds=results, nextPage=page.next_cursor)


def list_document(processes: Iterable[Process], next_cursor: str | None) -> Document:
    data = [process_document(process) for process in processes]
    return _present(success=True, data=data, nextPage=next_cursor)


def result_document(result: Result) -> Document:
    document = _present(
        fundId=result.fund_id, status=result.status, code=result.code, message=result.message
    )
    if result.change is not None and result.recognized is not None and result.currency:
        # A reversal's quantity and amount are negative.
        document["depleteDate"] = result.on
        document["depletedQuantity"] = plain(-result.change)
        document["recognizedAmount"] = in_currency(result.recognized, result.currency)
        document["currency"] = result.currency
        if result.voided is not None:
            document["voidedAmount"] = in_currency(result.voided, result.currency)
        if result.posted_on:
            document["postingDate"] = result.posted_on
    elif result.status == "failed":
        document["retryable"] = result.code in RETRYABLE_CODES
    document["attempts"] = result.attempts
    if result.follow_up_id:
        document["requeued" if result.status == "failed" else "reversed"] = _present(
            processId=result.follow_up_id,
            status=result.follow_up_status,
            code=result.follow_up_code,
        )
    if result.dismissed_by:
        document["dismissed"] = {"by": result.dismissed_by, "reason": result.dismissal}
    if result.failure == "settled":
        document["settled"] = True
    return document


def result_row(result: Result) -> list[Any]:
    """A result under `RESULT_HEADERS`."""
    document = result_document(result) | {
        "followUpProcessId": result.follow_up_id,
        "postingDate": result.posted_on or result.on,
        "failureState": result.failure,
        "dismissalReason": result.dismissal,
    }
    return [document.get(header) for header in RESULT_HEADERS]


def dismissed_document(dismissal: Dismissal) -> Document:
    counts = {"dismissed": dismissal.count, "codes": dismissal.codes}
    return {"success": True, "processId": dismissal.process_id, **counts}


def preview_document(preview: Preview) -> Document:
    document = _present(
        success=True,
        dryRun=True,
        through=preview.through,
        counts={"total": preview.total, "held": preview.held},
        recognized=in_currencies(preview.recognized),
        months={month: _share(share) for month, share in sorted(preview.months.items())},
        fromClosed=_share(preview.from_closed),
        leftOut={cause: _share(share) for cause, share in sorted(preview.left_out.items())},
    )
    if isinstance(preview, Outlook):
        document |= {"voided": in_currencies(preview.voided), "codes": dict(preview.others)}
    return document


def import_document(summary: ImportSummary) -> Document:
    fields = {name: value for name, value in asdict(summary).items() if name != "import_id"}
    return {"success": True, "importId": summary.import_id, **fields}


def hold_document(fund_ids: list[str], *, held: bool) -> Document:
    return {"success": True, "fundIds": [{"fundId": each, "held": held} for each in fund_ids]}


def schedule_document(schedule: Schedule) -> Document:
    return {
        "entity": schedule.entity,
        "enabled": schedule.on,
        "every": duration_text(schedule.every),
        "grace": duration_text(schedule.grace),
        "lastSweepAt": moment(schedule.last_sweep_at),
        "lastProcessId": schedule.last_process_id,
        "nextSweepAt": moment(schedule.next_sweep_at),
        "changedBy": schedule.changed_by,
    }


def stream_report(rows: Iterable[Document], by: str) -> Iterator[bytes]:
    totals: dict[str, Decimal] = {}

    def documents() -> Iterator[Document]:
        for row in rows:
            add_amounts(totals, {row["currency"]: row["recognized"]})
            yield row

    yield from _stream_open({"success": True, "by": by}, "rows", documents())
    yield b',"recognized":' + encode(in_currencies(totals)) + b"}"


def stream_document(head: Document, name: str, items: Iterable[Document]) -> Iterator[bytes]:
    """`head` with one more field, a list of any length, in flat memory."""
    yield from _stream_open(head, name, items)
    yield b"}"


def moment(when: datetime | None) -> str | None:
    return None if when is None else when.astimezone(UTC).isoformat(timespec="milliseconds")


def _stream_open(head: Document, name: str, items: Iterable[Document]) -> Iterator[bytes]:
    # Nothing is given out before the first items are in hand, so a refusal can still replace it.
    rest = iter(items)
    yield encode(head | {name: list(islice(rest, _STREAM_ITEMS))})[:-2]
    while some := list(islice(rest, _STREAM_ITEMS)):
        yield b"," + encode(some)[1:-1]
    yield b"]"


def _share(share: Share) -> Document:
    return {"count": share.count, "value": in_currencies(share.value)}


def _present(**fields: object) -> Document:
    return {name: value for name, value in fields.items() if value is not None}
