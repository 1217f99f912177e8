import random
from collections import Counter
from datetime import date
from decimal import Decimal
from fractions import Fraction

import pytest

from models.dates import DAY
from models.errors import BreaksRule, Invalid
from tasks.actions import expire
from tasks.actions.expire import latest_through, start_expiry
from tasks.actions.expiry_preview import preview_expiry
from tasks.actions.hold import hold
from tasks.books.report import GROUPINGS, breakage
from tasks.core.caller import Caller
from tasks.deliver import deliver
from tests.exact import earned
from tests.harness import ADMIN, fund

JANUARY_31 = date(2026, 1, 31)


def run(site, through=JANUARY_31, caller=ADMIN, **only):
    process_id = start_expiry(site.runtime, caller, through, **only)
    site.drain()
    return {result.fund_id: result.code for result in site.results(process_id)}


def plan_only(site, monkeypatch):
    process_id = start_expiry(site.runtime, ADMIN, JANUARY_31)
    with monkeypatch.context() as patch:
        patch.setattr("tasks.deliver._TURN_SECONDS", 0)
        deliver(site.runtime, site.scalar("SELECT max(key) FROM batch"))
    return process_id


def test_a_run_picks_depletable_funds_that_have_lapsed_with_a_balance_and_no_hold(site):
    site.load(
        fund("due"),
        fund("long ago", start="2019-01-01", end="2019-02-01"),
        fund("a day longer", end="2026-02-02"),
        fund("empty", balance=0),
        fund("held"),
        fund("rollover", source_type="ROLLOVER"),
        fund("arrears", kind="currency", billing_timing="IN_ARREARS"),
    )
    hold(site.runtime, ADMIN, ["held"], "In dispute")
    preview = preview_expiry(site.runtime, ADMIN, JANUARY_31)
    assert (preview.total, preview.held, preview.recognized) == (2, 1, {"USD": 200})
    assert run(site) == {"due": "DEPLETED", "long ago": "DEPLETED"}
    assert run(site) == {}


def test_a_run_keeps_to_its_account_entity_and_orgs(site):
    site.load(fund("a"), fund("b"), fund("west", org="west"), fund("other", entity="other"))
    assert list(run(site, account_id="account-a")) == ["a"]
    assert list(run(site, caller=Caller("w", "default", ("west",)))) == ["west"]
    assert list(run(site, caller=Caller("d", "default"))) == ["b"]


def test_a_day_that_has_not_ended_can_be_forecast_but_not_run(site):
    site.configure(timezone="Pacific/Kiritimati")
    today = site.scalar("SELECT CAST(now() AT TIME ZONE 'Pacific/Kiritimati' AS date)")
    site.load(fund("a", end=str(today + 2 * DAY)))
    assert latest_through(site.runtime) in (today - DAY, today)  # midnight may just have passed
    with pytest.raises(BreaksRule, match="has not ended in Pacific/Kiritimati"):
        start_expiry(site.runtime, ADMIN, today + DAY)
    assert preview_expiry(site.runtime, ADMIN, today + DAY).recognized == {"USD": 100}
    assert preview_expiry(site.runtime, ADMIN, date.max).total == 1


def test_a_fund_that_changes_between_planning_and_its_batch_is_skipped(site, monkeypatch):
    site.load(fund("extended"), fund("held"), fund("used"), fund("due"))
    process_id = plan_only(site, monkeypatch)
    assert site.process(process_id).pending == 4
    site.load(fund("extended", end="2026-03-01"), fund("used", balance=0))
    hold(site.runtime, ADMIN, ["held"], "In dispute")

    site.drain()

    assert {r.fund_id: (r.status, r.code) for r in site.results(process_id)} == {
        "extended": ("skipped", "NOT_LAPSED"),
        "held": ("skipped", "ON_HOLD"),
        "used": ("skipped", "ZERO_BALANCE"),
        "due": ("success", "DEPLETED"),
    }
    assert site.balances() == {"extended": 100, "held": 100, "used": 0, "due": 0}


