"""A deployment for one test: a fresh database and broker, and real processes on request."""

import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import date
from decimal import Decimal
from pathlib import Path

import redis
from sqlalchemy import text

from models.fund_row import FundRow
from models.outcome import Terms
from tasks.core.caller import Caller
from tasks.core.database import open_engine
from tasks.core.heartbeat import liveness
from tasks.core.migrate import migrate
from tasks.deliver import deliver
from tasks.ledger.importing import ImportOptions, import_file
from tasks.ledger.verify import verify
from tasks.processes.results import all_results
from tasks.processes.status import get_process
from tasks.processes.submit import submit_depletion
from worker.embedded.store import Store
from worker.settings import Settings
from worker.wiring import open_runtime

ROOT = Path(__file__).parent.parent
FUNDSWEEP = [sys.executable, "-P", "-m", "worker"]
ADMIN = Caller("test")


def wait_until(condition, what="the condition", seconds=60):
    """Return the condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def fund(id, funded=100, balance=None, price=None, start="2026-01-01", end="2026-02-01", **rest):
    """A January fund, priced at 1 a unit and in an account of its own unless told otherwise."""
    balance, price = (funded if each is None else each for each in (balance, price))
    figures = (Decimal(str(each)) for each in (funded, balance, price))
    account = rest.pop("account_id", f"account-{id}")
    return FundRow(1, id, account, *figures, *map(date.fromisoformat, (start, end)), **rest)


def clean_environment(**settings):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("FUNDSWEEP_")}
    return inherited | {f"FUNDSWEEP_{name.upper()}": str(value) for name, value in settings.items()}


def run_command(arguments, environment, cwd, status=0, stdin="", command=FUNDSWEEP):
    """Run fundsweep as a user would. With --json, return the document instead of the run."""
    arguments = list(map(str, arguments))
    run = subprocess.run(
        [*command, *arguments],
        env=environment,
        cwd=cwd,
        input=stdin,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert "Traceback" not in run.stderr, run.stderr
    assert run.returncode == status, run.stdout + run.stderr
    return json.loads(run.stdout, parse_float=Decimal) if "--json" in arguments else run


@contextmanager
def started_servers():
    """The embedded servers, or the binaries named by TEST_POSTGRES_BIN and TEST_REDIS_SERVER."""
    store = Store(Path(tempfile.mkdtemp(prefix="fundsweep-test-")), throwaway=True)
    if binaries := os.environ.get("TEST_POSTGRES_BIN"):
        store.postgres = replace(store.postgres, binaries=Path(binaries))
    if binary := os.environ.get("TEST_REDIS_SERVER"):
        store.valkey = replace(store.valkey, binary=Path(binary))
    with store.running():
        template = open_engine(store.postgres.url("template1"))
        migrate(template)
        template.dispose()
        yield store


class Site:
    def __init__(self, store, folder, template="template1"):
        self.store, self.folder, self.processes = store, folder, []
        self.database = f"test_{uuid.uuid4().hex}"
        self._admin(f"CREATE DATABASE {self.database} TEMPLATE {template}")
        self.redis = redis.Redis(unix_socket_path=str(store.valkey.socket))
        self.redis.flushall()
        self.runtime = None
        self.given = {"database_url": store.postgres.url(self.database)}
        self.configure(broker_url=store.valkey.url(), lease_seconds=3, retry_seconds=0.05)

    def configure(self, **settings):
        """Change settings, for this runtime and for processes started from now on."""
        if self.runtime:
            self.runtime.engine.dispose()
        self.given |= settings
        defaults = {name: field.default for name, field in Settings.model_fields.items()}
        self.runtime = open_runtime(Settings(**(defaults | {"home": self.folder} | self.given)))
        self.environment = clean_environment(home=self.folder / "unused", **self.given)

    def close(self):
        for process in self.processes:
            self.kill(process)
        self.runtime.engine.dispose()
        self.redis.close()
        self.store.revive()
        self._admin(f"DROP DATABASE {self.database} WITH (FORCE)")

    # In this process

    def sql(self, statement, **values):
        with self.runtime.engine.connect() as connection:
            result = connection.execute(text(statement), values)
            return result.all() if result.returns_rows else None

    def scalar(self, statement, **values):
        return self.sql(statement, **values)[0][0]

    def load(self, *funds, caller=ADMIN, **options):
        rows = [each._replace(row=row) for row, each in enumerate(funds, 2)]
        return import_file(self.runtime, caller, rows, ImportOptions(**options))

    def submit(self, *ids, caller=ADMIN, quantity=None, amount=None, on=None):
        parts = (None if each is None else Decimal(str(each)) for each in (quantity, amount))
        terms = Terms(*parts, on and date.fromisoformat(on))
        return submit_depletion(self.runtime, caller, [(each, terms) for each in ids])

    def drain(self):
        """Do a worker's job here, until no batch is sent."""
        while sent := self.sql("SELECT key FROM batch WHERE state = 'sent' ORDER BY key LIMIT 1"):
            deliver(self.runtime, sent[0].key)

    def deplete(self, *ids, **terms):
        process_id = self.submit(*ids, **terms)
        self.drain()
        return self.results(process_id)

    def process(self, process_id):
        return get_process(self.runtime, ADMIN, process_id)

    def results(self, process_id):
        with all_results(self.runtime, ADMIN, process_id) as (_, results):
            return list(results)

    def balances(self):
        return dict(self.sql("SELECT id, balance FROM fund JOIN fund_profile USING (key)"))

    def assert_sound(self):
        assert [check for check in verify(self.runtime) if check.faults] == []

    # As other processes

    def cli(self, *arguments, **how):
        return run_command(arguments, self.environment, self.folder, **how)

    def start(self, *arguments, command=FUNDSWEEP):
        """A long-running command. Its output goes to the file `process.log`."""
        log = self.folder / f"{arguments[0]}-{len(self.processes)}.log"
        with log.open("w") as output:
            process = subprocess.Popen(
                [*command, *map(str, arguments)],
                env=self.environment,
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        process.log = log
        self.processes.append(process)
        return process

    def start_worker(self, concurrency=2, **how):
        worker = self.start("worker", "--concurrency", concurrency, **how)
        self._await_log(worker, "worker ready")
        return worker

    def start_scheduler(self):
        scheduler = self.start("scheduler")
        self._await_log(scheduler, "scheduler ready")
        return scheduler

    def start_api(self, role="api", port=None, **how):
        """The server's address is `process.url`."""
        port = port or free_port()
        server = self.start(role, "--port", port, **how)
        server.url = f"http://127.0.0.1:{port}"

        def listening():
            assert server.poll() is None, server.log.read_text()
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        wait_until(listening, "the API")
        return server

    def alive(self, role):
        return liveness(self.runtime.engine, role).alive

    def finished(self, process_id, seconds=60):
        wait_until(lambda: self.process(process_id).finished, "the process to finish", seconds)
        return self.process(process_id)

    def kill(self, process):
        """kill -9 the process and its children."""
        if process.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def _await_log(self, process, line):
        def logged():
            assert process.poll() is None, process.log.read_text()
            return line in process.log.read_text()

        wait_until(logged, line)

    def _admin(self, statement):
        engine = open_engine(self.store.postgres.url())
        with engine.connect() as connection:
            connection.execute(text(statement))
        engine.dispose()
