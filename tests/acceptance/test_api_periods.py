import io

from python_calamine import CalamineWorkbook

from tests.acceptance.api_client import reason
from tests.harness import fund

pytest_plugins = ["tests.acceptance.api_fixtures"]

PERIODS, CLOSE, REOPEN = "/v1/periods", "/v1/periods/close", "/v1/periods/reopen"
ROLLFORWARD, JOURNAL = "/v1/reports/rollforward", "/v1/reports/journal"
JANUARY = {"through": "2026-01-31"}


def test_a_period_is_previewed_closed_once_per_key_and_reopened(api):
    api.load(fund("a", 100, 60))
    preview = api.post(CLOSE, JANUARY | {"dryRun": True})
    assert (preview["ready"], preview["closes"][0]["looseEnds"][0]["value"]) == (False, {"USD": 60})
    assert "1 fund is due" in reason(api.post(CLOSE, JANUARY, 409))[1]
    api.deplete("a")

    closed = api.post(CLOSE, JANUARY, headers={"Idempotency-Key": "january"})
    assert (closed["closedThrough"], closed["closes"][0]["totals"][0]["breakage"]) == (
        "2026-01-31",
        60,
    )
    assert api.post(CLOSE, JANUARY, headers={"Idempotency-Key": "january"}) == closed
    assert api.get(PERIODS) == closed
    api.post(CLOSE, JANUARY, 409)
    api.post(CLOSE, {"through": "2026-02-28"})

    for _ in range(2):
        reopened = api.post(REOPEN, {"reason": "Late"}, headers={"Idempotency-Key": "once"})
        assert reopened["closedThrough"] == "2026-01-31"


def test_the_statements_come_as_json_and_as_files(api):
    api.load(fund("a", 100, 60))
    api.deplete("a")
    [row] = api.get(ROLLFORWARD, month="2026-01", by="account")["rows"]
    assert (row["account"], row["used"], row["breakage"]) == ("account-a", 40, 60)
    assert len(api.get(JOURNAL, month="2026-01", all="true")["lines"]) == 6
    xero = api.call("GET", JOURNAL, params={"month": "2026-01", "format": "xero"})
    assert xero.text.endswith(",-60.00\n")
    assert xero.headers["Content-Disposition"].endswith('2026-01-31-xero.csv"')
    assert "month" in reason(api.get(ROLLFORWARD, 400))[1]
    api.load(fund("b", currency="EUR"))
    api.deplete("b")
    assert "EUR, USD" in reason(api.get(JOURNAL, 400, month="2026-01", format="xero"))[1]


def test_a_client_of_one_org_reads_only_its_own_books_and_closes_nothing(api):
    api.load(fund("mine", 10, org="east"), fund("theirs", 7_654, org="west"))
    api.load(fund("theirs too", 4_567, org="west"))
    api.deplete("mine", "theirs")
    east, reader = api.colleague(orgs=["east"]), api.colleague(role="read")
    for client in (east, reader):
        client.post(CLOSE, JANUARY | {"force": True}, 403)
        client.post(REOPEN, {"reason": "No"}, 403)
    api.post(CLOSE, JANUARY | {"force": True})

    assert (
        east.get(PERIODS)["closes"][0]["totals"] == east.get(ROLLFORWARD, month="2026-01")["rows"]
    )
    assert east.get(JOURNAL, month="2026-01")["lines"][0]["debit"] == 10

    def pack(client):
        reply = client.call("GET", f"{PERIODS}/pack", params={"month": "2026-01"})
        book = CalamineWorkbook.from_filelike(io.BytesIO(reply.content))
        return str([book.get_sheet_by_name(name).to_python() for name in book.sheet_names])

    ours, whole = pack(east), pack(reader)
    for theirs in ("theirs", "7654.0", "4,567.00"):
        assert (theirs in whole, theirs in ours) == (True, False)
    assert "'mine'" in ours
    assert "NOT TIE" not in ours
