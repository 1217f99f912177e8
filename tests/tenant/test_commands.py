"""A mirror through the command line and the API."""

from decimal import Decimal

import pytest

from models.errors import BreaksRule
from tasks.actions.reverse import reverse
from tasks.actions.void import submit_void
from tasks.core.caller import Caller
from tasks.ledger.drawdown import draw_down
from tests.acceptance.api_client import Api, reason
from tests.harness import ADMIN, FUNDSWEEP, fund
from tests.tenant.demo import tell_story
from tests.tenant.mirrors import JANUARY
from tests.tenant.standin import StandIn


def test_the_demo_takes_a_new_user_through_two_months(site, capsys):
    with StandIn() as tenant:
        tell_story(site, tenant)
    said = capsys.readouterr().out
    assert "Left out, due to roll over: 1 fund" in said
    assert "Zuora has no undo" in said
    assert "Breakage: EUR 83.33; USD 513.33" in said


def test_the_routes_take_a_mirror_through_a_run(mirror, tenant, site):
    tenant.add_fund("a", balance=40), tenant.add_fund("kindless", kind=None)
    site.start_worker(concurrency=1)
    api, wait = Api(site, site.start_api().url, entities=["default"]), {"Prefer": "wait=60"}
    assert {each["ok"] for each in api.post("/v1/tenant/connect")["checks"]} == {True}
    synced = api.post("/v1/tenant/sync", {"full": True}, headers=wait)
    assert (synced["created"], synced["updated"], synced["invalid"]) == (1, 0, 1)
    assert api.get(f"/v1/tenant/sync/{synced['processId']}") == synced
    assert api.post("/v1/tenant/writes", {"enabled": False})["writes"] is False
    assert "read-only mirror" in reason(api.deplete("a", status=409))[1]
    assert "Sweeps only sync entity default" in site.cli("schedule", "on").stderr
    api.post("/v1/tenant/writes", {"enabled": True})
    run = api.post("/v1/expiry-runs", {"through": str(JANUARY)}, headers=wait)
    assert run["recognized"] == {"USD": 40}
    found = api.post("/v1/tenant/reconcile")
    assert [each["fundId"] for each in found["differences"]] == ["kindless"]
    assert site.cli("tenant", "reconcile", "--json", status=1) == found
    assert site.cli("tenant", "show", "--json") == api.get("/v1/tenant")
    assert "fundsweep_tenant_writes_enabled 1" in api.call("GET", "/metrics").text
    tenant.change("kindless")
    assert "'kindless' cannot be read" in site.cli("expire", "--through", JANUARY, "--yes").stderr


def test_a_mirror_refuses_what_the_tenant_could_not_follow(mirror, tenant, site):
    tenant.add_fund("a"), tenant.add_fund("b")
    mirror.finish(process_id := mirror.submit("a", "b"))
    runtime, balance_id = site.runtime, site.scalar("SELECT min(id) FROM prepaid_balance")
    for refused, cause in (
        (lambda: site.submit("b", quantity=1), "could apply a part or a date twice"),
        (lambda: site.submit("b", on="2026-01-15"), "could apply a part or a date twice"),
        (lambda: reverse(runtime, ADMIN, process_id, "A mistake"), "cannot undo"),
        (lambda: submit_void(runtime, ADMIN, ["b"], "refund", "Refunded"), "has no void"),
        (lambda: draw_down(runtime, ADMIN, balance_id, Decimal(1), None), "owns its funds' usage"),
        (lambda: site.load(fund("c")), "come only from there"),
    ):
        with pytest.raises(BreaksRule, match=cause):
            refused()


def test_a_local_command_beside_a_mirror_loads_no_http_client(mirror, site):
    site.load(fund("a"), caller=Caller("test", "local"))
    command = [FUNDSWEEP[0], "-X", "importtime", *FUNDSWEEP[1:]]
    run = site.cli("deplete", "a", "--no-wait", command=command)
    assert "sqlalchemy" in run.stderr
    assert "httpx" not in run.stderr
