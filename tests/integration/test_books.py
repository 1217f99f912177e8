"""The roll-forward, the report's detail and the journal."""

from datetime import date
from decimal import Decimal

import pytest

from models.errors import Invalid, OverLimit
from tasks.actions.reverse import reverse
from tasks.actions.void import submit_void
from tasks.books.close import close_period, reopen_period
from tasks.books.journal import account_names, journal
from tasks.books.report import Only, breakage_detail
from tasks.books.rollforward import roll_forward
from tasks.core.caller import Caller
from tasks.ledger.importing.undo import undo_import
from tests.harness import ADMIN, fund

JANUARY = date(2026, 1, 1), date(2026, 1, 31)
FEBRUARY = date(2026, 2, 1), date(2026, 2, 28)
MARCH = date(2026, 3, 1), date(2026, 3, 31)


def rolled(site, days, by="total", caller=ADMIN, **only):
    return {r.group: r[2:9] for r in roll_forward(site.runtime, caller, *days, by, Only(**only))}


def entries(site, days, caller=ADMIN, **how):
    lines = journal(site.runtime, caller, *days, **how)
    return [(line.account, line.debit, line.credit) for line in lines]


@pytest.fixture
def busy(site):
    """January has every kind of event."""
    site.configure(accounts="deferred=D,breakage=B,escheat=E,revenue=R,clearing=C")
    site.load(fund("a", 100, 60), fund("b", 20), fund("c", 3), fund("d", 1000, end="2027-01-01"))
    site.load(fund("d", 1000, price=1500, end="2027-01-01"))
    submit_void(site.runtime, ADMIN, ["b"], "escheat", "Unclaimed", JANUARY[1])
    submit_void(site.runtime, ADMIN, ["c"], "refund", "Refunded", JANUARY[1])
    site.run = site.submit("a")
    site.drain()
    return site


def test_each_event_has_its_column_and_its_entry(busy):
    assert rolled(busy, JANUARY) == {"": (0, 1123, 40, 60, 23, 500, 1500)}
    usual = [("D", 60, 0), ("B", 0, 60), ("D", 20, 0), ("E", 0, 20)]
    assert entries(busy, JANUARY) == usual
    assert entries(busy, JANUARY, everything=True) == [
        *usual,
        *[("D", 40, 0), ("R", 0, 40), ("D", 3, 0), ("C", 0, 3), ("C", 1623, 0), ("D", 0, 1623)],
    ]
    assert entries(busy, JANUARY, currency="eur") == entries(busy, FEBRUARY, everything=True) == []


def test_a_negative_net_swaps_sides_and_a_net_of_zero_has_no_lines(busy):
    close_period(busy.runtime, ADMIN, JANUARY[1])
    reverse(busy.runtime, ADMIN, busy.run, "A mistake")
    busy.drain()
    assert entries(busy, FEBRUARY) == [("B", 60, 0), ("D", 0, 60)]
    busy.cli("release", "a")
    busy.deplete("a")
    assert entries(busy, FEBRUARY) == []


def test_months_carry_their_balance_through_those_in_which_nothing_moved(busy):
    assert rolled(busy, (date.min, MARCH[1]), "month") == {
        "2026-01": (0, 1123, 40, 60, 23, 500, 1500),
        "2026-02": (1500, 0, 0, 0, 0, 0, 1500),
        "2026-03": (1500, 0, 0, 0, 0, 0, 1500),
    }
    assert rolled(busy, MARCH, "account") == {"account-d": (1500, 0, 0, 0, 0, 0, 1500)}
    with pytest.raises(OverLimit, match="1,200 months"):
        rolled(busy, (date.min, date.max), "month")


