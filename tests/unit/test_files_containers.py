import csv
import gzip
import io
import os
import subprocess
import sys
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from models.errors import Invalid
from models.fund_row import RowError
from tests.unit.files_builders import (
    FUNDS,
    HEADER,
    ROWS,
    as_csv,
    as_xlsx,
    at_rows,
    read,
    saved,
    table,
    zipped,
)
from worker.files.funds import read_funds

TABLE = [HEADER, *ROWS]
CLEAN = as_csv(TABLE)


def read_path(path):
    return list(read_funds(path, timezone=ZoneInfo("UTC"), warn=pytest.fail))


FORMS = {
    "plain": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": as_csv(TABLE, "\t", "\r\n").encode("utf-16"),
    "utf-16-le without a mark": CLEAN.encode("utf-16-le"),
    "utf-16-be without a mark": CLEAN.encode("utf-16-be"),
    "crlf": as_csv(TABLE, line_end="\r\n"),
    "cr": as_csv(TABLE, line_end="\r"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 1),
    "no final line end": CLEAN.rstrip(),
    "semicolons": as_csv(TABLE, ";"),
    "tabs": as_csv(TABLE, "\t"),
    "bars": as_csv(TABLE, "|"),
    "sep line": "sep=;\r\n" + as_csv(TABLE, ";"),
    "quoted, spaced": as_csv(TABLE, quoting=csv.QUOTE_ALL).replace(",", ", "),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separators below the header": as_csv([HEADER, *([*row, ""] for row in ROWS)]),
    "empty rows at the end": CLEAN + ",,,,,,\n  \n\n",
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped({"out/funds.csv": CLEAN, "__MACOSX/out/._funds.csv": "x"}),
    "xlsx": as_xlsx(TABLE),
    "zipped xlsx": zipped({"funds.xlsx": as_xlsx(TABLE)}),
    "xlsx among other sheets": as_xlsx([["Read me"]], [], TABLE, TABLE, hidden=[3]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_way_of_saving_gives_the_same_funds(tmp_path, form):
    warnings = []
    assert read(tmp_path, FORMS[form], warnings) == FUNDS
    assert warnings == []


def test_standard_input_may_be_a_compressed_stream(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(FORMS["gzip"])))
    assert read_path(Path("-")) == FUNDS


def test_a_closed_standard_input_is_refused(monkeypatch):
    monkeypatch.setattr(sys, "stdin", None)
    with pytest.raises(Invalid, match="Standard input is closed"):
        read_path(Path("-"))


def test_a_pipe_is_read_like_a_file():
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb"):
        with os.fdopen(writing, "wb") as pipe:
            pipe.write(CLEAN.encode())
        assert read_path(Path(f"/dev/fd/{reading}")) == FUNDS


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1252", "Crédits prépayés à 5 €"),
        ("cp1251", "Предоплаченные минуты для корпоративных клиентов"),
        ("cp932", "ストレージ容量"),
    ],
)
def test_a_recognisable_code_page_is_read_and_named(tmp_path, encoding, name):
    warnings = []
    [fund] = read(tmp_path, as_csv(table(Product_Name=[name])).encode(encoding), warnings)
    assert fund.product_name == name
    assert f"read as {encoding}" in warnings[0]


@pytest.mark.parametrize(("encoding", "name"), [("cp1250", "Úložiště"), ("gbk", "存储空间")])
def test_an_uncertain_code_page_is_asked_for_and_the_answer_settles_it(tmp_path, encoding, name):
    content = as_csv(table(Product_Name=[name])).encode(encoding)
    with pytest.raises(Invalid, match=f"line 2.*--encoding.*{name}"):
        read(tmp_path, content)
    assert read(tmp_path, content, encoding=encoding)[0].product_name == name


def test_a_stray_byte_does_not_turn_utf8_into_a_code_page(tmp_path):
    content = as_csv(table(Product_Name=["Crédit été", "Caf?"])).encode().replace(b"?", b"\xe9")
    with pytest.raises(Invalid, match="UTF-8 in part, but not at line 3"):
        read(tmp_path, content)


@pytest.mark.parametrize("encoding", ["klingon", "hex"])
def test_an_unknown_encoding_is_refused(tmp_path, encoding):
    with pytest.raises(Invalid, match="not a text encoding"):
        read(tmp_path, CLEAN, encoding=encoding)


