"""Each scenario prints what it measured."""

import statistics
import threading
import time
from collections.abc import Callable

from benchmarks.client import api_client, print_spread, start_api
from benchmarks.floor import floor_rate
from benchmarks.funds import THROUGH
from benchmarks.peer import peer_rate
from benchmarks.per_fund import per_fund_rate
from benchmarks.rig import CALLER, Ledger, Rig, spread
from models.outcome import Terms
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
        "PgQueuer": lambda ledger: peer_rate(ledger, FUNDS, WORKERS),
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
            f"{name:26} {spread(three)}"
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
        deplete = api_client(*start_api(ledger.with_workers(WORKERS)))

        def requests(going_on: Callable[[int], bool]) -> list[float]:
            taken: list[float] = []
            while going_on(len(taken)):
                first, began = len(taken) * 100 % len(ids), time.perf_counter()
                deplete(ids[first : first + 100])
                taken.append((time.perf_counter() - began) * 1000)
            return taken

        print_spread("idle", requests(lambda count: count < 200))
        bulk = threading.Thread(target=ledger.expire, args=(FUNDS,))
        bulk.start()
        print_spread("during a bulk run", requests(lambda _: bulk.is_alive()))
