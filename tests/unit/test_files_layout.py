import pytest

from models.errors import Invalid
from models.fund_row import RowError
from tests.unit.files_builders import FUNDS, HEADER, ROWS, as_csv, as_xlsx, at_rows, read, table


@pytest.mark.parametrize(
    "spelling",
    [
        "Prepaid Balance Fund: ID",
        "PrepaidBalanceFund: ID",
        "PrepaidBalanceFund.Id",
        "Fund: ID",
        "Fund.Id",
        " id ",
        "fund_id",
        "FUND ID",
    ],
)
def test_headers_may_be_spelled_in_mixed_ways(tmp_path, spelling):
    others = ["accountId", "funded_balance", "Fund.Balance", "FUNDING  PRICE", "startDate"]
    assert read(tmp_path, [[spelling, *others, "Prepaid Balance Fund: End Date"], *ROWS]) == FUNDS


def test_columns_may_come_in_any_order_among_unknown_ones(tmp_path):
    assert read(tmp_path, [["Note", *row[::-1]] for row in [HEADER, *ROWS]]) == FUNDS


def test_a_related_objects_column_is_never_the_funds(tmp_path):
    related = {
        "Product: ID": "p-1",
        "Rate Plan Charge: Created Date": "2020-01-01",
        "Prepaid Balance: Balance": "9",
        "Account: Balance": "8",
        "Account: ID": "invoice-owner",
        "Account: Currency": "eur",
    }
    [fund] = read(tmp_path, [[*related, *HEADER], [*related.values(), *ROWS[0]]])
    assert fund == FUNDS[0]._replace(product_id="p-1", currency="EUR")


def test_the_accounts_id_serves_when_the_fund_has_none(tmp_path):
    assert read(tmp_path, [["ID", "Account: ID", *HEADER[2:]], *ROWS]) == FUNDS


def test_missing_columns_are_named_with_the_headers_found(tmp_path):
    content = as_csv([["Funds, March"], ["Product: ID", *HEADER[1:-1]]], ";")
    with pytest.raises(Invalid, match=r"columns ID, End Date\..*row 2: 'Product: ID', 'Account"):
        read(tmp_path, content)


def test_two_columns_for_one_field_are_refused(tmp_path):
    with pytest.raises(Invalid, match="more than one Balance column"):
        read(tmp_path, [[*HEADER, "balance"]])


@pytest.mark.parametrize("save", [as_csv, as_xlsx])
@pytest.mark.parametrize("label", ["Total", "Grand Total:", "Gesamtergebnis", ""])
def test_titles_empty_rows_and_totals_are_not_funds(tmp_path, save, label):
    totals = [label, "", "2.460,0", "310.5", "2074.25"]
    rows = [["Funds; all"], ["ID", "77"], [], HEADER, ROWS[0], [], ROWS[1], totals, ["Run by Kim"]]
    warnings = []
    assert read(tmp_path, save(rows), warnings) == at_rows(5, 7)
    assert warnings == ["Left out as totals or notes, having no fund ID and no dates: rows 8, 9."]


def test_a_fund_without_dates_or_without_an_id_is_an_error_and_not_a_note(tmp_path):
    assert read(tmp_path, [HEADER, [*ROWS[0][:5], "", ""], ["", *ROWS[1][1:]]]) == [
        RowError(2, "Start Date", "", "is empty"),
        RowError(3, "ID", "", "is empty"),
    ]


def test_joined_files_may_repeat_their_header_but_not_change_it(tmp_path):
    assert read(tmp_path, [HEADER, ROWS[0], HEADER, ROWS[1]]) == at_rows(2, 4)
    with pytest.raises(Invalid, match=r"Row 3 .* second table"):
        read(tmp_path, [HEADER, ROWS[0], HEADER[::-1], ROWS[1][::-1]])


def test_a_row_shifted_by_an_unquoted_comma_is_an_error(tmp_path):
    error, fund = read(tmp_path, as_csv([HEADER, *ROWS]).replace("2400", "2,400"))
    assert (error.row, error.column, fund) == (2, "column 8", FUNDS[1])


