"""Servers that are set up differently from ours: each works, or is refused with its cause."""

import ssl
import subprocess
import uuid
from contextlib import ExitStack, contextmanager

import pytest
import redis
from sqlalchemy.exc import DBAPIError
from sqlalchemy.exc import TimeoutError as PoolTimeout

from tasks.core.broker import Broker
from tasks.core.database import POOL_CONNECTIONS, is_outage, unavailable_cause
from tests.harness import ROOT, free_port, fund
from worker.settings import Settings
from worker.wiring import celery_app

EXAMPLE = ROOT / "docs/example-funds.csv"


@contextmanager
def other_valkey(site, *flags):
    port = free_port()
    command = [site.store.valkey.binary, "--bind", "127.0.0.1", "--port", str(port), *flags]
    with subprocess.Popen(command, cwd=site.folder, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert any("Ready to accept" in line for line in server.stdout)
            yield f"redis://127.0.0.1:{port}"
        finally:
            server.kill()


def as_new_role(site, *grants, options=""):
    role = f"role_{uuid.uuid4().hex}"
    site.sql(f"CREATE ROLE {role} LOGIN {options}")
    for grant in grants:
        site.sql(f"GRANT {grant} TO {role}")
    site.configure(database_url=site.given["database_url"].replace("fundsweep@", f"{role}@"))
    return role


def test_the_servers_own_styles_and_defaults_change_nothing(site):
    for setting in (
        "DateStyle = 'SQL, DMY'",
        "IntervalStyle = iso_8601",
        "TimeZone = 'Pacific/Kiritimati'",
        "standard_conforming_strings = off",
        "default_transaction_isolation = serializable",
    ):
        site.sql(f"ALTER DATABASE {site.database} SET {setting}")
    site.runtime.engine.dispose()
    site.load(fund("A"))
    [result] = site.deplete("A", on="2026-01-02")
    assert (result.code, site.balances()) == ("DEPLETED", {"A": 0})
    assert site.scalar("SELECT interval '1 day'").days == 1
    assert "2026-01-02" in site.cli("fund", "A").stdout
    site.cli("schedule", "on")
    site.assert_sound()


def test_a_role_that_lacks_a_right_exits_3_with_the_servers_words(site):
    site.sql(f"REVOKE TEMP ON DATABASE {site.database} FROM PUBLIC")
    as_new_role(site, "ALL ON ALL TABLES IN SCHEMA public")
    complaint = site.cli("import", EXAMPLE, status=3).stderr
    assert "permission denied" in complaint
    assert "fundsweep doctor" in complaint


def test_a_role_that_may_create_nothing_is_told_so_by_migrate(site):
    site.sql(
        "DROP SCHEMA public CASCADE; CREATE SCHEMA public; GRANT USAGE ON SCHEMA public TO PUBLIC"
    )
    as_new_role(site)
    assert "permission denied for schema public" in site.cli("migrate", status=3).stderr


def test_a_latin1_database_works_until_it_lacks_a_character(site):
    name = f"{site.database}_latin1"
    site.sql(f"CREATE DATABASE {name} ENCODING LATIN1 TEMPLATE template0")
    site.configure(database_url=site.store.postgres.url(name))
    site.cli("migrate")
    site.load(fund("é"))
    assert site.deplete("é")[0].code == "DEPLETED"
    assert "UTF8" in site.cli("deplete", "円", status=3).stderr


def test_a_server_with_no_connection_to_spare_says_so(site):
    as_new_role(site, options="CONNECTION LIMIT 0")
    complaint = site.cli("status", status=3).stderr
    assert "no connection to spare" in complaint
    assert "too many connections for role" in complaint


def test_a_full_pool_is_not_called_unreachable(site, monkeypatch):
    engine = site.runtime.engine
    monkeypatch.setattr(engine.pool, "_timeout", 0.01)
    with ExitStack() as held:
        for _ in range(POOL_CONNECTIONS):
            held.enter_context(engine.connect())
        with pytest.raises(PoolTimeout) as raised:
            engine.connect()
    assert "connections are busy" in unavailable_cause(raised.value)


@pytest.mark.parametrize(
    ("state", "cause"),
    [("53100", "disk is full"), ("53F01", "closed"), ("53F02", "Upgrade"), ("25006", "read-only")],
)
def test_an_outage_keeps_its_sqlstate_and_only_strangers_miss_its_words(site, state, cause):
    with pytest.raises(DBAPIError) as raised:
        site.sql(f"DO $$ BEGIN RAISE 'its own words' USING ERRCODE = '{state}'; END $$")
    whole, public = unavailable_cause(raised.value), unavailable_cause(raised.value, public=True)
    assert is_outage(raised.value)
    assert all(part in whole for part in (cause, state, "its own words"))
    assert [part in public for part in (cause, state, "its own words")] == [True, True, False]


def test_another_applications_celery_variables_are_ignored(site):
    site.environment |= {
        "CELERY_RESULT_BACKEND": "nonsense://",
        "CELERY_BROKER_WRITE_URL": f"redis://127.0.0.1:{free_port()}",
    }
    site.cli("deplete", "A", "--no-wait")
    assert site.runtime.broker.depth(bulk=False) == 1


def test_no_fault_of_the_broker_reaches_a_caller_who_has_committed():
    unchecked = Settings.model_construct(broker_url="redis://127.0.0.1:1/0?db=1&port=x")
    broker = Broker(celery_app(unchecked))
    broker.publish([1], bulk=False)
    assert "unreachable" in broker.fault()


@pytest.mark.parametrize(
    "url", ["rediss://ssl_app:x@127.0.0.1", "rediss://127.0.0.1?ssl_ciphers=HIGH"]
)
def test_rediss_checks_the_certificate_whatever_the_url_spells(url):
    connection = celery_app(Settings(broker_url=url)).connection_for_write()
    driver = redis.SSLConnection(**connection.ssl)
    assert (driver.cert_reqs, driver.check_hostname) == (ssl.CERT_REQUIRED, True)


def test_a_redis_in_cluster_mode_is_refused_at_start(site):
    with other_valkey(site, "--cluster-enabled", "yes", "--cluster-port", str(free_port())) as url:
        with redis.from_url(url) as admin:
            admin.execute_command("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
        site.configure(broker_url=url)
        for command in ("worker", "serve"):
            assert "cluster mode" in site.cli(command, status=3).stderr


def test_another_applications_alembic_version_is_not_taken_for_a_later_release(site):
    site.sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
    site.sql("CREATE TABLE alembic_version AS SELECT 'ae1027a6acf' AS version_num")
    for command in (["migrate"], ["status"], ["backup", "ledger.gz"]):
        assert "another application's" in site.cli(*command, status=3).stderr
