"""Processes, previews and checks, as people read them."""

from collections.abc import Container, Iterator, Sequence
from datetime import UTC, datetime

from models.dates import duration_text
from models.money import in_currencies
from models.outcome import MESSAGES
from models.text import count_of
from tasks.actions.hold import held_by_reversal
from tasks.actions.schedule import Schedule
from tasks.core.caller import Caller
from tasks.core.runtime import Runtime
from tasks.ledger.verify import Check
from tasks.processes.progress import Progress, progress_of
from tasks.processes.results import MAX_PAGE_RESULTS, Result, ResultPage, result_page
from tasks.processes.status import Process, get_process
from worker.cli.terminal import is_wide, moment_text, money, print_table, say, short_id
from worker.documents import result_document

_FEW_RESULTS = 20
_DONE = {"reverse": "reversed", "void": "voided"}


def show_process(
    runtime: Runtime, caller: Caller, process_id: str, *, failed_only: bool = False
) -> Process:
    """A small process with all its results; a large one with only its first failures."""
    process = get_process(runtime, caller, process_id)
    size = MAX_PAGE_RESULTS if failed_only else _FEW_RESULTS
    large = process.total > _FEW_RESULTS
    page = result_page(
        runtime, caller, process.id, page_size=size, failed_only=failed_only or large
    )
    process = page.process
    if large and not failed_only and process.cancelled_by:
        page = page._replace(results=[], next_cursor=None)
    show_page(page, progress_of(runtime, process))
    if held := held_by_reversal(runtime, process):
        release = f"fundsweep release --reversal {process.id[:8]}"
        say(f"{count_of(held, 'fund is', 'funds are')} on hold until `{release}`.")
    if page.next_cursor or (large and not failed_only and process.finished):
        only = " --failed" if failed_only else ""
        say(
            f"For every result: fundsweep status {short_id(process.id)}{only} -o results.csv", "dim"
        )
    return process


def show_page(page: ResultPage, progress: Progress | None = None) -> None:
    process = page.process
    if page.results and process.pending < process.total:
        amount = "Voided" if process.void_as else "Recognised"
        headers = ("Fund", "Status", "Date", "Quantity", amount, "", "Message")
        print_table(headers, map(_result_line, page.results))
        if page.next_cursor:
            say(f"These are the first {len(page.results)}.", "dim")
        say()
    troubled = " with failures" if process.status == "completed" and process.failed else ""
    status = "has stopped short" if process.error else f"is {process.status}{troubled}"
    say(f"Process {process.id} ({process.kind}) {status}.", "bold")
    for line in (*_origin(process, progress), *_outcomes(process, progress)):
        say(line)


def show_processes(processes: Sequence[Process], with_open_failures: Container[int]) -> None:
    if not processes:
        say("No process yet. Start one with `fundsweep deplete` or `fundsweep expire`.")
        return
    more = ("Failed", "Through", "By") if is_wide() else ()
    headers = ("Process", "Kind", "Status", "Started", "Funds", *more, "Amount", "")
    rows = []
    for p in processes:
        status = _status_word(p, p.key in with_open_failures)
        started = p.started_at if more else _brief_moment(p.started_at)
        row: list[object] = [short_id(p.id), p.kind, status, started, p.total]
        row += (p.failed, p.through, p.actor) if more else ()
        suffix = " voided" if p.void_as else ""
        if not (totals := in_currencies(p.voided or p.recognized)):
            rows.append([*row, None, None])
        for currency, amount in totals.items():
            rows.append([*row, amount, currency + suffix])
            row = [None] * len(row)
    print_table(headers, rows)


def show_schedule(schedule: Schedule, timezone: str) -> None:
    say(
        f"Scheduled expiry is {'on' if schedule.on else 'off'} for entity {schedule.entity}.",
        "bold",
    )
    print_table(
        ("", ""),
        [
            ("Every", duration_text(schedule.every)),
            ("Grace period", f"{duration_text(schedule.grace)} after midnight in {timezone}"),
            ("Last sweep", schedule.last_sweep_at or "never"),
            ("Last process", schedule.last_process_id or "none"),
            ("Next sweep", schedule.next_sweep_at or "none"),
        ],
    )


