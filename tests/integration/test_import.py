import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime
from decimal import Decimal
from itertools import combinations, product

import pytest

from models.errors import Invalid
from tasks.ledger.importing import ImportOptions, import_file
from tests.harness import ADMIN, fund, wait_until


def counts(summary):
    return summary.created, summary.updated, summary.unchanged, summary.conflicts


def postings(site):
    return site.sql("SELECT type, amount, recognized FROM fund_transaction ORDER BY key")


def updated(day):
    return {"updated_at": datetime(2026, 1, day, tzinfo=UTC)}


def test_a_new_fund_posts_its_prepayment_and_what_was_used_at_its_start(site):
    summary = site.load(fund("a", 100, 60, price=50))
    assert counts(summary) == (1, 0, 0, 0)
    assert summary.defaults == {"currency": "USD", "uom": "unit"}
    assert postings(site) == [("PREPAYMENT", 100, 0), ("DRAWDOWN", -40, 20)]
    assert site.sql("SELECT DISTINCT accounting_date FROM fund_transaction") == [
        (date(2026, 1, 1),)
    ]
    assert site.scalar("SELECT priority FROM fund_profile") == 50


def test_the_same_rows_again_change_nothing(site):
    rows = fund("a", 100, 60, **updated(5)), fund("b", product_name="Calls")
    site.load(*rows)
    stored = site.sql("SELECT CAST(xmin AS text), * FROM fund ORDER BY key"), postings(site)
    assert counts(site.load(*rows)) == (0, 0, 2, 0)
    assert stored == (
        site.sql("SELECT CAST(xmin AS text), * FROM fund ORDER BY key"),
        postings(site),
    )


def test_changed_figures_post_adjustments(site):
    site.load(fund("a", 100, 60))
    assert counts(site.load(fund("a", 120, 50, price=240))) == (0, 1, 0, 0)
    assert postings(site)[2:] == [
        ("PREPAYMENT_ADJUSTMENT", 20, 0),
        ("DRAWDOWN_ADJUSTMENT", -30, 100),
    ]
    site.assert_sound()


def test_a_fund_whose_dates_change_moves_to_its_new_period(site):
    site.load(fund("a", 100, 60))
    site.load(fund("a", 100, 60, end="2026-03-01"))
    assert site.sql("SELECT end_date, balance FROM period_summary WHERE funded > 0") == [
        (date(2026, 3, 1), 60)
    ]
    site.assert_sound()


def test_a_row_older_than_the_last_imported_is_left_out(site):
    site.load(fund("a", 100, 60, **updated(5)))
    site.load(fund("a", 100, 60, **updated(9)))
    summary = site.load(fund("a", 100, 80, **updated(7)))
    assert counts(summary) == (0, 0, 0, 1)
    assert "Updated Date" in summary.warnings[0]
    assert site.balances() == {"a": 60}


@pytest.mark.parametrize("quantity", [None, 10])
def test_no_file_brings_a_depleted_fund_back(site, quantity):
    site.load(fund("a", **updated(5)))
    site.deplete("a", quantity=quantity)
    left = site.balances()
    for day in (5, 30):
        assert counts(site.load(fund("a", **updated(day)))) == (0, 0, 1, 0)
    summary = site.load(fund("a", 120, **updated(31)))
    assert counts(summary) == (0, 0, 0, 1)
    assert "Funded Balance is 120 in the file and was 100" in summary.warnings[0]
    assert site.balances() == left


def test_a_depleted_fund_stays_valid_on_the_day_of_its_depletion(site):
    site.load(fund("a", 100, 95))
    site.deplete("a", quantity=5, on="2026-01-15")
    for dates in ({"end": "2026-01-15"}, {"start": "2026-01-16"}):
        assert counts(site.load(fund("a", 100, 90, **dates))) == (0, 0, 0, 1)
    assert counts(site.load(fund("a", 100, 90, start="2026-01-15", end="2026-01-16")))[1] == 1


def test_what_a_file_showed_as_used_does_not_bound_the_dates_of_a_fund_that_moved(site):
    site.load(fund("a", 100, 80, start="2026-03-01", end="2026-04-01"))
    site.load(fund("a", 100, 80))
    codes = [site.deplete("a", quantity=1, on=f"2026-01-{day}")[0].code for day in (10, 20, 19)]
    assert codes == ["DEPLETED", "DEPLETED", "INVALID_DATE"]


@pytest.mark.parametrize("change", [{"currency": "EUR"}, {"account_id": "x"}, {"uom": "GB"}])
def test_a_fund_stays_in_its_prepaid_balance(site, change):
    site.load(fund("a"))
    assert counts(site.load(fund("a", **change))) == (0, 0, 0, 1)


def test_an_account_has_a_prepaid_balance_for_each_unit_and_currency(site):
    kinds = [{}, {}, {"currency": "EUR"}, {"uom": "GB"}]
    site.load(*(fund(f"f{n}", account_id="x", **kind) for n, kind in enumerate(kinds)))
    site.load(fund("later", account_id="x"))
    assert site.sql("SELECT currency, uom, balance FROM prepaid_balance ORDER BY 1, 2") == [
        ("EUR", "unit", 100),
        ("USD", "GB", 100),
        ("USD", "unit", 300),
    ]


def test_a_row_without_a_prepaid_balance_joins_the_one_that_another_row_names(site):
    site.load(fund("a", account_id="x"), fund("b", account_id="x", prepaid_balance_id="PB"))
    assert site.sql("SELECT id, balance FROM prepaid_balance") == [("PB", 200)]


def test_a_consumption_amount_that_is_not_ours_is_a_warning(site):
    row = fund("a", 3, 2, price=100, consumption_amount=Decimal(33))
    [warning] = site.load(row, dry_run=True).warnings
    assert "ours is 33.33 USD" in warning
    assert site.load(row, currency="JPY").warnings == []


