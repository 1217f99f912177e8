"""Processes, previews and checks, as people read them."""

from collections.abc import Iterable, Sequence
from decimal import Decimal

from models.dates import duration_text
from models.money import add_amounts
from models.text import count_of
from tasks.actions.schedule import Schedule
from tasks.books.report import BreakageRow
from tasks.ledger.verify import Check
from tasks.processes.results import Result, ResultPage
from tasks.processes.status import Process
from worker.cli.terminal import money, print_table, say
from worker.documents import result_document

_MAX_REPORT_ROWS = 1_000
_DONE = {"reverse": "reversed", "void": "voided"}


def show_page(page: ResultPage) -> None:
    process = page.process
    started = process.pending < process.total
    if page.results and started:
        amount = "Voided" if process.void_as else "Recognised"
        headers = ("Fund", "Status", "Date", "Quantity", amount, "", "Message")
        print_table(headers, map(_result_line, page.results))
        say()
    if page.next_cursor and started:
        say(f"The first {len(page.results)} are shown. For all of them, run")
        say(f"  fundsweep status {process.id} --output results.csv\n")
    parent = f" of {process.parent_id}" if process.parent_id else ""
    say(f"Process {process.id} ({process.kind}{parent}) is {process.status}.", "bold")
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
    say(f"{found}{': ' if counts else ''}{', '.join(counts)}.")
    so_far = "" if process.finished else " so far"
    if process.void_as:
        say(f"Voided as {process.void_as}{so_far}: {money(process.voided)}")
    say(f"Revenue recognised{so_far}: {money(process.recognized)}")


def show_processes(processes: Sequence[Process]) -> None:
    if not processes:
        say("No process yet. Start one with `fundsweep deplete` or `fundsweep expire`.")
        return
    print_table(
        ("Process", "Kind", "Status", "Started", "Funds", "Failed", "Recognised"),
        ((p.id, p.kind, p.status, p.started_at, p.total, p.failed, _amounts(p)) for p in processes),
    )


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


def show_report(rows: Iterable[BreakageRow], by: str) -> None:
    totals: dict[str, Decimal] = {}
    shown: list[BreakageRow] = []
    for row in rows:
        add_amounts(totals, {row.currency: row.recognized})
        if len(shown) <= _MAX_REPORT_ROWS:
            shown.append(row)
    if shown:
        headers = (by.title(), "Currency", "Depletions", "Reversals", "Recognised")
        print_table(headers, shown[:_MAX_REPORT_ROWS])
        say()
    if len(shown) > _MAX_REPORT_ROWS:
        say(f"The first {_MAX_REPORT_ROWS:,} rows are shown. Name a file to get them all.")
    say(f"Breakage: {money(totals)}", "bold")


def show_checks(checks: Sequence[Check]) -> None:
    print_table(("", ""), (("failed" if c.faults else "ok", _check_line(c)) for c in checks))
    broken = sum(bool(check.faults) for check in checks)
    say(
        f"\n{count_of(broken, 'invariant')} broken." if broken else "\nThe ledger is sound.", "bold"
    )


def _amounts(process: Process) -> str:
    return f"{money(process.voided)} voided" if process.voided else money(process.recognized)


def _check_line(check: Check) -> str:
    if not check.faults:
        return check.invariant
    return f"{check.invariant}. {count_of(check.faults, 'fault')}: {', '.join(check.examples)}"


def _result_line(result: Result) -> list[object]:
    document = result_document(result)
    message = result.message or ""
    if result.status in ("failed", "skipped"):
        message = f"{result.code}: {message}"
    if result.follow_up_id:
        verb = "Re-queued" if result.status == "failed" else "Reversal"
        outcome = result.follow_up_code or "pending"
        message = f"{message.removesuffix('.')}. {verb} in {result.follow_up_id}: {outcome}."
    amount = "recognizedAmount" if result.voided is None else "voidedAmount"
    names = ("fundId", "status", "depleteDate", "depletedQuantity", amount, "currency")
    return [*map(document.get, names), message]
