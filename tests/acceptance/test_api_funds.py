import csv
import io
import json
from decimal import Decimal
from functools import partial

import pytest
from python_calamine import CalamineWorkbook

from tests.acceptance.api_client import EXPORT, FUNDS, reason, together
from tests.harness import fund

pytest_plugins = ["tests.acceptance.api_fixtures"]

JANUARY = {
    "id": "a",
    "accountId": "acme",
    "fundedBalance": 3,
    "balance": 2,
    "fundingPrice": 10,
    "startDate": "2026-01-01",
    "endDate": "2026-02-01",
}
REPORT = "/v1/reports/breakage"


def test_posted_funds_are_created_updated_and_never_brought_back(api):
    more = {"currency": "kwd", "productName": "Calls", "createdDate": "2026-01-01T00:00:00+23:00"}
    assert api.post(FUNDS, {"funds": [JANUARY | more]})["created"] == 1
    stored = api.fund("a")
    assert (stored["consumptionAmount"], stored["productName"]) == (Decimal("3.333"), "Calls")
    assert stored["createdDate"] == "2025-12-31T01:00:00Z"

    again = api.post(FUNDS, {"funds": [stored]})
    assert again["unchanged"] == 1
    assert again["warnings"] == ["vpSummaryId was ignored: an import cannot set it."]
    assert api.post(FUNDS, {"funds": [JANUARY | {"priority": 10}]})["updated"] == 1

    api.deplete("a")
    assert api.post(FUNDS, {"funds": [JANUARY]})["unchanged"] == 1
    assert api.post(FUNDS, {"funds": [JANUARY | {"balance": 3}]})["conflicts"] == 1
    assert api.fund("a")["balance"] == 0


def test_a_thousand_funds_are_taken_once_per_key_and_one_more_is_refused(api):
    funds = [JANUARY | {"id": str(n)} for n in range(1_001)]
    key = {"Idempotency-Key": "k"}

    assert reason(api.post(FUNDS, {"funds": funds}, 400))[0] == 70
    first = api.post(FUNDS, {"funds": funds[1:]}, headers=key)

    assert first["created"] == 1_000
    assert api.post(FUNDS, {"funds": funds[1:]}, headers=key) == first


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"balance": 4}, "Row 2, Balance: '4' is above the funded balance"),
        ({"consumptionAmount": Decimal("1e999999")}, "Row 2, consumptionAmount"),
        ({"productName": "a\0b"}, "NUL byte"),
        ({"priority": 10**30}, "Row 2, Priority"),
        ({"updatedDate": "0001-01-01T00:00:00+23:00"}, "Row 2, Updated Date"),
        ({"colour": "red"}, "unknown field `colour`"),
    ],
)
def test_one_invalid_fund_refuses_them_all(api, fault, cause):
    refusal = api.post(FUNDS, {"funds": [JANUARY, JANUARY | {"id": "b"} | fault]}, 400)
    assert cause in reason(refusal)[1]
    assert api.query("prepaid-balance-funds") == []


def test_a_drawdown_goes_by_priority_and_reports_its_overage(api):
    home = {"account_id": "acme", "prepaid_balance_id": "units"}
    api.load(fund("low", 5, priority=100, **home), fund("high", 3, price=10, priority=10, **home))

    reply = api.post("/v1/prepaid-balances/units/drawdowns", {"quantity": 9, "date": "2026-01-15"})

    assert reply["funds"] == [
        {"fundId": "high", "quantity": 3, "recognizedAmount": 10},
        {"fundId": "low", "quantity": 5, "recognizedAmount": 5},
    ]
    assert reply["overage"] == 1


