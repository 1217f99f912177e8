"""The close, the roll-forward and the journal on a large ledger, and what a close costs a run."""

import statistics
from datetime import date

from benchmarks.funds import THROUGH
from benchmarks.rig import CALLER, Rig
from benchmarks.scenarios import FUNDS, WORKERS
from tasks.books.close import close_period

_DAYS = "--from", THROUGH.replace(month=1, day=1), "--to", THROUGH
_ROUNDS = 3


def books(rig: Rig, funds: int = 2_000_000) -> None:
    """Each command in full, right after the run that expired every fund."""
    with rig.ledger() as ledger:
        ledger.load(funds)
        ledger.with_workers(WORKERS).expire(funds)
        ledger.close()
        [(transactions,)] = ledger.sql("SELECT count(*) FROM fund_transaction")
        print(f"{funds:,} funds, {transactions:,} transactions")
        saved = ledger.folder / "saved.csv"
        commands: dict[str, tuple[object, ...]] = {
            "period close --dry-run": ("--through", THROUGH),
            "period close --yes": ("--through", THROUGH),
            "rollforward": _DAYS,
            "rollforward --by month": _DAYS,
            "rollforward --by product": _DAYS,
            "rollforward --by account": (*_DAYS, saved),
            "journal": _DAYS,
            "journal --all": _DAYS,
            "report": _DAYS,
            "report --by fund": (*_DAYS, saved),
        }
        for name, arguments in commands.items():
            usage = ledger.command(*name.split(), *arguments)
            print(f"{name:26} {usage.seconds:6.1f} s {usage.peak_mb:5.0f} MB", flush=True)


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
        rate = statistics.median(three)
        print(
            f"{name:26} {rate:7,.0f} funds/s ({min(three):,.0f} to {max(three):,.0f})"
            f" {rate / unguarded - 1:+6.1%}"
        )
