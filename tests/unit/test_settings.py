import os

import pytest

from models.dates import checked_date, checked_duration, duration_text
from models.errors import Invalid
from tasks.core.runtime import ZuoraSettings
from worker.logs import without_secrets
from worker.settings import load_settings, unknown_variables
from worker.wiring import open_runtime


@pytest.fixture(autouse=True)
def no_settings(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("FUNDSWEEP_")]:
        monkeypatch.delenv(name)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("FUNDSWEEP_DATABASE_URL", "mysql://user:hunter2@db/ledger"),
        ("FUNDSWEEP_DATABASE_URL", "postgres://user:hunter2@db:port/ledger"),
        ("FUNDSWEEP_BROKER_URL", "amqp://user:hunter2@broker"),
        ("FUNDSWEEP_DATABASE_URL", "postgres://user:hunter2@db/ledger?ssl=true"),
        ("FUNDSWEEP_DATABASE_URL", "postgres://user:hunter2%zz@a,b/ledger"),
        ("FUNDSWEEP_DATABASE_URL", "postgres://user:hunter2@a:1,b:port/ledger"),
        ("FUNDSWEEP_BROKER_URL", "redis://:hunter2@broker?socket_timeout=5"),
        ("FUNDSWEEP_BROKER_URL", "redis://:hunter2@broker?db=1"),
        ("FUNDSWEEP_BROKER_URL", "redis://:hunter2@broker/queue"),
        ("FUNDSWEEP_BROKER_URL", "rediss://:hunter2@broker?ssl_cert_reqs=yes"),
        ("FUNDSWEEP_HOME", "~no-such-user/ledger"),
        ("FUNDSWEEP_TIMEZONE", "Mars/Olympus"),
        ("FUNDSWEEP_TIMEZONE", "../etc"),
        ("FUNDSWEEP_CURRENCY", "DOLLARS"),
        ("FUNDSWEEP_ROUNDING", "JPY=sideways"),
        ("FUNDSWEEP_LEASE_SECONDS", "0"),
        ("FUNDSWEEP_ZUORA_URL", "http://tenant.example"),
        ("FUNDSWEEP_ZUORA_URL", "https://user:hunter2@tenant.example"),
        ("FUNDSWEEP_ZUORA_URL", "https://tenant.example"),  # without its client
        ("FUNDSWEEP_ZUORA_CLIENT_SECRET", "hunter2"),
        ("FUNDSWEEP_ZUORA_CONCURRENCY", "41"),
        ("FUNDSWEEP_WEBHOOK_URL", "ftp://hooks.example/hunter2"),
        ("FUNDSWEEP_WEBHOOK_URL", "https://hooks.example/hunter2"),  # without its secret
        ("FUNDSWEEP_WEBHOOK_SECRET", "whsec_hunter2"),
        ("FUNDSWEEP_PUBLIC_URL", "funds.example"),
        ("FUNDSWEEP_FORWARDED_ALLOW_IPS", "proxy.example"),
        ("FORWARDED_ALLOW_IPS", "10.0.0.1/8"),
    ],
)
def test_a_bad_setting_is_named_and_no_password_is(monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    with pytest.raises(Invalid, match=name) as refusal:
        load_settings()
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    ("hosts", "host", "port"),
    [
        ("h1:5433,h2:5432", "h1,h2", "5433,5432"),
        ("h1,[::1]", "h1,::1", ","),
        ("%2Frun%2Fpostgresql", "/run/postgresql", "5432"),
        ("h1:5433", "h1", "5433"),
    ],
)
def test_the_database_url_takes_libpqs_forms(monkeypatch, hosts, host, port):
    monkeypatch.setenv(
        "FUNDSWEEP_DATABASE_URL", f"postgres://me:a%2Cb@{hosts}/ledger?sslmode=allow"
    )
    engine = open_runtime(load_settings()).engine
    options = engine.dialect.create_connect_args(engine.url)[1]
    found = [str(options[name]) for name in ("host", "port", "password", "dbname", "sslmode")]
    assert found == [host, port, "a,b", "ledger", "allow"]


