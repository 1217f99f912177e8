import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal

import pytest
from sqlalchemy import text
from sqlalchemy.exc import DBAPIError

from models.errors import BreaksRule, Forbidden, NotFound, Unavailable
from tasks.actions.expire import latest_through, start_expiry
from tasks.actions.hold import hold
from tasks.books import close
from tasks.books.close import close_period, preview_close, reopen_period
from tasks.books.closes import closed_days, list_closes
from tasks.books.forecast import breakage_forecast
from tasks.books.report import breakage
from tasks.books.rollforward import roll_forward
from tasks.core.caller import Caller
from tasks.core.database import sqlstate, transaction
from tasks.core.log import events
from tasks.ledger.drawdown import draw_down
from tasks.ledger.posting import Entry, lock_funds, post
from tasks.ledger.verify import verify
from tests.harness import ADMIN, fund, wait_until

JANUARY = date(2026, 1, 1), date(2026, 1, 31)
FEBRUARY = date(2026, 2, 1), date(2026, 2, 28)
LONG = {"end": "2027-01-01"}


def close_january(site, caller=ADMIN, **how):
    return close_period(site.runtime, caller, JANUARY[1], **how)


def months(site):
    rows = breakage(site.runtime, ADMIN, date.min, date.max)
    return {row.group: row.recognized for row in rows}


def logged(site):
    return [(each.type, each.data) for each in events(site.runtime, ADMIN, types=["period"])]


def test_due_funds_and_unfinished_processes_refuse_a_close_until_it_is_forced(site):
    site.load(fund("due"), fund("held", 30), fund("named", **LONG))
    hold(site.runtime, ADMIN, ["held"], "Disputed")
    site.deplete("unknown")
    site.submit("named", on="2026-01-15")

    [preview] = preview_close(site.runtime, ADMIN, JANUARY[1])
    assert [(end.kind, end.count, end.value, end.blocks) for end in preview.loose_ends] == [
        ("due", 1, {"USD": 100}, True),
        ("running", 1, {}, True),
        ("held", 1, {"USD": 30}, False),
        ("failures", 1, {}, False),
    ]
    with pytest.raises(BreaksRule, match=r"1 fund is due.*1 process is unfinished.*--force"):
        close_january(site)
    assert closed_days(site.runtime, ADMIN) == {"default": None}

    [closed] = close_january(site, force=True)
    assert (closed.forced, closed.totals, closed.loose_ends) == (True, *preview[3:])
    start_expiry(site.runtime, ADMIN, JANUARY[1])
    site.drain()
    assert months(site) == {"2026-02": 200}
    site.assert_sound()


def test_a_close_is_refused_for_today_a_closed_day_some_orgs_and_an_unknown_entity(site):
    site.load(fund("a", **LONG))
    with pytest.raises(BreaksRule, match="has not ended"):
        close_period(site.runtime, ADMIN, latest_through(site.runtime) + timedelta(1), force=True)
    with pytest.raises(Forbidden, match="whole entity"):
        close_january(site, Caller("test", "default", ("east",)))
    with pytest.raises(NotFound, match="'typo' has no funds"):
        close_january(site, Caller("test", "typo"))
    with pytest.raises(BreaksRule, match="nothing to reopen"):
        reopen_period(site.runtime, ADMIN, "Why not")
    close_period(site.runtime, ADMIN, FEBRUARY[1])
    with pytest.raises(BreaksRule, match="already closed through 2026-02-28"):
        close_january(site)


def test_only_the_latest_close_reopens_and_what_was_moved_stays_moved(site):
    site.load(fund("a"), fund("b", 7))
    close_january(site, force=True)
    close_period(site.runtime, ADMIN, FEBRUARY[1], force=True)
    site.deplete("a")

    reopen_period(site.runtime, ADMIN, "An invoice was missed", FEBRUARY[1])
    with pytest.raises(BreaksRule, match="latest close is through 2026-01-31"):
        reopen_period(site.runtime, ADMIN, "The same click again", FEBRUARY[1])
    site.deplete("b")

    assert months(site) == {"2026-02": 7, "2026-03": 100}
    close_period(site.runtime, ADMIN, FEBRUARY[1])
    assert [
        (c.through.month, c.reopen_reason, c.totals[0].opening, c.totals[0].closing)
        for c in list_closes(site.runtime, ADMIN)
    ] == [(2, None, 107, 100), (2, "An invoice was missed", 107, 107), (1, None, 0, 107)]
    assert logged(site)[2] == (
        "period.reopened",
        {"before": "2026-02-28", "closedThrough": "2026-01-31", "reason": "An invoice was missed"},
    )
    site.assert_sound()


