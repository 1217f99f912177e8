from decimal import Decimal

import pytest
from rich.console import Console

from worker.cli import terminal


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
