"""Ten times the usual size, and the upgrade of a large ledger."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from benchmarks.funds import THROUGH
from benchmarks.month import DAYS, running_1_0
from benchmarks.rig import Ledger, Rig, Usage, largest_python_child_mb
from benchmarks.scenarios import FUNDS, WORKERS
from tasks.core.migrate import require_migrated

_UPGRADED_FUNDS = 1_000_000
_AS_A_WORKER = """
    BEGIN; LOCK batch, process, prepaid_balance, fund, fund_profile, result, period_summary,
        daily_consumption, fund_transaction IN ROW EXCLUSIVE MODE; COMMIT
"""


def large(rig: Rig) -> None:
    """Each command of a month-end on 2,000,000 funds, beside its rate on 200,000. One run each."""
    usual, tenfold = _month_end(rig, FUNDS), _month_end(rig, 10 * FUNDS)
    for name, (seconds, peak_mb) in tenfold.items():
        kept = 10 * usual[name].seconds / seconds
        print(f"{name:26} {seconds:6.1f} s {peak_mb:4.0f} MB {kept:5.0%} of the rate")


def _month_end(rig: Rig, count: int) -> dict[str, Usage]:
    with rig.ledger() as ledger:
        through, saved = ("--through", THROUGH), ledger.folder / "saved.csv"
        commands: dict[str, tuple[object, ...]] = {
            "expire --dry-run": through,
            "expire --yes": through,
            "period close --yes": through,
            "rollforward": DAYS,
            "rollforward --by account": (*DAYS, saved),
            "journal --all": DAYS,
            "report --by fund": (*DAYS, saved),
            "verify": (),
        }
        steps = {"import": ledger.load(count)[1]}
        ledger.with_workers(WORKERS)
        with _watching(largest_python_child_mb, 1) as sizes:
            for name, arguments in commands.items():
                steps[name] = ledger.command(*name.split(), *arguments)
        assert ledger.sql("SELECT sum(success) FROM batch") == [(count,)]
        ledger.load(1_000, seed=5)
        print(
            f"{count:,} funds: no process passed {max(sizes):.0f} MB;"
            f" 1,000 more then expire in {1_000_000 / ledger.expire(1_000):.0f} ms",
            flush=True,
        )
        return steps


def upgrade(rig: Rig) -> None:
    """`migrate` on a million funds of release 1.0.0, and how long it keeps a worker waiting."""
    with running_1_0(rig):
        old = rig.create()
        old.load(_UPGRADED_FUNDS)
    ledger = Ledger(rig.store, old.name)
    assert ledger.sql("TABLE alembic_version") == [("0002",)]
    with _watching(lambda: _lock_wait(ledger), 0.05) as waits:
        seconds, peak_mb = ledger.command("migrate")
    require_migrated(ledger.runtime.engine)
    ledger.command("verify")
    print(f"{seconds:.0f} s, {peak_mb:.0f} MB; the longest wait was {max(waits):.2f} s")


def _lock_wait(ledger: Ledger) -> float:
    began = time.perf_counter()
    ledger.sql(_AS_A_WORKER)
    return time.perf_counter() - began


@contextmanager
def _watching(measure: Callable[[], float], every_seconds: float) -> Iterator[list[float]]:
    samples: list[float] = []
    done = threading.Event()

    def sample() -> None:
        while not done.wait(every_seconds):
            samples.append(measure())

    with ThreadPoolExecutor(1) as pool:
        sampling = pool.submit(sample)
        try:
            yield samples
        finally:
            done.set()
        sampling.result()