def test_text_that_means_something_to_copy_or_json_is_stored_as_it_is(site):
    texts = ["null", "\\", "\\.", '"', '\\"', "a,b", "],[", "\\n", "\\u0041", "Größe\u2028😀", " x"]
    site.load(*(fund(each, product_name=each) for each in texts))
    stored = site.sql("SELECT id, product_name FROM fund_profile")
    assert sorted(stored) == [(each, each) for each in sorted(texts)]


def test_a_file_without_funds_says_so(site):
    assert site.load().warnings == ["There were no funds to import."]


def test_a_dry_run_counts_and_keeps_nothing(site):
    assert counts(site.load(fund("a"), dry_run=True)) == (1, 0, 0, 0)
    assert site.scalar("SELECT count(*) FROM prepaid_balance") == 0


def test_one_invalid_row_keeps_all_out_and_twenty_are_listed(site):
    rows = [fund("good"), *(fund(f"f{n}", 1, 2) for n in range(25))]
    with pytest.raises(Invalid) as refusal:
        site.load(*rows)
    _, *listed, rest = str(refusal.value).splitlines()
    assert listed[0] == "Row 3, Balance: '2' is above the funded balance of 1."
    assert (len(listed), rest) == (20, "… and 5 more invalid rows.")
    assert site.balances() == {}

    summary = site.load(*rows, skip_invalid=True)
    assert (summary.created, summary.invalid, len(summary.warnings)) == (1, 25, 25)


def test_a_repeated_id_counts_once_unless_its_values_differ(site):
    with pytest.raises(Invalid, match="Row 2, ID: 'a' is also in row 3"):
        site.load(fund("a"), fund("a", 99))
    assert counts(site.load(fund("a"), fund("a"))) == (1, 0, 0, 0)


def test_rows_with_and_without_an_org_change_a_fund_once(site):
    mixes = [mix for count in (1, 2, 3) for mix in combinations((None, "east", "west"), count)]
    cases = list(enumerate(product(mixes, mixes)))
    site.load(*(fund(f"f{n}", org=org) for n, (stored, _) in cases for org in stored))
    changed = {"balance": 70, "end": "2026-03-01"}
    site.load(*(fund(f"f{n}", org=org, **changed) for n, (_, given) in cases for org in given))
    assert site.sql("SELECT DISTINCT balance FROM fund ORDER BY 1") == [(70,), (100,)]
    site.assert_sound()


def test_rows_with_and_without_an_org_must_agree(site):
    site.load(fund("a", org="east"))
    with pytest.raises(Invalid, match="Row 2, ID: 'a' is also in row 3"):
        site.load(fund("a", 100, 70), fund("a", 100, 60, org="east"))


def test_an_empty_org_names_the_fund_that_has_none(site):
    site.load(fund("a"), fund("a", org="east"))
    assert counts(site.load(fund("a", 100, 70))) == (0, 0, 0, 1)
    assert counts(site.load(fund("a", 100, 70), org="")) == (0, 1, 0, 0)
    site.cli("hold", "a", "--org", "", "--reason", "In dispute")
    assert site.sql("SELECT balance FROM fund WHERE hold_reason = 'In dispute'") == [(70,)]


def test_two_imports_at_once_create_each_fund_once(site):
    rows = [fund(f"f{n}", account_id=f"a{n % 7}") for n in range(200)]
    with ThreadPoolExecutor(2) as pool:
        summaries = list(pool.map(lambda some: site.load(*some), (rows, rows[::-1])))
    assert sorted(map(counts, summaries)) == [(0, 0, 200, 0), (200, 0, 0, 0)]
    site.assert_sound()


def test_other_accounts_are_depleted_while_an_import_is_posting(site):
    site.load(fund("mine", account_id="x"), fund("other", account_id="y"))
    posted, go_on = threading.Event(), threading.Event()

    def pause(done, _total):
        if done:
            posted.set()
            assert go_on.wait(60)

    rows = [fund("new", account_id="x")]
    with ThreadPoolExecutor(1) as pool:
        importing = pool.submit(import_file, site.runtime, ADMIN, rows, ImportOptions(), pause)
        assert posted.wait(60)
        try:
            statuses = [result.status for result in site.deplete("other", "mine")]
        finally:
            go_on.set()
    assert statuses == ["success", "pending"]
    assert importing.result().created == 1
    site.assert_sound()


def test_an_import_killed_while_posting_leaves_nothing(site):
    rows = "".join(f"f{n},a{n // 4},100,60,50,2026-01-01,2026-02-01\n" for n in range(2_500))
    header = "ID,Account ID,Funded Balance,Balance,Funding Price,Start Date,End Date\n"
    (site.folder / "funds.csv").write_text(header + rows)
    site.sql("""
        CREATE FUNCTION stall() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            PERFORM pg_sleep(1) FROM fund_transaction HAVING count(*) = 5000; RETURN NULL; END $$;
        CREATE TRIGGER stall AFTER INSERT ON fund_transaction EXECUTE FUNCTION stall()""")
    importing = site.start("import", "funds.csv")
    stalled = "SELECT pid FROM pg_stat_activity WHERE wait_event = 'PgSleep'"
    [(pid,)] = wait_until(lambda: site.sql(stalled), "the import to post its last funds")

    site.kill(importing)

    wait_until(lambda: not site.sql("SELECT FROM pg_stat_activity WHERE pid = :pid", pid=pid))
    tables = "prepaid_balance period_summary fund fund_profile fund_transaction daily_consumption"
    for table in (*tables.split(), "fund_import", "event"):
        assert site.scalar(f"SELECT count(*) FROM {table}") == 0
