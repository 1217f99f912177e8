"""From each conflict that a source's ordinary year does not bring, its remedy leads out."""

from datetime import UTC, date, datetime
from decimal import Decimal

import pytest

from models.dates import DAY
from models.errors import BreaksRule
from models.fund_row import RowError, fund_error
from tasks.actions.expire import start_expiry
from tasks.actions.void import submit_void
from tasks.books.report import breakage
from tasks.books.rollforward import roll_forward
from tasks.ledger.conflicts import dismiss_conflicts, open_conflicts
from tasks.ledger.drawdown import draw_down
from tasks.ledger.importing import ImportOptions, import_file
from tasks.ledger.importing.undo import undo_import
from tests.harness import ADMIN, fund

ROW_VERSIONS = """
    SELECT xmin::text FROM fund UNION ALL SELECT xmin::text FROM fund_profile
    UNION ALL SELECT xmin::text FROM prepaid_balance UNION ALL SELECT xmin::text FROM period_summary
    UNION ALL SELECT xmin::text FROM fund_transaction
"""


def causes(site):
    return [(each.fund_id, each.cause) for each in open_conflicts(site.runtime, ADMIN)]


def booked(site):
    """All breakage, once what is due has expired."""
    start_expiry(site.runtime, ADMIN, date(2026, 1, 31))
    site.drain()
    site.assert_sound()
    rows = breakage(site.runtime, ADMIN, date(2026, 1, 1), date(2026, 12, 31))
    return sum(row.recognized for row in rows)


def draw(site):
    imported = site.load(fund("a", prepaid_balance_id="calls"))
    draw_down(site.runtime, ADMIN, "calls", Decimal(30), date(2026, 1, 20))
    return imported


def test_an_unchanged_file_of_expired_funds_rewrites_nothing(site):
    updated = datetime(2026, 1, 5, tzinfo=UTC)
    rows = [fund(f"f{n}", 100, n + 1, updated_at=updated, account_name="Acme") for n in range(50)]
    site.load(*rows)
    assert booked(site) == 1_275
    before = sorted(site.sql(ROW_VERSIONS))
    summary = site.load(*rows, complete=True)
    assert (summary.unchanged, summary.conflicts, summary.warnings) == (50, 0, [])
    assert sorted(site.sql(ROW_VERSIONS)) == before


@pytest.mark.parametrize(
    ("cause", "row", "right"),
    [("drawn", fund("a", 100, 55), 55), ("cut_off", fund("a", end="2026-01-10"), 100)],
)
def test_a_fund_that_was_drawn_down_here_is_replaced_by_its_row(site, cause, row, right):
    draw(site)
    site.load(row, correct=True)
    assert (causes(site), booked(site)) == ([("a", cause)], 0)
    site.load(row, replace=["a"])
    assert (causes(site), booked(site)) == ([], right)


def test_a_dismissed_conflict_lets_our_figures_expire_until_the_source_says_more(site):
    draw(site)
    site.load(fund("a", 100, 55))
    dismiss_conflicts(site.runtime, ADMIN, ["a"], "Our usage is right")
    assert site.load(fund("a", 100, 55)).conflicts == 0
    assert booked(site) == 70
    site.load(fund("a", 100, 50))
    assert causes(site) == [("a", "drawn")]


def test_an_import_that_cannot_be_undone_names_the_way_out(site):
    imported = draw(site)
    with pytest.raises(BreaksRule, match="--replace"):
        undo_import(site.runtime, ADMIN, imported.import_id, "The wrong price")
    site.load(fund("a", 100, 70, price=10), replace=["a"])
    assert booked(site) == 7


def test_a_prepaid_balance_moves_to_another_account_with_all_its_funds(site):
    def row(id, account):
        return fund(id, account_id=account, prepaid_balance_id="calls")

    site.load(row("a", "old"), row("b", "old"))
    site.load(row("a", "new"), row("c", "new"), correct=True)
    assert (causes(site), booked(site)) == ([("a", "misfiled"), ("c", "misfiled")], 100)
    site.load(*(row(id, "new") for id in "abc"), correct=True)
    assert (causes(site), booked(site)) == ([], 300)
    assert site.sql("SELECT account_id FROM prepaid_balance WHERE id = 'calls'") == [("new",)]


