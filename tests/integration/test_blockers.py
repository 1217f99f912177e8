"""Locks that last, and restarts: neither holds up other work, nor counts against a fund."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from datetime import date
from decimal import Decimal

import psycopg
import pytest
from sqlalchemy.exc import DBAPIError

from tasks import deliver
from tasks.actions import deplete
from tasks.actions.expire import any_to_sweep
from tasks.core.database import POOL_CONNECTIONS
from tasks.ledger import drawdown
from tasks.processes.batch import MAX_ATTEMPTS
from tasks.processes.recover import recover
from tests.acceptance.api_client import Api
from tests.harness import ADMIN, fund, wait_until

LOCK_A = "SELECT FROM prepaid_balance WHERE account_id = 'account-A' FOR UPDATE"
WAITERS = "SELECT FROM pg_locks WHERE NOT granted"


@contextmanager
def holding(site, statement):
    with psycopg.connect(site.given["database_url"]) as other:
        other.execute(statement)
        yield


def try_again(site):
    site.sql("UPDATE batch SET due_at = now() WHERE state = 'waiting'")
    recover(site.runtime)
    site.drain()


def test_no_worker_waits_for_a_lasting_lock_and_its_retries_keep_off_the_requests(
    site, monkeypatch
):
    monkeypatch.setattr(deliver, "_LOCK_SECONDS", 600)  # any wait would outlast the test
    monkeypatch.setattr(deliver, "_NEIGHBOUR_SECONDS", 0)
    site.configure(retry_seconds=60)
    site.load(fund("A"), fund("B"))
    with holding(site, LOCK_A):
        assert [result.status for result in site.deplete("A", "B")] == ["pending", "success"]
        site.redis.flushall()
        try_again(site)
        assert [site.runtime.broker.depth(bulk=bulk) for bulk in (False, True)] == [0, 1]
    try_again(site)
    assert site.balances() == {"A": 0, "B": 0}


def test_a_worker_waits_for_a_neighbour(site, monkeypatch):
    monkeypatch.setattr(deliver, "_LOCK_SECONDS", 60)
    monkeypatch.setattr(deliver, "_NEIGHBOUR_SECONDS", 60)
    site.load(fund("A"))
    with ThreadPoolExecutor() as pool:
        with holding(site, LOCK_A):
            depletion = pool.submit(site.deplete, "A")
            wait_until(lambda: site.sql(f"{WAITERS} AND waitstart < now() - interval '0.1 s'"))
        assert [(result.code, result.attempts) for result in depletion.result()] == [
            ("DEPLETED", 1)
        ]


def test_drawdowns_that_wait_for_a_locked_account_leave_the_connections_to_others(site):
    site.load(fund("A", prepaid_balance_id="a"), fund("B", prepaid_balance_id="b"))
    api, crowd = Api(site, site.start_api().url, entities=["default"]), POOL_CONNECTIONS + 2

    def draw(balance):
        body = {"quantity": 1, "date": "2026-01-15"}
        return api.post(f"/v1/prepaid-balances/{balance}/drawdowns", body)

    with ThreadPoolExecutor(crowd) as pool:
        with holding(site, LOCK_A):
            waiting = [pool.submit(draw, "a") for _ in range(crowd)]
            wait_until(lambda: site.sql(WAITERS))
            wait_until(lambda: not site.sql(WAITERS), "the drawdowns to let go")
            assert draw("b")["success"]
            assert not any(each.done() for each in waiting)
        assert all(each.result()["success"] for each in waiting)
    assert site.balances() == {"A": 100 - crowd, "B": 99}


def test_a_drawdown_that_meets_a_close_lands_on_the_first_open_day(site):
    site.load(fund("A", prepaid_balance_id="a"))
    # The close commits after the posting has chosen its day, and before the day is checked.
    site.sql("""
        CREATE FUNCTION pause() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN PERFORM pg_advisory_xact_lock(1); RETURN NULL; END $$;
        CREATE TRIGGER a_pause AFTER INSERT ON fund_transaction EXECUTE FUNCTION pause()
    """)
    usage = site.runtime, ADMIN, "a", Decimal(1), date(2026, 1, 15)
    with ThreadPoolExecutor() as pool:
        with holding(site, "SELECT pg_advisory_xact_lock(1)"):
            drawn = pool.submit(drawdown.draw_down, *usage)
            wait_until(lambda: site.sql(WAITERS))
            site.sql("UPDATE entity SET closed_through = '2026-01-31'")
        assert drawn.result().overage == 0
    moved = site.sql("SELECT moved_to FROM fund_transaction WHERE type = 'DRAWDOWN'")
    assert moved == [(date(2026, 2, 1),)]


@pytest.mark.parametrize("table", ["result", "fund_transaction", "fund"])
def test_a_locked_table_costs_no_fund_an_attempt(site, monkeypatch, table):
    monkeypatch.setattr(deliver, "_LOCK_SECONDS", 0.01)
    site.configure(retry_seconds=60)
    site.load(fund("A"), fund("B"))
    process_id = site.submit("A", "B")
    with holding(site, f"LOCK {table} IN SHARE MODE"):
        for _ in range(MAX_ATTEMPTS + 1):
            try_again(site)
    try_again(site)
    assert [(r.code, r.attempts) for r in site.results(process_id)] == [("DEPLETED", 1)] * 2


def test_sweeps_leave_alone_a_named_fund_that_was_given_up_on(site, monkeypatch):
    site.load(fund("A"))
    monkeypatch.setattr(deplete, "decide_depletion", lambda *_: 1 / 0)
    process_id = site.submit("A")
    wait_until(lambda: try_again(site) or site.process(process_id).finished)
    assert site.results(process_id)[0].code == "INTERNAL_ERROR"
    with site.runtime.engine.connect() as connection:
        assert not any_to_sweep(connection, ADMIN, date(2026, 1, 31))


def test_an_attempt_that_a_backends_crash_cut_short_is_not_counted(site):
    site.make_durable()
    site.load(fund("A"))
    process_id = site.submit("A")
    deliver._claim(site.runtime, deliver._CLAIM_SENT, 1)
    site.sql("UPDATE batch SET overdue_at = now()")  # which also makes the claim durable
    started = site.scalar("SELECT pg_postmaster_start_time()")
    with psycopg.connect(site.given["database_url"]) as bystander:
        os.kill(site.scalar("SELECT pg_backend_pid()"), signal.SIGKILL)
        with pytest.raises(psycopg.OperationalError):
            bystander.execute("SELECT pg_sleep(60)")

    def start_time():
        with suppress(DBAPIError):
            return site.scalar("SELECT pg_postmaster_start_time()")

    assert wait_until(start_time, "the recovery") == started
    try_again(site)
    assert [(r.code, r.attempts) for r in site.results(process_id)] == [("DEPLETED", 1)]


def test_a_dry_run_waits_for_no_lock(site):
    site.load(fund("A"))
    with holding(
        site, f"{LOCK_A}; SELECT pg_advisory_xact_lock({0x66756E64}, hashtext('default'))"
    ):
        site.load(fund("A", balance=50), dry_run=True)
    assert site.balances() == {"A": 100}
