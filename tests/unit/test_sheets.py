import io
import zipfile
from datetime import date
from decimal import Decimal
from types import SimpleNamespace

import pytest
from python_calamine import CalamineWorkbook

from worker.files import sheets
from worker.files.sheets import Column, Sheet
from worker.files.xlsx_writing import encode_workbook

COLUMNS = Column("name", "Name"), Column("currency", "Currency"), Column("amount", "Amount", "sum")


def written(*rows):
    listed = [SimpleNamespace(name=n, currency=c, amount=Decimal(a)) for n, c, a in rows]

    def fill(book):
        Sheet(book, "List", "A title", ["A note"]).listing(COLUMNS, listed, "Nothing.")

    return io.BytesIO(b"".join(encode_workbook(fill)))


def cells(file, name="List"):
    file.seek(0)
    return CalamineWorkbook.from_filelike(file).get_sheet_by_name(name).to_python()


def test_a_sheet_has_a_title_frozen_headers_and_totals_in_each_currency_s_format():
    file = written(("a", "USD", "0.10"), ("b", "JPY", "5"), ("c", "USD", "0.20"))
    rows = cells(file)
    assert [row[0] for row in rows[:4]] == ["A title", "A note", "", "Name"]
    assert rows[-2:] == [["Total", "JPY", 5], ["Total", "USD", 0.3]]
    with zipfile.ZipFile(file) as archive:
        assert b'<pane ySplit="4"' in archive.read("xl/worksheets/sheet1.xml")
        styles = archive.read("xl/styles.xml")
    assert b"#,##0.00_);(#,##0.00)" in styles
    assert b"#,##0_);(#,##0)" in styles


@pytest.mark.parametrize(
    "text", ["=1+1", "{=A1}", "007", "http://x", "<r><t>x</t></r>", "<r>&</r>"]
)
def test_text_stays_as_it_is(text):
    assert cells(written((text, "USD", 1)))[4][0] == text


def test_what_a_cell_cannot_hold_is_written_as_text():
    row = cells(written((date(1, 1, 1), "USD", "99999999999999.99")))[4]
    assert row == ["0001-01-01", "USD", "99999999999999.99"]


def test_a_list_too_long_for_one_sheet_goes_on_in_the_next(monkeypatch):
    monkeypatch.setattr(sheets, "MAX_LIST_ROWS", 2)
    file = written(*((name, "USD", 1) for name in "abc"))
    assert [row[0][:9] for row in cells(file)[4:]] == ["a", "b", "Continued"]
    assert cells(file, "List 2")[4:] == [["c", "USD", 1], ["", "", ""], ["Total", "USD", 3]]
