"""Each scenario prints what it measured."""

import json
import socket
import statistics
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date
from http.client import HTTPConnection
from typing import Any
from urllib.parse import urlencode

import psutil
import redis

from benchmarks.floor import floor_rate
from benchmarks.funds import THROUGH
from benchmarks.per_fund import per_fund_rate
from benchmarks.rig import CALLER, Ledger, Rig, largest_python_child_mb, wait
from models.outcome import Terms
from tasks.access.clients import create_client
from tasks.actions import expire
from tasks.actions.expiry_preview import preview_expiry
from tasks.processes.results import result_page
from tasks.processes.submit import submit_depletion

FUNDS = 200_000
WORKERS = 2
_PER_FUND_SAMPLE = 3_000


def compare(rig: Rig) -> None:
    """Medians of three rounds, each of which runs every design on a fresh copy of one ledger."""
    base, ids = rig.standard(FUNDS)

    def run(workers: int) -> Callable[[Ledger], float]:
        return lambda ledger: ledger.with_workers(workers).expire(FUNDS)

    def by_id(ledger: Ledger) -> float:
        named = [(fund_id, Terms()) for fund_id in ids]
        ledger.with_workers(WORKERS)
        return ledger.rate(FUNDS, lambda: submit_depletion(ledger.runtime, CALLER, named))

    sample = ids[:: FUNDS // _PER_FUND_SAMPLE]
    designs: dict[str, Callable[[Ledger], float]] = {
        "floor": lambda ledger: floor_rate(ledger, FUNDS),
        "task per fund": lambda ledger: per_fund_rate(ledger, sample, WORKERS),
        **{f"expiry run, {count} workers": run(count) for count in (1, 2, 4)},
        f"named by ID, {WORKERS} workers": by_id,
    }
    rates: dict[str, list[float]] = {name: [] for name in designs}
    for _ in range(3):
        for name, design in designs.items():
            with rig.ledger(base) as ledger:
                rates[name].append(design(ledger))
    floor, usual, *_ = map(statistics.median, rates.values())
    for name, three in rates.items():
        rate = statistics.median(three)
        print(
            f"{name:26} {rate:7,.0f} funds/s ({min(three):,.0f} to {max(three):,.0f})"
            f" {rate / floor:5.0%} of the floor, {rate / usual:4.0f} times a task per fund"
        )


def hot(rig: Rig) -> None:
    """20,000 funds under one prepaid balance."""
    with rig.ledger() as ledger:
        ledger.load(20_000, per_account=20_000)
        print(f"{ledger.with_workers(WORKERS).expire(20_000):,.0f} funds/s, none failed")


def latency(rig: Rig) -> None:
    """Waiting requests of 100 funds over HTTP, one after another."""
    with rig.ledger(rig.standard(FUNDS)[0]) as ledger:
        ids, _ = ledger.load(20_000, seed=2, year=THROUGH.year + 1)
        deplete = _api_client(ledger.with_workers(WORKERS))

        def requests(going_on: Callable[[int], bool]) -> list[float]:
            taken: list[float] = []
            while going_on(len(taken)):
                first, began = len(taken) * 100 % len(ids), time.perf_counter()
                deplete(ids[first : first + 100])
                taken.append((time.perf_counter() - began) * 1000)
            return taken

        _print_spread("idle", requests(lambda count: count < 200))
        bulk = threading.Thread(target=ledger.expire, args=(FUNDS,))
        bulk.start()
        _print_spread("during a bulk run", requests(lambda _: bulk.is_alive()))


def large(rig: Rig) -> None:
    """Imports of up to a million rows, then a run of two million funds and what follows it."""
    with rig.ledger() as ledger:
        _print_import(ledger, 100_000, seed=3)
    with rig.ledger() as ledger:
        _print_import(ledger, 1_000_000, seed=3)
        _print_import(ledger, 1_000_000, seed=4)
        ledger.sql("CHECKPOINT")
        broker = redis.Redis(unix_socket_path=str(rig.store.valkey.socket))
        peaks, due = {"process": 0.0, "Redis": 0.0}, [0.0]

        def watch(_: str) -> None:
            if time.monotonic() > due[0]:
                due[0] = time.monotonic() + 2
                info: Any = broker.info("memory")
                now = {"process": largest_python_child_mb(), "Redis": info["used_memory"] / 1e6}
                peaks.update({name: max(peaks[name], now[name]) for name in peaks})

        with _timed("preview"):
            preview_expiry(ledger.runtime, CALLER, THROUGH)
        rate = ledger.with_workers(WORKERS).expire(2_000_000, watch)
        print(f"run: {rate:,.0f} funds/s;", *(f"{k} at most {v:.0f} MB;" for k, v in peaks.items()))
        [(process_id,)] = ledger.sql("SELECT id FROM process")
        with _timed("one poll, with its first 100 results"):
            result_page(ledger.runtime, CALLER, process_id)
        for command in (["verify"], ["report", "--from", date.min, "--to", THROUGH]):
            seconds, peak_mb = ledger.command(*command)
            print(f"{command[0]}: {seconds:.1f} s, {peak_mb:.0f} MB")
        _print_few_due("2,000,000 depleted", ledger)
    with rig.ledger() as ledger:
        _print_few_due("no other", ledger.with_workers(WORKERS))


def _print_import(ledger: Ledger, count: int, seed: int) -> None:
    [(before,)] = ledger.sql("SELECT count(*) FROM fund")
    _, (seconds, peak_mb) = ledger.load(count, seed=seed)
    print(f"import {count:,} beside {before:,}: {count / seconds:,.0f} rows/s, {peak_mb:.0f} MB")


def _print_few_due(among: str, ledger: Ledger) -> None:
    ledger.load(1_000, seed=5)
    everything = dict.fromkeys(("entity", "orgs", "account_id"))
    start = {"through": THROUGH, "sweep": True, "balance_key": 0, "fund_key": 0, "chunk": 10_000}
    explain = f"EXPLAIN (ANALYZE, BUFFERS, COSTS OFF) {expire._NEXT_CHUNK.text}"
    print(f"finding 1,000 due among {among} funds:")
    print(
        *(f"    {line[:150]}" for (line,) in ledger.sql(explain, **everything, **start)), sep="\n"
    )
    print(f"    the whole run: {1_000_000 / ledger.expire(1_000):.0f} ms")


def _api_client(ledger: Ledger) -> Callable[[list[str]], None]:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    ledger.start("api", f"--port={port}")
    wait(lambda: any(c.laddr and c.laddr.port == port for c in psutil.net_connections("tcp")))
    connection = HTTPConnection("127.0.0.1", port)

    def post(path: str, body: str, headers: dict[str, str]) -> Any:
        connection.request("POST", path, body.encode(), headers)
        return json.load(connection.getresponse())

    client_id, secret = create_client(ledger.runtime, "bench")
    form = {"grant_type": "client_credentials", "client_id": client_id, "client_secret": secret}
    as_form = {"Content-Type": "application/x-www-form-urlencoded"}
    token = post("/oauth/token", urlencode(form), as_form)["access_token"]
    headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}

    def deplete(ids: list[str]) -> None:
        options = [{"fundId": fund_id, "depleteQuantity": 0.01} for fund_id in ids]
        body = json.dumps({"depleteOptions": options})
        assert post("/v1/prepaid-balance-funds/deplete", body, headers)["counts"]["success"] == 100

    return deplete


def _print_spread(when: str, milliseconds: list[float]) -> None:
    cuts = statistics.quantiles(milliseconds, n=100, method="inclusive")
    print(f"{when}: median {cuts[49]:.0f} ms, p99 {cuts[98]:.0f} ms, {len(milliseconds)} requests")


@contextmanager
def _timed(what: str) -> Iterator[None]:
    began = time.perf_counter()
    yield
    print(f"{what}: {time.perf_counter() - began:.2f} s")
