"""The faults of `make chaos`, those of a network, and failovers, in seeded rounds."""

import random
import signal
import threading
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, count, cycle, islice

from tests.chaos.faults import Faults
from tests.drill.deployment import WORKER_HOSTS
from tests.drill.network import CLIENTS

_ROUND_FAULTS = 5
_LONG_SHARE = 0.1  # of the faults that last: these outlast a lease, and every TCP timer
# Faults on one part take turns. All others overlap.
_PARTS = {
    "worker": "workers",
    "redis": "broker",
    "postgresql": "database",
    "connections": "database",
    "standby": "database",
}


class HostFaults(Faults):
    def __init__(self, site, readiness, seed):
        self._own, self._turns = threading.local(), defaultdict(threading.Lock)
        super().__init__(site, random.Random(seed))
        self.network, self.store, self.readiness = site.network, site.store, readiness
        self.api = site.start_api()

    @property
    def rng(self):
        """Each fault has its own, so that a seed gives the same ones however threads are run."""
        return self._own.rng

    @rng.setter
    def rng(self, rng):
        self._own.rng = rng

    def all(self):
        of_the_network = [self.partition, self.isolate_a_host, self.one_way_loss, self.delay]
        return [*super().all(), self.kill_the_api, self.crash_the_standby, *of_the_network * 2]

    def plan(self, faults, failovers):
        """Rounds of faults. A failover has one to itself, and they are spread to the very end."""
        kinds = self.all()
        deck = chain.from_iterable(self.rng.sample(kinds, len(kinds)) for _ in count())
        drawn = list(islice(deck, faults - failovers))
        rounds = [drawn[n : n + _ROUND_FAULTS] for n in range(0, len(drawn), _ROUND_FAULTS)]
        total = len(rounds) + failovers
        for n, kind in zip(range(failovers), cycle((self.silent_failover, self.switchover))):
            rounds.insert((n + 1) * total // failovers - 1, [kind])
        return rounds

    def strike(self, faults):
        """A round's faults begin up to a second apart. Returns what each did."""

        def one(fault, seed):
            self.rng = random.Random(seed)
            name = fault.__name__.replace("_", " ")
            with self._turns[next((_PARTS[word] for word in name.split() if word in _PARTS), name)]:
                self.began = began = time.time()
                detail = fault()
            return f"{name}{f' ({detail})' if detail else ''} {time.time() - began:.0f} s"

        with ThreadPoolExecutor(len(faults)) as pool:
            struck = []
            for fault in faults:
                time.sleep(self.rng.random())
                struck.append(pool.submit(one, fault, self.rng.random()))
        return [each.result() for each in struck]

    def kill_the_api(self):
        self.site.kill(self.api)
        self.api = self.site.start_api()

    def terminate_connections(self):
        self.store.postgres.sql(
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity"
            " WHERE backend_type = 'client backend' AND client_addr IS NOT NULL"
        )

    def crash_postgresql(self):
        self.store.postgres.stop(signal.SIGQUIT)
        with self.readiness.nothing_can_commit():
            self._last()
        self.store.revive()

    def crash_the_standby(self):
        self.store.standby.stop(signal.SIGQUIT)
        with self.readiness.nothing_can_commit():
            self._last()
        self.store.standby.start()

    def partition(self):
        link = self.rng.choice(self._links())
        with self.network.cut(*link):
            self._last_on(link)
        return " from ".join(link)

    def isolate_a_host(self):
        links = self._links()
        host = self.rng.choice(sorted({*chain(*links)} - {CLIENTS}))
        with self.network.cut(host):
            self._last_on(*(link for link in links if host in link))
        return host

    def one_way_loss(self):
        way, percent = (
            self.rng.sample(self.rng.choice(self._links()), 2),
            self.rng.choice((30, 100)),
        )
        with self.network.losing(way, percent=percent):
            self._last_on(*([way] if percent == 100 else []))
        return f"{percent}% from {' to '.join(way)}"

    def delay(self):
        host = self.rng.choice(sorted({*chain(*self._links())} - {CLIENTS}))
        milliseconds = self.rng.choice((20, 100, 400))
        with self.network.delaying(host, milliseconds):
            self._last()
        return f"{host}, {milliseconds} ms"

    def silent_failover(self):
        """The old primary runs on unheard, with commits that its standby never got.

        It stays cut off until `mend`, so no client is helped by a reset.
        """
        old = self.store.postgres.host
        with self.network.cut(old, self.store.standby.host), self.readiness.nothing_can_commit():
            time.sleep(3)
            self._fence = self.network.cut(old)
            self._fence.__enter__()
            self.store.promote()
        self.network.name_the_database(self.store.postgres.host)

    def switchover(self):
        """The old primary comes back as a standby, and for a while the name still leads to it."""
        self.store.postgres.stop(signal.SIGINT)
        with self.readiness.nothing_can_commit():
            self.store.promote()
            self.store.standby.follow(self.store.postgres)
            time.sleep(4)
        self.network.name_the_database(self.store.postgres.host)

    def prepare(self, faults):
        """What a database's operator does beforehand, so that the shutdown is short."""
        if self.switchover in faults:
            self.store.postgres.sql("CHECKPOINT")

    def mend(self, faults):
        """After work has resumed, give the primary its synchronous standby again."""
        if self.silent_failover in faults:
            self.store.standby.stop(signal.SIGQUIT)
            self._fence.__exit__(None, None, None)
            self.store.standby.rewind(self.store.postgres)
            self.store.standby.follow(self.store.postgres)
        self.store.synchronise()

    def _links(self):
        primary, callers = self.store.postgres.host, (CLIENTS, "api", *WORKER_HOSTS)
        to_servers = [(caller, server) for caller in callers for server in (primary, "broker")]
        to_clients = [(CLIENTS, host) for host in callers[1:]]  # whose host is the tenant's too
        return [*to_servers, *to_clients, (primary, self.store.standby.host)]

    def _last_on(self, *dead_links):
        primary = self.store.postgres.host
        vital = {primary, "api"}, {primary, self.store.standby.host}
        if any(set(link) in vital for link in dead_links):
            with self.readiness.nothing_can_commit():
                self._last()
        else:
            self._last()

    def _last(self):
        lease = self.site.runtime.lease_seconds
        is_long = self.rng.random() < _LONG_SHARE
        time.sleep(self.rng.uniform(lease + 1, lease + 5) if is_long else self.rng.uniform(1, 5))
