import itertools
import tempfile
import zipfile
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
from python_calamine import CalamineWorkbook

from models.errors import Invalid, OverLimit
from models.fund_row import HEADERS
from tests.unit.files_builders import FUNDS
from worker.files import xlsx_writing
from worker.files.funds import read_funds
from worker.files.writing import encode_table, format_of, write_table

MOMENT = datetime(2025, 3, 1, 10, 0, 5, tzinfo=timezone(timedelta(hours=2)))
CELLS = ["=1+1", -3, True, Decimal("-1E-9"), Decimal("4.50"), date(2025, 3, 1), MOMENT, None]
NAMES = list("abcdefgh")


def test_csv_guards_text_and_leaves_figures_plain():
    assert b"".join(encode_table(NAMES, [CELLS], "csv")) == (
        b"a,b,c,d,e,f,g,h\n'=1+1,-3,true,-0.000000001,4.50,2025-03-01,2025-03-01T08:00:05Z,\n"
    )


def test_csv_quotes_every_kind_of_line_break():
    assert b"".join(encode_table(["a"], [["x\ry"], ["x\ny"]], "csv")) == b'a\n"x\ry"\n"x\ny"\n'


def test_json_lines_have_exact_numbers():
    assert b"".join(encode_table(NAMES, [CELLS], "jsonl")) == (
        b'{"a":"=1+1","b":-3,"c":true,"d":-0.000000001,"e":4.50,"f":"2025-03-01",'
        b'"g":"2025-03-01T08:00:05Z","h":null}\n'
    )


def test_xlsx_has_real_cells_and_no_formula(tmp_path):
    path = tmp_path / "out.xlsx"
    write_table(path, [*NAMES, "i"], [[*CELLS, Decimal("1234567890123.456")]])
    _, row = CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()
    in_utc = MOMENT.astimezone(UTC).replace(tzinfo=None)
    assert row == ["=1+1", -3, True, -1e-9, 4.5, date(2025, 3, 1), in_utc, "", "1234567890123.456"]
    with zipfile.ZipFile(path) as archive:
        assert b"<f>" not in archive.read("xl/worksheets/sheet1.xml")


@pytest.mark.parametrize("format", ["csv", "xlsx", "jsonl"])
@pytest.mark.parametrize(
    "changes",
    [
        [{"funded": Decimal("1.234"), "balance": Decimal(0), "price": Decimal(7)}],
        [
            {"funded": Decimal(text)}
            for text in (
                *("9999999999999.999999999", "1234567.891", "0.000000001", "99.99"),
                *("1000000.000000001", "123456.123456789", "9999999999999"),
            )
        ],
        [{"created_at": MOMENT + timedelta(seconds=7919 * n)} for n in range(600)],
        [{"updated_at": datetime(year, 1, 1, tzinfo=UTC)} for year in (1900, 2025)],
        [{"start_date": date(1900, 1, 1), "end_date": date.max}],
        [
            {"id": text, "product_name": text}
            for text in (
                *("=A1", "+1", "-1", "@x", ";x", "'x", "'=x", "''-x", "'", '="x"', "007", "1e5"),
                *('a,"b";c', "日本語", "_x0041_", "<r>x</r>", "Total", "TRUE", "http://x"),
            )
        ],
    ],
    ids=["three decimals", "long figures", "times", "midnights", "far dates", "text"],
)
def test_an_export_reads_back_the_same_in_any_business_zone(tmp_path, format, changes):
    first = 1 if format == "jsonl" else 2
    funds = [FUNDS[0]._replace(row=row, **each) for row, each in enumerate(changes, first)]
    rows = [[getattr(fund, field) for field in HEADERS] for fund in funds]
    path = tmp_path / f"export.{format}"
    assert write_table(path, list(HEADERS.values()), rows) == len(funds)
    assert list(read_funds(path, timezone=ZoneInfo("America/Denver"), warn=pytest.fail)) == funds


@pytest.mark.parametrize("format", ["csv", "jsonl"])
def test_text_formats_start_before_the_rows_end(format):
    assert next(encode_table(["a"], itertools.repeat(["endless"]), format)).count(b"endless") > 1


def test_xlsx_past_the_row_limit_is_refused_before_its_first_chunk(tmp_path, monkeypatch):
    monkeypatch.setattr(xlsx_writing, "_MAX_SHEET_ROWS", 3)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert b"".join(encode_table(["a"], [[1]] * 2, "xlsx")).startswith(b"PK")
    with pytest.raises(OverLimit, match="Use CSV"):
        next(encode_table(["a"], [[1]] * 3, "xlsx"))
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("format", ["csv", "xlsx", "jsonl"])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, format):
    def rows():
        yield from [["x" * 100]] * 1000
        raise KeyboardInterrupt

    path = tmp_path / f"out.{format}"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_table(path, ["a"], rows())
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


def test_a_replaced_file_keeps_its_permissions_and_its_links(tmp_path):
    path, link = tmp_path / "out.csv", tmp_path / "latest.csv"
    path.touch(0o600)
    link.symlink_to(path)
    write_table(link, ["a"], [[1]])
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("a\n1\n", 0o600)


@pytest.mark.parametrize("name", ["absent/out.csv", "folder.csv"])
def test_an_unwritable_place_is_refused(tmp_path, name):
    (tmp_path / "folder.csv").mkdir()
    with pytest.raises(Invalid, match="cannot be written"):
        write_table(tmp_path / name, ["a"], [])


def test_the_extension_sets_the_format():
    assert format_of(Path("Funds.XLSX")) == "xlsx"
    with pytest.raises(Invalid, match=r"\.csv, \.xlsx or \.jsonl"):
        format_of(Path("funds.xls"))
