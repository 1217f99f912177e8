"""Columns and cells that change what a row means."""

from datetime import UTC, date, datetime
from decimal import Decimal

import pytest

from models.dates import NEVER
from models.fund_row import RowError, row_error
from tests.unit.files_builders import FUNDS, HEADER, ROWS, as_csv, as_xlsx, read, table


def with_column(header, *cells, **others):
    return table(**{header: cells}, **others)


@pytest.mark.parametrize(
    ("header", "field"),
    [
        *((each, "account_name") for each in ("Account: Name", "Account.Name", "accountname")),
        *((each, "account_number") for each in ("Account: Account Number", "account_number")),
        ("Account.AccountNumber", "account_number"),
        *((each, "subscription_number") for each in ("Subscription: Name", "subscriptionNumber")),
    ],
)
def test_names_and_numbers_are_kept_as_text(tmp_path, header, field):
    [fund] = read(tmp_path, with_column(header, "00417"))
    assert getattr(fund, field) == "00417"


@pytest.mark.parametrize(
    "header",
    [
        *("deleted", "Is Deleted", "Prepaid Balance Fund: Deleted", "PrepaidBalanceFund.deleted"),
        *("MyDeletedColumn", "_fivetran_deleted", "DELETED_FLAG", "deleted__c", "isDeleted"),
        *("Deleted in Zuora", "pbf.deleted", "IsDelete", "del_flag", "Is Removed"),
    ],
)
def test_a_mark_of_deletion_is_found_under_any_usual_header(tmp_path, header):
    funds = read(tmp_path, with_column(header, "true", "FALSE", "1", "0", "Y", "no", "1.0", ""))
    assert [fund.deleted for fund in funds] == [True, False, True, False, True, False, True, None]


def test_a_word_or_a_tick_marks_a_deleted_row(tmp_path):
    warnings = []
    funds = read(tmp_path, table(Deleted=["Deleted", "X", "active", "None", "NaT"]), warnings)
    assert [fund.deleted for fund in funds] == [True, True, False, None, None]
    assert warnings == []


@pytest.mark.parametrize("header", ["Status", "Prepaid Balance Fund: State"])
def test_a_status_of_deleted_marks_a_row_and_no_other_status_unmarks_one(tmp_path, header):
    cells = ("DELETED", "Active", "Not deleted")
    funds = read(tmp_path, with_column(header, *cells))
    assert [fund.deleted for fund in funds] == [True, None, None]
    funds = read(tmp_path, with_column(header, *cells, Deleted=["false", "true", "false"]))
    assert [fund.deleted for fund in funds] == [True, True, False]


@pytest.mark.parametrize("null", ["NULL", "null", "\\N"])
@pytest.mark.parametrize(
    "header", ["Entity ID", "Org ID", "Fund Source Type", "Currency", "UOM", "Priority"]
)
def test_a_databases_null_is_an_empty_cell(tmp_path, header, null):
    assert read(tmp_path, [[*HEADER, header], [*ROWS[0], null]]) == FUNDS[:1]


def test_a_customer_may_be_called_null(tmp_path):
    funds = read(tmp_path, table(Account_Name=["Null", "Nan", "None"]))
    assert [fund.account_name for fund in funds] == ["Null", "Nan", "None"]


def test_other_ways_to_write_an_open_end_are_read_and_do_not_look_inclusive(tmp_path):
    warnings = []
    ends = ["infinity", "Never", "NaT", "0000-00-00", "2099-12-31"]
    funds = read(tmp_path, table(End_Date=ends), warnings)
    assert [fund.end_date for fund in funds] == [*[NEVER] * 4, date(2099, 12, 31)]
    assert warnings == ["End Date is empty in 2 rows (first in row 4). Such a fund never lapses."]


@pytest.mark.parametrize("day", ["2025-04-01Z", "2025-04-01-07:00", "2025-04-01 PDT"])
def test_a_day_with_a_zone_but_no_time_is_that_day(tmp_path, day):
    assert read(tmp_path, table(End_Date=[day]))[0].end_date == date(2025, 4, 1)


