"""Release 1.0.0 on today's schema: what it gets right goes through, and the rest is refused."""

from contextlib import closing, suppress
from datetime import date

import pytest
from sqlalchemy.exc import DBAPIError

from benchmarks.released import unpack_1_0
from models.errors import Unavailable
from models.outcome import Terms
from tasks.actions.void import submit_void
from tasks.core import database
from tasks.deliver import deliver
from tasks.processes.submit import submit_depletion
from tests.harness import ADMIN, Site, fund, wait_until
from tests.installing import install

HEADER = "ID,Account ID,Funded Balance,Balance,Funding Price,Start Date,End Date"
FUNDS = 60_000
# As 1.0.0 posts: it does not name its release, and knows of no closes, voids or rollovers.
POST = """
    INSERT INTO fund_transaction (
        fund_key, type, amount, balance, recognized, accounting_date, actor)
    SELECT key, :type, -1, 0, 1, :day, 'old' FROM fund_profile WHERE id = :id
"""


def refusal(site, id, type="DRAWDOWN", day=date(2026, 1, 20)):
    with pytest.raises(DBAPIError) as caught:
        site.sql(POST, id=id, type=type, day=day)
    return database.sqlstate(caught.value)


def test_the_database_refuses_a_posting_that_1_0_would_get_wrong(site):
    site.load(fund("plain"), fund("voided"), fund("mirrored", entity="zuora"))
    submit_void(site.runtime, ADMIN, ["voided"], "refund", "Refunded")
    site.drain()
    site.sql("UPDATE entity SET mirror = true WHERE id = 'zuora'")

    assert refusal(site, "voided") == refusal(site, "mirrored") == "53F02"
    assert refusal(site, "plain", "PREPAYMENT_ADJUSTMENT") == "53F02"
    site.sql(POST, id="plain", type="DRAWDOWN", day=date(2026, 1, 20))
    site.sql("UPDATE entity SET closed_through = '2026-01-31'")
    assert refusal(site, "plain") == "53F01"


@pytest.mark.parametrize("action", ["void", "deplete a fund that is due to roll over"])
def test_a_batch_that_1_0_would_get_wrong_waits_for_a_later_worker(site, monkeypatch, action):
    site.load(fund("a", rollover_due=True), fund("plain"))
    if action == "void":
        process_id = submit_void(site.runtime, ADMIN, ["a"], "refund", "Refunded")
    else:
        process_id = submit_depletion(
            site.runtime, ADMIN, [("a", Terms())], overrides=["ROLLOVER_DUE"]
        )
    plain = site.submit("plain")
    with monkeypatch.context() as unnamed:
        unnamed.setattr(database, "WRITER", "")
        unnamed.setattr(database, "_begin", database._begin.__wrapped__)
        for (key,) in site.sql("SELECT key FROM batch"):
            with suppress(Unavailable):
                deliver(site.runtime, key)
    assert site.process(plain).success == 1
    assert site.balances() == {"a": 100, "plain": 0}

    site.start_worker(1), site.start_scheduler()
    site.finished(process_id)
    assert [(each.status, each.attempts) for each in site.results(process_id)] == [("success", 1)]


@pytest.mark.long
def test_an_installed_1_0_upgrades_by_the_runbook_with_a_run_in_flight(
    servers, tmp_path, monkeypatch
):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    old = install(tmp_path / "old", "wheel", unpack_1_0(tmp_path / "1.0.0"))
    new = install(tmp_path / "new", "wheel")

    def export(name, month, balance=40, count=FUNDS):
        dates = f"2026-{month:02}-01,2026-{month + 1:02}-01"
        rows = (f"m{month}-{n},a{n // 4},100,{balance},50,{dates}" for n in range(count))
        (tmp_path / name).write_text("\n".join([HEADER, *rows]))
        return name

    def expire(through, command):
        arguments = "expire", "--through", through, "--yes", "--no-wait", "--json"
        return site.cli(*arguments, command=command)["processId"]

    def done():
        return site.scalar("SELECT count(*) FROM result")

    with closing(Site(servers, tmp_path, template="template0")) as site:
        site.configure(lease_seconds=10, window_batches=1)
        assert "1.0.0" in site.cli("--version", command=old).stdout
        site.cli("migrate", command=old)
        site.cli("import", export("january.csv", 1), command=old)
        running = [site.start_worker(1, command=old), site.start("scheduler", command=old)]
        run = expire("2026-01-31", old)
        wait_until(done, "the first results")

        site.cli("backup", "before.gz", command=new)
        site.cli("migrate", command=new)
        migrated_at = done()
        assert migrated_at < FUNDS, "the run ended before the migration did"
        wait_until(lambda: done() > migrated_at, "1.0.0 to go on")

        site.cli("import", export("february.csv", 2, count=8), command=old, status=3)
        assert site.scalar("SELECT count(*) FROM fund") == FUNDS
        for process in running:
            process.terminate()
            process.wait(60)
        site.start_worker(command=new), site.start("scheduler", command=new)
        assert site.finished(run).recognized == {"USD": FUNDS * 20}
        site.cli("verify", command=new)

        again = site.cli("import", "january.csv", "--json", command=new)
        assert (again["unchanged"], again["conflicts"]) == (FUNDS, 0)
        site.cli("period", "close", "--through", "2026-01-31", "--yes", command=new)
        site.cli("import", "february.csv", command=new)
        assert site.finished(expire("2026-02-28", new)).recognized == {"USD": 160}
        [row] = site.cli("rollforward", "--month", "2026-01", "--json", command=new)["rows"]
        assert (row["funded"], row["breakage"], row["closing"]) == (FUNDS * 50, FUNDS * 20, 0)
        site.assert_sound()
