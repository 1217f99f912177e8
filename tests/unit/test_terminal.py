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
