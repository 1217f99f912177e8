import gzip
import os
import re
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.acceptance.api_client import DEPLETE, EXPORT, openapi, plain_http, reason
from tests.harness import fund

pytest_plugins = ["tests.acceptance.api_fixtures"]

MEGABYTE = 2**20
GZIP = {"Content-Encoding": "gzip"}
VALID = b'{"fundIds": ["a"]}'
QUERY = "/object-query/prepaid-balance-funds"


def option(fields):
    return b'{"depleteOptions": [{"fundId": "a", %s}]}' % fields


BAD_BODIES = {
    "broken JSON": (b'{"fundIds": ["a"', 90, "line 1 column 17"),
    "not UTF-8": (b'{"fundIds": ["\xff"]}', 90, "not UTF-8"),
    "undeclared gzip": (gzip.compress(VALID), 90, "without Content-Encoding"),
    "nesting": (b'{"fundIds": %s}' % (b"[" * 9 + b"]" * 9), 90, "nested more than 8 deep"),
    "deep nesting": (b"[" * 500_000, 90, "nested more than 8 deep"),
    "raw NUL": (b'{"fundIds": ["a\0"]}', 90, "NUL byte"),
    "escaped NUL": (rb'{"fundIds": ["a\u0000"]}', 20, "NUL byte"),
    "surrogate": (rb'{"\ud800": 1}', 90, "surrogate"),
    "repeated field": (b'{"fundIds": ["b"], "fundIds": ["a"]}', 90, "'fundIds' is repeated"),
    "NaN": (option(b'"depleteQuantity": NaN'), 90, "NaN is not a finite number"),
    "NaN as text": (option(b'"depleteQuantity": "sNaN"'), 20, "not a finite number"),
    "1e999": (option(b'"depleteQuantity": 1e999'), 20, "more than 13 digits"),
    "vast exponent": (option(b'"depleteAmount": 1e' + b"9" * 30), 90, "out of range"),
    "vast integer": (option(b'"depleteAmount": ' + b"9" * 9_000), 90, "too many digits"),
    "10 places": (option(b'"depleteQuantity": 0.1234567891'), 20, "more than 9 decimal places"),
    "true": (option(b'"depleteQuantity": true'), 20, "depleteQuantity"),
    "no such day": (option(b'"depleteDate": "2026-02-30"'), 20, "depleteDate"),
    "both figures": (option(b'"depleteQuantity": 1, "depleteAmount": 1'), 20, "not both"),
    "unknown field": (option(b'"quantity": 1'), 21, "unknown field `quantity`"),
    "no body": (b"", 22, "fundIds or depleteOptions"),
    "empty list": (b'{"fundIds": []}', 22, "at least one"),
    "not an object": (b'["a"]', 20, "Expected `object`"),
    "both lists": (b'{"fundIds": ["a"], "depleteOptions": [{"fundId": "a"}]}', 20, "not both"),
    "blank ID": (b'{"fundIds": ["a", " "]}', 20, "is blank"),
    "101 IDs": (b'{"fundIds": [%s"a"]}' % (b'"a",' * 100), 70, "<= 100"),
    "repeated ID": (b'{"depleteOptions": [{"fundId": "a"}, {"fundId": "a "}]}', 20, "repeated"),
}


@pytest.mark.parametrize(("body", "category", "cause"), BAD_BODIES.values(), ids=BAD_BODIES)
def test_a_bad_body_is_refused_whole_with_its_cause(api, body, category, cause):
    found, message = reason(api.post(DEPLETE, body, 400))
    assert (found, cause in message) == (category, True), message
    assert api.get("/v1/processes")["data"] == []


def test_broken_gzip_is_refused(api):
    whole = gzip.compress(VALID)
    for body in (VALID, whole[:-9], whole[:-8] + bytes(8), whole + b"more", whole[:10] + VALID):
        assert "not valid gzip" in reason(api.post(DEPLETE, body, 400, GZIP))[1]
    assert "'br'" in reason(api.post(DEPLETE, VALID, 415, {"Content-Encoding": "br"}))[1]


def test_a_body_may_be_one_megabyte_and_no_more(api):
    full = VALID.ljust(MEGABYTE)
    api.post(DEPLETE, full)
    api.post(DEPLETE, gzip.compress(full), headers=GZIP)

    assert reason(api.post(DEPLETE, full + b" ", 413)) == (70, "The body is over 1 MB.")
    assert "gunzipped" in reason(api.post(DEPLETE, gzip.compress(full + b" "), 413, GZIP))[1]
    api.call("POST", "/oauth/token", status=413, data={"client_id": "x" * MEGABYTE})


