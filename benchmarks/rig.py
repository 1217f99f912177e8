"""Throw-away servers, copies of a ledger on them, and real processes to work on those."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil
from sqlalchemy import text

from benchmarks.funds import THROUGH, write_export
from tasks.actions.expire import start_expiry
from tasks.core.caller import Caller
from tasks.core.heartbeat import liveness
from tasks.processes.status import finished_among, get_process
from worker.children import Child
from worker.embedded.store import Store
from worker.settings import Settings
from worker.wiring import open_runtime

CALLER = Caller("bench")
_POLL_SECONDS = 0.05
_MEASURED = Path(__file__).with_name("measured.py")


class Usage(NamedTuple):
    seconds: float
    peak_mb: float


def run_command(environment: Mapping[str, str], folder: Path, *arguments: object) -> Usage:
    peak = folder / "peak"
    began = time.perf_counter()
    command = [sys.executable, "-P", *map(str, (_MEASURED, peak, *arguments))]
    run = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stdout + run.stderr
    return Usage(time.perf_counter() - began, float(peak.read_text()))


class Ledger:
    """One database. Whatever it starts is stopped when it is closed."""

    def __init__(self, store: Store, name: str) -> None:
        self.name, self.folder = name, store.folder
        # Built without validation, so that no variable or .env file changes a default.
        self.settings = Settings.model_construct(
            database_url=store.postgres.url(name), broker_url=store.valkey.url(), home=store.folder
        )
        self.environment = os.environ | self.settings.environment()
        self.runtime = open_runtime(self.settings)
        self._children: list[Child] = []

    def close(self) -> None:
        while self._children:
            self._children.pop().stop()
        self.runtime.engine.dispose()

    def sql(self, statement: str, **values: object) -> list[Any]:
        with self.runtime.engine.connect() as connection:
            result = connection.execute(text(statement), values)
            return list(result) if result.returns_rows else []

    def command(self, *arguments: object) -> Usage:
        """Run a fundsweep command to its end, start-up included."""
        return run_command(self.environment, self.folder, *arguments)

    def start(self, *arguments: str) -> None:
        self._children.append(Child(self.settings, *arguments, log=self.folder / "children.log"))

    def with_workers(self, count: int) -> "Ledger":
        self.start("worker", f"--concurrency={count}")
        self.start("scheduler")
        engine = self.runtime.engine
        wait(lambda: liveness(engine, "worker").alive and liveness(engine, "scheduler").alive)
        return self

    def load(self, count: int, **shape: int) -> tuple[list[str], Usage]:
        """Import generated funds with the real command."""
        ids = write_export(export := self.folder / "funds.csv", count, **shape)
        usage = self.command("import", export)
        export.unlink()
        self.sql("VACUUM ANALYZE")  # as autovacuum would have by period end
        return ids, usage

    def expire(self, count: int) -> float:
        """Funds a second, from submission until the caller sees the run finished."""
        return self.rate(count, lambda: start_expiry(self.runtime, CALLER, THROUGH))

    def rate(self, count: int, submit: Callable[[], str]) -> float:
        began = time.perf_counter()
        process_id = submit()
        while not finished_among(self.runtime, [process_id]):
            time.sleep(_POLL_SECONDS)
        seconds = time.perf_counter() - began
        process = get_process(self.runtime, CALLER, process_id)
        assert process.success == process.total == count, process
        return count / seconds


class Rig:
    def __init__(self, store: Store) -> None:
        self.store = store
        self._admin = Ledger(store, "postgres")
        self._made = 0
        self._standard: tuple[Ledger, list[str]] | None = None
        for setting in ("fsync", "synchronous_commit"):
            assert self._admin.sql(f"SHOW {setting}") == [("on",)]

    def standard(self, count: int) -> tuple[Ledger, list[str]]:
        """The ledger that several scenarios copy, and its fund IDs. It is imported only once."""
        if self._standard is None:
            ledger = self.create()
            self._standard = ledger, ledger.load(count)[0]
        return self._standard

    @contextmanager
    def ledger(self, like: Ledger | None = None) -> Iterator[Ledger]:
        """An empty ledger, or a copy of one. Each starts just after a checkpoint."""
        with closing(self.create(like)) as ledger:
            yield ledger
        self._admin.sql(f"DROP DATABASE {ledger.name} WITH (FORCE)")

    def create(self, like: Ledger | None = None) -> Ledger:
        self._made += 1
        name = f"bench_{self._made}"
        if like:
            like.close()
        template = like.name if like else "template1"
        self._admin.sql(f"CREATE DATABASE {name} TEMPLATE {template} STRATEGY FILE_COPY")
        ledger = Ledger(self.store, name)
        if not like:
            ledger.command("migrate")
        return ledger


@contextmanager
def started_rig() -> Iterator[Rig]:
    store = Store(Path(tempfile.mkdtemp(prefix="fundsweep-bench-")), throwaway=True)
    with store.running():
        yield Rig(store)


def wait(condition: Callable[[], object], seconds: float = 120) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(_POLL_SECONDS)


def largest_python_child_mb() -> float:
    """The resident memory of the largest of our processes at this moment."""
    sizes = [0]
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            sizes += [child.memory_info().rss] if child.name().startswith("python") else []
    return max(sizes) / 1e6


def spread(rates: Sequence[float]) -> str:
    return f"{statistics.median(rates):7,.0f} funds/s ({min(rates):,.0f} to {max(rates):,.0f})"
