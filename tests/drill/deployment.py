"""The tests' site, spread over hosts and on the default settings."""

import threading
from pathlib import Path

from tasks.core.migrate import migrate
from tests.drill.network import ADDRESSES, Network
from tests.drill.servers import Servers
from tests.forks import PYTHON
from tests.harness import Site, clean_environment

WORKER_HOSTS = ("worker-1", "worker-2")
API_URL = "http://api:8080"

# One worker host finds the primary as libpq does, in a list. The others follow a name that moves.
_BY_NAME = "postgresql://fundsweep@database/postgres"
_BY_LIST = "postgresql://fundsweep@postgres-1,postgres-2/postgres"

# One worker could do all the work, and so hide that the other never came back.
_WITNESS = """
    CREATE SCHEMA drill;
    CREATE TABLE drill.worked (host inet DEFAULT inet_client_addr(), at timestamptz DEFAULT now());
    CREATE INDEX ON drill.worked (host, at);
    CREATE FUNCTION drill.note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        INSERT INTO drill.worked DEFAULT VALUES; RETURN NULL;
    END $$;
    CREATE TRIGGER drill AFTER INSERT ON result EXECUTE FUNCTION drill.note();
"""
_WORKED = "SELECT FROM drill.worked WHERE host = %s AND at > to_timestamp(%s) LIMIT 1"


class Deployment(Site):
    def __init__(self, folder):
        self.folder, self.processes, self.running = folder, [], {}
        self._starting = threading.Lock()
        self.network = Network(folder / "data" / "network")
        self.store = Servers(self.network, folder)
        self.redis = self.store.valkey.client()
        self.runtime, self.given = None, {}
        self.configure(database_url=_BY_NAME, broker_url="redis://broker")
        migrate(self.runtime.engine)
        self.store.postgres.sql(_WITNESS)

    def start(self, role, *arguments):
        """A worker goes to the host that has none. The scheduler shares the API's."""
        place = role
        if role == "worker":
            place = next(host for host in WORKER_HOSTS if not self._runs(host))
        host = place if role == "worker" else "api"
        given = self.given | ({"database_url": _BY_LIST} if host == WORKER_HOSTS[1] else {})
        with self._starting:
            self.environment = clean_environment(home=self.folder / "data" / "unused", **given)
            command = [*self.network.on(host), *PYTHON, Path(__file__).with_name("supervised.py")]
            self.running[place] = super().start(role, *arguments, command=command)
        log = self.running[place].log
        self.running[place].log = log.rename(log.with_stem(log.stem.replace(role, place)))
        return self.running[place]

    def start_api(self):
        return self.start("api", "--host", ADDRESSES["api"])

    def has_worked(self, host, since):
        return bool(self.store.postgres.sql(_WORKED, [ADDRESSES[host], since]))

    def assert_running(self):
        for place, process in self.running.items():
            assert self._runs(place), f"{place} ended by itself: see {process.log}"

    def _runs(self, place):
        return place in self.running and self.running[place].poll() is None
