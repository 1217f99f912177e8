from concurrent.futures import ThreadPoolExecutor
from datetime import date, datetime, timedelta
from decimal import Decimal

import pytest

from models.errors import Forbidden, Invalid
from tasks.actions.expire import start_expiry
from tasks.actions.requeue import requeue
from tasks.actions.schedule import preview_sweep, schedules, set_schedule
from tasks.actions.sweep import sweep
from tasks.core.caller import Caller
from tasks.ledger.drawdown import draw_down
from tasks.processes.status import list_processes
from tests.harness import ADMIN, fund, wait_until

MINUTE, HOUR = timedelta(minutes=1), timedelta(hours=1)
FEBRUARY = datetime.fromisoformat("2026-02-01T00:00Z")


def turn_on(site, grace=timedelta(), caller=ADMIN):
    """As if it had been turned on long ago, so that a test can choose the time of each sweep."""
    set_schedule(site.runtime, caller, on=True, every=MINUTE, grace=grace)
    site.sql("UPDATE entity SET next_sweep_at = '2000-01-01' WHERE next_sweep_at IS NOT NULL")


def sweeps(site):
    return list_processes(site.runtime, ADMIN, kind="sweep")[0]


def left_after_sweep(site, now):
    sweep(site.runtime, now)
    site.drain()
    return sum(site.balances().values())


@pytest.mark.parametrize(
    ("zone", "end_date", "lapses_at"),
    [
        ("America/Los_Angeles", "2026-04-01", "2026-04-01T07:00Z"),
        ("America/Los_Angeles", "2026-03-08", "2026-03-08T08:00Z"),  # before clocks go forward
        ("America/Los_Angeles", "2026-03-09", "2026-03-09T07:00Z"),
        ("America/Los_Angeles", "2026-11-01", "2026-11-01T07:00Z"),  # before they go back
        ("America/Los_Angeles", "2026-11-02", "2026-11-02T08:00Z"),
        ("America/Santiago", "2026-09-06", "2026-09-06T04:00Z"),  # a day with no 00:00
        ("Asia/Kolkata", "2026-04-01", "2026-03-31T18:30Z"),
        ("Pacific/Auckland", "2026-04-01", "2026-03-31T11:00Z"),
    ],
)
def test_a_fund_lapses_at_midnight_in_the_business_time_zone(site, zone, end_date, lapses_at):
    site.configure(timezone=zone)
    site.load(fund("a", end=end_date))
    turn_on(site)
    moment = datetime.fromisoformat(lapses_at)
    assert left_after_sweep(site, moment - MINUTE) == 100
    assert left_after_sweep(site, moment) == 0
    [result] = site.results(sweeps(site)[0].id)
    assert result.on == date.fromisoformat(end_date) - timedelta(days=1)


@pytest.mark.parametrize(
    ("zone", "end_date", "lapses_at"),
    [
        ("UTC", "2026-02-01", "2026-02-01T00:00Z"),
        ("America/Los_Angeles", "2026-03-08", "2026-03-08T08:00Z"),
        ("America/Los_Angeles", "2026-11-01", "2026-11-01T07:00Z"),
    ],
)
def test_the_grace_period_is_time_elapsed_after_the_lapse(site, zone, end_date, lapses_at):
    site.configure(timezone=zone)
    site.load(fund("a", end=end_date))
    turn_on(site, grace=6 * HOUR)
    moment = datetime.fromisoformat(lapses_at)
    delays = (-6 * HOUR, 6 * HOUR - MINUTE, 6 * HOUR)
    assert [left_after_sweep(site, moment + delay) for delay in delays] == [100, 100, 0]


def test_late_usage_counts_during_the_grace_period_and_usage_after_the_end_never(site):
    site.load(fund("a", prepaid_balance_id="pb"))
    turn_on(site, grace=6 * HOUR)

    def overage(day):
        return draw_down(site.runtime, ADMIN, "pb", Decimal(40), day).overage

    assert left_after_sweep(site, FEBRUARY + HOUR) == 100
    assert (overage(date(2026, 2, 1)), overage(date(2026, 1, 31))) == (40, 0)
    assert left_after_sweep(site, FEBRUARY + 6 * HOUR) == 0
    assert sweeps(site)[0].recognized == {"USD": 60}
    assert overage(date(2026, 2, 1)) == 40


