from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, date, datetime
from decimal import Decimal
from functools import partial

import pytest

from models.errors import Invalid, KeyReused
from tasks.actions.hold import hold
from tasks.core.database import transaction
from tasks.ledger.drawdown import draw_down
from tasks.ledger.posting import Entry, lock_funds, post
from tests import harness
from tests.harness import ADMIN, wait_until

fund = partial(harness.fund, account_id="acme", prepaid_balance_id="units")


def draw(site, quantity, on="2026-01-15", caller=ADMIN):
    return draw_down(
        site.runtime, caller, "units", Decimal(quantity), on and date.fromisoformat(on)
    )


def taken(drawdown):
    return [(part.fund_id, part.quantity) for part in drawdown.parts]


def test_funds_are_used_by_priority_then_start_then_creation_then_id(site):
    early, late = (datetime(2025, month, 1, tzinfo=UTC) for month in (1, 2))
    site.load(
        fund("a", 10, priority=100, start="2025-01-01", created_at=early),
        fund("c", 10, created_at=late),
        fund("b", 10, created_at=late),
        fund("d", 10, created_at=early),
        fund("e", 10, start="2025-12-01", created_at=late),
        fund("f", 10, priority=10, created_at=late),
    )

    assert taken(draw(site, 45)) == [("f", 10), ("e", 10), ("d", 10), ("b", 10), ("c", 5)]
    rest = draw(site, 20)
    assert (taken(rest), rest.overage) == ([("c", 5), ("a", 10)], 5)
    site.assert_sound()


def test_late_usage_counts_through_the_last_valid_day_and_the_rest_is_breakage(site):
    site.load(fund("a"))

    assert [draw(site, 1, day).overage for day in ("2025-12-31", "2026-02-01")] == [1, 1]
    assert taken(draw(site, 40, "2026-01-31")) == [("a", 40)]

    assert site.deplete("a")[0].recognized == 60
    assert draw(site, 1, "2026-02-01").overage == draw(site, 1, "2026-01-31").overage == 1
    site.assert_sound()


def test_revenue_follows_the_currencys_rounding_and_adds_up(site):
    site.configure(rounding="JPY=down")
    site.load(fund("a", 100_000, price=30_000, currency="JPY"))
    amounts = [draw(site, each).parts[0].recognized for each in (54_825, 27_686, 17_489)]
    assert amounts == [16_447, 8_306, 5_247]


def test_a_held_fund_can_be_used_and_the_date_defaults_to_today(site):
    site.load(fund("over"), fund("current", start="2026-02-01", end="2999-01-01"))
    hold(site.runtime, ADMIN, ["current"], "In dispute")
    assert taken(draw(site, 1, on=None)) == [("current", 1)]


def test_a_repeated_key_draws_once_even_at_the_same_moment(site):
    site.load(fund("a"))
    keyed = replace(ADMIN, idempotency_key="usage-1")

    with ThreadPoolExecutor(8) as pool:
        replies = list(pool.map(lambda _: draw(site, "0.5", caller=keyed), range(8)))

    assert replies == [replies[0]] * 8
    assert site.balances() == {"a": Decimal("99.5")}
    with pytest.raises(KeyReused):
        draw(site, 2, caller=keyed)


def test_a_drawdown_that_waited_for_the_lock_chooses_from_what_is_left(site):
    site.load(fund("a", priority=10), fund("b", 50))
    key = site.scalar("SELECT key FROM fund_profile WHERE id = 'a'")

    with ThreadPoolExecutor() as pool:
        with transaction(site.runtime.engine) as connection:
            home = lock_funds(connection, [key])[key].balance_key
            waiting = pool.submit(draw, site, 30)
            wait_until(lambda: site.sql("SELECT 1 FROM pg_locks WHERE NOT granted"))
            used = Entry(key, home, "DRAWDOWN", Decimal(-90), Decimal(90), date(2026, 1, 2))
            post(connection, [used], "test")

        assert taken(waiting.result()) == [("a", 10), ("b", 20)]
    site.assert_sound()


def test_a_quantity_must_be_an_exact_figure_above_zero(site):
    site.load(fund("a"))
    for quantity in ("0", "-1", "NaN", "1e13", "1e-10"):
        with pytest.raises(Invalid, match="Quantity"):
            draw(site, quantity)
