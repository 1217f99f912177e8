"""Timing requests to a real API process."""

import json
import socket
import statistics
from collections.abc import Callable
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlencode

import psutil

from benchmarks.rig import Ledger, wait
from tasks.access.clients import create_client


def start_api(ledger: Ledger) -> tuple[int, dict[str, str]]:
    """Its port, and the headers of a client that has signed in."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    ledger.start("api", f"--port={port}")
    wait(lambda: any(c.laddr and c.laddr.port == port for c in psutil.net_connections("tcp")))
    client_id, secret = create_client(ledger.runtime, "bench")
    form = {"grant_type": "client_credentials", "client_id": client_id, "client_secret": secret}
    as_form = {"Content-Type": "application/x-www-form-urlencoded"}
    with closing(HTTPConnection("127.0.0.1", port)) as connection:
        connection.request("POST", "/oauth/token", urlencode(form), as_form)
        token = json.load(connection.getresponse())["access_token"]
    return port, {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}


def api_client(port: int, headers: dict[str, str]) -> Callable[[list[str]], None]:
    """Depletes a little of 100 funds, and waits for the outcome."""
    connection = HTTPConnection("127.0.0.1", port)

    def deplete(ids: list[str]) -> None:
        options = [{"fundId": fund_id, "depleteQuantity": 0.01} for fund_id in ids]
        body = json.dumps({"depleteOptions": options}).encode()
        connection.request("POST", "/v1/prepaid-balance-funds/deplete", body, headers)
        assert json.load(connection.getresponse())["counts"]["success"] == 100

    return deplete


def print_spread(when: str, milliseconds: list[float]) -> None:
    cuts = statistics.quantiles(milliseconds, n=100, method="inclusive")
    print(f"{when}: median {cuts[49]:.0f} ms, p99 {cuts[98]:.0f} ms, {len(milliseconds)} requests")