def test_each_entity_has_its_own_close_and_each_org_sees_its_own_totals(site):
    us, uk = Caller("test", "us"), Caller("test", "uk")
    site.load(fund("a", 10, org="east"), fund("b", 200, org="west"), caller=us)
    site.load(fund("c", 3000), caller=uk)
    close_january(site, us, force=True)
    site.deplete("a", "c")
    assert months(site) == {"2026-01": 3000, "2026-02": 10}

    [seen] = list_closes(site.runtime, replace(us, orgs=("east",)))
    assert (seen.totals[0].closing, seen.loose_ends) == (10, [])
    assert list_closes(site.runtime, uk) == []

    assert [c.entity for c in close_january(site)] == ["uk"]
    assert len(close_period(site.runtime, ADMIN, FEBRUARY[1], force=True)) == 2
    assert len(reopen_period(site.runtime, ADMIN, "Both")) == 2
    assert [c.entity for c in reopen_period(site.runtime, ADMIN, "The later one")] == ["uk"]
    assert closed_days(site.runtime, ADMIN) == {"uk": None, "us": JANUARY[1]}


def test_the_database_refuses_a_posting_in_a_closed_period(site):
    site.load(fund("a", **LONG))
    close_january(site)
    with pytest.raises(DBAPIError) as refusal, transaction(site.runtime.engine) as connection:
        connection.exec_driver_sql("""
            INSERT INTO fund_transaction (
                fund_key, type, amount, balance, recognized, accounting_date, actor)
            SELECT key, 'DRAWDOWN', -1, 99, 1, '2026-01-31', 'a script' FROM fund""")
    assert sqlstate(refusal.value) == "53F01"


def test_the_forecast_puts_what_lapsed_in_a_closed_month_in_the_first_open_one(site):
    this_month = (latest_through(site.runtime) + timedelta(1)).replace(day=1)
    site.load(fund("old", start="2020-01-01", end="2020-02-01"))
    close_period(site.runtime, ADMIN, this_month - timedelta(1), force=True)
    forecast = breakage_forecast(site.runtime, ADMIN).months["USD"]
    assert {month.start: month.lapsed for month in forecast if month.lapsed} == {this_month: 100}


def use_one(connection, site):
    [state] = lock_funds(connection, [site.scalar("SELECT key FROM fund")]).values()
    post(connection, [Entry(*state[:2], "DRAWDOWN", Decimal(-1), Decimal(1), JANUARY[1])], "slow")


def test_a_close_waits_for_a_posting_that_is_under_way(site):
    site.load(fund("a", **LONG))
    with ThreadPoolExecutor(1) as pool:
        with transaction(site.runtime.engine) as connection:
            use_one(connection, site)
            closing = pool.submit(close_january, site)
            wait_until(lambda: list_closes(site.runtime, ADMIN), "the lock")
            assert list_closes(site.runtime, ADMIN)[0].totals is None
        assert closing.result()[0].totals[0].used == 1
    site.assert_sound()


def test_a_close_that_gives_up_waiting_says_so_and_a_reopening_finishes_it(site, monkeypatch):
    site.load(fund("a", **LONG))
    monkeypatch.setattr(close, "MAX_WAIT_SECONDS", 0)
    with transaction(site.runtime.engine) as connection:
        use_one(connection, site)
        with pytest.raises(Unavailable, match="is locked, but its totals wait"):
            close_january(site)
    assert reopen_period(site.runtime, ADMIN, "Too early")[0].totals[0].used == 1
    assert [kind for kind, _ in logged(site)] == ["period.closed", "period.reopened"]


