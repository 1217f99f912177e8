"""What an earlier release stored opens whole. `record_release` makes the fixtures."""

import json
import subprocess
from contextlib import closing
from decimal import Decimal

import pytest

from tasks.core.migrate import migrate
from tests.harness import Site
from tests.migration.record_release import RELEASES, shown


def cut_to(now, then):
    """`now` without the fields that later releases added."""
    if isinstance(then, dict):
        return {name: cut_to(now[name], value) for name, value in then.items()}
    if isinstance(then, list):
        return [cut_to(*pair) for pair in zip(now, then, strict=True)]
    return now


def restore(servers, site, release):
    psql = [servers.postgres.binaries / "psql", "-Xq", "--set=ON_ERROR_STOP=1"]
    dump = f"--file={RELEASES / f'{release}.sql'}"
    subprocess.run([*psql, dump, site.given["database_url"]], check=True)


@pytest.mark.parametrize("release", ["1.0.0"])
def test_a_released_dump_migrates_shows_the_same_and_finishes_its_work(servers, tmp_path, release):
    then = json.loads((RELEASES / f"{release}.json").read_text(), parse_float=Decimal)
    with closing(Site(servers, tmp_path, template="template0")) as site:
        restore(servers, site, release)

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
