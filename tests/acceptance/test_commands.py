"""Previews, voids and the other corrections, from the command line and over HTTP."""

import csv
from datetime import UTC, date, datetime
from decimal import Decimal

from tasks.core.caller import Caller
from tests.acceptance.api_client import DEPLETE, FUNDS, reason
from tests.harness import fund

pytest_plugins = ["tests.acceptance.api_fixtures"]

VOID = f"{FUNDS}/void"


def run(api, *arguments, **how):
    """A command in the client's entity."""
    return api.site.cli(*arguments, "--entity", api.entities[0], **how)


def close_through(api, day):
    api.site.sql(
        "UPDATE entity SET closed_through = :day WHERE id = :id",
        day=date.fromisoformat(day),
        id=api.entities[0],
    )


def usd(count, value):
    return {"count": count, "value": {"USD": value}}


def test_a_void_asks_first_and_then_recognises_nothing(api):
    api.load(fund("a", 3, 1, 100, account_name="Acme", account_number="A-7"), fund("b"))
    void = ["void", "a", "b", "typo", "--as", "refund", "--reason", "Cancelled the contract"]
    asked = run(api, *void, status=2).stderr
    assert "2 funds to void as refund: USD 133.33, none of it revenue." in asked
    assert "Would end as NOT_FOUND: 1 fund" in asked
    assert run(api, *void, "--dry-run", "--json")["voided"] == {"USD": Decimal("133.33")}
    assert api.get("/v1/processes")["data"] == []

    done = run(api, *void, "--yes", "--json", status=1)
    assert done == api.get(f"/v1/processes/{done['processId']}")
    assert (done["kind"], done["voidedAs"], done["recognized"]) == ("void", "refund", {})
    assert done["voided"] == {"USD": Decimal("133.33")}
    first = done["fundIds"][0]
    assert (first["code"], first["voidedAmount"]) == ("VOIDED", Decimal("33.33"))
    assert first["recognizedAmount"] == 0
    assert first["depleteDate"] <= datetime.now(UTC).date().isoformat()
    status = api.site.cli("status", done["processId"], status=1).stdout
    assert "Voided as refund: USD 133.33" in status
    history = run(api, "fund", "a").stdout
    assert "account-a (Acme, A-7)" in history
    assert "33.33 voided as refund" in history


def test_a_void_over_http_happens_once_and_can_be_reversed(api):
    api.load(fund("a", balance=40))
    body = {"fundIds": ["a"], "as": "escheat", "reason": "Unclaimed", "date": "2026-02-10"}
    assert api.post(VOID, body | {"dryRun": True})["voided"] == {"USD": 40}
    assert "gift" in reason(api.post(VOID, body | {"as": "gift"}, 400))[1]
    key = {"Idempotency-Key": "k"}
    done = api.post(VOID, body, headers=key)
    assert api.post(VOID, body, headers=key) == done
    api.post(VOID, body | {"as": "refund"}, 422, key)
    assert [each["voided"] for each in api.get("/v1/processes", kind="void")["data"]] == [
        {"USD": 40}
    ]
    undone = api.post(f"/v1/processes/{done['processId'][:8]}/reverse", {"reason": "Claimed"})
    assert (undone["voided"], api.fund("a")["balance"]) == ({"USD": -40}, 40)
    listed = api.site.cli("status").stdout.splitlines()
    words = next(line for line in listed if line.startswith(done["processId"])).split()
    assert words[1:3] + words[-3:] == ["void", "reversed", "40.00", "USD", "voided"]


def test_a_preview_says_what_it_leaves_out_and_where_its_revenue_is_posted(api):
    api.load(
        fund("late", 10),
        fund("march", 20, end="2026-04-01"),
        fund("held", 30),
        fund("rolling", 40, rollover_due=True),
        fund("carried", 50, source_type="ROLLOVER"),
    )
    run(api, "hold", "held", "--reason", "In dispute")
    close_through(api, "2026-01-31")
    expire = ["expire", "--through", "2026-03-31", "--dry-run"]
    preview = run(api, *expire, "--json")
    assert preview == api.post("/v1/expiry-runs", {"through": "2026-03-31", "dryRun": True})
    assert preview["months"] == {"2026-02": usd(1, 10), "2026-03": usd(1, 20)}
    assert preview["fromClosed"] == usd(1, 10)
    left_out = {"held": usd(1, 30), "rolloverDue": usd(1, 40), "notDepletable": usd(1, 50)}
    assert preview["leftOut"] == left_out

    ids = ["late", "march", "held", "rolling", "carried"]
    named = run(api, "deplete", *ids, "--dry-run").stdout.splitlines()
    assert "Left out, due to roll over: 1 fund, USD 40.00" in named
    assert run(api, *expire, "-o", "due.csv").stdout.splitlines()[2:] == named[1:]
    with (api.site.folder / "due.csv").open(encoding="utf-8-sig") as file:
        listed = {
            row["fundId"]: row["postingDate"] or row["leftOut"] for row in csv.DictReader(file)
        }
    assert listed == {
        "late": "2026-02-01",
        "march": "2026-03-31",
        "held": "held",
        "rolling": "rolloverDue",
        "carried": "notDepletable",
    }
    path = "/v1/exports/lapsed-funds"
    over_http = api.get(path, through="2026-03-31", format="json")["funds"]
    assert {each["fundId"]: each["postingDate"] or each["leftOut"] for each in over_http} == listed
    api.get(path, 400, through="2026-03-31", override="ON_HOLD")
    assert "needs --dry-run" in run(api, *expire[:3], "-o", "x.csv", "--yes", status=2).stderr
    assert api.get("/v1/processes")["data"] == []

    assert api.deplete("late")["fundIds"][0]["postingDate"] == "2026-02-01"
    assert "posted 2026-02-01" in run(api, "fund", "late").stdout


