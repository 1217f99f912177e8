"""Bad settings and bad replies get a clear error, before anything changes."""

import gzip
import ssl
import subprocess

import pytest

from models.errors import Refused
from tasks.core.caller import Caller
from tasks.tenant import wire
from tasks.tenant.connect import connect, probe
from tasks.tenant.sync import start_sync
from tests.harness import ADMIN, fund
from tests.tenant.depleting import Reply, refusal
from tests.tenant.mirrors import mirrored
from tests.tenant.standin import StandIn


def answer(tenant, ending, reply):
    tenant.intercept = lambda path, parameters: reply if path.endswith(ending) else None


def test_each_bad_setting_or_reply_is_named_and_connects_nothing(site):
    def assert_refused(words, *arguments, caller=ADMIN):
        with pytest.raises(Refused, match=words):
            connect(site.runtime, caller, *arguments)
        assert site.sql("SELECT FROM tenant") == []

    assert_refused("Set FUNDSWEEP_ZUORA_URL")
    with mirrored(site, connected=False) as mirror, StandIn() as elsewhere:
        tenant = mirror.tenant
        tenant.client_secret, secret = "changed", tenant.client_secret
        assert_refused("refused the credentials")
        tenant.client_secret = secret
        answer(tenant, "token", Reply(307, b"", [("Location", f"{elsewhere.url}/oauth/token")]))
        assert_refused("Redirects are not followed")
        answer(tenant, "transactions", refusal(403, 58730010, "Keine Berechtigung."))
        assert_refused(r"(?s)These work: token, funds.*Keine Berechtigung\. Check the API user")
        assert [each.name for each in probe(site.runtime) if not each.ok] == ["tenant transactions"]
        bomb = gzip.compress(bytes(wire.MAX_REPLY_BYTES + 1), 1)
        answer(tenant, "periods", Reply(200, bomb, [("Content-Encoding", "gzip")]))
        assert_refused("over the limit of 16 MB")
        answer(tenant, "nothing", None)
        assert_refused("has no entity 'other'", "other")
        site.load(fund("a"), caller=(local := Caller("test", "local")))
        assert_refused("has funds of its own", caller=local)

        tenant.next_page_url = f"{elsewhere.url}/v1/accounting-periods"
        for month in range(1, 8):
            tenant.add_period(f"2025-{month:02}-01", f"2025-{month:02}-28")
        assert connect(site.runtime, ADMIN).checks[-1].detail == "7 closed"
        assert elsewhere.calls == {}
        with pytest.raises(Refused, match="already a mirror of this tenant"):
            connect(site.runtime, Caller("test", "second"))


def test_a_user_of_several_entities_names_one(site):
    with mirrored(site, connected=False, entities=("e1", "e2")) as mirror:
        with pytest.raises(Refused, match="Give --zuora-entity: e1, e2"):
            connect(site.runtime, ADMIN)
        connect(site.runtime, ADMIN, "e2")
        mirror.tenant.add_fund("a")
        assert mirror.sync().summary.created == 1


def test_another_tenant_is_refused_at_another_url_and_at_the_same(mirror, tenant, site):
    tenant.add_fund("a")
    with StandIn() as sandbox:
        site.configure(**sandbox.settings)
        for start in (lambda: start_sync(site.runtime, ADMIN), mirror.expire):
            with pytest.raises(Refused, match="FUNDSWEEP_ZUORA_URL names another"):
                start()
        assert sandbox.calls == {}
    tenant.client_id, tenant.entities = "a neighbour", ("another-entity",)
    site.configure(**tenant.settings)
    assert "of another tenant" in site.cli("deplete", "a", status=2).stderr
    assert "of another tenant" in mirror.sync().process.error  # as if only the workers had them
    assert mirror.codes(mirror.submit("a")) == {"a": "REFUSED"}
    assert (site.balances(), tenant.sent) == ({}, [])


def test_a_certificate_must_be_trusted(site, monkeypatch):
    key, certificate = site.folder / "key.pem", site.folder / "certificate.pem"
    make = "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=tenant"
    named = "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate
    subprocess.run([*make.split(), *named], check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with mirrored(site, connected=False, tls=tls) as mirror:
        with pytest.raises(Refused, match="is not trusted"):
            mirror.connect()
        assert mirror.tenant.calls == {}
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        site.configure()
        mirror.connect()
