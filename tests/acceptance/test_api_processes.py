import gzip
import json
from decimal import Decimal
from functools import partial

from tests.acceptance.api_client import ASYNC, DEPLETE, FUNDS, reason, together
from tests.harness import fund, wait_until

pytest_plugins = ["tests.acceptance.api_fixtures"]


def outcomes(process):
    return [(each["fundId"], each["code"]) for each in process["fundIds"]]


def test_a_request_waits_for_its_outcomes_and_records_who_asked(api):
    api.load(fund("a", 1200, 400))

    reply = api.call("POST", DEPLETE, {"fundIds": ["a", "nobody", "a"]})

    assert b'"recognized":{"USD":400.00}' in reply.content
    assert reply.body["status"] == "completed"
    assert reply.body["fundIds"][0] == {
        "fundId": "a",
        "status": "success",
        "code": "DEPLETED",
        "message": "The fund object is depleted.",
        "depleteDate": "2026-01-31",
        "depletedQuantity": 400,
        "recognizedAmount": 400,
        "currency": "USD",
        "attempts": 1,
    }
    assert outcomes(reply.body) == [("a", "DEPLETED"), ("nobody", "NOT_FOUND")]
    depletion = api.query("prepaid-balance-transactions")[-1]
    assert reply.body["startedBy"] == depletion["createdById"] == f"job ({api.id})"


def test_options_deplete_unit_and_currency_funds_to_the_last_digit(api):
    large = Decimal("9999999999999.999999999")  # a float keeps 16 of these 22 digits
    api.load(fund("units", large, price=0), fund("money", kind="currency"))
    options = [
        {"fundId": "units", "depleteQuantity": large - Decimal("1E-9")},
        {"fundId": "money", "depleteAmount": Decimal("0.1"), "depleteDate": "2026-01-15"},
    ]

    units, money = api.post(DEPLETE, {"depleteOptions": options})["fundIds"]

    assert units["depletedQuantity"] == Decimal("9999999999999.999999998")
    assert api.fund("units")["balance"] == Decimal("1E-9")
    assert (money["recognizedAmount"], money["depleteDate"]) == (Decimal("0.10"), "2026-01-15")


def test_an_asynchronous_request_is_polled_at_its_location_a_page_at_a_time(api):
    api.load(fund("b"))
    location = api.call("POST", DEPLETE, {"fundIds": list("abc")}, 202, headers=ASYNC).headers[
        "Location"
    ]

    wait_until(lambda: "Retry-After" not in api.call("GET", location).headers)

    first = api.get(location, pageSize=2)
    last = api.get(location, pageSize=2, cursor=first["nextPage"])
    assert outcomes(first) + outcomes(last) == [
        ("a", "NOT_FOUND"),
        ("b", "DEPLETED"),
        ("c", "NOT_FOUND"),
    ]
    assert "nextPage" not in last
    assert [each for each, _ in outcomes(api.get(f"{location}?status=failed"))] == ["a", "c"]


def test_processes_are_listed_newest_first_and_by_status(api):
    ids = [api.deplete("a")["processId"] for _ in range(3)]

    first = api.get("/v1/processes", pageSize=2)
    last = api.get("/v1/processes", pageSize=2, cursor=first["nextPage"])

    assert [each["processId"] for each in first["data"] + last["data"]] == ids[::-1]
    assert api.get("/v1/processes?status=queued,running")["data"] == []
    assert len(api.get("/v1/processes?status=completed")["data"]) == 3


def test_twenty_simultaneous_requests_with_one_key_make_one_process(api):
    api.load(fund("a"))
    body = {"depleteOptions": [{"fundId": "a", "depleteQuantity": 1}]}

    replies = together(*[partial(api.post, DEPLETE, body, headers={"Idempotency-Key": "k"})] * 20)

    [process] = api.get("/v1/processes")["data"]
    assert {reply["processId"] for reply in replies} == {process["processId"]}
    assert api.fund("a")["balance"] == 99


def test_twenty_simultaneous_requests_with_different_keys_make_one_depletion(api):
    api.load(fund("a"))

    replies = together(
        *(partial(api.deplete, "a", headers={"Idempotency-Key": str(key)}) for key in range(20))
    )

    codes = sorted(reply["fundIds"][0]["code"] for reply in replies)
    assert codes == ["DEPLETED"] + ["ZERO_BALANCE"] * 19
    assert len(api.query("prepaid-balance-transactions", "amount.LT:0")) == 1


