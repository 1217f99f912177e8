"""The books on the command line."""

import csv
import io
from decimal import Decimal

import pytest
from python_calamine import CalamineWorkbook

from tests.acceptance.test_later_months import JANUARY, Desk
from tests.harness import ROOT

QUARTER = "--from", "2025-01-01", "--to", "2025-03-31"
FIGURES = "opening", "funded", "used", "breakage", "voided", "adjusted", "closing"


@pytest.fixture
def desk(site):
    return Desk(site)


@pytest.fixture
def quarter(desk):
    """The example funds, expired and closed through March."""
    desk.cli("import", ROOT / "docs/example-funds.csv")
    desk.expiry = desk.run("expire", "--through", "2025-03-31", "--yes")
    closed = desk.cli("period", "close", "--through", "2025-03-31", "--yes", "--json")
    assert closed["closedThrough"] == "2025-03-31"
    return desk


def rolled(desk, *days):
    rows = desk.cli("rollforward", *days, "--json")["rows"]
    return {row["currency"]: [row[name] for name in FIGURES] for row in rows}


def sheets(path):
    with CalamineWorkbook.from_path(path) as book:
        return {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}


def test_the_worked_figures_of_the_example(quarter):
    first = rolled(quarter, *QUARTER)
    assert first["USD"] == [0, 2400, 1708, 692, 0, 0, 0]
    assert first["EUR"] == [0, 250, Decimal("166.67"), Decimal("83.33"), 0, 0, 0]

    quarter.run("reverse", quarter.expiry.id, "--fund", "F-1003", "--reason", "Extended", "--yes")

    assert rolled(quarter, *QUARTER) == first
    assert rolled(quarter, "--month", "2025-04")["USD"] == [0, 0, 0, -492, 0, 0, 492]
    [row] = quarter.cli("report", "--month", "2025-04", "--by", "fund", "--json")["rows"]
    assert (row["fund"], row["accountId"], row["recognized"]) == ("F-1003", "A-100", -492)
    assert (row["accountingDate"], row["postingDate"]) == ("2025-03-31", "2025-04-01")
    shown = quarter.cli("rollforward", "--month", "2025-04")
    assert "-492.00" in shown.stdout
    assert "Closed only through 2025-03-31" in shown.stderr


def test_a_fund_that_arrives_after_its_month_is_closed_is_booked_in_the_next(desk):
    desk.load(f"F1,A1,100,100,100,{JANUARY}")
    desk.expire()
    desk.cli("period", "close", "--month", "2026-01", "--yes")
    desk.load(f"F2,A2,500,500,500,{JANUARY}")
    desk.expire()
    rows = desk.cli("report", "--from", "2026-01-01", "--to", "2026-02-28", "--json")["rows"]
    assert {row["month"]: row["recognized"] for row in rows} == {"2026-01": 100, "2026-02": 500}


def test_a_close_shows_its_totals_and_loose_ends_and_then_asks(desk):
    desk.load(f"F1,A1,100,60,100,{JANUARY}")
    close = "period", "close", "--through", "2026-01-31"
    refused = desk.cli(*close, status=2)
    assert "Funds due to expire: 1, USD 60.00" in refused.stdout
    assert "fundsweep expire --through 2026-01-31" in refused.stderr
    desk.expire()
    unasked = desk.cli(*close, status=2)
    assert "60.00" in unasked.stdout
    assert "add --yes" in unasked.stderr
    assert desk.cli("period", "list", "--json")["closes"] == []

    desk.cli(*close, "--yes")
    assert "add --yes" in desk.cli("period", "reopen", "--reason", "Late usage", status=2).stderr
    desk.cli("period", "reopen", "--reason", "Late usage", "--yes")
    listed = desk.cli("period", "list").stdout
    assert "through 2026-01-31: closed by cli:" in listed
    assert "Late usage" in listed


