import csv
import io
from datetime import date
from decimal import Decimal

import pytest

from models.errors import Invalid, OverLimit
from tasks.books.journal import Line
from worker.files.journal_layouts import LAYOUTS, encode_layout


def pair(amount, currency="USD", text="2400"):
    amount, head = Decimal(amount), (f"FS-202606-{currency}-AAAAAAA", date(2026, 6, 30))
    return [
        Line(*head, text, currency, amount, Decimal(0), "Breakage, 2026-06", text),
        Line(*head, "4900", currency, Decimal(0), amount, "Breakage, 2026-06", text),
    ]


def read_back(layout, lines, tax_rate="No VAT"):
    text = b"".join(encode_layout(layout, tax_rate, lines)).decode()
    return list(csv.DictReader(io.StringIO(text)))


def total(rows, column):
    return sum(Decimal(row[column] or 0) for row in rows)


def test_netsuite_gets_each_journal_under_one_external_id():
    rows = read_back("netsuite", pair("1234.50") + pair("7.250", "KWD"))
    header = "External ID,Date,Subsidiary,Currency,Memo,Account,Debit,Credit,Line Memo"
    assert ",".join(rows[0]) == header
    assert total(rows, "Debit") == total(rows, "Credit") == Decimal("1241.75")
    assert (rows[2]["Date"], rows[2]["Debit"], rows[2]["Credit"]) == ("06/30/2026", "7.25", "")
    assert len({(row["External ID"], row["Memo"]) for row in rows}) == 2


def test_a_xero_credit_is_a_negative_number():
    rows = read_back("xero", pair("1234.50"))
    assert ",".join(rows[0]) == "*Narration,*Date,Description,*AccountCode,*TaxRate,*Amount"
    assert [row["*Amount"] for row in rows] == ["1234.50", "-1234.50"]
    assert total(rows, "*Amount") == 0
    assert {(row["*Date"], row["*TaxRate"]) for row in rows} == {("30 Jun 2026", "No VAT")}


def test_quickbooks_gets_debits_and_credits_that_balance():
    rows = read_back("quickbooks", pair("1234.50") + pair("300", "JPY"))
    header = "*JournalNo,*JournalDate,*AccountName,*Debits,*Credits,Description,Currency"
    assert ",".join(rows[0]) == header
    assert total(rows, "*Debits") == total(rows, "*Credits") == Decimal("1534.50")


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("text", ["=1+1", "@x", '-2,"3"', "+4"])
def test_users_text_stays_text(layout, text):
    row, _ = read_back(layout, pair(1, text=text), tax_rate=text)
    assert f"'{text}" in row.values()
    assert not any(cell.startswith(tuple("=@+-")) for cell in row.values())


@pytest.mark.parametrize(
    ("layout", "fits", "too_much", "cause"),
    [
        ("netsuite", pair("9999999999.99"), pair("10000000000"), "10 digits"),
        ("netsuite", pair("1.230", "KWD"), pair("1.234", "KWD"), "KWD 1.234"),
        ("netsuite", pair(1) * 5000, pair(1) * 5001, "10,000 lines"),
        ("xero", pair(1) * 150, pair(1) * 151, "300 lines"),
        ("xero", pair(1), pair(1) + pair(1, "EUR"), "--currency"),
    ],
)
def test_a_layout_refuses_what_it_cannot_hold(layout, fits, too_much, cause):
    assert len(read_back(layout, fits)) == len(fits)
    with pytest.raises((Invalid, OverLimit), match=cause):
        encode_layout(layout, "No VAT", too_much)
