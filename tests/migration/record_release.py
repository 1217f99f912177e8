"""Keep this release's data as a fixture: a dump, and what the commands showed of it.

Run it once for a release that changes what is stored, on the oldest PostgreSQL that we support:
TEST_POSTGRES_BIN=/usr/lib/postgresql/15/bin python -m tests.migration.record_release
"""

import csv
import subprocess
import tempfile
from contextlib import closing
from dataclasses import replace
from datetime import date
from decimal import Decimal
from importlib.metadata import version
from pathlib import Path

import msgspec

from tasks.access.clients import create_client
from tasks.actions.expire import start_expiry
from tasks.actions.hold import hold, release
from tasks.actions.requeue import requeue
from tasks.actions.reverse import reverse
from tasks.actions.schedule import set_schedule
from tasks.actions.void import submit_void
from tasks.books.close import close_period
from tasks.cancel import cancel
from tasks.ledger.drawdown import draw_down
from tasks.ledger.importing.undo import undo_import
from tests.harness import ADMIN, Site, fund, started_servers
from worker.documents import encode

RELEASES = Path(__file__).with_name("releases")
_YEAR = "--from", "2026-01-01", "--to", "2026-12-31"


def shown(site):
    processes = site.cli("status", "--json")["data"]
    return {
        "processes": processes,
        "first process": site.cli("status", processes[-1]["processId"], "--json", status=1),
        "funds": list(csv.DictReader(site.cli("export").stdout.splitlines())),
        "reversed fund": site.cli("fund", "yen", "--json"),
        "report": site.cli("report", *_YEAR, "--json"),
        "clients": site.cli("client", "list", "--json"),
        "roll-forward": site.cli("rollforward", *_YEAR, "--by", "month", "--json"),
        "journal": site.cli("journal", *_YEAR, "--all", "--json"),
        "closes": site.cli("period", "list", "--json"),
        "imports": site.cli("imports", "list", "--json"),
        "conflicts": site.cli("conflicts", "list", "--json"),
        "log": site.cli("log", "--json"),
    }


def _fill(site):
    """Every kind of transaction and nearly every kind of process, with the last left unfinished."""
    runtime = site.runtime
    site.load(
        fund("thirds", 3, price=100, product_name="Größe ''«x»"),
        fund("yen", 100_000, 45_175, 30_000, currency="JPY"),
        fund("cash", 50, kind="currency", currency="EUR", entity="emea", org="north"),
        fund("disputed", prepaid_balance_id="calls"),
        fund("unfinished", 80, price=20, end="2026-03-01"),
    )
    site.load(fund("yen", 110_000, 45_000, 33_000, currency="JPY"))
    draw_down(runtime, ADMIN, "calls", Decimal("0.000000001"), date(2026, 1, 15))
    hold(runtime, ADMIN, ["disputed"], "In dispute")
    keyed = replace(ADMIN, idempotency_key="january", track_id="close-1")
    named = site.submit("thirds", "disputed", "unknown", quantity=1, on="2026-01-20", caller=keyed)
    site.drain()
    release(runtime, ADMIN, ["disputed"])
    requeue(runtime, ADMIN, named, ["ON_HOLD"])
    site.drain()
    run = start_expiry(runtime, ADMIN, date(2026, 1, 31))
    site.drain()
    reverse(runtime, ADMIN, run, "The contract was extended", ["yen"])
    site.drain()
    _later_month(site)
    cancel(runtime, ADMIN, site.submit("unfinished"))
    site.submit("unfinished", quantity=30)
    set_schedule(runtime, ADMIN, on=True)
    create_client(runtime, "auditor", "read", ["emea"], ["north"])


def _later_month(site):
    runtime = site.runtime
    site.load(fund("refunded", 10, account_name="Acme", account_number="A-1"), fund("moved"))
    site.load(fund("evergreen", end="9999-12-31"), fund("rolling", rollover_due=True))
    close_period(runtime, ADMIN, date(2026, 1, 31), force=True)
    submit_void(runtime, ADMIN, ["refunded"], "escheat", "Unclaimed", date(2026, 2, 10))
    site.drain()
    site.load(fund("thirds", 3, 1, 100), fund("moved", currency="EUR"), correct=True)
    wrong = site.load(fund("evergreen", 100, 5, end="9999-12-31"), fund("stray"))
    undo_import(runtime, ADMIN, wrong.import_id, "The wrong file")
    site.load(fund("disputed", 100, 40))


def main():
    name = version("fundsweep")
    with (
        started_servers() as store,
        tempfile.TemporaryDirectory() as folder,
        closing(Site(store, Path(folder))) as site,
        (RELEASES / f"{name}.sql").open("x") as file,  # a released fixture is never made again
    ):
        _fill(site)
        command = [store.postgres.binaries / "pg_dump", "-Ox", site.given["database_url"]]
        lines = subprocess.check_output(command, text=True).splitlines(keepends=True)
        noise = ("\n", "--", "\\restrict", "\\unrestrict")
        file.writelines(line for line in lines if not line.startswith(noise))
        (RELEASES / f"{name}.json").write_bytes(msgspec.json.format(encode(shown(site))) + b"\n")


if __name__ == "__main__":
    main()
