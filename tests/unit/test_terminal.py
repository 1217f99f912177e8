import json
import subprocess
import sys
from datetime import date
from decimal import Decimal

import pytest
from rich.console import Console

from tasks.books.journal import Line
from tasks.books.rollforward import RollRow
from worker.cli import books, terminal


@pytest.mark.parametrize("width", [40, 80, 200])
def test_a_table_fits_the_window_and_keeps_ids_and_figures_whole(monkeypatch, capsys, width):
    monkeypatch.setattr(terminal, "_out", Console(width=width))
    row = ["f" * 32, "e" * 32, Decimal("1234567.89"), "The fund object is depleted."]
    terminal.print_table(("Fund", "Process", "Recognised", "Message"), [row])
    printed = capsys.readouterr().out
    assert max(map(len, printed.splitlines())) <= width
    assert {"f" * 32, "e" * 32, "1,234,567.89", "depleted."} <= set(printed.split())


def printed_at(width, monkeypatch, capsys, headers, rows):
    monkeypatch.setattr(terminal, "_out", Console(width=width))
    terminal.print_table(headers, rows)
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) <= width
    return [line.split() for line in lines if line.strip("─")]


def test_prose_goes_under_its_row_when_the_columns_leave_it_no_room(monkeypatch, capsys):
    headers = ("Fund", "Status", "Quantity", "Unused", "Message")
    rows = [
        ["a" * 32, "success", 123_456_789, None, ""],
        ["b" * 32, "failed", None, "", "No " * 12],
    ]
    assert printed_at(80, monkeypatch, capsys, headers, rows) == [
        ["Fund", "Status", "Quantity"],
        ["a" * 32, "success", "123,456,789"],
        ["b" * 32, "failed"],
        ["No"] * 12,
    ]


def test_figures_that_do_not_fit_continue_in_a_second_table(monkeypatch, capsys):
    rows = [["2026-01", "USD", *[Decimal("123456789.01")] * 6]]
    assert printed_at(80, monkeypatch, capsys, ("Month", "Currency", *"ABCDEF"), rows) == [
        ["Month", "Currency", *"ABC"],
        ["2026-01", "USD", *["123,456,789.01"] * 3],
        ["Month", "Currency", *"DEF"],
        ["2026-01", "USD", *["123,456,789.01"] * 3],
    ]


def test_a_journal_keeps_debit_and_credit_side_by_side_at_80_columns(monkeypatch, capsys):
    monkeypatch.setattr(terminal, "_out", Console(width=80))
    head, amount = ("FS-202606-JPY-AAAAAAA", date(2026, 6, 30)), Decimal(188_460_000)
    memo = "Funding and adjustments, 2026-06"
    books.show_journal(
        [
            Line(*head, "Deferred revenue", "JPY", amount, Decimal(0), memo, "uk"),
            Line(*head, "Unclaimed property payable", "JPY", Decimal(0), amount, memo, "uk"),
        ]
    )
    title, header, _, debit, credit = capsys.readouterr().out.splitlines()
    assert title == "Journal FS-202606-JPY-AAAAAAA for 2026-06, in JPY"
    assert debit[: header.index("Debit") + 5].endswith("188,460,000")
    assert credit[: header.index("Credit") + 6].endswith("188,460,000")


@pytest.mark.parametrize("by", ["account", "fund"])
def test_long_ids_and_names_leave_a_roll_forward_a_table_at_80_columns(monkeypatch, capsys, by):
    monkeypatch.setattr(terminal, "_out", Console(width=80))
    name = "International Telecommunications and Shipping Ltd"
    figures = [Decimal("1234567.89")] * 7
    books.show_roll_forward([RollRow("a" * 32, "USD", *figures, "b" * 32, name, "0042")], by)
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) <= 80
    assert lines[0].split()[:3] == [by.title(), "Currency", "Opening"]
    assert lines[2].split()[:3] == ["a" * 32, "USD", "1,234,567.89"]
    assert "International" in lines[3]


def test_no_library_writes_its_warnings_among_a_commands_words():
    program = """
import logging, psycopg, sqlalchemy, worker.logs
worker.logs.configure_logs(logging.ERROR)
for name in list(logging.root.manager.loggerDict):
    logging.getLogger(name).warning("a warning")
logging.getLogger("psycopg").error("an error")
"""
    ran = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert [json.loads(line)["event"] for line in ran.stderr.splitlines()] == ["an error"]
