"""What an earlier release stored opens whole. `record_release` makes the fixtures."""

import json
import subprocess
from contextlib import closing
from datetime import date
from decimal import Decimal

import pytest

from tasks.actions.expire import start_expiry
from tasks.actions.hold import release
from tasks.actions.void import submit_void
from tasks.core.migrate import migrate
from tasks.ledger.importing.undo import undo_import
from tests.harness import ADMIN, Site, fund
from tests.migration.record_release import RELEASES, shown


def cut_to(now, then):
    """`now` without the fields that later releases added."""
    if isinstance(then, dict):
        return {name: cut_to(now[name], value) for name, value in then.items()}
    if isinstance(then, list):
        return [cut_to(*pair) for pair in zip(now, then, strict=True)]
    return now


def restore(servers, site, version):
    psql = [servers.postgres.binaries / "psql", "-Xq", "--set=ON_ERROR_STOP=1"]
    dump = f"--file={RELEASES / f'{version}.sql'}"
    subprocess.run([*psql, dump, site.given["database_url"]], check=True)


@pytest.mark.parametrize("version", [file.stem for file in sorted(RELEASES.glob("*.sql"))])
def test_a_released_dump_migrates_shows_the_same_and_finishes_its_work(servers, tmp_path, version):
    then = json.loads((RELEASES / f"{version}.json").read_text(), parse_float=Decimal)
    with closing(Site(servers, tmp_path, template="template0")) as site:
        restore(servers, site, version)

        migrate(site.runtime.engine)

        site.assert_sound()
        assert cut_to(shown(site), then) == then
        site.drain()
        assert site.process(then["processes"][0]["processId"]).recognized == {"USD": Decimal("7.5")}
        site.assert_sound()


def test_a_migrated_ledger_gives_a_roll_forward_that_adds_up_and_closes(servers, tmp_path):
    with closing(Site(servers, tmp_path, template="template0")) as site:
        restore(servers, site, "1.0.0")
        deferred = site.sql("""
            SELECT currency, sum(round(price, CASE currency WHEN 'JPY' THEN 0 WHEN 'KWD' THEN 3
                ELSE 2 END) - consumption_amount)
            FROM fund f JOIN prepaid_balance b ON b.key = f.balance_key GROUP BY 1""")
        migrate(site.runtime.engine)
        always = "--from", "2000-01-01", "--to", "2099-12-31", "--json"

        rows = site.cli("rollforward", *always)["rows"]

        assert {row["currency"]: row["closing"] for row in rows} == dict(deferred)
        reported = site.cli("report", *always)["recognized"]
        assert {row["currency"]: row["breakage"] for row in rows} == reported
        site.cli("period", "close", "--through", "2026-01-31", "--force", "--yes")
        site.drain()
        site.assert_sound()


def test_a_migrated_ledger_takes_the_next_month(servers, tmp_path):
    with closing(Site(servers, tmp_path, template="template0")) as site:
        restore(servers, site, "1.0.0")
        migrate(site.runtime.engine)
        site.drain()
        # The source's last word on funds that were depleted, drawn down or reversed in 1.0.0.
        rows = {
            "thirds": fund("thirds", 3, price=100),
            "yen": fund("yen", 110_000, 45_000, 33_000, currency="JPY"),
            "disputed": fund("disputed", prepaid_balance_id="calls"),
            "unfinished": fund("unfinished", 80, price=20, end="2026-03-01"),
        }
        assert site.load(*rows.values()).unchanged == 4
        before = site.cli("export").stdout

        rows["thirds"] = fund("thirds", 3, 1, price=100)
        rows["yen"] = fund("yen", 110_000, 11_000, 33_000, currency="JPY")
        summary = site.load(*rows.values())
        assert (summary.updated, summary.conflicts) == (1, 1)
        corrected = site.load(*rows.values(), correct=True)
        for each in (corrected, summary):
            undo_import(site.runtime, ADMIN, each.import_id, "Not yet")
        assert site.cli("export").stdout == before

        site.load(*rows.values(), correct=True)
        release(site.runtime, ADMIN, ["yen"])
        submit_void(site.runtime, ADMIN, ["unfinished"], "refund", "Refunded")
        site.drain()
        run = start_expiry(site.runtime, ADMIN, date(2026, 2, 28))
        site.drain()
        assert site.process(run).recognized == {"JPY": 3_300, "USD": Decimal("33.33")}
        site.assert_sound()