def test_an_updated_date_far_in_the_future_does_not_block_a_fund_for_good(site):
    site.load(fund("a", updated_at=datetime(2062, 1, 1, tzinfo=UTC)))
    right = fund("a", 100, 25, updated_at=datetime(2026, 1, 31, tzinfo=UTC))
    assert "--replace" in site.load(right).warnings[0]
    site.load(right, replace=["a"])
    assert booked(site) == 25


def test_a_row_that_could_mean_two_funds_holds_both_until_it_names_the_org(site):
    site.load(fund("a", org="north"), fund("a", org="south"))
    site.load(fund("a", 100, 10))
    assert (causes(site), booked(site)) == ([("a", "ambiguous")] * 2, 0)
    site.load(fund("a", 100, 10, org="north"), fund("a", org="south"))
    assert (causes(site), booked(site)) == ([], 110)


def test_a_skipped_row_holds_its_fund_until_a_valid_one_comes(site):
    site.load(fund("a"))
    invalid = fund_error(RowError(2, "Balance", "many", "is not a number"), "a", None, None)
    import_file(site.runtime, ADMIN, [invalid], ImportOptions(skip_invalid=True))
    assert (causes(site), booked(site)) == ([("a", "invalid")], 0)
    site.load(fund("a", 100, 45))
    assert (causes(site), booked(site)) == ([], 45)


@pytest.mark.parametrize(
    "row",
    [
        lambda balance: fund("a", 100, balance, account_id="other"),
        lambda balance: fund_error(
            RowError(2, "Priority", "urgent", "is not a priority"), "a", None, None
        ),
    ],
)
def test_a_dismissal_does_not_cover_figures_that_nobody_has_seen(site, row):
    options = ImportOptions(skip_invalid=True)
    site.load(fund("a", 100, 60))
    import_file(site.runtime, ADMIN, [row(60)], options)
    dismiss_conflicts(site.runtime, ADMIN, ["a"], "Ours is right")
    assert import_file(site.runtime, ADMIN, [row(10)], options).held == 1
    assert (len(causes(site)), booked(site)) == (1, 0)


def test_a_correction_says_when_it_turns_a_refund_or_breakage_into_other_revenue(site):
    site.load(fund("refunded"), fund("expired"))
    submit_void(site.runtime, ADMIN, ["refunded"], "refund", "Cancelled")
    site.drain()
    assert booked(site) == 100
    rows = fund("expired", 100, 0, price=50), fund("refunded", 100, 90)
    assert "Balance is 0 in the file and was 100" in site.load(*rows).warnings[0]
    assert [each.at_stake for each in open_conflicts(site.runtime, ADMIN)] == [100, 100]
    unvoided, unexpired = site.load(*rows, correct=True, dry_run=True).warnings
    assert "takes back the void of 'refunded'" in unvoided
    assert "'expired' has no balance" in unexpired


@pytest.mark.parametrize(
    ("start", "end", "as_of", "used", "closing"),
    [
        ("2026-01-01", "2026-02-01", None, [40, 0, 0], [0, 0, 0]),
        ("2026-03-01", "2026-04-01", None, [0, 0, 40], [0, 0, 60]),
        ("2026-02-01", "2026-03-01", date(2026, 3, 20), [0, 40, 0], [0, 60, 60]),
        ("2026-01-01", "2026-04-01", date(2026, 3, 20), [0, 0, 40], [100, 100, 60]),
    ],
)
def test_funding_and_usage_follow_a_fund_to_its_new_dates(site, start, end, as_of, used, closing):
    def by_month(names=("used", "closing")):
        days = [(date(2026, month, 1), date(2026, month + 1, 1) - DAY) for month in (1, 2, 3)]
        months = [list(roll_forward(site.runtime, ADMIN, *each)) for each in days]
        return [[sum(getattr(row, name) for row in rows) for rows in months] for name in names]

    site.load(fund("a", 100, 60, start="2026-02-01", end="2026-04-01"), as_of=as_of)
    before = by_month()
    wrong = site.load(fund("a", 100, 60, start="2026-02-10", end="2026-02-11"))
    undo_import(site.runtime, ADMIN, wrong.import_id, "The wrong dates")
    assert by_month() == before
    site.load(fund("a", 100, 60, start=start, end=end))
    booked(site)
    assert by_month() == [used, closing]


