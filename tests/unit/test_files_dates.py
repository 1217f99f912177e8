from datetime import UTC, date, datetime, timedelta, timezone

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from models.errors import Invalid
from tests.unit.files_builders import as_xlsx, read, table
from worker.files.cells import Unreadable
from worker.files.date_cells import read_date, read_moment
from worker.files.date_order import OrderEvidence

thorough = settings(max_examples=200)
days = st.dates(date(1970, 1, 1), date(2069, 12, 31))
FORMS = [
    *("%Y-%m-%d", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y", "%m-%d-%Y", "%Y/%m/%d"),
    *("%Y%m%d", "%d %b %Y", "%B %d, %Y", "%d-%b-%y", "%m/%d/%y", "%d/%m/%y", "%d.%m.%y"),
]


@pytest.mark.parametrize(
    "cell",
    [
        *("2025-03-14", "03/14/2025", "3/14/25", "14/03/2025", "14.03.2025", "14-03-2025"),
        *("2025/03/14", "2025/3/14", "20250314", "14 Mar 2025", "14-MAR-25", "March 14, 2025"),
        *("Friday, March 14th, 2025", "2025年3月14日", "45730", "45730.0", " 2025-03-14 "),
        *("14. Mrz 25", "Freitag, 14. März 2025", "14-mars-25", "vendredi 14 mars 2025"),
        *("2025-03-14T00:00:00-08:00", "3/14/2025 12:00 AM", "2025-03-13T15:00:00Z"),
    ],
)
def test_a_date_is_read_as_it_is_meant(tmp_path, cell):
    [fund] = read(tmp_path, table(Start_Date=[cell]), zone="Asia/Tokyo")
    assert fund.start_date == date(2025, 3, 14)


@pytest.mark.parametrize(
    "cell",
    [
        *("2025-03-14T01:30:00-08:00", "2025-03-14T19:30:00+1000", "2025-03-14T09:30:00Z"),
        *("2025-03-14 15:00:00+05:30", "2025-03-14 09:30:00 UTC", "2025-03-14 10:30:00+01"),
        *("2025-03-14T18:30:00", "3/14/2025 6:30 PM", "14.03.2025 18:30", "45730.7708333333"),
        *("03/14/2025 01:30:00.000 -0800", "Mar 14, 2025, 11:30 GMT+2"),
    ],
)
def test_a_time_is_at_its_offset_or_else_in_the_business_zone(tmp_path, cell):
    [fund] = read(tmp_path, table(Updated_Date=[cell]), zone="Asia/Tokyo")
    assert fund.updated_at == datetime(2025, 3, 14, 9, 30, tzinfo=UTC)


@pytest.mark.parametrize(
    "cell",
    [
        *("2025-02-30", "31/31/2025", "2025", "March 2025", "Mar-25", "soon", "####", "0"),
        *("2025-03-14 25:00", "14 Foo 2025", "2025-W11-5"),
        "2025-02-30T10:00:00Z",
    ],
)
def test_anything_else_is_an_error(tmp_path, cell):
    [error] = read(tmp_path, table(End_Date=[cell]))
    assert (error.column, error.value, error.cause) == ("End Date", cell, "is not a date")


@pytest.mark.parametrize(
    "names",
    [
        "January February March April May June July August September October November December",
        "Januar Februar März April Mai Juni Juli August September Oktober November Dezember",
        "Jan Feb Mrz Apr Mai Jun Jul Aug Sep Okt Nov Dez",
        "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
        "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
    ],
)
def test_months_may_be_named_in_english_german_or_french(names):
    found = [read_date("mdy", UTC, f"2 {name} 2025") for name in names.split()]
    assert found == [date(2025, month, 2) for month in range(1, 13)]


def test_a_time_of_day_is_not_dropped_from_a_date(tmp_path):
    rows = table(End_Date=["2025-03-31 23:59:59", "2025-03-31T16:00:00Z"])
    last_moment, afternoon = read(tmp_path, rows)
    assert "--end-date inclusive" in last_moment.cause
    assert "has a time of day" in afternoon.cause
    fund, error = read(tmp_path, rows, end_date_inclusive=True)
    assert (fund.end_date, error) == (date(2025, 4, 1), afternoon)


@pytest.mark.parametrize("cell", ["01/03/2025", "01-03-2025"])
def test_an_ambiguous_order_is_asked_for_and_the_answer_settles_it(tmp_path, cell):
    rows = table(Start_Date=[cell])
    with pytest.raises(Invalid, match=r"row 2, Start Date.*--date-order dmy\|mdy"):
        read(tmp_path, rows)
    assert read(tmp_path, rows, date_order="dmy")[0].start_date == date(2025, 3, 1)
    assert read(tmp_path, rows, date_order="mdy")[0].start_date == date(2025, 1, 3)


@pytest.mark.parametrize(("cell", "month"), [("01.03.2025", 3), ("01/01/2025", 1)])
def test_dotted_dates_and_dates_alike_in_both_orders_need_no_flag(tmp_path, cell, month):
    assert read(tmp_path, table(Start_Date=[cell]))[0].start_date == date(2025, month, 1)


def test_one_cell_in_any_date_column_settles_the_whole_file(tmp_path):
    rows = table(Start_Date=["02/01/2025"] * 601, Updated_Date=[""] * 600 + ["02/20/2025 10:00"])
    assert {fund.start_date for fund in read(tmp_path, rows)} == {date(2025, 2, 1)}


def test_a_file_with_both_orders_is_never_read_cell_by_cell(tmp_path):
    rows = table(Start_Date=["20/01/2025", "01/20/2025"])
    with pytest.raises(Invalid, match=r"row 2.*day first.*row 3.*month first"):
        read(tmp_path, rows)
    assert read(tmp_path, rows, date_order="dmy")[1].cause == "is not a date with the day first"


def test_a_short_year_that_could_come_first_is_asked_about(tmp_path):
    rows = table(Start_Date=["25/03/01"])
    with pytest.raises(Invalid, match="the day, the month or the year"):
        read(tmp_path, rows)


def test_a_sheet_whose_dates_were_swapped_wherever_possible_is_refused(tmp_path):
    rows = table(Start_Date=[date(2025, 1, 3), "20/03/2025"])
    with pytest.raises(Invalid, match="swapped day and month"):
        read(tmp_path, as_xlsx(rows))


def test_firsts_of_months_that_were_all_swapped_get_a_warning(tmp_path):
    warnings = []
    read(tmp_path, table(Start_Date=["01/01/2025"], End_Date=["2026-01-01"]), warnings)
    assert warnings == []
    rows = table(Start_Date=[date(2025, 1, 3)], End_Date=[date(2025, 1, 4)])
    read(tmp_path, as_xlsx(rows), warnings)
    assert "day and month have changed places" in warnings[0]


def test_end_dates_that_look_inclusive_get_a_warning_and_the_flag_moves_them(tmp_path):
    rows = table(End_Date=["2025-03-31", "9999-12-31"])
    warnings = []
    assert read(tmp_path, rows, warnings)[0].end_date == date(2025, 3, 31)
    funds = read(tmp_path, rows, warnings, end_date_inclusive=True)
    assert [fund.end_date for fund in funds] == [date(2025, 4, 1), date.max]
    [warning] = warnings
    assert "--end-date inclusive" in warning


def test_the_flag_on_exclusive_end_dates_gets_a_warning(tmp_path):
    warnings = []
    read(tmp_path, table(End_Date=["2025-04-01"]), warnings, end_date_inclusive=True)
    assert "look exclusive" in warnings[0]


@thorough
@given(st.lists(days, min_size=1, max_size=3), st.sampled_from(FORMS))
def test_a_column_gives_back_its_dates_or_a_question(values, form):
    cells = [value.strftime(form) for value in values]
    evidence = OrderEvidence()
    evidence.add("Start Date", range(len(cells)), cells)
    try:
        order = evidence.order(None)
    except Invalid:
        order = {"%d": "dmy", "%m": "mdy"}[form[:2]]
    assert [read_date(order, UTC, cell) for cell in cells] == values


@thorough
@given(
    days,
    st.integers(0, 86_399),
    st.integers(-48, 56),
    st.sampled_from(["%Y-%m-%dT%H:%M:%S%z", "%d/%m/%Y %I:%M:%S %p %z", "%d %b %Y %H:%M:%S%z"]),
)
def test_a_time_gives_back_its_instant(day, seconds, quarter_hours, form):
    zone = timezone(timedelta(minutes=15 * quarter_hours))
    moment = datetime(day.year, day.month, day.day, tzinfo=zone) + timedelta(seconds=seconds)
    assert read_moment("dmy", UTC, UTC, moment.strftime(form)) == moment


@thorough
@given(st.integers(0, 40), st.integers(0, 40), st.integers(1900, 2200))
def test_an_impossible_day_is_an_error_and_never_a_nearby_one(day, month, year):
    try:
        found = read_date("dmy", UTC, f"{day}/{month}/{year}")
    except Unreadable:
        return
    assert (found.day, found.month, found.year) == (day, month, year)


@pytest.mark.parametrize(
    "cell",
    [
        *("2025-01-14 01:30:00 PST", "01/14/2025 4:30 AM EST", "2025-01-14 10:30 (CET)"),
        *("2025-01-14 01:30:00.000 America/Los_Angeles", "Tue Jan 14 01:30:00 PST 2025"),
        *("2025-01-14T10:30:00+01:00[Europe/Paris]", "2025-01-14 04:30 ET", "2025-01-14 17:30 CST"),
    ],
)
def test_a_zone_may_be_named(tmp_path, cell):
    [fund] = read(tmp_path, table(Updated_Date=[cell]), zone="Asia/Shanghai")
    assert fund.updated_at == datetime(2025, 1, 14, 9, 30, tzinfo=UTC)


@pytest.mark.parametrize(
    ("cell", "day"),
    [
        ("2025-03-14T02:10:00Z", 13),
        ("2025-03-14T02:10:00", 14),
        ("2025-03-14 22:30 PDT", 15),
        ("3/14/2025 4:05 PM", 14),
        ("45730.6", 14),
    ],
)
def test_a_time_of_day_is_refused_until_the_flag_takes_its_day_in_the_zone(tmp_path, cell, day):
    rows, zone = table(Start_Date=[cell, "2025-03-14T00:00:00Z"]), "America/Toronto"
    error, midnight = read(tmp_path, rows, zone=zone)
    assert "--ignore-times takes the day in America/Toronto" in error.cause
    fund, unmoved = read(tmp_path, rows, zone=zone, ignore_times=True)
    assert (fund.start_date, unmoved) == (date(2025, 3, day), midnight)


def test_a_zone_name_with_several_meanings_is_not_guessed(tmp_path):
    [error] = read(tmp_path, table(End_Date=["2025-04-01 02:00 IST"]), ignore_times=True)
    assert "give an offset" in error.cause


@pytest.mark.parametrize("day", ["2025-06-17", "2025-01-07", "2025-02-28", "2025-01-01"])
def test_funds_of_one_day_get_no_false_advice(tmp_path, day):
    warnings = []
    rows = table(Start_Date=[day], End_Date=[day])
    [fund] = read(tmp_path, rows, warnings, end_date_inclusive=True)
    assert (fund.end_date - fund.start_date, warnings) == (timedelta(days=1), [])


@pytest.mark.parametrize("ending", ["", ".250 UTC", "Z", "-0800"])
def test_a_time_is_the_same_whether_or_not_its_whole_column_is_alike(tmp_path, ending):
    cell = f"2025-11-02 01:30:00{ending}"
    [alone] = read(tmp_path, table(Updated_Date=[cell]), zone="America/New_York")
    mixed, _ = read(tmp_path, table(Updated_Date=[cell, "3 Nov 2025"]), zone="America/New_York")
    assert alone.updated_at.isoformat() == mixed.updated_at.isoformat()
