import gzip
import io
import tracemalloc
import zipfile
from collections import deque
from contextlib import contextmanager, suppress
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from models.errors import OverLimit, Refused
from tests.unit.files_builders import HEADER, ROWS, as_csv, as_xlsx, read, saved, table, zipped
from worker.files import source
from worker.files.funds import read_funds
from worker.files.ids import read_ids

MIB = 2**20
TABLE = [HEADER, *ROWS]
CLEAN = as_csv(TABLE)
PACKED = {
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "zip": zipped({"funds.csv": CLEAN}),
    "xlsx": as_xlsx(TABLE),
}


@contextmanager
def memory_below(limit):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < limit
    finally:
        tracemalloc.stop()


def edited_workbook(part, old, new):
    with zipfile.ZipFile(io.BytesIO(PACKED["xlsx"])) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    assert old in parts[part]
    return zipped(parts | {part: parts[part].replace(old, new)})


def read_through(path):
    deque(read_funds(path, timezone=ZoneInfo("UTC"), warn=pytest.fail), maxlen=0)


PAST_A_LIMIT = {
    "Row 2 .* 131,072 characters in a cell": lambda: table(Note=["x" * 140_000]),
    "A cell in row 2": lambda: edited_workbook("xl/sharedStrings.xml", "a-1", "x" * 140_000),
    "Row 4 .* unclosed quote": lambda: CLEAN + '"' + "x\n" * 16 * MIB,
    "Row 1 .* 1,048,576 characters": lambda: "x" * 32 * MIB,
    "Row 4 .* 1,048,576 characters": lambda: CLEAN + f'"{"x" * 1000}\n",' * 32_000,
    "The header .* 1,000 columns": lambda: [HEADER + [f"c{n}" for n in range(1000)]],
    "Sheet 'Sheet1' .* 1,000 columns": lambda: as_xlsx(TABLE, corner=(0, 16_000)),
    "spans 1,000,003 rows and 907 columns": lambda: as_xlsx(TABLE, corner=(1_000_000, 900)),
    "spans 40,000 rows and 702 columns": lambda: edited_workbook(
        "xl/worksheets/sheet1.xml", '<c r="G3" t="s">', '<c t="s" r="ZZ40000">'
    ),
    "300 times its zipped size": lambda: gzip.compress(b"0" * MIB) * 100,
}


@pytest.mark.parametrize("limit", PAST_A_LIMIT)
def test_a_file_past_a_limit_is_told_the_limit_without_being_loaded(tmp_path, limit):
    path = saved(tmp_path, PAST_A_LIMIT[limit]())
    with memory_below(16 * MIB), pytest.raises(OverLimit, match=limit):
        read_through(path)


@pytest.mark.parametrize("form", PACKED)
def test_the_unzipped_size_is_limited(tmp_path, monkeypatch, form):
    monkeypatch.setattr(source, "_MAX_UNZIPPED_BYTES", 100)
    with pytest.raises(OverLimit, match="once unzipped"):
        read(tmp_path, PACKED[form])


def test_a_file_at_the_limits_is_read(tmp_path):
    rows = table(Note=["x" * 131_072], **{f"c{n}": ["1"] for n in range(992)})
    assert (len(rows[0]), read(tmp_path, rows)[0].id) == (1000, "f-1")


@pytest.mark.parametrize(("count", "note_chars"), [(10_000, 1), (200, 100_000)])
def test_memory_grows_with_neither_the_number_of_rows_nor_their_length(tmp_path, count, note_chars):
    rows = table(ID=[f"f-{n}" for n in range(count)], Note=["x" * note_chars] * count)
    path = saved(tmp_path, rows)
    with memory_below(4 * MIB if note_chars == 1 else 16 * MIB):
        read_through(path)


@pytest.mark.parametrize("form", ["csv", *PACKED])
@settings(max_examples=50)
@given(st.data())
def test_a_damaged_file_is_read_or_refused_and_never_crashes(tmp_path, form, data):
    content = bytearray(PACKED.get(form, CLEAN.encode()))
    for _ in range(data.draw(st.integers(1, 3))):
        content[data.draw(st.integers(0, len(content) - 1))] = data.draw(st.integers(0, 255))
    path = saved(tmp_path, bytes(content))
    for reading in (read_funds(path, timezone=ZoneInfo("UTC"), warn=print), read_ids(path)):
        with suppress(Refused):
            list(reading)
