"""Saving a table to the file that a command names."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from models.text import count_of
from worker.cli.terminal import print_json, say
from worker.files.writing import write_table


def save_table(
    file: Path, headers: Sequence[str], rows: Iterable[Sequence[Any]], *, as_json: bool
) -> None:
    count = write_table(file, headers, rows)
    if as_json:
        print_json({"success": True, "file": str(file), "rowCount": count})
    else:
        say(f"Wrote {count_of(count, 'row')} to {file}.")