@pytest.mark.parametrize(
    "moment",
    [
        "2025-07-07 10:00:00 Pacific Standard Time",
        "2025-07-07 13:00 Eastern Time",
        "Mon Jul 07 2025 19:00:00 GMT+0200 (Central European Summer Time)",
    ],
)
def test_a_zones_long_name_is_read(tmp_path, moment):
    [fund] = read(tmp_path, table(Updated_Date=[moment]))
    assert fund.updated_at == datetime(2025, 7, 7, 17, tzinfo=UTC)


def test_a_workbooks_true_and_false_are_flags(tmp_path):
    funds = read(tmp_path, as_xlsx(table(Deleted=[True, False, 1, 0])))
    assert [fund.deleted for fund in funds] == [True, False, True, False]


def test_a_time_of_deletion_marks_a_row_and_any_of_several_marks_is_enough(tmp_path):
    times = ["2025-06-01T10:00:00Z", "", "1970-01-01", "NULL"]
    funds = read(tmp_path, table(Deleted=["false", "true", "false", ""], Deleted_At=times))
    assert [fund.deleted for fund in funds] == [True, True, False, None]


def test_another_objects_deletion_is_not_the_funds_and_an_unknown_mark_is_pointed_out(tmp_path):
    warnings = []
    assert read(tmp_path, with_column("Product: Deleted", "true"), warnings)[0].deleted is None
    assert warnings == []
    read(tmp_path, with_column("gone_or_deleted", "true"), warnings)
    assert "rename it Deleted" in warnings[0]


def test_an_unreadable_mark_of_deletion_is_not_taken_for_no(tmp_path):
    [error] = read(tmp_path, table(Deleted=["perhaps"]))
    assert (error.column, error.fund_id) == ("Deleted", "f-1")


def test_a_deleted_row_needs_only_its_id(tmp_path):
    warnings = []
    rows = [
        [*HEADER, "Organization ID", "Deleted"],
        ["f-9", *[""] * 6, "o-1", "true"],
        [*[""] * 8, "true"],
    ]
    fund, error = read(tmp_path, rows, warnings)
    assert (fund.id, fund.org, fund.deleted, row_error(fund)) == ("f-9", "o-1", True, None)
    assert (error, warnings) == (RowError(3, "ID", "", "is empty"), [])


@pytest.mark.parametrize(
    ("flag", "count", "periods", "due"),
    [
        ("true", "1", "2", True),
        ("true", "2", "2", False),
        ("true", "", "2", True),
        ("true", "4", "", True),
        ("false", "0", "2", False),
        ("false", "n/a", "n/a", False),
        ("", "0", "2", None),
    ],
)
def test_a_fund_is_due_to_roll_over_until_it_has_used_its_periods(
    tmp_path, flag, count, periods, due
):
    rows = table(Is_Rollover=[flag], Rollover_Count=[count], Rollover_Periods=[periods])
    assert read(tmp_path, rows)[0].rollover_due is due


def test_a_rollover_that_cannot_be_judged_is_an_error(tmp_path):
    rows = table(Is_Rollover=["true", "soon"], Rollover_Periods=["some", "2"])
    assert [each.column for each in read(tmp_path, rows)] == ["Rollover Periods", "Is Rollover"]


def test_what_the_source_expired_is_read(tmp_path):
    funds = read(tmp_path, table(Expired=["12.5", "0", ""]))
    assert [fund.expired for fund in funds] == [Decimal("12.5"), 0, None]


def test_an_error_names_its_fund_as_far_as_the_row_does(tmp_path):
    rows = table(
        ID=["f-1", "4.03E+31"],
        Balance=["few", "1"],
        Entity_ID=["e", "e"],
        Organization_ID=["o", "o"],
    )
    found = [(each.fund_id, each.entity, each.org) for each in read(tmp_path, rows)]
    assert found == [("f-1", "e", "o"), (None, None, None)]
    error = row_error(FUNDS[0]._replace(price=Decimal(-1), org="o"))
    assert (len(error), error.fund_id, error.entity, error.org) == (4, "f-1", None, "o")