def test_a_price_that_can_never_be_recognised_gets_a_warning(site):
    site.load(fund("a"))
    assert "stays deferred for good" in site.load(fund("a", 0, 0, price=100)).warnings[0]
    assert site.load(fund("a", 0, 0, price=0)).warnings == []


def test_an_undo_warns_that_it_also_takes_back_what_a_later_file_repeated(site):
    site.load(fund("a", 100, 60))
    first, again = (site.load(fund("a", 100, 30)).import_id for _ in range(2))
    assert "import it again" in undo_import(site.runtime, ADMIN, first, "Twice").warning
    assert undo_import(site.runtime, ADMIN, again, "Twice").warning is None


def as_of(day, *figures, **rest):
    return fund("a", *figures, updated_at=datetime(2026, 2, day, tzinfo=UTC), **rest)


@pytest.mark.parametrize(
    ("first", "older", "later", "cause"),
    [
        (as_of(1, 100, 40), as_of(2, 100, 30), [as_of(3, 0)], "overtaken"),
        (as_of(1, 100, 40), as_of(3, 100, 30), [as_of(2, 0), as_of(4, 0)], "overtaken"),
        (as_of(1, 100, 0), as_of(2, 100, 30), [as_of(3, 0, account_id="b")], "moved"),
        (as_of(1, 100, 40), as_of(2, account_id="b"), [as_of(3, 0, account_id="b")], "moved"),
    ],
    ids=["corrected", "said twice", "updated", "moved"],
)
def test_an_older_file_makes_no_revenue_of_a_fund_that_a_later_one_refunded(
    site, first, older, later, cause
):
    site.load(first)
    booked(site)
    for row in later:
        site.load(row)
    site.load(older, correct=True)
    before = site.balances()
    booked(site)
    assert (causes(site), site.balances()) == ([("a", cause)], before)
    site.load(later[-1], correct=True)
    assert (causes(site), booked(site)) == ([], 0)


@pytest.mark.parametrize(
    ("rows", "complete", "left"),
    [
        ([fund("a", deleted=True)], False, [("a", "deleted")]),
        ([fund("a", account_id="b")], False, [("a", "moved")]),
        ([], True, [("a", "absent")]),
        ([], False, []),
    ],
)
def test_an_undo_keeps_a_conflict_that_a_later_import_repeated(site, rows, complete, left):
    rows = [*rows, fund("other", end="2027-01-01")]
    site.load(fund("a"), rows[-1])
    first = site.load(*rows, complete=True).import_id
    second = site.load(*rows, complete=complete).import_id
    undo_import(site.runtime, ADMIN, first, "The wrong flags")
    assert (causes(site), booked(site)) == (left, 0 if left else 100)
    undo_import(site.runtime, ADMIN, second, "The wrong file")
    assert (causes(site), booked(site)) == ([], 100)


@pytest.mark.parametrize(("last", "left"), [("c", ["moved"]), ("d", ["moved"]), ("account-a", [])])
def test_a_conflict_outlasts_later_imports_that_are_undone_oldest_first(site, last, left):
    site.load(fund("a"))
    _, second, third = (site.load(fund("a", account_id=id)).import_id for id in ("b", "c", last))
    undo_import(site.runtime, ADMIN, second, "The wrong file")
    assert [cause for _, cause in causes(site)] == left
    undo_import(site.runtime, ADMIN, third, "The wrong file")
    assert (causes(site), booked(site)) == ([("a", "moved")], 0)
