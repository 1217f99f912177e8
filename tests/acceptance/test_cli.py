"""The commands' contract with scripts: one JSON document, and the stated exit statuses."""

import signal
from decimal import Decimal

import pytest

from tests.harness import FUNDSWEEP, ROOT, free_port, fund, wait_until


def test_a_period_end_from_the_command_line(site):
    site.start_worker(concurrency=1)
    imported = site.cli("import", ROOT / "docs/example-funds.csv").stdout
    assert "6 created" in imported
    site.cli("hold", "F-2001", "--reason", "[bold]In dispute")

    named = site.cli("deplete", "F-1001", "F-2001", "F-1001", "--json", status=1)
    assert named["counts"] == {"total": 2, "pending": 0, "success": 1, "failed": 1, "skipped": 0}
    assert named["fundIds"][0] == {
        "fundId": "F-1001",
        "status": "success",
        "code": "DEPLETED",
        "message": "The fund object is depleted.",
        "depleteDate": "2025-01-31",
        "depletedQuantity": 2500,
        "recognizedAmount": 200,
        "currency": "USD",
        "attempts": 1,
    }
    assert str(named["recognized"]["USD"]) == "200.00"
    failures = site.cli("status", named["processId"], "--failed", status=1).stdout
    assert "[bold]In dispute" in failures
    assert "F-1001" not in failures

    unasked = site.cli("expire", "--through", "2025-03-31", status=2).stderr
    assert "2 funds to expire, recognising JPY 3,500; USD 492.00" in unasked
    assert "--yes" in unasked
    run = site.cli("expire", "--through", "2025-03-31", "--yes", "--json")
    site.cli("release", "F-2001")
    assert (
        site.cli("requeue", named["processId"], "--json")["parentProcessId"] == named["processId"]
    )
    undo = "reverse", run["processId"], "--fund", "F-3001", "--reason", "Extended", "--yes"
    assert "1 fund is on hold until `fundsweep release --reversal " in site.cli(*undo).stdout

    report = site.cli("report", "--from", "2025-01-01", "--to", "2025-03-31", "--json")
    assert report["recognized"] == {"EUR": Decimal("83.33"), "JPY": 0, "USD": 692}
    recent = site.cli("status", "--json")["data"]
    assert [process["kind"] for process in recent] == ["reverse", "requeue", "expire", "deplete"]


def test_ctrl_c_stops_the_waiting_and_not_the_process(site):
    site.load(fund("a"))
    keyed = ["deplete", "a", "--quantity", "10", "--idempotency-key", "k"]
    waiting = site.start(*keyed)
    wait_until(lambda: "no worker is alive" in waiting.log.read_text(), "the warning")
    waiting.send_signal(signal.SIGINT)
    assert waiting.wait(60) == 130

    process = site.cli(*keyed, "--no-wait", "--json")
    assert (process["status"], process["fundIds"][0]["status"]) == ("queued", "pending")
    assert process["processId"] in waiting.log.read_text()
    assert site.cli("cancel", process["processId"], "--json")["status"] == "cancelled"


def test_a_mistyped_account_gets_a_warning(site):
    site.load(fund("a", account_id="A-100"))
    warned = site.cli("expire", "--through", "2026-01-31", "--account", "A100", "--dry-run")
    assert "no fund matches --account" in warned.stderr


def test_text_that_the_locale_lacks_is_escaped(site):
    site.load(fund("a", product_name="Zoë"))
    site.environment["PYTHONIOENCODING"] = "ascii"
    assert "Zo\\xeb" in site.cli("fund", "a").stdout


def test_verify_exits_1_on_a_fault(site):
    site.load(fund("a"))
    site.sql("UPDATE fund SET balance = 99")
    assert "1 fault: fund a" in site.cli("verify", status=1).stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["deplete", "a", "--quantity", "ten"], "'ten' is not a number"),
        (["deplete", "a", "--bogus"], "--bogus"),
        (["status", "nothing"], "No process has the ID 'nothing'"),
        (["expire", "--through", "9999-12-31", "--yes"], "has not ended"),
    ],
)
def test_bad_input_exits_2_with_its_cause_in_json(site, arguments, cause):
    assert cause in site.cli(*arguments, "--json", status=2)["reasons"][0]["message"]
    assert site.scalar("SELECT count(*) FROM process") == 0


def test_a_database_that_is_not_migrated_or_not_there_exits_3(site):
    site.sql("DROP TABLE alembic_version")
    assert "fundsweep migrate" in site.cli("status", status=3).stderr
    site.configure(database_url=f"postgres://user:hunter2@127.0.0.1:{free_port()}/ledger")
    complaint = site.cli("status", status=3).stderr
    assert "unreachable" in complaint
    assert "hunter2" not in complaint


def test_a_full_disk_under_standard_output_exits_3(site):
    full = ["sh", "-c", 'exec "$@" > /dev/full', "sh", *FUNDSWEEP]
    assert "No space left" in site.cli("export", command=full, status=3).stderr


def test_help_and_version_load_no_heavy_library(site):
    site.environment["PYTHONPROFILEIMPORTTIME"] = "1"
    helped = site.cli("--help")
    assert "deplete" in helped.stdout
    assert "typer" in helped.stderr
    assert not {"sqlalchemy", "celery", "fastapi", "pydantic"} & set(helped.stderr.split())
    assert site.cli("--version").stdout.startswith("fundsweep 1.")