def test_an_override_passes_a_rollover_and_is_recorded(api):
    api.load(*(fund(name, rollover_due=True) for name in "abcdef"))
    flag, field = ("--override", "rollover_due"), {"overrides": ["ROLLOVER_DUE"]}
    refused = run(api, "deplete", "a", "b", "--yes", "--json", status=1)["processId"]
    again = ["requeue", refused, "--fund", "a"]
    assert api.site.cli(*again, "--dry-run", "--json")["codes"] == {"ROLLOVER_DUE": 1}
    assert api.site.cli(*again, *flag, "--dry-run", "--json")["recognized"] == {"USD": 100}
    assert "Only ROLLOVER_DUE" in run(api, "deplete", "a", "--override", "ON_HOLD", status=2).stderr
    expire, wait = {"through": "2026-01-31", "accountId": "account-e"}, {"Prefer": "wait=60"}
    for done in (
        api.site.cli(*again, *flag, "--yes", "--json"),
        api.post(f"/v1/processes/{refused}/requeue", field),
        run(api, "deplete", "c", *flag, "--json"),
        api.post(DEPLETE, {"fundIds": ["d"]} | field),
        api.post("/v1/expiry-runs", expire | field, headers=wait),
        run(api, "expire", "--through", "2026-01-31", *flag, "--yes", "--json"),
    ):
        assert (done["overrides"], done["recognized"]) == (["ROLLOVER_DUE"], {"USD": 100})


def test_a_unique_prefix_names_a_process(api):
    api.load(fund("a"))
    whole = api.deplete("a", "typo")["processId"]
    assert api.site.cli("status", whole[:8].upper(), "--json", status=1)["processId"] == whole
    assert api.post(f"/v1/processes/{whole[:8]}/cancel")["processId"] == whole
    assert api.post(f"/v1/processes/{whole[:9]}/requeue")["parentProcessId"] == whole
    assert "first 8 characters" in reason(api.get(f"/v1/processes/{whole[:7]}", 404))[1]

    def twin(caller, ending):
        other = api.site.submit("a", caller=caller)
        api.site.sql(
            "UPDATE process SET id = :new WHERE id = :old", old=other, new=whole[:8] + ending
        )

    twin(Caller("test", "elsewhere"), "e" * 24)
    assert api.get(f"/v1/processes/{whole[:8]}")["processId"] == whole
    twin(Caller("test", api.entities[0]), "f" * 24)
    assert "Several processes" in reason(api.get(f"/v1/processes/{whole[:8]}", 400))[1]
    assert api.get(f"/v1/processes/{whole[:20]}")["processId"] == whole


def test_failures_are_dismissed_from_the_command_line_and_over_http(api):
    process_id = api.deplete("typo-1", "typo-2")["processId"]
    cli, short = api.site.cli, process_id[:8]

    def in_the_list():
        return next(line for line in cli("status").stdout.splitlines() if short in line)

    said = cli("dismiss", short, "--fund", "typo-1", "--reason", "A typo").stdout
    assert said == "1 failure dismissed: 1 NOT_FOUND.\n"
    assert "with failures" in in_the_list()
    done = api.post(f"/v1/processes/{short}/dismiss", {"reason": "Too", "codes": ["NOT_FOUND"]})
    assert (done["processId"], done["dismissed"]) == (process_id, 1)
    assert "with failures" not in in_the_list()
    results = api.get(f"/v1/processes/{short}")["fundIds"]
    assert [each["dismissed"]["reason"] for each in results] == ["A typo", "Too"]
    assert "2 failed as NOT_FOUND, none open" in cli("status", short, status=1).stdout
    api.post(f"/v1/processes/{short}/dismiss", {"reason": "Again"}, 409)


def test_a_large_run_prints_its_summary_and_only_its_failures(api):
    ids = [f"fund-{n}" for n in range(150)]
    api.load(*map(fund, ids))
    mixed = run(api, "deplete", *ids[:40], "typo", status=1).stdout
    assert "is completed with failures." in mixed
    assert ("typo" in mixed, "fund-" in mixed) == (True, False)

    summary = run(api, "expire", "--through", "2026-01-31", "--yes").stdout.splitlines()
    process_id = summary[0].split()[1]
    assert summary[1].startswith("Started by cli:")
    assert summary[2:] == [
        "It covers the funds that lapsed through 2026-01-31.",
        "110 funds: 110 depleted.",
        "Revenue recognised: USD 11,000.00",
        f"For every result: fundsweep status {process_id} -o results.csv",
    ]
    late = api.site.cli("cancel", process_id)
    assert late.stderr.startswith("Too late: the process had already finished")
    assert late.stdout.splitlines() == summary


def test_a_withdrawn_fund_keeps_its_history_beside_the_one_that_took_its_id(api):
    first = api.site.load(fund("a", 70), caller=Caller("test", api.entities[0])).import_id
    run(api, "imports", "undo", first, "--reason", "The wrong file", "--yes")
    assert run(api, "fund", "a").stdout.startswith("Fund a (withdrawn)")
    api.load(fund("a"))
    now, earlier = run(api, "fund", "a").stdout.split("Earlier fund a (withdrawn)")
    assert (first in now, first in earlier, "price -70.00" in earlier) == (False, True, True)
