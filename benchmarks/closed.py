"""What closed periods cost a run."""

import statistics
from datetime import date

from benchmarks.funds import THROUGH
from benchmarks.rig import CALLER, Rig, spread
from benchmarks.scenarios import FUNDS, WORKERS
from tasks.books.close import close_period

_ROUNDS = 3


def closed_run(rig: Rig, funds: int = FUNDS) -> None:
    """An expiry run beside the guard of closed periods and without it. Medians of three rounds."""
    base, _ = rig.standard(funds)
    cases: dict[str, date | None] = {
        "without the guard": None,
        "nothing closed": None,
        "an earlier period closed": date(THROUGH.year - 1, 12, 31),
        "every posting moved": THROUGH,
    }
    rates: dict[str, list[float]] = {name: [] for name in cases}
    for _ in range(_ROUNDS):
        for name, through in cases.items():
            with rig.ledger(base) as ledger:
                if name == "without the guard":
                    ledger.sql("DROP TRIGGER open_periods_only ON fund_transaction")
                if through:
                    close_period(ledger.runtime, CALLER, through, force=True)
                rates[name].append(ledger.with_workers(WORKERS).expire(funds))
    unguarded = statistics.median(rates["without the guard"])
    for name, three in rates.items():
        print(f"{name:26} {spread(three)} {statistics.median(three) / unguarded - 1:+6.1%}")