def test_a_journal_has_one_number_for_its_entity_orgs_month_and_currency(site):
    site.load(fund("a", org="east"), fund("b", 7, org="west"), fund("c", currency="EUR"))
    site.load(fund("d"), caller=Caller("test", "x" * 128))
    site.deplete("a", "b", "c", "d")

    def numbers(*days, caller=ADMIN, **how):
        return {line.journal for line in journal(site.runtime, caller, *days, **how)}

    whole = numbers(*JANUARY)
    assert "FS-202601-USD-WQPT3U2" in whole
    assert [len(number) for number in whole] == [21] * 3
    assert numbers(date.min, date.max, everything=True) == whole
    east = Caller("test", "default", ("east",))
    assert entries(site, JANUARY, east)[0][1] == rolled(site, JANUARY, caller=east)[""][3] == 100
    assert not whole & (numbers(*JANUARY, caller=east) | numbers(date(2026, 1, 26), JANUARY[1]))


def test_closed_days_keep_their_labels_and_a_balance_goes_over_to_the_next_product(site):
    def load(label):
        named = {"product_name": label, "account_name": f"{label} Ltd", "end": "2027-01-01"}
        return site.load(fund("a", **named)).import_id

    def labels(days):
        rows = breakage_detail(site.runtime, ADMIN, *days, "fund")
        return [(row.product, row.account_name, row.recognized) for row in rows]

    load("Old")
    site.deplete("a", quantity=10, on="2026-01-10")
    close_period(site.runtime, ADMIN, JANUARY[1])
    undo_import(site.runtime, ADMIN, load("Typo"), "The wrong file")
    load("Mid")
    site.deplete("a", quantity=20, on="2026-01-11")
    close_period(site.runtime, ADMIN, FEBRUARY[1])
    load("New")

    assert labels(JANUARY) == [("Old", "Old Ltd", 10)]
    assert labels(FEBRUARY) == [("Mid", "Mid Ltd", 20)]
    assert rolled(site, JANUARY, "product") == {"Old": (0, 100, 0, 10, 0, 0, 90)}
    assert rolled(site, FEBRUARY, "product") == {
        "Old": (90, 0, 0, 0, 0, -90, 0),
        "Mid": (0, 0, 0, 20, 0, 90, 70),
    }
    assert rolled(site, MARCH, "fund", product="New") == {"a": (0, 0, 0, 0, 0, 70, 70)}

    reopen_period(site.runtime, ADMIN, "February")
    assert labels(JANUARY) + labels(FEBRUARY) == [("Old", "Old Ltd", 10), ("New", "New Ltd", 20)]
    reopen_period(site.runtime, ADMIN, "January")
    assert labels(JANUARY) == [("New", "New Ltd", 10)]


def test_a_fund_entered_anew_after_a_close_leaves_its_old_account_in_the_next_period(site):
    site.load(fund("a", account_id="wrong"))
    site.deplete("a")
    close_period(site.runtime, ADMIN, JANUARY[1])
    before = list(breakage_detail(site.runtime, ADMIN, *JANUARY, "fund"))
    site.load(fund("a", account_id="right"), correct=True)
    assert list(breakage_detail(site.runtime, ADMIN, *JANUARY, "fund")) == before != []
    assert rolled(site, FEBRUARY, "account") == {
        "wrong": (0, 0, 0, -100, 0, -100, 0),
        "right": (0, 100, 0, 0, 0, 0, 100),
    }


def test_the_largest_figures_add_up_to_the_last_digit(site):
    price = "9999999999999.99"
    site.load(*(fund(f"f{n}", price=price) for n in range(3)))
    assert rolled(site, JANUARY)[""][-1] == Decimal(price) * 3


def test_an_account_name_may_have_commas():
    accounts = account_names(" Breakage = Revenue, other , deferred=2400,")
    assert (accounts["breakage"], accounts["deferred"]) == ("Revenue, other", "2400")


@pytest.mark.parametrize(
    "spec", ["defered=1", "2400", "deferred=", "revenue=1,revenue=2", "deferred=1,clearing=1"]
)
def test_a_fault_in_the_accounts_is_refused(spec):
    with pytest.raises(Invalid, match="FUNDSWEEP_ACCOUNTS"):
        account_names(spec)