def test_a_close_killed_before_its_totals_is_finished_by_running_it_again(site):
    site.load(fund("a", **LONG))
    command = "period", "close", "--through", "2026-01-31"
    with transaction(site.runtime.engine, idle_seconds=60) as connection:
        use_one(connection, site)
        closing = site.start(*command, "--yes")
        wait_until(lambda: list_closes(site.runtime, ADMIN), "the lock")
        site.kill(closing)
    site.assert_sound()
    assert "No totals are stored yet" in site.cli("period", "list").stdout
    assert site.cli(*command, "--dry-run", "--json")["ready"]

    [closed] = site.cli(*command, "--yes", "--json")["closes"]

    assert closed["totals"][0]["used"] == 1
    assert [data["totals"][0]["closing"] for _, data in logged(site)] == ["99.00"]


def test_closes_that_race_a_run_drawdowns_and_imports_leave_nothing_behind_their_totals(site):
    """Every fund lapses on 1 January, so each close moves the day on which the next is posted."""
    lapsed = {"start": "2025-12-01", "end": "2026-01-02"}
    site.load(*(fund(f"f{n}", account_id=f"a{n % 500}", **lapsed) for n in range(8_000)))
    site.load(fund("used", 10**6, prepaid_balance_id="B", **LONG))
    # Postings linger before they commit, or a close would almost never meet one under way.
    # Triggers fire by name, so this comes after the database's own check.
    site.sql("""
        CREATE FUNCTION linger() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            PERFORM pg_sleep(0.4) FROM posted WHERE import_key IS NULL LIMIT 1; RETURN NULL; END $$;
        CREATE TRIGGER zz_last AFTER INSERT ON fund_transaction REFERENCING NEW TABLE AS posted
            FOR EACH STATEMENT EXECUTE FUNCTION linger()""")
    site.start_worker(concurrency=2)
    site.start_scheduler()
    done = threading.Event()

    def until_done(act):
        count = 0
        while not done.is_set():
            act(count := count + 1)
        return count

    def use(_):
        draw_down(site.runtime, ADMIN, "B", Decimal(1), JANUARY[0])

    with ThreadPoolExecutor(2) as pool:
        drawdowns = pool.submit(until_done, use)
        imports = pool.submit(until_done, lambda n: site.load(fund(f"late{n}", 1, **LONG)))
        try:
            run, day = start_expiry(site.runtime, ADMIN, JANUARY[0]), JANUARY[0]
            wait_until(lambda: site.process(run).success, "the run to begin")
            while day < FEBRUARY[1] and (day.day < 4 or not site.process(run).finished):
                close_period(site.runtime, ADMIN, day, force=True)
                day += timedelta(1)
        finally:
            done.set()
    assert site.finished(run).success == 8_000

    closes = list_closes(site.runtime, ADMIN)
    for each in closes:
        days = each.first_day or date.min, each.through
        assert each.totals == list(roll_forward(site.runtime, ADMIN, *days))
    assert len(list(breakage(site.runtime, ADMIN, date.min, date.max, "day"))) > 1
    [whole] = roll_forward(site.runtime, ADMIN, date.min, date.max)
    assert (whole.breakage, whole.used) == (800_000, drawdowns.result())
    assert whole.funded == 1_800_000 + imports.result()
    site.assert_sound()


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE fund_transaction SET recognized = recognized + 0.01 WHERE type = 'DEPLETION'",
        "UPDATE fund_transaction SET moved_to = '2026-02-01' WHERE type = 'DEPLETION'",
        "UPDATE fund_transaction SET accounting_date = '2026-01-30' WHERE type = 'DEPLETION'",
        "UPDATE prepaid_balance SET currency = 'EUR'",
        "DELETE FROM closed_day",
    ],
)
def test_verify_catches_a_changed_figure_in_a_closed_period(site, statement):
    site.load(fund("a", 100, 60))
    site.deplete("a")
    close_january(site)
    with site.runtime.engine.connect() as connection:
        connection.execute(text(f"SET LOCAL session_replication_role = replica; {statement}"))
    [check] = (check for check in verify(site.runtime) if check.name == "closed_periods")
    assert check.examples == ["the close of default through 2026-01-31"]