def test_a_key_belongs_to_one_request_of_one_client(api):
    key = {"Idempotency-Key": "k" * 255}
    first = api.deplete("a", headers=key)

    assert "different request" in reason(api.deplete("b", headers=key, status=422))[1]
    api.post("/v1/expiry-runs", {"through": "2026-01-31"}, 422, key)
    assert api.colleague().deplete("a", headers=key)["processId"] != first["processId"]
    api.deplete("a", headers={"Idempotency-Key": "k" * 256}, status=400)


def test_gzip_works_both_ways(api):
    body = json.dumps({"fundIds": [f"fund-{n}" for n in range(100)]}).encode()
    in_two_members = gzip.compress(body[:50]) + gzip.compress(body[50:])

    large = api.call("POST", DEPLETE, in_two_members, headers={"Content-Encoding": "gzip"})

    assert (large.body["counts"]["total"], large.headers["Content-Encoding"]) == (100, "gzip")
    assert "Content-Encoding" not in api.call("GET", "/v1/processes").headers
    for refusal in ("identity", "gzip;q=0"):
        path = f"/v1/processes/{large.body['processId']}"
        reply = api.call("GET", path, headers={"Accept-Encoding": refusal})
        assert "Content-Encoding" not in reply.headers


def test_a_track_id_is_echoed_stored_and_logged_and_no_secret_is(api, api_server):
    headers = {"Zuora-Track-Id": "close 2026/01", "Zuora-Version": "2026-02-20"}

    reply = api.call("POST", DEPLETE, {"fundIds": ["a"]}, headers=headers)
    refusal = api.call("GET", "/nowhere", status=404, headers=headers)

    assert reply.headers["Zuora-Track-Id"] == reply.body["trackId"] == "close 2026/01"
    assert refusal.headers["Zuora-Track-Id"] == "close 2026/01"
    assert refusal.headers["Zuora-Request-Id"] == refusal.body["requestId"]
    wait_until(lambda: refusal.body["requestId"] in api_server.log.read_text())
    log = api_server.log.read_text()
    [line] = [each for each in log.splitlines() if reply.headers["Zuora-Request-Id"] in each]
    logged = {"track_id": "close 2026/01", "process_id": reply.body["processId"], "status": 200}
    assert json.loads(line).items() >= logged.items()
    assert api.secret not in log
    assert api.token not in log


def test_an_expiry_run_does_what_its_preview_said(api):
    api.load(fund("a", 100, 40), fund("held"), fund("later", end="2026-03-01"))
    api.call("PUT", f"{FUNDS}/held/hold", {"reason": "In dispute"})

    preview = api.post("/v1/expiry-runs", {"through": "2026-01-31", "dryRun": True})
    assert (preview["counts"], api.fund("a")["balance"]) == ({"total": 1, "held": 1}, 40)
    path = api.call("POST", "/v1/expiry-runs", {"through": "2026-01-31"}, 202).headers["Location"]

    wait_until(lambda: api.get(path)["status"] == "completed")
    assert api.get(path)["recognized"] == preview["recognized"] == {"USD": 40}
    assert "has not ended" in reason(api.post("/v1/expiry-runs", {"through": "2999-01-01"}, 409))[1]


def test_a_held_fund_is_released_requeued_once_and_reversed(api):
    api.load(fund("a/1"))
    api.call("PUT", f"{FUNDS}/a%2F1/hold", {"reason": "In dispute"})
    first = api.deplete("a/1", "nobody")
    assert outcomes(first) == [("a/1", "ON_HOLD"), ("nobody", "NOT_FOUND")]
    api.call("DELETE", f"{FUNDS}/a%2F1/hold")

    requeue = f"/v1/processes/{first['processId']}/requeue"
    second = api.post(requeue, {"codes": ["ON_HOLD"]})
    assert outcomes(second) == [("a/1", "DEPLETED")]
    assert reason(api.post(requeue, {"codes": ["ON_HOLD"]}, 409))[0] == 30

    reverse = f"/v1/processes/{second['processId']}/reverse"
    api.post(reverse, {"reason": "Too soon", "fundIds": []}, 400)
    assert api.post(reverse, {"reason": "Too soon"})["recognized"] == {"USD": -100}
    restored = api.fund("a%2F1")
    assert (restored["balance"], restored["holdReason"]) == (100, "Reversed: Too soon")
    assert api.get(f"/v1/processes/{second['processId']}")["fundIds"][0]["reversed"]["code"] == (
        "REVERSED"
    )
