"""A deployment for one test: a fresh database and broker, and real processes on request."""

import json
import os
import signal
import socket
import subprocess
import tempfile
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import date
from decimal import Decimal
from pathlib import Path

import psycopg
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
from tests.forks import PYTHON, inherited_environment, launch
from worker.embedded.store import Store
from worker.settings import Settings
from worker.wiring import open_runtime

ROOT = Path(__file__).parent.parent
FUNDSWEEP = [*PYTHON, "-m", "worker"]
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
    ours = {f"FUNDSWEEP_{name.upper()}": str(value) for name, value in settings.items()}
    return inherited_environment() | ours


def run_command(arguments, environment, cwd, status=0, stdin="", command=FUNDSWEEP, cold=False):
    """Run fundsweep as a user would. With --json, return the document instead of the run.

    A test of start-up or of signals asks for `cold`: a Python of its own, and not a fork.
    """
    arguments = list(map(str, arguments))
    run = _run([*command, *arguments], environment, cwd, stdin, cold)
    assert "Traceback" not in run.stderr, run.stderr
    assert run.returncode == status, run.stdout + run.stderr
    return json.loads(run.stdout, parse_float=Decimal) if "--json" in arguments else run


def _run(command, environment, cwd, stdin, cold):
    (its_in, our_in), (our_out, its_out), (our_err, its_err) = os.pipe(), os.pipe(), os.pipe()
    process = launch(command, environment, cwd, (its_in, its_out, its_err), cold)
    for descriptor in (its_in, its_out, its_err):
        os.close(descriptor)

    def write():
        with suppress(BrokenPipeError), os.fdopen(our_in, "w") as pipe:
            pipe.write(stdin)

    def read(descriptor):
        with os.fdopen(descriptor) as pipe:
            return pipe.read()

    with ThreadPoolExecutor(3) as pool:
        written, output = pool.submit(write), pool.map(read, (our_out, our_err))
        try:
            process.wait(120)
        finally:
            _kill(process)
        written.result()
        return subprocess.CompletedProcess(command, process.returncode, *output)


def _kill(process):
    if process.returncode is None:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def _administer(store, *statements):
    with psycopg.connect(store.postgres.url(), autocommit=True) as connection:
        for statement in statements:
            connection.execute(statement)


def _set_fsync(store, value):
    _administer(store, f"ALTER SYSTEM SET fsync = {value}", "SELECT pg_reload_conf()")


@contextmanager
def started_servers():
    """The embedded servers, or the binaries named by TEST_POSTGRES_BIN and TEST_REDIS_SERVER."""
    store = Store(Path(tempfile.mkdtemp(prefix="fundsweep-test-")), throwaway=True)
    if binaries := os.environ.get("TEST_POSTGRES_BIN"):
        store.postgres = replace(store.postgres, binaries=Path(binaries))
    if binary := os.environ.get("TEST_REDIS_SERVER"):
        store.valkey = replace(store.valkey, binary=Path(binary))
    with store.running():
        _set_fsync(store, "off")
        template = open_engine(store.postgres.url("template1"))
        migrate(template)
        template.dispose()
        yield store


class Site:
    def __init__(self, store, folder, template="template1"):
        self.store, self.folder, self.processes = store, folder, []
        self.database = f"test_{uuid.uuid4().hex}"
        self._admin(f"CREATE DATABASE {self.database} TEMPLATE {template} STRATEGY FILE_COPY")
        self.redis = redis.Redis(unix_socket_path=str(store.valkey.socket))
        self.redis.flushall()
        self.runtime, self._durable = None, False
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

    def make_durable(self):
        """Turn fsync on until the site closes, for a test that crashes PostgreSQL."""
        _set_fsync(self.store, "on")
        self._durable = True

    def close(self):
        for process in self.processes:
            self.kill(process)
        self.runtime.engine.dispose()
        self.redis.close()
        self.store.revive()
        if self._durable:
            _set_fsync(self.store, "off")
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

    def start(self, *arguments, command=FUNDSWEEP, cold=False):
        """A long-running command. Its output goes to the file `process.log`."""
        log = self.folder / f"{arguments[0]}-{len(self.processes)}.log"
        with log.open("w") as output, Path(os.devnull).open() as nothing:
            streams = nothing.fileno(), output.fileno(), output.fileno()
            process = launch([*command, *arguments], self.environment, self.folder, streams, cold)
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
        _kill(process)

    def _await_log(self, process, line):
        def logged():
            assert process.poll() is None, process.log.read_text()
            return line in process.log.read_text()

        wait_until(logged, line)

    def _admin(self, statement):
        _administer(self.store, statement)
