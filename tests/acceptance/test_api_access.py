import re
from io import BytesIO
from zipfile import ZipFile

import pytest
from fastapi.routing import iter_route_contexts
from starlette.routing import Mount

from tests.acceptance.api_client import DEPLETE, FUNDS, Api, plain_http, reason
from tests.harness import fund
from worker.server import create_app

pytest_plugins = ["tests.acceptance.api_fixtures"]

# Every other route must need a token, or in the console a sign-in.
OPEN = {"/", "/docs", "/openapi.json", "/healthz", "/readyz", "/oauth/token"}
THEIRS = "theirs"  # in every ID and name of the funds that must stay hidden
TERMS = {"startDate": "2026-01-01", "endDate": "2026-02-01", "fundingPrice": 1}
GRANT = {"grant_type": "client_credentials"}
# What a client of one org gets where it names no ID in the path, if that is not 200.
REFUSED = {"/v1/conflicts/dismiss": 404, "/v1/periods/close": 403, "/v1/periods/reopen": 403}
REFUSED |= {f"/v1/tenant/{each}": 403 for each in ("connect", "sync", "writes", "reconcile")}
REFUSED["/v1/tenant"] = 409  # the entity is no mirror


def every_route(routes, prefix=""):
    """The method and path of each route of the application, and of those mounted in it."""
    for route in iter_route_contexts(routes):
        if isinstance(route.route, Mount):
            assert route.routes, f"{route.path} hides its routes from this walk"
            yield from every_route(route.routes, prefix + route.path)
        else:
            for method in sorted(route.methods - {"HEAD"}):
                yield method, prefix + route.path_format


@pytest.fixture(scope="module")
def routes(api_server):
    return list(every_route(create_app(api_server.site.runtime).routes))


@pytest.fixture(scope="module")
def guarded(routes):
    return [each for each in routes if each[1] not in OPEN and not each[1].startswith("/console")]


def stock(owner, org):
    """Give `owner` something of everything, and return an ID for each kind of path."""
    home = {"account_id": THEIRS, "prepaid_balance_id": THEIRS, "product_name": THEIRS}
    owner.load(*(fund(f"{THEIRS}-{name}", 777, **home) for name in "abc"), org=org)
    owner.call("PUT", f"{FUNDS}/{THEIRS}-c/hold", {"reason": THEIRS})
    ids = {"processes": owner.deplete(f"{THEIRS}-a", f"{THEIRS}-c")["processId"]}
    ids["tenant"] = ids["processes"]
    ids["imports"] = owner.site.scalar("SELECT id FROM fund_import ORDER BY key DESC LIMIT 1")
    for objects in (
        "prepaid-balance-funds",
        "prepaid-balances",
        "prepaid-balance-transactions",
        "validity-period-summaries",
        "daily-consumption-summaries",
    ):
        ids[objects] = owner.query(objects)[-1]["id"]
    return ids


def attempt(method, path, ids):
    """A well-formed request for the route, aimed at `ids`. A new route must be added here."""
    fund_id = ids["prepaid-balance-funds"]
    posted = {"id": fund_id, "accountId": "mine", "fundedBalance": 1, "balance": 1} | TERMS
    bodies = {
        DEPLETE: {"fundIds": [fund_id]},
        FUNDS: {"funds": [posted | {"prepaidBalanceId": ids["prepaid-balances"]}]},
        f"{FUNDS}/{{id}}/hold": {"reason": "Mine"},
        f"{FUNDS}/void": {"fundIds": [fund_id], "as": "refund", "reason": "Mine"},
        "/v1/conflicts/dismiss": {"fundIds": [fund_id], "reason": "Mine"},
        "/v1/expiry-runs": {"through": "2026-01-31"},
        "/v1/imports/{id}/undo": {"reason": "Mine"},
        "/v1/periods/close": {"through": "2026-01-31", "force": True},
        "/v1/periods/reopen": {"reason": "Mine"},
        "/v1/prepaid-balances/{id}/drawdowns": {"quantity": 1, "date": "2026-01-15"},
        "/v1/processes/{id}/cancel": {},
        "/v1/processes/{id}/dismiss": {"reason": "Mine"},
        "/v1/processes/{id}/requeue": {},
        "/v1/processes/{id}/reverse": {"reason": "Mine"},
        **{f"/v1/tenant/{each}": {} for each in ("connect", "sync", "reconcile")},
        "/v1/tenant/writes": {"enabled": True},
    }
    queries = {"/v1/reports/breakage": "?from=2026-01-01&to=2026-12-31&by=account"}
    for each in ("/v1/reports/rollforward", "/v1/reports/journal", "/v1/periods/pack"):
        queries[each] = "?from=2026-01-01&to=2026-12-31"
    queries["/v1/exports/lapsed-funds"] = "?through=2026-12-31"
    url = path.format(id=ids[path.split("/")[2]]) if "{id}" in path else path
    return method, url + queries.get(path, ""), bodies[path] if method in ("POST", "PUT") else None


def test_every_route_needs_a_token_and_the_right_role_and_scope(api, guarded):
    ids = stock(api, "east")
    reader = api.colleague(role="read", orgs=["east"])
    assert len(guarded) > 20
    for method, path in guarded:
        request = attempt(method, path, ids)
        for authorization in ("", f"Bearer {api.token[:32]}{'0' * 40}", f"Basic {api.token}"):
            refusal = api.call(*request, 401, headers={"Authorization": authorization})
            assert (reason(refusal.body)[0], refusal.headers["WWW-Authenticate"]) == (11, "Bearer")
            assert refusal.body["message"]
        api.call(*request, 403, headers={"Zuora-Entity-Ids": "default"})
        reader.call(*request, 403, headers={"Zuora-Org-Ids": "east,west"})
        if method != "GET":
            assert "may only read" in reason(reader.call(*request, 403).body)[1]
        elif not re.search("(processes|imports|sync)/", path):  # they are of more orgs than its
            reader.call(*request, REFUSED.get(path, 200))


