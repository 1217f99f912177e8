"""The API as other people's software meets it: OAuth libraries, proxies and old keys."""

from dataclasses import replace

import pytest

from models.errors import KeyReused
from tests.acceptance.api_client import DEPLETE, Api, plain_http, reason
from tests.harness import ADMIN, fund

GRANT = {"grant_type": "client_credentials"}


def test_the_token_route_follows_rfc_6749(site):
    api = Api(site, site.start_api().url)

    def ask(status, secret=api.secret, **form):
        return api.call(
            "POST", "/oauth/token", None, status, data=GRANT | form, auth=(api.id, secret)
        )

    reading = ask(200, scope="read").body
    bearer = {"Authorization": f"Bearer {reading['access_token']}"}
    assert reading["scope"] == "read"
    api.call("GET", "/v1/processes", headers=bearer)
    api.post(DEPLETE, {"fundIds": ["A"]}, 403, bearer)
    assert {ask(200, scope=each).body["scope"] for each in ("operate read", "x")} == {
        "read operate"
    }

    assert ask(400, grant_type="password").body["error"] == "unsupported_grant_type"
    for _ in range(10):
        assert ask(401, "wrong").headers["WWW-Authenticate"].startswith("Basic realm=")
    paused = ask(429).body
    assert (paused["error"], paused["error_description"]) == (
        "temporarily_unavailable",
        reason(paused)[1],
    )


def test_a_proxy_named_in_the_env_file_is_believed(site):
    (site.folder / ".env").write_text("FORWARDED_ALLOW_IPS=127.0.0.1\n")
    with plain_http(site.start_api().url) as http:
        page = http.get("/console/sign-in", headers={"X-Forwarded-Proto": "https"})
    assert "Secure" in page.headers["Set-Cookie"]


def test_an_old_idempotency_key_is_forgotten_though_no_scheduler_runs(site):
    keyed = replace(ADMIN, idempotency_key="month-end")
    first = site.submit("A", caller=keyed)
    site.sql("UPDATE idempotency_key SET created_at = now() - interval '6 days'")
    assert site.submit("A", caller=keyed) == first
    site.sql("UPDATE idempotency_key SET created_at = now() - interval '8 days'")
    assert site.submit("B", caller=keyed) == site.submit("B", caller=keyed) != first
    with pytest.raises(KeyReused):
        site.submit("A", caller=keyed)


def test_a_message_names_no_process_that_an_orgs_client_may_not_see(site):
    site.load(fund("A"), fund("B"), org="east")
    east = replace(ADMIN, entity="default", orgs=("east",))
    hidden, own = site.submit("A"), site.submit("B", caller=east)
    site.drain()
    first, second = site.deplete("A", "B", caller=east)
    assert (first.code, hidden in first.message, own in second.message) == (
        "ZERO_BALANCE",
        False,
        True,
    )
