"""Connections that are alive but useless: silent, or to a server that no longer takes writes."""

import signal
import socket
import subprocess
import time
from contextlib import closing, contextmanager
from dataclasses import replace

import psutil
import psycopg
import pytest
from sqlalchemy import text
from sqlalchemy.exc import DBAPIError

from tasks.core import connection
from tasks.core.database import is_transient, snapshot, stream, unavailable_cause
from tests.acceptance.api_client import Api, plain_http
from tests.harness import fund, wait_until
from tests.relay import Relay, postgres_socket, relayed_url
from worker.embedded.store import Store


@pytest.fixture
def relay(site):
    with closing(Relay(postgres_socket(site.store.postgres))) as relay:
        site.configure(database_url=relayed_url(relay, site.database))
        yield relay


@contextmanager
def standby_of(primary, home):
    """A real streaming standby."""
    store = Store(home, throwaway=True)
    store.postgres = standby = replace(store.postgres, binaries=primary.binaries)
    store.folder.mkdir(mode=0o700, parents=True)
    copy = [primary.binaries / "pg_basebackup", "-RN", "-cfast", "-D", standby.data]
    subprocess.run([*copy, "-d", primary.url()], check=True)
    owner = primary.data.stat()
    subprocess.run(["chown", "-R", f"{owner.st_uid}:{owner.st_gid}", standby.data], check=True)
    with store.running(valkey=False):
        yield standby


def readiness(server):
    with plain_http(server.url) as http:
        return http.get("/readyz")


def test_a_silent_connection_is_given_up_and_a_slow_statement_is_not(site, relay, monkeypatch):
    monkeypatch.setattr(connection, "QUIET_SECONDS", 0.1)
    with site.runtime.engine.connect() as held:
        held.exec_driver_sql("SELECT pg_sleep(0.5)")
        assert held.connection.driver_connection.info.get_parameters()["tcp_user_timeout"]
        relay.fall_silent()
        with pytest.raises(DBAPIError) as lost:
            held.exec_driver_sql("SELECT 1")
    assert is_transient(lost.value)
    assert "fell silent" in unavailable_cause(lost.value)
    assert site.scalar("SELECT 1") == 1


def test_a_connection_that_is_lost_while_a_cursor_closes_gives_no_traceback(site, caplog):
    def read_a_little():
        with snapshot(site.runtime.engine) as reading:
            pid = reading.scalar(text("SELECT pg_backend_pid()"))
            with closing(stream(reading, text("SELECT generate_series(1, 99999)"), {})) as rows:
                next(rows)
                site.sql("SELECT pg_terminate_backend(:pid, 60000)", pid=pid)

    with pytest.raises(DBAPIError) as lost:
        read_a_little()
    assert is_transient(lost.value)
    assert caplog.text == ""


def test_a_standby_serves_reads_and_is_left_once_the_primary_is_back(site, relay, tmp_path):
    site.load(fund("A"))
    primary = site.store.postgres
    with standby_of(primary, tmp_path / "standby") as standby:
        relay.target = postgres_socket(standby)
        site.runtime.engine.dispose()
        server = site.start_api()
        refusal = readiness(server)
        assert (refusal.status_code, "read-only" in refusal.text) == (503, True)
        assert "in a read-only transaction" in server.log.read_text()
        assert site.balances() == {"A": 100}
        assert "SQLSTATE 25006" in site.cli("deplete", "A", status=3).stderr

        relay.target = postgres_socket(primary)
        wait_until(lambda: readiness(server).status_code == 200, "the API to find the primary", 10)
        wait_until(lambda: not site.scalar("SELECT pg_is_in_recovery()"), "us to find it", 10)

        both = ",".join(str(each.sockets).replace("/", "%2F") for each in (standby, primary))
        site.configure(database_url=f"postgresql://fundsweep@{both}/{site.database}")
        assert [result.code for result in site.deplete("A")] == ["DEPLETED"]


def test_a_silent_host_early_in_the_list_is_waited_for_only_once(site, relay):
    """A worker connects for each heartbeat, and takes no message while it does."""
    with socket.create_server(("127.0.0.1", 0)) as silent:
        hosts = f"127.0.0.1:{silent.getsockname()[1]},127.0.0.1:{relay.port}"
        site.configure(database_url=f"postgresql://fundsweep@{hosts}/postgres?connect_timeout=2")
        for _ in range(3):
            assert site.scalar("SELECT 1") == 1
            site.runtime.engine.dispose()
        silent.setblocking(False)
        silent.accept()[0].close()
        with pytest.raises(BlockingIOError):
            silent.accept()


def test_readyz_answers_503_in_time_while_commits_hang(site):
    server = site.start_api()
    with psycopg.connect(site.given["database_url"]) as blocker:
        blocker.execute("LOCK heartbeat")
        assert "committed nothing" in readiness(server).text
    wait_until(lambda: readiness(server).status_code == 200, "readiness")


@pytest.mark.long
@pytest.mark.parametrize("silent", ["database", "broker", "a standby takes over"])
def test_work_resumes_within_30_seconds_of_a_silent_failover(site, relay, tmp_path, silent):
    with closing(Relay(site.store.valkey.socket)) as broker:
        site.configure(broker_url=f"redis://127.0.0.1:{broker.port}", lease_seconds=15)
        site.configure(retry_seconds=1)
        server = site.start_api("serve")
        api = Api(site, server.url)
        api.load(*(fund(f"F{number}") for number in range(3)))
        assert api.deplete("F0")["success"]
        with standby_of(site.store.postgres, tmp_path / "standby") as standby:
            if silent == "a standby takes over":
                with psycopg.connect(standby.url(), autocommit=True) as admin:
                    admin.execute("SELECT pg_promote()")
                relay.target = postgres_socket(standby)
            (broker if silent == "broker" else relay).fall_silent()
            began = time.monotonic()
            if silent != "broker":
                assert readiness(server).status_code == 503
            wait_until(lambda: readiness(server).status_code == 200, "readiness", 30)
            assert api.deplete("F1")["success"]
            wait_until(lambda: api.fund("F1")["balance"] == 0, "the depletion", 30)
            print(f"{silent}: resumed after {(seconds := time.monotonic() - began):.1f} s")
            assert seconds < 30
            site.kill(server)


@pytest.mark.long
def test_serve_replaces_a_child_that_hangs(site):
    site.load(fund("A"))
    server = site.start_api("serve")
    wait_until(lambda: site.alive("worker") and site.alive("scheduler"), "the children")
    frozen = psutil.Process(server.pid).children(recursive=True)
    for child in frozen:
        child.send_signal(signal.SIGSTOP)
    assert site.finished(site.submit("A")).success == 1
    wait_until(lambda: server.log.read_text().count("a child hangs") == 2, "both to be replaced")
