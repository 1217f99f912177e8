"""What the demo does: one period end, through the same functions as the commands."""

from contextlib import nullcontext, redirect_stdout, suppress
from datetime import date
from io import StringIO

import typer

from models.dates import DAY, month_start
from models.outcome import Terms
from tasks.access.clients import create_client
from tasks.actions.expire import latest_through, start_expiry
from tasks.actions.expiry_preview import preview_expiry
from tasks.actions.hold import hold, release
from tasks.actions.requeue import requeue
from tasks.books.close import close_period
from tasks.books.journal import journal
from tasks.books.report import breakage_detail
from tasks.books.rollforward import roll_forward
from tasks.core.caller import Caller
from tasks.ledger.importing import ImportOptions, import_file
from tasks.ledger.verify import verify
from tasks.processes.results import result_page
from tasks.processes.submit import submit_depletion
from worker import documents
from worker.cli import books, show
from worker.cli.demo_funds import demo_fund_id, demo_funds
from worker.cli.exits import INTERRUPTED
from worker.cli.imports import show_import
from worker.cli.period import show_closed
from worker.cli.previews import preview_text
from worker.cli.terminal import note, print_json, say
from worker.cli.waiting import wait_for
from worker.serve import serve
from worker.session import Session
from worker.statements import breakage_columns, documents_of, roll_forward_columns

_CALLER = Caller("demo")


def tell_story(session: Session, *, as_json: bool) -> bool:
    """Return whether the ledger is sound at the end."""
    with redirect_stdout(StringIO()) if as_json else nullcontext():
        document = _close_period(session)
    if as_json:
        print_json(document)
    return bool(document["success"])


def keep_serving(session: Session, host: str, port: int) -> None:
    session.close()  # `serve` brings its own worker
    client_id, secret = create_client(session.runtime, "demo")

    def announce(url: str) -> None:
        note(f"\nThe console is at {url}/console. Sign in with")
        note(f"  Client ID      {client_id}\n  Client secret  {secret}")
        note("Ctrl-C ends the demo and deletes its data.")

    with suppress(KeyboardInterrupt):
        serve(session, host, port, announce=announce)


def _close_period(session: Session) -> documents.Document:
    runtime = session.runtime
    today = latest_through(runtime) + DAY
    last_month, period_end = month_start(today, -1), month_start(today) - DAY
    used_up, disputed, *others = (demo_fund_id(account, last_month) for account in range(1, 5))

    _step("1. Import generated funds into a throw-away PostgreSQL, and hold a disputed one")
    summary = import_file(runtime, _CALLER, demo_funds(today), ImportOptions())
    show_import(summary)
    hold(runtime, _CALLER, [disputed], "The customer disputes last month's usage.")

    _step("2. Deplete five funds by ID, through a real broker and Celery worker")
    named = [(fund_id, Terms()) for fund_id in (*others, used_up, disputed, "F-TYPO")]
    by_id = _follow(session, submit_depletion(runtime, _CALLER, named))

    _step("3. Preview the period's expiry, then run it")
    say(preview_text(preview_expiry(runtime, _CALLER, period_end)))
    run = _follow(session, start_expiry(runtime, _CALLER, period_end), with_results=False)

    _step("4. The dispute is settled: release that fund and re-queue its failure")
    release(runtime, _CALLER, [disputed])
    again = _follow(session, requeue(runtime, _CALLER, by_id["processId"], ["ON_HOLD"]))

    _step("5. Report last month's breakage")
    books.show_report(breakage_detail(runtime, _CALLER, last_month, period_end), "month")

    _step("6. Close the books, and verify the ledger")
    closes = close_period(runtime, _CALLER, period_end)
    show_closed(closes, with_totals=False)
    checks = verify(runtime)
    if faulty := [check for check in checks if check.faults]:
        show.show_checks(faulty)
    else:
        say(f"The ledger is sound: all {len(checks)} invariants hold.")

    _step("7. Roll deferred revenue forward through last month")
    moves = list(roll_forward(runtime, _CALLER, last_month, period_end))
    books.show_roll_forward(moves)

    _step("8. Hand last month's journal to the general ledger")
    lines = journal(runtime, _CALLER, last_month, period_end)
    books.show_journal(lines)
    report = breakage_detail(runtime, _CALLER, date.min, period_end)
    return {
        "success": not faulty,
        "import": documents.import_document(summary),
        "processes": [by_id, run, again],
        "report": list(documents_of(breakage_columns("month"), "month", report)),
        "closedThrough": period_end,
        "rollforward": list(documents_of(roll_forward_columns("total"), "total", moves)),
        "journal": [line._asdict() for line in lines],
        "checks": checks,
    }


def _step(title: str) -> None:
    say(f"\n{title}\n", "bold cyan")


def _follow(session: Session, process_id: str, *, with_results: bool = True) -> documents.Document:
    if not wait_for(session, _CALLER, process_id):
        raise typer.Exit(INTERRUPTED)
    page = result_page(session.runtime, _CALLER, process_id)
    show.show_page(page if with_results else page._replace(results=[], next_cursor=None))
    return documents.page_document(page)
