"""The server under load, through outages, and as it starts and stops."""

import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import psutil
import pytest

from tasks.core.database import POOL_CONNECTIONS
from tests.acceptance.api_client import ASYNC, DEPLETE, EXPORT, Api, plain_http, reason
from tests.harness import fund, wait_until
from worker.downloads import MAX_DOWNLOADS_PER_CLIENT

PATIENT = {"Prefer": "wait=300"}


@pytest.fixture
def server(site):
    return site.start_api()


@pytest.fixture
def client(site, server):
    return Api(site, server.url)


def send(client, stack, line, body="", **headers):
    """Send a request on a socket that reads only when told to, and then not far ahead."""
    connection = stack.enter_context(socket.socket())
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4_096)
    connection.settimeout(90)
    connection.connect(("127.0.0.1", client.http.base_url.port))
    headers |= {"Host": "test", "Authorization": f"Bearer {client.token}"}
    lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
    request = f"{line} HTTP/1.1\r\n{lines}Content-Length: {len(body)}\r\n\r\n{body}"
    connection.sendall(request.encode())
    return connection


def status_of(connection):
    return int(connection.recv(12, socket.MSG_WAITALL).split()[1])


def processes(site):
    return site.scalar("SELECT count(*) FROM process")


def open_transactions(site):
    return site.scalar("""
        SELECT count(*) FROM pg_stat_activity
        WHERE datname = current_database() AND backend_type = 'client backend'
            AND state <> 'idle' AND pid <> pg_backend_pid()
    """)


def test_200_waiting_requests_hold_up_no_polling_and_finish_when_a_worker_starts(
    site, server, client
):
    client.load(*(fund(str(n)) for n in range(200)))
    with ExitStack() as stack:
        waiting = [
            send(client, stack, f"POST {DEPLETE}", f'{{"fundIds": ["{n}"]}}', **PATIENT)
            for n in range(200)
        ]
        wait_until(lambda: processes(site) == 200)

        # There are 40 threads and 10 connections: were the 200 to hold either, this would hang.
        for process in client.get("/v1/processes?status=queued")["data"]:
            polled = client.call("GET", f"/v1/processes/{process['processId']}")
            assert (polled.body["status"], polled.headers["Retry-After"]) == ("queued", "1")
        assert psutil.Process(server.pid).num_threads() < 60
        wait_until(lambda: open_transactions(site) == 0)

        site.start_worker()
        assert [status_of(each) for each in waiting] == [200] * 200
    assert set(site.balances().values()) == {0}
    site.assert_sound()


def test_without_a_worker_the_wait_runs_out_and_the_process_can_be_cancelled(client):
    client.load(fund("a"))

    reply = client.call("POST", DEPLETE, {"fundIds": ["a"]}, 202, headers={"Prefer": "wait=1"})

    assert reply.body["fundIds"] == [{"fundId": "a", "status": "pending", "attempts": 0}]
    cancelled = client.post(f"{reply.headers['Location']}/cancel")
    assert (cancelled["status"], cancelled["fundIds"][0]["code"]) == ("cancelled", "CANCELLED")
    assert client.fund("a")["balance"] == 100


def test_an_outage_is_a_503_unless_the_request_was_accepted(site, server, client):
    site.store.valkey.stop()
    client.deplete("a", status=202, headers=ASYNC)
    client.get("/readyz")

    with ThreadPoolExecutor() as pool:
        accepted = pool.submit(client.deplete, "b", status=202, headers={"Prefer": "wait=2"})
        wait_until(lambda: processes(site) == 2)
        site.store.postgres.stop()
        for method, path in (("POST", DEPLETE), ("GET", EXPORT), ("GET", "/readyz")):
            refusal = client.call(method, path, status=503)
            assert (reason(refusal.body)[0], refusal.headers["Retry-After"]) == (61, "5")
        client.get("/healthz")
        process_id = accepted.result()["processId"]

    site.store.revive()
    assert client.get(f"/v1/processes/{process_id}")["status"] == "queued"
    assert "Traceback" not in server.log.read_text()


def test_a_fault_of_ours_is_a_500_that_keeps_its_cause_for_the_log(site, server, client):
    site.sql("ALTER TABLE process ADD CONSTRAINT sabotage CHECK (false)")

    reply = client.call("POST", DEPLETE, {"fundIds": ["a"]}, 500, headers={"Zuora-Track-Id": "t"})

    assert (reason(reply.body)[0], reply.headers["Zuora-Track-Id"]) == (60, "t")
    assert "sabotage" not in reply.text
    [line] = [each for each in server.log.read_text().splitlines() if "sabotage" in each]
    assert reply.body["requestId"] in line


def test_readers_that_stall_or_vanish_hold_no_connection(site, server, client):
    # About 7 MB, which is more than the sockets between us can buffer.
    names = dict.fromkeys(("product_name", "rate_plan_name", "rate_plan_charge_name"), "𝄞" * 255)
    client.load(*(fund(str(n), **names) for n in range(2_000)))
    readers = [client, client.colleague(), client.colleague()]
    assert len(readers) * MAX_DOWNLOADS_PER_CLIENT > POOL_CONNECTIONS

    with ExitStack() as stack:
        for reader in readers * MAX_DOWNLOADS_PER_CLIENT:
            assert status_of(send(reader, stack, f"GET {EXPORT}")) == 200
        wait_until(lambda: open_transactions(site) == 0, "the exports to leave the database", 30)
        assert client.fund("1")["balance"] == 100
        assert reason(client.get(EXPORT, 429))[0] == 70

    wait_until(lambda: client.call("GET", EXPORT, status=None).text.count("\n") == 2_001)
    assert "Traceback" not in server.log.read_text()


def test_sigterm_gives_waiting_requests_their_process_and_ends_cleanly(site, server, client):
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(client.deplete, "a", status=202, headers=PATIENT)
        wait_until(lambda: processes(site) == 1)
        server.terminate()
        assert waiting.result()["status"] == "queued"
    assert server.wait(60) == 0


def test_serve_tells_a_newcomer_how_to_begin_and_stops_its_children(site):
    server = site.start_api("serve")
    with plain_http(server.url) as http:
        assert http.get("/readyz").json() == {"status": "ok"}
    assert "fundsweep client create" in server.log.read_text()
    assert Api(site, server.url).deplete("a", headers=PATIENT)["status"] == "completed"
    children = psutil.Process(server.pid).children()

    server.terminate()

    assert (server.wait(60), len(children)) == (0, 2)
    assert not any(child.is_running() for child in children)


def test_a_busy_port_is_named(site):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert (
            f"port {port}: Address already in use"
            in site.cli("api", "--port", port, status=3).stderr
        )
