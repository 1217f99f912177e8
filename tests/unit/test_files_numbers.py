import re
from datetime import date
from decimal import Decimal

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from models.errors import Invalid
from models.fund_row import RowError, row_error
from tests.unit.files_builders import as_csv, as_xlsx, read, table
from worker.files.cells import Unreadable
from worker.files.numbers import MarkEvidence, read_number
from worker.files.residue import settled_balance

thorough = settings(max_examples=200)
figures = st.builds(
    lambda digits, places: Decimal(digits).scaleb(-places),
    st.integers(0, 10**4) | st.integers(0, 10**13 - 1),
    st.integers(0, 9),
)
styles = st.sampled_from([".", ".,", ". ", ".'", ",", ",.", ", ", ",\xa0", ",\u202f"])


def written(value, style):
    return f"{value:,f}".translate({ord("."): style[0], ord(","): style[1:]})


def funded(tmp_path, rows, separator=";", **options):
    return [str(fund.funded) for fund in read(tmp_path, as_csv(rows, separator), **options)]


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *((cell, "1234.5") for cell in ("1,234.5", "1.234,5", "1 234,5", "1\u202f234,50")),
        *((cell, "1234.5") for cell in ("1'234.5", "1.2345E+3", "1,2345e3", " +1234.5 ")),
        *((cell, "1234.5") for cell in ("$1,234.50", "1.234,50 €", "USD 1234.5", "R$ 1.234,5")),
        *((cell, "1234.5") for cell in ("1234.5EUR", "Fr. 1'234.50", "1 234,5 kr")),
        *((cell, "-5") for cell in ("-5", "'-5", "(5)", "($5.00)", "$(5)", "-$5", "5-", "\u22125")),
        ("12,34,567.5", "1234567.5"),
        ("1.234.567", "1234567"),
        ("0,125", "0.125"),
        (".5", "0.5"),
        ("$.50", "0.5"),
        *((cell, "0") for cell in (" $-   ", " -   ")),
        ("\uff11\uff12", "12"),
        ("17.969999999999999", "17.97"),
        ("1234567.1234567891", "1234567.1234567891"),
        ("9999999999999.999999999", "9999999999999.999999999"),
    ],
)
def test_a_figure_is_read_as_it_is_meant(tmp_path, cell, value):
    assert read(tmp_path, table(Funded_Balance=[cell]))[0].funded == Decimal(value)


@pytest.mark.parametrize(
    "cell",
    [
        *("NaN", "inf", "n/a", "-", ".", "about 12", "12k", "5%", "1,23,4", "1 2", "1_000", "2²"),
        *("--5", "(5", "1e9999", "50¢", "1.2.3", "1\n2", "2025-01-01", "12 MIO"),
    ],
)
def test_anything_else_is_an_error(tmp_path, cell):
    assert read(tmp_path, table(Balance=[cell])) == [
        RowError(2, "Balance", cell, "is not a number")
    ]


def test_a_cell_far_down_settles_the_whole_column(tmp_path):
    rows = table(Funded_Balance=["1.200"] * 1200 + ["7,5"])
    assert funded(tmp_path, rows) == ["1200"] * 1200 + ["7.5"]


def test_other_columns_settle_a_column_that_has_no_proof(tmp_path):
    assert funded(tmp_path, table(Funded_Balance=["1,200"], Balance=["0.5"])) == ["1200"]
    assert funded(tmp_path, table(Funded_Balance=["1,200"], Balance=["0,5"])) == ["1.200"]


def test_a_columns_own_proof_outranks_the_others_with_a_warning(tmp_path):
    warnings = []
    rows = table(Funded_Balance=["1,200", "2,5"], Balance=["0.5", "1"])
    assert funded(tmp_path, rows, warnings=warnings) == ["1.200", "2.5"]
    assert "other columns differ" in warnings[0]


def test_a_column_that_a_spreadsheet_regrouped_gets_a_warning(tmp_path):
    warnings = []
    read(tmp_path, table(Funded_Balance=["1.234.567"], Balance=["0.5"]), warnings)
    assert "Funded Balance was read with a decimal comma" in warnings[0]


def test_a_sheet_that_may_have_lost_decimal_points_gets_a_warning(tmp_path):
    warnings = []
    read(tmp_path, as_xlsx(table(Funded_Balance=[2500], Funding_Price=[9.99])), warnings)
    assert warnings == []
    read(tmp_path, as_xlsx(table(Funded_Balance=[2500], Funding_Price=["9.99"])), warnings)
    assert "'2500' (row 2, Funded Balance) is a number cell" in warnings[0]


def test_a_figure_that_became_a_date_cell_is_refused_with_that_cause(tmp_path):
    [error] = read(tmp_path, as_xlsx(table(Balance=[date(2025, 5, 12)])))
    assert "turned into a date" in error.cause


def test_commas_between_cells_do_not_prove_a_decimal_point(tmp_path):
    warnings = []
    slashes, dots = (
        table(Funded_Balance=["1.200"], Start_Date=[day]) for day in ("15/01/2025", "15.01.2025")
    )
    assert funded(tmp_path, slashes, ",", warnings=warnings) == ["1.200"]
    assert "--decimal comma" in warnings[0]
    with pytest.raises(Invalid, match="--decimal"):
        funded(tmp_path, dots, ",")


def test_three_decimals_in_a_clean_file_are_decimals(tmp_path):
    warnings = []
    rows = table(Funded_Balance=["1.234"])
    assert funded(tmp_path, rows, ",", warnings=warnings) == ["1.234"]
    assert warnings == []
    assert funded(tmp_path, rows, ";", warnings=warnings) == ["1.234"]
    assert "--decimal comma" in warnings[0]


