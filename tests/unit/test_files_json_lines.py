import gzip
import hashlib
import io
import json
import sys
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path

import pytest

from models.dates import NEVER
from models.errors import Invalid, OverLimit
from models.fund_row import RowError
from tests.unit.files_builders import read, saved
from worker.files import ids
from worker.files.funds import read_funds

FUND = {"id": "f-1", "accountid": "a-1", "fundedbalance": 90, "balance": 30, "fundingprice": 45}
FUND |= {"startdate": "2025-03-01", "enddate": "2025-04-01"}


def line(extra="", **changes):
    return json.dumps(FUND | changes)[:-1] + extra + "}\n"


@pytest.mark.parametrize(
    "figure", ["9999999999999.999999999", "1.234", "0.100000000", "1.5E+3", "0E-9", '"12.50"']
)
def test_a_figure_keeps_every_digit(tmp_path, figure):
    warnings = []
    [fund] = read(tmp_path, line().replace("90", figure), warnings)
    assert (fund.funded, warnings) == (Decimal(figure.strip('"')), [])


def test_lines_may_differ_in_their_keys_and_are_numbered_as_in_an_editor(tmp_path):
    account = {"name": "=Ørsted", "accountNumber": "007", "tags": [1]}
    content = line() * 600 + "\n\ufeff" + line(enddate=None, account=account, id=17)
    content += line(updateddate="2025-03-02 01:00:00.000 America/Los_Angeles", deleted=False)
    *_, plain, named, dated, gone = read(tmp_path, content + '{"deleted":true,"id":"f-2"}')
    assert (plain.row, plain.end_date, plain.account_name) == (600, date(2025, 4, 1), None)
    assert (named.row, named.id, named.end_date) == (602, "17", NEVER)
    assert (named.account_name, named.account_number) == ("=Ørsted", "007")
    assert (dated.updated_at, dated.deleted) == (datetime(2025, 3, 2, 9, tzinfo=UTC), False)
    assert (gone.id, gone.deleted) == ("f-2", True)


def test_a_bad_value_costs_its_line(tmp_path):
    assert read(tmp_path, line(balance=float("nan")) + line(balance=None)) == [
        RowError(1, "Balance", "NaN", "is not a number"),
        RowError(2, "Balance", "", "is empty"),
    ]


@pytest.mark.parametrize(
    ("second", "kind", "cause"),
    [
        (line()[:40], Invalid, "not valid JSON"),
        ("12\n", Invalid, "not a JSON object"),
        (line(',"id":"a-1"'), Invalid, "two values for 'id'"),
        (line(balance=[1]), Invalid, "a list or an object as 'balance'"),
        (line(',"x":' + '{"x":' * 10 + "1" + "}" * 10), OverLimit, "10 levels"),
        (line(',"x":' + "[" * 10 + "]" * 10), OverLimit, "10 levels"),
        (line(',"x":' + "[" * 100_000), OverLimit, "10 levels"),
        (line(note="x" * 2**20), OverLimit, "too long"),
        (line(note="x" * 140_000), OverLimit, "131,072 characters"),
        (line(',"x":' + "1" * 140_000), OverLimit, "131,072 characters"),
        (line(**{f"k{n}": 1 for n in range(1000)}), OverLimit, "1,000 columns"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_a_broken_or_outsized_line_refuses_the_file_before_any_fund(tmp_path, second, kind, cause):
    rows = read_funds(saved(tmp_path, line() + second), timezone=UTC, warn=pytest.fail)
    with pytest.raises(kind, match=f"Line 2 .*{cause}"):
        next(rows)


@pytest.mark.parametrize(
    "content", [json.dumps([FUND]), json.dumps(FUND, indent=1), json.dumps({"data": [FUND]})]
)
def test_a_json_document_is_refused_with_the_way_to_convert_it(tmp_path, content):
    with pytest.raises(Invalid, match="one object a line"):
        read(tmp_path, content)


def test_the_same_lines_are_an_id_list(tmp_path, monkeypatch):
    content = "\n" + line(account={"id": "a-1"}) + "\n\ufeff" + line(id="f-2")
    assert list(ids.read_ids(saved(tmp_path, content))) == ["f-1", "f-2"]
    monkeypatch.setattr(ids, "_MAX_ROW_CHARS", 100)
    with pytest.raises(OverLimit, match=r"Line 4 .* too long"):
        list(ids.read_ids(saved(tmp_path, content)))


def test_the_digest_is_of_the_bytes_as_given_in_a_file_or_a_pipe(tmp_path, monkeypatch):
    packed, digests = gzip.compress(line().encode()), []
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(packed)))
    for path in (saved(tmp_path, packed), Path("-")):
        [fund] = read_funds(path, timezone=UTC, warn=pytest.fail, digest=digests.append)
        assert fund.balance == 30
    assert digests == [hashlib.sha256(packed).hexdigest()] * 2


def test_text_above_the_first_object_is_named_as_the_cause(tmp_path):
    with pytest.raises(Invalid, match="other text above its JSON"):
        read(tmp_path, b'# January\n{"id": "f-1", "balance": 3}\n')
