from datetime import UTC, date, datetime
from decimal import Decimal

import pytest

from models.fund_row import row_error, row_errors
from tests.unit.files_builders import FUNDS

FIGURES = ("-1", "NaN", "sNaN", "Infinity", "1E+13", "1E-10", "1E+200")
FAULTS = [
    *((name, Decimal(each)) for name in ("balance", "price", "expired") for each in FIGURES),
    *((name, each) for name in ("id", "org") for each in ("", " ", "a\0", "a\ud800", "a" * 129)),
    ("account_name", "a" * 256),
    ("balance", Decimal(2401)),
    ("consumption_amount", Decimal("NaN")),
    ("start_date", date(1899, 12, 31)),
    ("end_date", FUNDS[0].start_date),
    *(("updated_at", datetime(year, 1, 1, tzinfo=UTC)) for year in (1899, 9999)),
    *(("priority", each) for each in (0, 2**31)),
    ("charge_segment_number", -1),
    *((name, "other") for name in ("currency", "kind", "billing_timing")),
]


@pytest.mark.parametrize(("name", "value"), FAULTS, ids=lambda each: ascii(each)[:20])
def test_checking_rows_together_finds_what_checking_each_does(name, value):
    faulty = FUNDS[0]._replace(**{name: value})
    error = row_error(faulty)
    assert error.value == str(value)
    assert row_errors([faulty]) == [error]
    assert row_errors([FUNDS[0], faulty, FUNDS[1]]) == [None, error, None]


def test_unusual_values_that_can_be_stored_pass_either_way():
    unusual = FUNDS[0]._replace(price=Decimal("1.50000000000"), account_name="a\xa0b", priority=1)
    assert row_errors([unusual, FUNDS[1]]) == [row_error(unusual), None] == [None, None]
    assert row_errors([]) == []