@pytest.mark.parametrize(
    ("cell", "point", "comma"), [("1.234", "1.234", "1234"), ("1,234", "1234", "1.234")]
)
def test_an_ambiguous_mark_is_asked_for_and_the_answer_settles_it(tmp_path, cell, point, comma):
    rows = table(Funded_Balance=[cell], Start_Date=["15.01.2025"])
    with pytest.raises(Invalid, match=r"row 2, Funded Balance.*--decimal point\|comma"):
        funded(tmp_path, rows)
    assert funded(tmp_path, rows, decimal_mark="point") == [point]
    assert funded(tmp_path, rows, decimal_mark="comma") == [comma]


def test_a_column_with_both_marks_is_never_read_cell_by_cell(tmp_path):
    rows = table(Balance=["1.5", "2,5"])
    with pytest.raises(Invalid, match=r"row 2.*decimal point.*row 3.*decimal comma"):
        read(tmp_path, rows)
    error = read(tmp_path, rows, decimal_mark="point")[1]
    assert error.cause == "is not a number with a decimal point"


def test_a_priority_is_a_whole_number_or_its_name(tmp_path):
    cells = ["50.0", "High", "medium", "LOW", "10 (high)", "", "50.5", "50 (low)"]
    found = read(tmp_path, table(Priority=cells))
    assert [fund.priority for fund in found[:6]] == [50, 10, 50, 100, 10, None]
    assert [error.value for error in found[6:]] == cells[6:]


def test_a_figure_that_a_spreadsheet_may_have_shortened_gets_a_warning(tmp_path):
    warnings = []
    read(tmp_path, table(Funding_Price=["1.23457E+11"]), warnings)
    assert "rounded" in warnings[0]


@pytest.mark.parametrize(
    ("cell", "meant", "other"),
    [("5 €", "EUR", "USD"), ("$5", "USD", "EUR"), ("US$5", "USD", "CAD"), ("CHF 5", "CHF", "GBP")],
)
def test_a_sign_may_not_contradict_the_default_currency(tmp_path, cell, meant, other):
    rows = table(Funding_Price=[cell])
    assert read(tmp_path, rows, assumed_currency=meant)[0].price == 5
    with pytest.raises(Invalid, match=f"would be in {other}.*--currency"):
        read(tmp_path, rows, assumed_currency=other)
    named = table(Funding_Price=[cell], Currency=[meant])
    assert read(tmp_path, named, assumed_currency=other)[0].currency == meant


@pytest.mark.parametrize(
    ("cell", "value"),
    [(0.1 + 0.2, "0.3"), (48000000.00000001, "48000000"), (1234567.123456789, "1234567.123456789")],
)
def test_a_float_loses_its_noise_but_not_its_digits(cell, value):
    assert str(read_number("comma", cell)) == value


@thorough
@given(figures)
def test_a_number_cell_gives_back_the_figure_that_was_typed(value):
    assert read_number("point", float(value)) == value


@thorough
@given(st.lists(figures, min_size=1, max_size=4), styles)
def test_a_column_gives_back_its_figures_or_a_question(values, style):
    cells = [written(value, style) for value in values]
    evidence = MarkEvidence("Balance")
    evidence.add(range(len(cells)), cells)
    try:
        mark = evidence.mark([evidence], comma_separated=False, dates="local", warn=pytest.fail)
    except Invalid:
        mark = "point" if style[0] == "." else "comma"
        assert not evidence.proofs
    assert [read_number(mark, cell) for cell in cells] == values


@thorough
@given(st.text("0123456789.,' -+()$eE", max_size=10), st.sampled_from(["point", "comma"]))
@example("1e-13", "point")
@example("1e-9", "point")
def test_any_text_gives_an_error_or_a_figure_with_the_same_digits(text, mark):
    try:
        value = read_number(mark, text)
    except Unreadable:
        return
    typed = "".join(filter(str.isdigit, text.lower().partition("e")[0]))
    exponent = re.search(r"[eE]-(\d+)", text)
    if value == 0 and exponent and len(typed) + int(exponent[1]) >= 13:
        return  # so many decimals are a float's residue
    assert "".join(map(str, (value or Decimal()).as_tuple().digits)).strip("0") == typed.strip("0")


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("41.3699999999999974420461", "41.37"),
        ("0.2999999999999545", "0.3"),
        ("0,2999999999999545", "0.3"),
        ("-1.1368683772161603e-13", "0"),
        ("2.27373675443232E-13", "0"),
        ("2400.0000000000005", "2400"),
        (0.2999999999999545, "0.3"),
        (-1.1368683772161603e-13, "0"),
    ],
)
def test_what_binary_arithmetic_left_on_a_figure_is_removed(tmp_path, cell, value):
    assert read(tmp_path, as_xlsx(table(Balance=[cell])))[0].balance == Decimal(value)


@pytest.mark.parametrize("cell", ["0.0000000001", "1.0000000005", "33.333333333333336"])
def test_digits_that_may_be_meant_are_not_rounded_away(tmp_path, cell):
    [fund] = read(tmp_path, table(Balance=[cell]))
    assert row_error(fund).cause == "has more than 9 decimal places"


@thorough
@given(st.integers(1, 10**6), st.lists(st.integers(1, 10**5), max_size=30))
def test_a_balance_that_was_kept_in_floats_comes_back_to_the_cent(cents, uses):
    kept, left = cents / 100, cents
    for use in uses:
        use = min(use, left)
        kept, left = kept - use / 100, left - use
    balance = settled_balance(read_number("point", repr(kept)), Decimal(cents) / 100)
    assert balance == Decimal(left) / 100
