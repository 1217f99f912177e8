"""compose.yaml without a Docker engine: its schema, and its commands as plain processes."""

import subprocess
import sys
from contextlib import closing

import yaml

from tests.harness import ROOT, Site, fund, wait_until
from worker.settings import Settings, variable

COMPOSE = ROOT / "compose.yaml"
SERVICES = yaml.safe_load(COMPOSE.read_text())["services"]


def test_the_file_follows_the_compose_schema():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    assert subprocess.run([*check, COMPOSE]).returncode == 0


def test_no_password_is_built_in_and_every_lasting_service_is_checked():
    for name, service in SERVICES.items():
        assert ("healthcheck" in service) == (name != "migrate")
        for setting, value in service["environment"].items():
            if "PASSWORD" in setting or "PASSWORD" in value:
                assert "_PASSWORD:?" in value


def test_compose_passes_every_setting():
    fixed = {"database_url", "broker_url", "home"}  # the servers are Compose's own
    for role in ("migrate", "api", "worker", "scheduler"):
        for name in map(variable, Settings.model_fields.keys() - fixed):
            assert SERVICES[role]["environment"][name].startswith(f"${{{name}:-")


def test_its_commands_and_health_checks_work(servers, tmp_path):
    with closing(Site(servers, tmp_path, template="template0")) as site:
        site.cli(*SERVICES["migrate"]["command"])
        site.cli(*SERVICES["worker"]["healthcheck"]["test"][2:], status=3)
        for role in ("worker", "scheduler"):
            site.start(*SERVICES[role]["command"])
        assert SERVICES["api"]["command"] == ["api", "--host", "0.0.0.0", "--port", "8080"]
        api = site.start_api()  # the same, but on loopback and a free port
        wait_until(lambda: site.alive("worker") and site.alive("scheduler"))

        for role in ("worker", "scheduler"):
            site.cli(*SERVICES[role]["healthcheck"]["test"][2:])
        *_, script = SERVICES["api"]["healthcheck"]["test"]
        probe = script.replace("http://127.0.0.1:8080", api.url)
        assert probe != script
        assert subprocess.run([sys.executable, "-c", probe], env={}).returncode == 0
        site.load(fund("a"))
        assert site.finished(site.submit("a")).success == 1