def test_a_file_that_ends_in_the_middle_of_a_row_does_not_lose_the_rest_silently(tmp_path):
    content = as_csv(table(Priority=["100"], Currency=["EUR"])).removesuffix("0,EUR\n")
    [error] = read(tmp_path, content)
    assert error == RowError(2, "Priority", "10", "is where the file ends, in the middle of a row")


def test_a_line_break_in_a_cell_does_not_shift_row_numbers(tmp_path):
    funds = read(tmp_path, table(Product_Name=["Cafe\u0301\r\ncredits", " a\xa0b "]))
    assert [(fund.row, fund.product_name) for fund in funds] == [(2, "Café credits"), (3, "a b")]


def test_each_bad_row_gives_one_error_in_its_place(tmp_path):
    rows = table(Balance=["x", "1", "y", "2"], Priority=["?", "", "10", "?"])
    found = read(tmp_path, rows)
    assert [getattr(each, "column", None) for each in found] == [
        *("Balance", None, "Balance", "Priority")
    ]
    assert str(found[2]) == "Row 4, Balance: 'y' is not a number."
    assert (found[1].balance, found[1].priority) == (1, None)


@pytest.mark.parametrize(
    ("cell", "fund_id"),
    [("00012", "00012"), ("12e34", "12e34"), ("'-f1", "-f1"), ("'f", "'f"), ('="007"', "007")],
)
def test_ids_stay_text(tmp_path, cell, fund_id):
    assert read(tmp_path, table(ID=[cell]))[0].id == fund_id


@pytest.mark.parametrize(
    ("save", "cell"),
    [
        *((as_csv, cell) for cell in ("4.03E+31", "4,03E+031", "1234.0")),
        *((as_xlsx, cell) for cell in (4.03e31, 1234567890123456)),
    ],
)
def test_an_id_that_became_a_number_is_refused_with_that_cause(tmp_path, save, cell):
    [error] = read(tmp_path, save(table(Account_ID=[cell])))
    assert error.column == "Account ID"
    assert "a spreadsheet has turned into a number" in error.cause


def test_the_apostrophe_before_formula_like_text_is_taken_off(tmp_path):
    names = [f"{sign}plan" for sign in "=+-@;"]
    funds = read(tmp_path, table(Product_Name=[f"'{name}" for name in names]))
    assert [fund.product_name for fund in funds] == names


@pytest.mark.parametrize("timing", ["In Arrears", "in-arrears", "inArrears", "IN_ARREARS"])
def test_codes_are_normalised(tmp_path, timing):
    rows = table(Billing_Timing=[timing], Kind=["Currency"], Fund_Source_Type=["carry over"])
    [fund] = read(tmp_path, rows)
    assert (fund.kind, fund.source_type, fund.billing_timing) == (
        "currency",
        "CARRY_OVER",
        "IN_ARREARS",
    )


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("last_end", [True, False])
def test_rows_are_the_same_wherever_a_block_of_text_ends(tmp_path, monkeypatch, line_end, last_end):
    names = ["plain", f'two{line_end}"lines"', "plain", "plain", f"a,{line_end}{line_end}b"]
    content = as_csv(table(Product_Name=names), line_end=line_end)
    content = content if last_end else content.removesuffix(line_end)
    expected = list(enumerate(["plain", 'two "lines"', "plain", "plain", "a, b"], 2))
    for block_chars in range(1, 130):
        monkeypatch.setattr("worker.files.table._BLOCK_CHARS", block_chars)
        assert [(fund.row, fund.product_name) for fund in read(tmp_path, content)] == expected


@pytest.mark.parametrize("char", ["\u2028", "\x85", "\x0c"])
def test_only_a_line_end_ends_a_row(tmp_path, char):
    funds = read(tmp_path, as_csv(table(Note=[f"a{char}b", "c"])))
    assert [(type(fund).__name__, fund.row) for fund in funds] == [("FundRow", 2), ("FundRow", 3)]