def show_checks(checks: Sequence[Check]) -> None:
    print_table(("", ""), (("failed" if c.faults else "ok", _check_line(c)) for c in checks))
    broken = sum(bool(check.faults) for check in checks)
    say(
        f"\n{count_of(broken, 'invariant')} broken." if broken else "\nThe ledger is sound.", "bold"
    )


def _status_word(process: Process, has_open_failures: bool) -> str:
    if process.status != "completed":
        return process.status
    if process.error:
        return "failed"
    if has_open_failures:
        return "with failures"
    if process.reversed:
        return "reversed" if process.reversed == process.success else "part reversed"
    return process.status


def _brief_moment(when: datetime) -> str:
    local = when.astimezone()
    return f"{local:%b %d %H:%M}" if local.year == datetime.now(UTC).year else f"{local:%Y-%m-%d}"


def _origin(process: Process, progress: Progress | None) -> Iterator[str]:
    parent = f", from process {short_id(process.parent_id)}" if process.parent_id else ""
    yield f"Started by {process.actor} at {moment_text(process.started_at)}{parent}."
    if process.through:
        account = f" of account {process.account_id}" if process.account_id else ""
        yield f"It covers the funds{account} that lapsed through {process.through}."
    if process.reason:
        yield f"Reason: {process.reason}"
    if process.overrides:
        yield f"It overrides {' and '.join(process.overrides)}."
    if process.cancelled_by:
        # An expiry run that is stopped while planning has no results for the funds that it spared.
        could_tell = progress and process.finished and process.action != "expire"
        stopped = progress and any(each.code == "CANCELLED" for each in progress.codes)
        late = ", too late to stop any fund" if could_tell and not stopped else ""
        yield f"Cancelled by {process.cancelled_by}{late}."


def _outcomes(process: Process, progress: Progress | None) -> Iterator[str]:
    if process.error:
        yield f"The sync failed, so no fund was depleted. {process.error}"
    if process.error or process.kind == "sync":
        return
    counts = [
        f"{count:,} {word}"
        for count, word in (
            (process.success, _DONE.get(process.action, "depleted")),
            (process.failed, "failed"),
            (process.skipped, "skipped"),
            (process.pending, "pending"),
        )
        if count
    ]
    found = count_of(process.total, "fund") + (" found so far" if process.planning else "")
    yield f"{found}{': ' if counts else ''}{', '.join(counts)}."
    for code, status, funds, still_open in progress.codes if progress else ():
        if status == "failed" and still_open < funds:
            left = f"{still_open:,}" if still_open else "none"
            yield f"  {funds:,} failed as {code}, {left} open"
        elif status != "success" and process.total > _FEW_RESULTS:
            yield f"  {funds:,} {status} as {code}"
    so_far = "" if process.finished else " so far"
    if process.void_as:
        yield f"Voided as {process.void_as}{so_far}: {money(process.voided)}"
    yield f"Revenue recognised{so_far}: {money(process.recognized)}"
    if process.reversed:
        yield f"Reversed since: {count_of(process.reversed, 'fund')}."
    if progress and progress.to_requeue and process.finished:
        left = count_of(progress.to_requeue, "failure is", "failures are")
        yield f"{left} open: `fundsweep requeue {process.id[:8]}`, or `dismiss` with --reason."


def _check_line(check: Check) -> str:
    if not check.faults:
        return check.invariant
    return f"{check.invariant}. {count_of(check.faults, 'fault')}: {', '.join(check.examples)}"


def _result_line(result: Result) -> list[object]:
    document = result_document(result)
    said = [] if result.message == MESSAGES.get(result.code or "") else [result.message]
    if result.status in ("failed", "skipped"):
        said = [f"{result.code}: {result.message}"]
    if result.posted_on:
        said.append(f"Posted on {result.posted_on}")
    if result.dismissed_by:
        said.append(f"Dismissed by {result.dismissed_by}: {result.dismissal}")
    if result.failure == "settled":
        said.append("Another process has settled it since")
    if result.follow_up_id:
        verb = "Re-queued" if result.status == "failed" else "Reversal"
        outcome = result.follow_up_code or "pending"
        said.append(f"{verb} in {short_id(result.follow_up_id)}: {outcome}")
    message = " ".join(f"{each.removesuffix('.')}." for each in said if each)
    amount = "recognizedAmount" if result.voided is None else "voidedAmount"
    names = ("fundId", "status", "depleteDate", "depletedQuantity", amount, "currency")
    return [*map(document.get, names), message]