REFUSALS = {
    "is empty": b"",
    "damaged or incomplete archive": FORMS["gzip"][:-12],
    "incomplete archive": FORMS["xlsx"][:300],
    "damaged XLSX": zipped({"xl/workbook.xml": "<workbook"}),
    "is a damaged XLSX workbook": FORMS["xlsx"][:-3] + b"\x7f\0\0",
    "ODS or XLSB": zipped({"mimetype": "", "content.xml": ""}),
    "zip archive of 2 files": zipped({"a.csv": CLEAN, "b.csv": CLEAN}),
    "XLS workbook or has a password": b"\xd0\xcf\x11\xe0" + bytes(100),
    "neither text nor XLSX": bytes(range(256)),
    "more than one sheet: 'Sheet1', 'Sheet2'": as_xlsx(TABLE, TABLE),
    "Row 2 .* quote that is unclosed": CLEAN.replace("a-1", '"a-1'),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_a_file_that_cannot_be_read_is_refused_with_its_cause(tmp_path, cause):
    with pytest.raises(Invalid, match=cause):
        read(tmp_path, REFUSALS[cause])


@pytest.mark.parametrize(("name", "cause"), [("absent.csv", "No such file"), ("", "directory")])
def test_a_path_that_is_no_file_is_refused(tmp_path, name, cause):
    with pytest.raises(Invalid, match=cause):
        read_path(tmp_path / name)


@pytest.mark.parametrize("date_1904", [False, True])
def test_a_workbook_gives_its_number_and_date_cells(tmp_path, date_1904):
    rows = table(
        ID=[100234],
        Funded_Balance=[17.969999999999999],
        Balance=[1.234],
        Start_Date=[date(2025, 3, 2)],
        Created_Date=[datetime.fromisoformat("2025-03-02T09:10:11")],
        Priority=[50],
    )
    [fund] = read(tmp_path, as_xlsx(rows, date_1904=date_1904), zone="Asia/Tokyo")
    assert (fund.id, fund.funded, fund.balance) == ("100234", Decimal("17.97"), Decimal("1.234"))
    assert (fund.start_date, fund.priority) == (date(2025, 3, 2), 50)
    assert fund.created_at == datetime(2025, 3, 2, 0, 10, 11, tzinfo=UTC)


def test_a_table_away_from_the_corner_keeps_the_sheets_row_numbers(tmp_path):
    assert read(tmp_path, as_xlsx(TABLE, corner=(3, 2))) == at_rows(5, 6)


def test_an_error_cell_in_an_optional_column_is_not_taken_for_an_empty_one(tmp_path):
    content = as_xlsx(table(Currency=["EUR", "#N/A"]), corner=(1, 1))
    fund, error = read(tmp_path, content)
    assert fund.currency == "EUR"
    assert error == RowError(4, "Currency", "#N/A", "is a spreadsheet error")
    assert error.fund_id == "f-1"


def test_progress_only_rises_and_ends_at_its_total(tmp_path):
    calls = []
    rows = table(ID=[f"f-{n}" for n in range(12_000)])
    funds = read(tmp_path, rows, progress=lambda *call: calls.append(call))
    assert [(fund.row, fund.id) for fund in funds] == [(n + 2, f"f-{n}") for n in range(12_000)]
    assert calls == sorted(calls)
    assert len(set(calls)) > 6
    assert calls[-1][0] == calls[-1][1]


def test_csv_use_loads_no_spreadsheet_library(tmp_path):
    script = (
        "import sys, pathlib, zoneinfo; from worker.files import funds, ids, writing;"
        "path = pathlib.Path(sys.argv[1]); list(ids.read_ids(path));"
        "list(funds.read_funds(path, timezone=zoneinfo.ZoneInfo('UTC'), warn=print));"
        "list(writing.encode_table(['a'], [[1]], 'csv'));"
        "print(sys.modules.keys() & {'python_calamine', 'xlsxwriter', 'charset_normalizer'})"
    )
    command = [sys.executable, "-c", script, saved(tmp_path, CLEAN)]
    assert subprocess.check_output(command, text=True) == "set()\n"