def test_a_drawdown_racing_a_depletion_neither_overdraws_nor_counts_twice(api):
    rounds = range(20)
    api.load(
        *(
            fund(
                f"{name}{n}", funded, account_id=f"x{n}", prepaid_balance_id=f"p{n}", priority=rank
            )
            for n in rounds
            for name, funded, rank in (("A", 100, 10), ("B", 50, 50))
        )
    )
    usage = {"quantity": 30, "date": "2026-01-15"}

    for n in rounds:
        # A depletion goes by way of a worker, so some drawdowns dawdle to arrive beside it.
        def draw(n=n):
            for _ in range(n % 5):
                api.http.get("/readyz")
            return api.post(f"/v1/prepaid-balances/p{n}/drawdowns", usage)

        depleted, drawn = together(partial(api.deplete, f"A{n}"), draw)

        first, second = api.fund(f"A{n}"), api.fund(f"B{n}")
        seen = first["expired"], second["balance"], drawn["funds"][0]["fundId"]
        assert seen in [(70, 50, f"A{n}"), (100, 20, f"B{n}")]
        assert (first["balance"], depleted["recognized"]) == (0, {"USD": first["expired"]})
    api.site.assert_sound()


def test_the_report_counts_breakage_and_not_use(api):
    api.load(fund("a", 100, 40, account_id="=x"), fund("b", 300, currency="JPY", account_id="y"))
    api.deplete("a", "b")
    january = {"from": "2026-01-01", "to": "2026-01-31"}

    assert api.get(REPORT, **january)["recognized"] == {"JPY": 300, "USD": 40}
    as_csv = api.call(
        "GET", REPORT, params=january | {"by": "account"}, headers={"Accept": "text/csv"}
    )
    assert as_csv.text.splitlines()[1:] == ["'=x,USD,1,0,40.00,,", "y,JPY,1,0,300,,"]
    assert "Content-Encoding" not in as_csv.headers
    assert api.get(REPORT, **{"from": "2026-02-01", "to": "2026-02-28"})["rows"] == []


def test_the_export_gives_the_same_funds_in_every_format(api):
    ids = [f"fund-{n:04}" for n in range(1_200)]  # several parts long
    api.load(*map(fund, ids))

    def export(format):
        return api.call("GET", EXPORT, params={"format": format})

    sheet = CalamineWorkbook.from_filelike(io.BytesIO(export("xlsx").content)).get_sheet_by_index(0)
    assert [row[0] for row in sheet.to_python()[1:]] == ids
    assert [row["ID"] for row in csv.DictReader(io.StringIO(api.call("GET", EXPORT).text))] == ids
    assert [json.loads(line)["ID"] for line in export("jsonl").text.splitlines()] == ids
    assert [each["ID"] for each in export("json").body["funds"]] == ids


@pytest.mark.parametrize(
    ("only", "ids"),
    [
        ({"accountId": "account-used"}, ["used"]),
        ({"endFrom": "2026-02-02"}, ["later"]),
        ({"endTo": "2026-02-01"}, ["empty", "used"]),
        ({"remaining": True}, ["later", "used"]),
        ({"minBalance": "40.000000001"}, ["later"]),
    ],
)
def test_the_export_takes_filters(api, only, ids):
    api.load(fund("empty", balance=0), fund("later", end="2026-03-01"), fund("used", balance=40))
    assert [each["ID"] for each in api.get(EXPORT, format="json", **only)["funds"]] == ids


def test_a_refused_download_is_an_error_and_not_half_a_file(api):
    backwards = {"from": "2026-02-01", "to": "2026-01-01", "format": "csv"}
    assert "is after its last" in reason(api.get(REPORT, 400, **backwards))[1]
    assert "NUL byte" in reason(api.get(EXPORT, 400, accountId="\0", format="xlsx"))[1]


def test_a_query_is_filtered_sorted_shaped_and_paged_over_http(api):
    api.load(fund("a", 1), fund("b", 2), fund("c", 3), fund("d", 4, end="2026-03-01"))
    path = "/object-query/prepaid-balance-funds"
    asked = {
        "filter[]": ["enddate.LE:2026-02-01", "BALANCE.gt:0"],
        "sort[]": "balance.DESC",
        "fields[]": ["id,holdreason", "balance"],
        "expand[]": "prepaidbalance",
        "includeNullFields": True,
        "pageSize": 2,
    }

    first = api.get(path, **asked)
    last = api.get(path, **asked, cursor=first["nextPage"])

    assert [each["id"] for each in first["data"]] == ["c", "b"]
    assert last["data"][0].pop("prepaidBalance")["totalFund"] == 1
    assert last == {"data": [{"id": "a", "holdReason": None, "balance": 1}]}