def test_account_names_and_numbers_stand_beside_their_ids(desk):
    desk.load(f"F1,A1,100,60,100,{JANUARY},=Acme,0042", more=",Account Name,Account Number")
    desk.expire()
    for command in ("report", "rollforward"):
        for by in ("account", "fund"):
            asked = command, "--month", "2026-01", "--by", by
            assert "A1 (=Acme, 0042)" in desk.cli(*asked).stdout
            [row] = csv.DictReader(io.StringIO(desk.cli(*asked, "-").stdout))
            assert (row["accountName"], row["accountNumber"]) == ("'=Acme", "0042")


def test_the_journal_sums_to_the_breakage_in_every_layout(quarter):
    quarter.site.configure(accounts="deferred==2400,breakage=4900")
    debits = {"csv": "debit", "netsuite": "Debit", "xero": "*Amount", "quickbooks": "*Debits"}
    for layout, column in debits.items():
        quarter.cli("journal", *QUARTER, "--format", layout, "--currency", "USD", "j.csv")
        rows = list(csv.DictReader(io.StringIO((quarter.site.folder / "j.csv").read_text())))
        assert sum(max(0, Decimal(row[column] or 0)) for row in rows) == 692
        assert "'=2400" in rows[0].values()
    lines = quarter.cli("journal", *QUARTER, "--currency", "USD", "--json")["lines"]
    assert [(line["date"], line["debit"], line["credit"]) for line in lines] == [
        *[("2025-01-31", 200, 0), ("2025-01-31", 0, 200)],
        *[("2025-03-31", 492, 0), ("2025-03-31", 0, 492)],
    ]
    kept = (quarter.site.folder / "j.csv").read_text()
    assert (
        "--currency" in quarter.cli("journal", *QUARTER, "--format=xero", "j.csv", status=2).stderr
    )
    assert (quarter.site.folder / "j.csv").read_text() == kept


def test_the_pack_ties_and_says_so_when_it_does_not(quarter):
    def pack():
        quarter.cli("period", "pack", *QUARTER, "pack.xlsx")
        return sheets(quarter.site.folder / "pack.xlsx")

    book = pack()
    assert list(book) == [
        *("Summary", "Roll-forward", "Journal", "Full journal"),
        *("Breakage by fund", "Loose ends", "Log"),
    ]
    for rows in book.values():
        assert rows[1][0] == "Entity: default"
        assert rows[2][0] == "Period: 2025-01-01 to 2025-03-31, by posting date. Closed."
    assert [row[5] for row in book["Summary"] if ", to the " in row[0]] == ["Ties"] * 15
    assert book["Roll-forward"][-1] == ["Total", "USD", 0, 2400, 1708, 692, 0, 0, 0]
    assert book["Journal"][-1][3:6] == ["USD", 692, 692]
    assert book["Breakage by fund"][-1][-4:] == ["USD", 2, 0, 692]
    assert "period.closed" in [row[1] for row in book["Log"]]

    quarter.site.sql(
        "SET LOCAL session_replication_role = replica;"
        " UPDATE fund_transaction SET recognized = recognized + 1 WHERE type = 'DEPLETION'"
    )
    assert "do not tie" in pack()["Summary"][5][0]


def test_a_report_s_workbook_has_a_titled_sheet_beside_the_plain_one(quarter):
    quarter.cli("report", *QUARTER, "r.xlsx")
    plain, titled = sheets(quarter.site.folder / "r.xlsx").values()
    assert plain[0] == ["month", "currency", "depletions", "reversals", "recognized"]
    assert (titled[0][0], titled[-1]) == ("Breakage by month", ["Total", "USD", 2, 0, 692])


def test_bad_input_is_refused_with_its_cause(site):
    for command, cause in {
        "report": "either --from and --to, or --month",
        "rollforward --month 2026-01 --to 2026-01-31": "either --from and --to, or --month",
        "journal --month 2026-13": "YYYY-MM",
        "rollforward --from 2026-02-01 --to 2026-01-01": "after its last",
        "journal --month 2026-01 --currency dollars": "ISO 4217",
        "journal --month 2026-01 --format xero j.xlsx": "must end in .csv",
        "period pack --month 2026-01 pack.csv": "must end in .xlsx",
        "period close --yes": "--through or --month",
        "period close --through 9999-12-31 --yes": "has not ended",
    }.items():
        assert cause in site.cli(*command.split(), status=2).stderr