def test_the_schedule_is_off_until_turned_on_and_says_what_is_due(site):
    site.load(fund("a", 100, 60), fund("b", end="9999-01-01"))
    assert left_after_sweep(site, FEBRUARY + 999 * HOUR) == 160
    preview = preview_sweep(site.runtime, ADMIN)
    assert (preview.total, preview.recognized) == (1, {"USD": 60})
    turn_on(site)
    [schedule] = set_schedule(site.runtime, ADMIN, on=False)
    assert (schedule.on, schedule.every) == (False, MINUTE)
    assert left_after_sweep(site, FEBRUARY + 999 * HOUR) == 160


def test_nothing_due_means_no_process_and_the_next_sweep_waits_its_interval(site):
    site.load(fund("a"))
    turn_on(site)
    early = FEBRUARY - MINUTE / 2
    sweep(site.runtime, early)
    sweep(site.runtime, FEBRUARY)
    [schedule] = schedules(site.runtime, ADMIN)
    assert (schedule.last_sweep_at, schedule.next_sweep_at) == (early, early + MINUTE)
    assert sweeps(site) == []


def test_one_sweep_catches_up_after_downtime_however_many_schedulers_tick(site):
    site.load(*(fund(f"f{month}", end=f"2026-0{month}-01") for month in range(2, 8)))
    turn_on(site)
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(sweep, [site.runtime] * 6, [FEBRUARY + timedelta(days=200)] * 6))
    site.drain()
    [process] = sweeps(site)
    assert (process.success, process.actor) == (6, "scheduler")
    assert schedules(site.runtime, ADMIN)[0].last_process_id == process.id


def test_no_sweep_starts_while_an_expiry_run_is_unfinished(site):
    site.load(fund("a"), fund("b"))
    turn_on(site)
    start_expiry(site.runtime, ADMIN, date(2026, 1, 31), "account-a")
    assert left_after_sweep(site, FEBRUARY) == 100
    assert sweeps(site) == []
    assert left_after_sweep(site, FEBRUARY) == 0


def test_a_fund_that_keeps_failing_is_left_to_the_operator(site, monkeypatch):
    site.load(fund("a"))
    turn_on(site)
    with monkeypatch.context() as patch:
        patch.setattr("tasks.deliver.MAX_STRIKES", 1)
        patch.setattr("tasks.actions.deplete.decide_depletion", lambda *_: 1 / 0)
        left_after_sweep(site, FEBRUARY)
    assert left_after_sweep(site, FEBRUARY + HOUR) == 100
    [process] = sweeps(site)
    assert [result.code for result in site.results(process.id)] == ["INTERNAL_ERROR"]
    requeue(site.runtime, ADMIN, process.id)
    site.drain()
    assert site.balances() == {"a": 0}


def test_each_entity_has_its_own_schedule(site):
    site.load(fund("a"), fund("b", entity="other"))
    turn_on(site, caller=Caller("o", "other"))
    left_after_sweep(site, FEBRUARY)
    assert site.balances() == {"a": 100, "b": 0}
    with pytest.raises(Forbidden):
        set_schedule(site.runtime, Caller("w", "default", ("west",)), on=True)
    with pytest.raises(Invalid, match="interval"):
        set_schedule(site.runtime, ADMIN, on=True, every=timedelta())


def test_a_real_scheduler_sweeps_once_the_schedule_is_on(site):
    site.load(fund("a"))
    site.start_scheduler()
    site.start_worker(concurrency=1)
    turned_on = site.cli("schedule", "on", "--every", "1s", "--grace", "0", "--json")
    assert turned_on["preview"]["recognized"] == {"USD": 100}
    [process] = wait_until(lambda: sweeps(site), "a sweep")
    assert site.finished(process.id).success == 1
    assert site.cli("schedule", "show", "--json")["lastProcessId"] == process.id