def test_huge_bodies_are_refused_in_bounded_memory(api, api_server):
    bomb = gzip.compress(bytes(30 * MEGABYTE)) * 30
    assert len(bomb) < MEGABYTE
    server = psutil.Process(api_server.pid)
    api.post(DEPLETE, VALID)
    sizes = [server.memory_info().rss]

    def endless():  # sent in chunks, so that no Content-Length gives it away
        for _ in range(100):
            yield bytes(MEGABYTE)
            sizes.append(server.memory_info().rss)

    api.call("POST", DEPLETE, status=413, content=endless())
    api.call("POST", DEPLETE, status=413, content=endless(), headers=GZIP)
    api.post(DEPLETE, bomb, 413, GZIP)

    assert max(*sizes, peak_bytes(server)) - sizes[0] < 50 * MEGABYTE


def peak_bytes(process):
    """Only Linux remembers the peak."""
    if not psutil.LINUX:
        return process.memory_info().rss
    return (
        int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) << 10
    )


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        (f"{QUERY}?cursor=forged", "cursor 'forged'"),
        ("/v1/processes?cursor=forged", "cursor 'forged'"),
        (f"{QUERY}?pageSize=100", "pageSize"),
        (f"{QUERY}?filter=id.EQ:a", "no query parameter 'filter'"),
        (f"{QUERY}?filter[]=id.EQ:%00", "NUL byte"),
        (f"{QUERY}?filter[]=balance.GT:NaN", "not a plain number"),
        (f"{EXPORT}?minBalance=1e999", "13 digits"),
        (f"{EXPORT}?format=pdf", "format"),
        ("/v1/reports/breakage?from=2026-01-01", "'to'"),
        ("/v1/reports/breakage?from=0&to=2026-01-01", "YYYY-MM-DD"),
    ],
)
def test_a_bad_query_parameter_is_named(api, path, cause):
    category, message = reason(api.get(path, 400))
    assert (category, cause in message) == (27, True), message


def test_a_forged_cursor_of_results_is_refused(api):
    path = f"/v1/processes/{api.deplete('a')['processId']}"
    assert "cursor 'forged'" in reason(api.get(path, 400, cursor="forged"))[1]


def test_a_dry_run_asked_for_in_the_wrong_place_starts_nothing(api):
    api.post("/v1/expiry-runs?dryRun=true", {"through": "2026-01-31"}, 400)
    assert api.get("/v1/processes")["data"] == []


@pytest.mark.parametrize("track_id", ["a:b", "a;b", 'a"b', "a'b", "x" * 65, "é".encode()])
def test_a_bad_track_id_is_refused_and_not_echoed(api, track_id):
    reply = api.call("POST", DEPLETE, VALID, 400, headers={"Zuora-Track-Id": track_id})
    assert "Zuora-Track-Id" in reason(reply.body)[1]
    assert "Zuora-Track-Id" not in reply.headers


def test_the_frameworks_own_errors_have_our_shape(api):
    assert reason(api.get("/v1/nowhere", 404))[0] == 40
    wrong_method = api.call("GET", DEPLETE, status=405)
    assert (reason(wrong_method.body)[0], wrong_method.headers["Allow"]) == (45, "POST")
    broken_form = {"Content-Type": "multipart/form-data; boundary=x"}
    assert reason(api.post("/oauth/token", b"?", 400, broken_form))[0] == 90
    assert reason(api.post("/oauth/token", {"grant_type": "client_credentials"}, 400))[0] == 22


def test_the_docs_page_has_every_route_and_needs_no_other_host(api_server):
    with plain_http(api_server.url) as http:
        page = http.get("/docs").text
    for path, operations in openapi(api_server.url)["paths"].items():
        assert all(f"{method.upper()} {path}" in page for method in operations)
    assert set(re.findall(r'href="#(\w+)"', page)) <= set(re.findall(r'id="(\w+)"', page))
    assert not re.search("//|<script", page)


def test_a_seeded_schemathesis_run_finds_no_server_error_and_no_undocumented_reply(api, tmp_path):
    api.load(fund("0", prepaid_balance_id="0"))  # the ID that it tries first
    checks = "not_a_server_error,status_code_conformance,content_type_conformance"
    run = subprocess.run(
        [
            *(sys.executable, "-m", "schemathesis.cli", "run", f"{api.url}/openapi.json"),
            *("--header", f"Authorization: Bearer {api.token}"),
            *("--header", f"Zuora-Entity-Ids: {api.entities[0]}"),
            *("--checks", f"{checks},response_schema_conformance", "--phases", "fuzzing"),
            *("--max-examples", os.environ.get("TEST_FUZZ_EXAMPLES", "20"), "--seed", "1"),
            *("--generation-database", "none", "--suppress-health-check", "all"),
        ],
        cwd=tmp_path,
        env=os.environ | {"NO_PROXY": "127.0.0.1"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout + run.stderr
    assert api.get("/v1/processes")["data"], "no request got as far as the ledger"