def test_preview_run_report_and_ledger_agree_to_the_cent(site):
    rng, funds, expected = random.Random(4), [], Counter()
    for n in range(450):
        currency, funded = rng.choice(["USD", "EUR", "JPY", "KWD"]), rng.randrange(3, 999)
        figures = funded, rng.randrange(1, funded + 1), Decimal(rng.randrange(10**7)).scaleb(-3)
        more = {"currency": currency, "account_id": f"a{n % 40}", "product_name": f"p{n % 3}"}
        funds.append(fund(f"f{n}", *figures, end=f"2026-0{2 + n % 3}-01", **more))
        expected[currency] += earned(1, 0, figures[2], currency) - earned(*figures, currency)
    site.load(*funds)
    through = date(2026, 3, 31)

    preview = preview_expiry(site.runtime, ADMIN, through)
    process_id = start_expiry(site.runtime, ADMIN, through)
    site.drain()

    assert preview.total == site.process(process_id).success == 450
    assert preview.recognized == site.process(process_id).recognized == expected
    assert expected == dict(
        site.sql("""
            SELECT currency, sum(recognized) FROM fund_transaction t
            JOIN fund f ON f.key = fund_key JOIN prepaid_balance b ON b.key = balance_key
            WHERE type = 'DEPLETION' GROUP BY currency""")
    )
    for by in GROUPINGS:
        reported = Counter()
        for row in breakage(site.runtime, ADMIN, date(2026, 1, 1), through, by):
            reported[row.currency] += Fraction(row.recognized)
        assert reported == expected
    site.assert_sound()


def test_a_run_keeps_the_rounding_that_its_preview_used(site):
    site.configure(rounding="USD=down:1")
    site.load(fund("a", price="9.99"))
    process_id = start_expiry(site.runtime, ADMIN, JANUARY_31)
    site.configure(rounding="")
    site.drain()
    assert site.process(process_id).recognized == {"USD": 9}


@pytest.mark.parametrize("chunk", [7, 50, 250])
def test_planning_in_chunks_misses_and_doubles_no_fund(site, monkeypatch, chunk):
    monkeypatch.setattr(expire, "PLAN_CHUNK_FUNDS", chunk)
    site.load(*(fund(f"f{n}", account_id="big" if n < 130 else f"a{n % 30}") for n in range(250)))
    process_id = start_expiry(site.runtime, ADMIN, JANUARY_31)
    assert site.process(process_id).planning
    site.drain()
    assert sorted(r.fund_id for r in site.results(process_id)) == sorted(site.balances())
    assert set(site.balances().values()) == {0}
    site.assert_sound()


def test_two_overlapping_runs_deplete_each_fund_once(site, monkeypatch):
    site.load(*(fund(f"f{n}", account_id=f"a{n % 9}") for n in range(600)))
    runs = [plan_only(site, monkeypatch) for _ in range(2)]
    site.start_worker(concurrency=3)
    first, second = map(site.finished, runs)
    assert first.total == second.total == 600
    assert first.success + second.success == first.skipped + second.skipped == 600
    site.assert_sound()


def test_the_report_covers_both_of_its_days_and_never_counts_use(site):
    site.load(fund("a", 100, 60, product_name="Calls"), fund("b", currency="EUR"))
    for day in (9, 10, 20, 21):
        site.deplete("a", "b", quantity=day - 8, on=f"2026-01-{day:02}")

    def report(by, first=date(2026, 1, 10), last=date(2026, 1, 20)):
        return [
            (r.group, r.currency, r.recognized)
            for r in breakage(site.runtime, ADMIN, first, last, by)
        ]

    assert report("month") == [("2026-01", "EUR", 14), ("2026-01", "USD", 14)]
    assert report("day")[::2] == [("2026-01-10", "EUR", 2), ("2026-01-20", "EUR", 12)]
    assert report("account") == [("account-a", "USD", 14), ("account-b", "EUR", 14)]
    assert report("product") == [("", "EUR", 14), ("Calls", "USD", 14)]
    assert report("month", date.min, date(2026, 1, 8)) == []
    with pytest.raises(Invalid, match="after its last"):
        report("month", first=date(2026, 2, 1))
