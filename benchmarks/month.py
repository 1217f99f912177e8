"""A month-end from the command line, start-up included, beside release 1.0.0 and the floor."""

import os
import statistics
from collections import defaultdict
from contextlib import AbstractContextManager
from pathlib import Path
from unittest.mock import patch

from benchmarks.floor import copy_rate
from benchmarks.funds import THROUGH, write_export
from benchmarks.released import unpack_1_0
from benchmarks.rig import Ledger, Rig, Usage, run_command, spread
from benchmarks.scenarios import FUNDS, WORKERS

DAYS = "--from", THROUGH.replace(month=1, day=1), "--to", THROUGH


def running_1_0(rig: Rig) -> AbstractContextManager[object]:
    """Meanwhile, new ledgers and what they start are release 1.0.0's."""
    return patch.dict(os.environ, PYTHONPATH=str(unpack_1_0(rig.store.folder / "1.0.0")))


def month(rig: Rig) -> None:
    """From a file of 200,000 funds to closed books. Medians of three rounds."""
    write_export(export := rig.store.folder / "month.csv", FUNDS)
    rates: dict[str, list[float]] = defaultdict(list)
    for _ in range(3):
        with running_1_0(rig), rig.ledger() as ledger:
            for step, usage in _import_and_expire(ledger, export, FUNDS).items():
                rates[f"{step}, 1.0.0"].append(FUNDS / usage.seconds)
        with rig.ledger() as ledger:
            steps = _to_closed_books(ledger, export, FUNDS)
        for step in ("import", "expire"):
            rates[step].append(FUNDS / steps[step].seconds)
        rates["file to closed books"].append(FUNDS / sum(each.seconds for each in steps.values()))
        source, _ = rig.standard(FUNDS)
        with rig.ledger() as ledger:
            rates["import, the COPY floor"].append(copy_rate(source, ledger, FUNDS))
    for name, three in sorted(rates.items()):
        rate, before = statistics.median(three), rates.get(f"{name}, 1.0.0")
        gain = f", {rate / statistics.median(before):.2f} times 1.0.0" if before else ""
        print(f"{name:26} {spread(three)} {FUNDS / rate:5.1f} s{gain}")


def small(rig: Rig) -> None:
    """Four funds on the embedded store, which each command starts and stops. Medians of five."""
    folder = rig.store.folder
    environment = {k: v for k, v in os.environ.items() if not k.startswith("FUNDSWEEP_")}
    environment["FUNDSWEEP_HOME"] = str(folder / "small")
    commands = [("--help",), ("status",), ("expire", "--through", THROUGH, "--yes")]
    taken: dict[object, list[float]] = defaultdict(list)
    for seed in range(5):
        write_export(export := folder / "small.csv", 4, seed=seed)
        run_command(environment, folder, "import", export)
        for command in commands:
            taken[command[0]].append(run_command(environment, folder, *command).seconds)
    for name, five in taken.items():
        print(f"{name!s:26} {statistics.median(five):.2f} s")


def _import_and_expire(ledger: Ledger, export: Path, count: int) -> dict[str, Usage]:
    ledger.with_workers(WORKERS)
    steps = {
        "import": ledger.command("import", export),
        "expire": ledger.command("expire", "--through", THROUGH, "--yes"),
    }
    assert ledger.sql("SELECT count(*) FROM result WHERE status = 'success'") == [(count,)]
    return steps


def _to_closed_books(ledger: Ledger, export: Path, count: int) -> dict[str, Usage]:
    return _import_and_expire(ledger, export, count) | {
        "period close": ledger.command("period", "close", "--through", THROUGH, "--yes"),
        "rollforward": ledger.command("rollforward", *DAYS),
        "journal": ledger.command("journal", *DAYS),
    }