@pytest.mark.parametrize("inclusive", [False, True])
def test_a_fund_without_an_end_date_never_lapses(tmp_path, inclusive):
    warnings = []
    rows = table(End_Date=["", "NULL", "12/31/9999", "9999-12-31T23:59:59-08:00", "2958465"])
    funds = read(tmp_path, rows, warnings, end_date_inclusive=inclusive)
    assert [fund.end_date for fund in funds] == [NEVER] * 5
    assert warnings == ["End Date is empty in 2 rows (first in row 2). Such a fund never lapses."]


def test_a_row_that_is_cut_short_does_not_pass_for_one_without_an_end_date(tmp_path):
    error, fund = read(tmp_path, as_csv([HEADER, ROWS[0][:6], ROWS[1]]))
    assert (error.column, error.fund_id, fund) == ("End Date", "f-1", FUNDS[1])


def test_an_overdrawn_balance_is_left_for_the_ledger(tmp_path):
    assert read(tmp_path, table(Balance=["-7.5"]))[0].balance == Decimal("-7.5")


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("Created Date", "yesterday"),
        ("Created Date", "0001-01-01T00:00:00Z"),
        ("Created Date", "03/04/2025 10:00"),
        ("Updated Date", "2025-03-14 10:00 IST"),
        ("Updated Date", "2025-02-30T10:00:00Z"),
        ("Created By ID", "4.03E+31"),
        ("Updated By ID", "u" * 129),
        ("Charge Segment Number", "-1"),
        ("Consumption Amount", "#REF!"),
        ("Account Name", "n" * 256),
        ("Product: Name", "a\x07b"),
        ("Expired", "yes"),
    ],
    ids=lambda value: value[:24],
)
def test_an_unreadable_cell_that_moves_no_money_costs_only_a_warning(tmp_path, header, cell):
    warnings = []
    assert read(tmp_path, [[*HEADER, header], [*ROWS[0], cell]], warnings) == FUNDS[:1]
    [warning] = warnings
    assert warning.startswith(f"{header} was left out in 1 row (row 2: ")


@pytest.mark.parametrize(
    ("header", "cell", "advice"),
    [
        ("Done", "1", "hold or void"),
        ("Status", "Cancelled", "the fund is gone"),
        ("Rolled Over", "4", "counts as used"),
        ("Account: Deleted", "true", "hold or void"),
        ("Subscription: Status", "Cancelled", "the fund is gone"),
        ("Is Refunded", "Y", "hold or void"),
        ("Is Active", "false", "hold or void"),
        ("Total Billed", "0.50", "will not be billed"),
        ("Rate Plan Charge: Rollover Periods", "2", "Is Rollover"),
        ("Funding Currency", "EUR", "rename it Currency"),
        ("Entity Name", "EMEA", "rename it Entity ID"),
        ("Rollover Count", "1", "Is Rollover"),
        ("Hold Reason", "Disputed", "fundsweep hold"),
        ("Voided", "5", "counts as used"),
        ("Prepaid Balance: UOM", "GB", "rename it"),
    ],
)
def test_a_column_that_is_not_imported_but_matters_gets_a_warning(tmp_path, header, cell, advice):
    warnings = []
    read(tmp_path, with_column(header, cell, Balance=["3"]), warnings)
    [warning] = warnings
    assert advice in warning


def test_such_columns_are_quiet_while_they_say_nothing(tmp_path):
    warnings = []
    rows = table(Balance=["3"], Done=["0"], Status=["Active"], Voided=["0.00"], Hold_Reason=[""])
    assert read(tmp_path, rows, warnings)[0].end_date == date(2025, 4, 1)
    assert warnings == []


def test_what_rolled_over_is_pointed_out_though_no_balance_is_left(tmp_path):
    warnings = []
    read(tmp_path, table(Balance=["0", "0"], Rolled_Over=["0E-9", "4"]), warnings)
    [warning] = warnings
    assert warning.startswith("'Rolled Over' is above 0 in 1 row (row 3: '4').")


def test_a_fund_may_be_billed_in_part_until_it_lapses(tmp_path):
    warnings = []
    ends, billed = ["9999-12-31", "2025-04-01"], ["0", "1000000"]
    read(tmp_path, table(Balance=["3", "3"], End_Date=ends, Total_Billed=billed), warnings)
    assert warnings == []