def test_an_unknown_variable_is_named_with_the_nearest_setting(monkeypatch, tmp_path):
    (tmp_path / ".env").write_text("FUNDSWEEP_TIME_ZONE=Asia/Tokyo\nFUNDSWEEP_CURRENCY=EUR\nX=1\n")
    monkeypatch.setenv("FUNDSWEEP_DB_URL", "hunter2")
    database, timezone = unknown_variables()
    assert database.endswith("Did you mean FUNDSWEEP_DATABASE_URL?")
    assert timezone.startswith("FUNDSWEEP_TIME_ZONE is not a setting")
    assert timezone.endswith("FUNDSWEEP_TIMEZONE?")


def test_a_variable_wins_over_the_env_file(monkeypatch, tmp_path):
    (tmp_path / ".env").write_text("FUNDSWEEP_CURRENCY=eur\nFUNDSWEEP_TIMEZONE=Asia/Tokyo\nX=1\n")
    monkeypatch.setenv("FUNDSWEEP_TIMEZONE", "Europe/Paris")
    settings = load_settings()
    assert (settings.currency, settings.timezone) == ("EUR", "Europe/Paris")


def test_the_tenant_and_the_webhook_reach_the_runtime_and_their_secrets_no_repr(tmp_path):
    (tmp_path / ".env").write_text(
        "FUNDSWEEP_DATABASE_URL=postgresql:///ledger\n"
        "FUNDSWEEP_ZUORA_URL=http://127.0.0.1:9/\n"
        "FUNDSWEEP_ZUORA_CLIENT_ID=me\n"
        "FUNDSWEEP_ZUORA_CLIENT_SECRET=hunter2\n"
        "FUNDSWEEP_WEBHOOK_URL=https://hooks.example/hunter2\n"
        f"FUNDSWEEP_WEBHOOK_SECRET=whsec_{'hunter2A' * 4}\n"
        "FORWARDED_ALLOW_IPS=10.0.0.0/8, ::1\n"
    )
    settings = load_settings()
    runtime = open_runtime(settings)
    assert runtime.zuora == ZuoraSettings("http://127.0.0.1:9", "me", "hunter2", 5)
    assert runtime.webhook.secret == f"whsec_{'hunter2A' * 4}"
    assert "hunter2" not in repr(settings) + repr(runtime)
    assert settings.environment()["FORWARDED_ALLOW_IPS"] == "10.0.0.0/8, ::1"


def test_a_password_reaches_no_repr_and_no_log(monkeypatch):
    monkeypatch.setenv("FUNDSWEEP_DATABASE_URL", "postgres://user:hunter2@db/ledger")
    assert "hunter2" not in repr(load_settings())
    line = "redis://:hunter2@broker/0 postgres://u:hun@ter2@db?password=hunter2&port=1"
    assert without_secrets(line) == "redis://:***@broker/0 postgres://u:***@db?password=***&port=1"


@pytest.mark.parametrize(("text", "shown"), [("0", "0s"), ("90m", "1h30m"), ("1D 12h", "1d12h")])
def test_a_length_of_time_is_read_in_days_hours_minutes_and_seconds(text, shown):
    assert duration_text(checked_duration("It", text)) == shown


@pytest.mark.parametrize("text", ["", "15", "-1h", "1.5h", "1w", "9" * 30 + "d"])
def test_any_other_length_of_time_is_refused(text):
    with pytest.raises(Invalid, match="length of time"):
        checked_duration("It", text)


@pytest.mark.parametrize("text", ["2026-02-30", "01/02/2026", "20260102", "2026-W01-1"])
def test_a_day_must_be_a_real_one_in_iso_form(text):
    with pytest.raises(Invalid, match="YYYY-MM-DD"):
        checked_date("It", text)