def test_no_console_route_gives_or_changes_anything_without_a_sign_in(api_server, routes):
    owner = Api(api_server.site, api_server.url, entities=["default"])
    ids = stock(owner, None)
    before = everything_of(owner)
    console = [each for each in routes if each[1].startswith("/console/")]
    assert len(console) > 5
    with plain_http(api_server.url) as stranger:
        for method, path in console:
            for id in (ids["processes"], ids["prepaid-balance-funds"]):
                reply = stranger.request(method, re.sub(r"\{\w+\}", id, path))
                assert THEIRS not in reply.text.replace(id, "")
                if not re.match("/console/(sign-in|static/)", path):
                    assert reply.status_code in (303, 401, 403), (method, path)
                    assert "/sign-in" in reply.headers.get("Location", "/sign-in"), path
    assert everything_of(owner) == before


def everything_of(owner):
    tables = ("prepaid-balance-funds", "prepaid-balances", "prepaid-balance-transactions")
    return [owner.get("/v1/processes"), *map(owner.query, tables)]


@pytest.mark.parametrize("apart_by", ["entity", "org", "header"])
def test_no_route_lets_a_client_see_change_or_detect_what_is_anothers(api, guarded, apart_by):
    def outsider(of):
        if apart_by == "entity":
            return Api(of.site, of.url, orgs=["east"])
        client = of.colleague(orgs=["west"] if apart_by == "org" else ["east", "west"])
        client.http.headers["Zuora-Org-Ids"] = "west"
        return client

    def seen_by(client, request):
        reply = client.call(*request, None, headers={"Prefer": "wait=60"})
        content = reply.text
        if reply.content.startswith(b"PK"):
            with ZipFile(BytesIO(reply.content)) as book:
                sheets = [name for name in book.namelist() if re.search("sheet|Strings", name)]
                content = "".join(book.read(name).decode() for name in sheets)
            return reply.status_code, re.findall(f">777<|{THEIRS}-[bc]", content)
        lines = [line for line in content.splitlines() if not re.search("_alive|_tick", line)]
        own = r"[0-9a-f]{32}|[0-9a-f-]{36}|\d{4}-\d\d-\d\dT[\d:.+Z]+|(?<=\.)[0-9a-f]{16}"
        own += "|fundsweep_oldest_due_batch_age_seconds .*"
        return reply.status_code, re.sub(own, "…", "\n".join(lines))

    owner = api.colleague(orgs=["east"])
    ids = stock(owner, "east")
    before = everything_of(owner)
    # The control makes the same requests where there is nothing to find.
    neighbour, control = outsider(api), outsider(Api(api.site, api.url))

    # Posting funds goes last: from then on, the two have a fund of that ID of their own.
    for method, path in sorted(guarded, key=lambda route: route[1] == FUNDS):
        request = attempt(method, path, ids)
        status, seen = seen_by(neighbour, request)
        assert (status, seen) == seen_by(control, request), (method, path)
        assert status == REFUSED.get(path, 404 if "{id}" in path else 200), seen
        assert "777" not in seen
    assert everything_of(owner) == before


def test_a_client_of_several_entities_must_name_one(api):
    api.load(fund("a"))
    both = api.colleague(entities=[*api.entities, "Zürich"])
    path = "/object-query/prepaid-balance-funds/a"

    assert "Zuora-Entity-Ids" in reason(both.get(path, 400))[1]
    both.call("GET", path, headers={"Zuora-Entity-Ids": api.entities[0]})
    both.call("GET", path, status=404, headers={"Zuora-Entity-Ids": "Zürich".encode()})
    both.call("GET", path, status=400, headers={"Zuora-Entity-Ids": f"{api.entities[0]},x"})


def test_a_client_made_on_the_command_line_works_until_it_is_revoked(api):
    made = api.site.cli("client", "create", "billing", "--role", "read", "--json")
    form = GRANT | {"client_id": made["clientId"], "client_secret": made["clientSecret"]}
    token = api.call("POST", "/oauth/token", data=form).body
    bearer = {"Authorization": f"Bearer {token['access_token']}"}
    assert (token["token_type"], token["expires_in"], token["scope"]) == ("bearer", 3600, "read")
    api.call("GET", "/v1/processes", headers=bearer)

    api.site.cli("client", "revoke", made["clientId"])

    api.call("GET", "/v1/processes", status=401, headers=bearer)
    assert api.call("POST", "/oauth/token", status=401, data=form).body["error"] == "invalid_client"
    listed = api.site.cli("client", "list", "--json")["data"]
    assert [each["name"] for each in listed if each["revokedAt"]] == ["billing"]


def test_failed_sign_ins_are_limited_whatever_address_they_claim(api):
    def sign_in(http, secret, n=0):
        claim = {"X-Forwarded-For": f"192.0.2.{n}"}
        return http.post("/oauth/token", data=GRANT, auth=(api.id, secret), headers=claim)

    assert [sign_in(api.http, "wrong", n).status_code for n in range(11)] == [401] * 10 + [429]

    paused = sign_in(api.http, api.secret)
    assert (paused.status_code, paused.headers["Retry-After"]) == (429, "60")
    api.get("/v1/processes")  # a token in hand still works
