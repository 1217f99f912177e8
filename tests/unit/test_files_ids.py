import gzip
import json

import pytest

from models.errors import Invalid
from tests.unit.files_builders import HEADER, ROWS, as_xlsx, saved
from worker.files.ids import read_ids
from worker.files.writing import write_table

RESULTS = [{"fundId": "f-1", "status": "success"}, {"fundId": "f-2", "status": "failed"}]
STATUS = {"processId": "p-1", "counts": {"total": 2}, "fundIds": RESULTS}
LISTS = {
    "lines": "f-1\nf-2\n",
    "untidy lines": "\ufeff f-1 \r\n\r\n'f-2'".replace("'", '"'),
    "utf-16": "f-1\r\nf-2".encode("utf-16"),
    "gzip": gzip.compress(b"f-1\nf-2"),
    "commas": "f-1, f-2",
    "semicolons": "f-1;f-2;",
    "a comma after each line": "f-1,\nf-2,\n",
    "code fence": "```\nf-1\nf-2\n```\n",
    "header": "Funds to expire\n\nFund IDs\nf-1\nf-2\n",
    "joined lists": "f-1\nfundId\nf-2\n",
    "json list": '["f-1", "f-2"]',
    "json list over lines": '[\n"f-1",\n"f-2"]',
    "request": '{"fundIds": ["f-1", "f-2"]}',
    "status": json.dumps(STATUS),
    "indented status": json.dumps(STATUS, indent=2),
    "json lines": "\n".join(map(json.dumps, RESULTS)),
    "json with two IDs": '{"data": [{"id": "t", "fundId": "f-1"}, {"id": "f-2"}]}',
    "export": [HEADER, *ROWS, ["Total", "", "2460"]],
    "table with two IDs": "ID;Account: ID;Fund: ID\nt-1;a-1;f-1\nt-2;a-1;f-2\nt-3;a-1;\n",
    "metadata": "ID,77\n\nProduct: ID,Fund.Id\np-1,f-1\np-1,f-2\n",
    "uncertain code page": "fundId,note\nf-1,存储空间\nf-2,x\n".encode("gbk"),
    "xlsx list": as_xlsx([["f-1"], ["f-2"]], corner=(2, 1)),
    "xlsx table": as_xlsx([["Notes"]], [["Title"], HEADER, *ROWS]),
}


@pytest.mark.parametrize("form", LISTS)
def test_every_form_of_list_gives_the_same_ids(tmp_path, form):
    assert list(read_ids(saved(tmp_path, LISTS[form]))) == ["f-1", "f-2"]


@pytest.mark.parametrize("format", ["csv", "xlsx", "jsonl"])
@pytest.mark.parametrize("headers", [["fundId", "status"], ["ID", "Product: ID"]])
def test_our_own_files_are_id_lists(tmp_path, format, headers):
    ids = ["007", "=f", "'-f", "a,b", "007"]
    path = tmp_path / f"out.{format}"
    write_table(path, headers, [[each, "x"] for each in ids])
    assert list(read_ids(path)) == ids


@pytest.mark.parametrize("separator", [",", ",\n"])
def test_a_long_list_may_be_one_line_or_wrapped(tmp_path, separator):
    ids = [f"{n:032x}" for n in range(40_000)]
    pairs = map(",".join, zip(ids[::2], ids[1::2], strict=True))
    assert list(read_ids(saved(tmp_path, separator.join(pairs)))) == ids


def test_an_uncertain_code_page_is_asked_for_if_an_id_depends_on_it(tmp_path):
    path = saved(tmp_path, "存储空间\n".encode("gbk"))
    with pytest.raises(Invalid, match="--encoding"):
        list(read_ids(path))
    assert list(read_ids(path, encoding="gbk")) == ["存储空间"]


@pytest.mark.parametrize("content", ["", "\n", "fundId\n", "[]"])
def test_an_empty_list_has_no_ids(tmp_path, content):
    assert list(read_ids(saved(tmp_path, content))) == []


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("f-1\n4.03E+31\n", "Row 2, ID: '4.03E.31' is an ID that a spreadsheet has turned"),
        ("4,03E+31\n", "a spreadsheet has turned into a number"),
        ("Fund ID\n4,03E+31\n", "a spreadsheet has turned into a number"),
        ("Account ID\na-1\n", "no fund ID column.*'Account ID'"),
        ("Invoice: ID\ni-1\n", "no fund ID column"),
        ("f-1,1200\nf-2,35\n", "no fund ID column"),
        ("fundId\nf-1,f-2\n", "more cells than its header"),
        ("f" * 200, "longer than 128"),
        ('["f-1",\n"f-2"', "not valid JSON at line 2"),
        ('{"fundId": "f-1"}\n{"fundId"\n', "not valid JSON at line 2"),
        ('```json\n["f-1"]\n```', "other text above its JSON"),
        ('[{"accountId": "a-1"}]', "neither an ID nor"),
        ("[4.03e31]", "neither an ID nor"),
        ('[" "]', "is blank"),
        ("[" * 5000, "nested too deeply"),
        (json.dumps(STATUS | {"nextPage": "x"}), "one page of a longer list"),
    ],
    ids=lambda value: value[:30],
)
def test_what_is_no_list_of_fund_ids_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(Invalid, match=cause):
        list(read_ids(saved(tmp_path, content)))
