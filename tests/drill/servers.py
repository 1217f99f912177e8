"""The broker, and a PostgreSQL primary with a synchronous standby, each on its host.

The drill administers them through Unix sockets, which no fault of the network reaches.
"""

import os
import signal
import subprocess
import threading
from contextlib import suppress
from pathlib import Path

import psycopg
import redis

from tests.drill.network import ADDRESSES, run
from tests.harness import wait_until
from worker.embedded.servers import _unprivileged, postgres_binaries, valkey_binary

_BINARIES = Path(os.environ.get("TEST_POSTGRES_BIN") or postgres_binaries())
_SLOW_SECONDS = 900

# fsync, synchronous_commit and the TCP timers keep their defaults.
_SETTINGS = """
listen_addresses = '*'
dynamic_shared_memory_type = sysv  # which goes with the enclosure
shared_buffers = 1GB
random_page_cost = 1.1
max_wal_size = 1GB  # bounds the recovery from a crash
wal_keep_size = 1GB  # for pg_rewind, and for the standby to catch up after it
wal_retrieve_retry_interval = 500ms
wal_receiver_timeout = 5s  # or commits wait for TCP's back-off, long after a partition has ended
log_line_prefix = '%m %h [%p] '
"""


class _Server:
    def __init__(self, network, host, folder):
        self.network, self.host, self.process, self.stopped_by = network, host, None, None
        self.log, self.sockets = folder / f"{host}.log", folder / "data" / host
        self.sockets.mkdir()

    def pid(self):
        return self.process.pid

    def stop(self, how=signal.SIGKILL):
        self.process.send_signal(how)
        self.process.wait(_SLOW_SECONDS)
        self.stopped_by = threading.get_ident()

    def _start(self, command, answers):
        self.stopped_by = None
        with self.log.open("a") as log:
            command = [*self.network.on(self.host), *command]
            self.process = subprocess.Popen(command, stdout=log, stderr=log, cwd=self.sockets)

        def ready():
            assert self.process.poll() is None, f"{self.host} did not start: see {self.log}"
            with suppress(psycopg.OperationalError, redis.ConnectionError):
                return answers()

        wait_until(ready, f"{self.host} to start", _SLOW_SECONDS)


class Valkey(_Server):
    def client(self):
        return redis.Redis(unix_socket_path=str(self.sockets / "socket"), retry=None)

    def start(self):
        binary = os.environ.get("TEST_REDIS_SERVER") or valkey_binary()
        flags = ["--unixsocket", self.sockets / "socket", "--save", "", "--protected-mode", "no"]
        self._start([binary, *flags], self.client().ping)


class Postgres(_Server):
    @property
    def data(self):
        return self.sockets / "cluster"

    def sql(self, statement, values=None):
        address = {"host": str(self.sockets), "user": "fundsweep", "dbname": "postgres"}
        with psycopg.connect(**address, autocommit=True) as connection:
            cursor = connection.execute(statement, values)
            return None if cursor.description is None else cursor.fetchall()

    def create(self):
        options = ["--username=fundsweep", "--auth=trust", "--encoding=UTF8", "--locale=C"]
        run(*self._tool("initdb"), *options, "--data-checksums", self.data)
        with (self.data / "postgresql.conf").open("a") as file:
            file.write(_SETTINGS)
        with (self.data / "pg_hba.conf").open("a") as file:
            file.write("host all all samenet trust\nhost replication all samenet trust\n")

    def start(self):
        command = [*self._tool("postgres"), "-D", self.data, "-k", self.sockets]
        self._start(command, lambda: self.sql("SELECT 1"))

    def copy(self, primary):
        self._from(primary, "pg_basebackup", "--checkpoint=fast", "--dbname")

    def rewind(self, primary):
        """Copies only what differs. It needs the primary's checkpoint on the new timeline."""
        primary.sql("CHECKPOINT")
        self._from(primary, "pg_rewind", "--no-sync", "--source-server")

    def follow(self, primary):
        (self.data / "standby.signal").touch()
        (self.data / "postgresql.auto.conf").write_text(f"primary_conninfo = '{primary.address}'\n")
        self.start()

    def wait_for_standbys(self, names):
        self.sql(f"ALTER SYSTEM SET synchronous_standby_names = '{names}'")
        self.sql("SELECT pg_reload_conf()")

    @property
    def address(self):
        return f"host={ADDRESSES[self.host]} user=fundsweep dbname=postgres connect_timeout=2"

    def _from(self, primary, tool, *flags):
        command = [*self._tool(tool), "-D", self.data, *flags, primary.address]
        run(*self.network.on(self.host), *command)

    def _tool(self, name):
        return [*_unprivileged(), _BINARIES / name]


class Servers:
    """In the shape of the embedded store, so that the faults of `make chaos` strike it too."""

    def __init__(self, network, folder):
        self.valkey = Valkey(network, "broker", folder)
        self.postgres, self.standby = (Postgres(network, f"postgres-{n}", folder) for n in (1, 2))
        network.name_the_database(self.postgres.host)
        self.valkey.start()
        self.postgres.create()
        self.postgres.start()
        self.standby.copy(self.postgres)
        self.standby.follow(self.postgres)
        self.synchronise()

    def revive(self):
        """Faults overlap, so each brings back only the server that it stopped."""
        for server in (self.valkey, self.postgres):
            if server.stopped_by == threading.get_ident():
                server.start()

    def promote(self):
        """As a managed service does, the new primary commits alone until it has a standby."""
        assert self.standby.sql("SELECT pg_promote(true, %s)", [_SLOW_SECONDS]) == [(True,)]
        self.postgres, self.standby = self.standby, self.postgres

    def synchronise(self):
        """Return once the standby has all that was ever committed, and commits wait for it."""
        self._await_standby("state = 'streaming'")
        self.postgres.wait_for_standbys("*")
        self._await_standby("sync_state = 'sync'")
        [(written,)] = self.postgres.sql("SELECT pg_current_wal_flush_lsn()")
        self._await_standby(f"replay_lsn >= '{written}'")

    def _await_standby(self, condition):
        query = f"SELECT FROM pg_stat_replication WHERE {condition}"
        wait_until(lambda: self.postgres.sql(query), f"a standby with {condition}", _SLOW_SECONDS)
