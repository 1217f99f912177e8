import json

import pytest

from tests.harness import ROOT, free_port, wait_until
from tests.integration.test_other_servers import as_new_role, other_valkey


def doctor(site, status):
    """The checks that did not pass, each with its detail and remedy."""
    checks = site.cli("doctor", "--json", status=status)["checks"]
    assert all(bool(each["remedy"]) == (each["status"] != "ok") for each in checks)
    found = {
        each["name"]: f"{each['detail']} {each['remedy']}" for each in checks if each["remedy"]
    }
    return {name: text for name, text in found.items() if name != "fsync"}  # off in tests


def test_a_whole_deployment_passes_and_each_missing_part_is_named(site):
    assert "fsync is off" in site.cli("doctor", status=1).stdout
    site.make_durable()
    assert list(doctor(site, 1)) == ["worker", "scheduler"]
    site.start_worker(concurrency=1)
    site.start_scheduler()
    wait_until(lambda: site.alive("scheduler"))
    assert doctor(site, 0) == {}


def test_the_settings_are_shown_with_their_source_and_no_secret(site):
    dead = f"127.0.0.1:{free_port()}"
    (site.folder / ".env").write_text("FUNDSWEEP_CURRENCY=EUR\nFUNDSWEEP_TIME_ZONE=UTC\n")
    site.configure(
        database_url=f"postgresql://me:hunter2@{dead}/ledger?sslpassword=hunter2",
        broker_url=f"redis://:hunter2@{dead}/1",
        webhook_url=f"http://{dead}/hunter2?key=hunter2",
        webhook_secret="whsec_" + "hunter2x" * 5,
        zuora_url=f"http://{dead}",
        zuora_client_id="id",
        zuora_client_secret="hunter2",
    )
    text, document = site.cli("doctor", status=3), site.cli("doctor", "--json", status=3)
    assert "hunter2" not in text.stdout + text.stderr + json.dumps(document)
    shown = {each["name"]: (each["value"], each["source"]) for each in document["settings"]}
    assert shown["FUNDSWEEP_CURRENCY"] == ("EUR", ".env")
    assert shown["FUNDSWEEP_TIMEZONE"] == ("UTC", "default")
    assert shown["FUNDSWEEP_BROKER_URL"] == (f"redis://:***@{dead}/1", "environment")
    faults = doctor(site, 3)
    assert "FUNDSWEEP_TIMEZONE?" in faults["settings"]
    assert all("refused" in faults[name] for name in ("database", "broker"))


def test_the_grants_that_it_names_are_enough(site):
    site.sql(f"REVOKE TEMP ON DATABASE {site.database} FROM PUBLIC")
    owner = site.given["database_url"]
    as_new_role(site)
    theirs = site.given["database_url"]
    grants = doctor(site, 3)["rights"].partition("run: ")[2]
    site.configure(database_url=owner)
    site.sql(grants)
    site.configure(database_url=theirs)
    assert "rights" not in doctor(site, 1)
    site.cli("import", ROOT / "docs/example-funds.csv")
    assert site.deplete("F-1001")[0].code == "DEPLETED"
    site.cli("backup", "ledger.gz")


@pytest.mark.parametrize(
    ("setting", "check"),
    [
        ("synchronous_commit = off", "synchronous_commit"),
        ("default_transaction_read_only = on", "primary"),
    ],
)
def test_a_setting_that_would_lose_or_refuse_work_fails(site, setting, check):
    site.sql(f"ALTER DATABASE {site.database} SET {setting}")
    assert check in doctor(site, 1)


def test_an_unmigrated_latin1_database_and_a_replica_broker_are_all_named(site):
    name = f"{site.database}_latin1"
    site.sql(f"CREATE DATABASE {name} ENCODING LATIN1 TEMPLATE template0")
    with other_valkey(site, "--replicaof", "127.0.0.1", str(free_port())) as url:
        site.configure(database_url=site.store.postgres.url(name), broker_url=url)
        faults = doctor(site, 3)
    assert "UTF8" in faults["encoding"]
    assert "fundsweep migrate" in faults["schema"]
    assert "read only" in faults["broker"]
