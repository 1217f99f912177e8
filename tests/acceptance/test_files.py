"""Files through the real commands."""

import csv
import io
from contextlib import closing
from datetime import date

import pytest
from python_calamine import CalamineWorkbook

from tests.harness import Site, fund
from tests.unit.files_builders import read

FOURTEEN_FIELDS = """\
ID,Account ID,Funded Balance,Balance,Funding Price,Consumption Amount,Charge Segment Number,\
Start Date,End Date,Created By ID,Created Date,Updated By ID,Updated Date,Priority
00042,007,1.234,0,7.00,7.00,1,2026-01-01,2026-02-01,\
'+1,2025-12-31T23:59:59Z,'@kim,2026-03-08T09:30:01Z,10
12345678901234567890123456789012,1e5,9999999999999.999999999,0.000000001,9999999999999.99,\
9999999999999.99,,2026-02-03,9999-12-31,"a,""b",2026-01-01T00:00:00Z,Zoë,2026-01-02T00:00:00Z,50
'=SUM(A1:A9),'-1,1200,400,1200.00,800.00,2147483647,2026-03-01,2026-04-01,\
';x,2026-11-01T08:30:00Z,''=y,2026-11-01T09:30:00Z,100
"""
HEADER = "ID,Account ID,Funded Balance,Balance,Funding Price,Start Date,End Date\n"


def rows_of(text):
    return list(csv.reader(io.StringIO(text)))


@pytest.mark.parametrize("name", ["funds.csv", "funds.xlsx"])
def test_an_export_imported_into_an_empty_store_exports_the_same(site, servers, tmp_path, name):
    site.load(*read(tmp_path, FOURTEEN_FIELDS))
    site.cli("export", name)
    with closing(Site(servers, tmp_path)) as empty:
        empty.configure(timezone="America/Denver")
        summary = empty.cli("import", name, "--json")
        assert (summary["created"], summary["warnings"]) == (3, [])
        exported = rows_of(empty.cli("export").stdout)
    assert [row[:14] for row in exported] == rows_of(FOURTEEN_FIELDS)


def test_flags_settle_an_ambiguous_file(site):
    content = HEADER.replace(",", ";") + "Úložiště;a;1.200;1.200;5;01/02/2026;01/03/2026\n"
    (site.folder / "in.csv").write_bytes(content.encode("cp1250"))
    flags = ("--encoding=cp1250", "--date-order=dmy", "--decimal=comma", "--end-date=inclusive")
    site.cli("import", "in.csv", *flags)
    assert site.balances() == {"Úložiště": 1200}
    assert site.sql("SELECT start_date, end_date FROM fund") == [
        (date(2026, 2, 1), date(2026, 3, 2))
    ]


def test_invalid_rows_stop_an_import_unless_they_are_skipped(site):
    balances = [5, *["few"] * 23]
    content = HEADER + "".join(
        f"f{n},a,9,{balance},9,2026-01-01,2026-02-01\n" for n, balance in enumerate(balances)
    )
    errors = [f"Row {row}, Balance: 'few' is not a number." for row in range(3, 26)]
    refusal = site.cli("import", "-", stdin=content, status=2).stderr.splitlines()
    assert refusal[1:22] == [*errors[:20], "… and 3 more invalid rows."]
    assert site.balances() == {}
    assert site.cli("import", "-", "--skip-invalid", "--json", stdin=content)["warnings"] == errors
    assert site.balances() == {"f0": 5}


def test_exports_result_files_and_standard_input_are_id_lists(site):
    ids = ["007", "12345678901234567890", "=f"]
    site.load(*map(fund, ids))

    def deplete(file, **how):
        process = site.cli("deplete", "--file", file, "--quantity", 1, "--no-wait", "--json", **how)
        site.drain()
        return process["processId"]

    site.cli("export", "funds.xlsx")
    process_id = deplete("funds.xlsx")
    site.cli("status", process_id, "-o", "results.csv")
    deplete("-", stdin=(site.folder / "results.csv").read_text())
    assert site.balances() == dict.fromkeys(ids, 98)


def test_export_filters_by_account_end_date_and_balance(site):
    site.load(
        fund("early", account_id="a"),
        fund("elsewhere", end="2026-03-01"),
        fund("empty", balance=0, end="2026-03-01", account_id="a"),
        fund("late", end="2026-03-02", account_id="a"),
        fund("low", balance="99.5", end="2026-03-01", account_id="a"),
    )

    def exported(*filters):
        return [row[0] for row in rows_of(site.cli("export", *filters).stdout)[1:]]

    ending = ("--end-from", "2026-03-01", "--end-to", "2026-03-01")
    assert exported("--account", "a", "--remaining", *ending) == ["low"]
    assert exported("--min-balance", 100) == ["early", "elsewhere", "late"]


def test_a_report_goes_to_a_workbook_with_number_cells(site):
    site.load(fund("f", balance="40.25"))
    site.deplete("f")
    written = site.cli("report", "--from", "2026-01-01", "--to", "2026-01-31", "r.xlsx", "--json")
    assert written == {"success": True, "file": "r.xlsx", "rowCount": 1}
    with CalamineWorkbook.from_path(site.folder / "r.xlsx") as book:
        assert book.get_sheet_by_index(0).to_python()[1:] == [["2026-01", "USD", 1, 0, 40.25]]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("old.xls", "must end in .csv, .xlsx or .jsonl"),
        ("absent/new.csv", "cannot be written: No such file"),
    ],
)
def test_a_refused_export_leaves_the_folder_as_it_was(site, name, cause):
    old = site.folder / "old.xls"
    old.write_text("old")
    assert cause in site.cli("export", name, status=2).stderr
    assert (list(site.folder.iterdir()), old.read_text()) == ([old], "old")


def test_an_export_in_zuoras_layout_is_depleted_to_the_cent_and_only_once(site):
    # Funded, balance, price, consumption amount, start, end; then the date and the revenue.
    cases = [
        ("1200,400,1200.00,800.00,2026-01-01,2026-02-01", "2026-01-31", "400.00"),
        ("1000,1000,99.99,0.00,2026-02-01,2026-03-01", "2026-02-28", "99.99"),
        ("500,125.5,20.00,14.98,2026-01-01,2026-02-01", "2026-01-31", "5.02"),
        ("3,2,100.00,33.33,2026-01-15,2026-04-15", "2026-04-14", "66.67"),
        ("19.5,0,39.00,39.00,2025-10-01,2026-01-01", "None", "None"),
        ("250,250,0.00,0.00,2026-01-01,2026-04-01", "2026-03-31", "0.00"),
        ("8,7,1.00,0.13,2026-03-01,2026-04-01", "2026-03-31", "0.87"),
        ("5000000,1234567.891,48000.00,36148.15,2026-01-01,2031-01-01", "2030-12-31", "11851.85"),
    ]
    names = HEADER.strip().replace("Price", "Price,Consumption Amount").split(",")
    header = ",".join(f"Prepaid Balance Fund: {name}" for name in [*names, "Updated Date"])
    ids = [f"{n:032x}" for n in range(len(cases))]
    rows = (
        f"{ids[n]},a{n // 3},{case[0]},2026-01-01T21:03:27-0800" for n, case in enumerate(cases)
    )
    funds = read(site.folder, "\n".join([header, *rows]))
    assert site.load(*funds).warnings == []

    results = site.deplete(*ids)

    assert [(str(r.on), str(r.recognized)) for r in results] == [case[1:] for case in cases]
    assert site.load(*funds).unchanged == 8
    assert {result.code for result in site.deplete(*ids)} == {"ZERO_BALANCE"}
