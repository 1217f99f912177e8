"""The drill itself, inside its enclosure: rounds of faults, each recovery timed, then the proof."""

import gc
import os
import random
import sys
import threading
import time
import traceback
from collections import Counter
from functools import partial
from pathlib import Path

import structlog

from tests.drill.deployment import WORKER_HOSTS, Deployment
from tests.drill.faults import HostFaults
from tests.drill.readiness import Readiness
from tests.drill.tenant import TenantRuns
from tests.drill.work import Work, until

RESUME_SECONDS = 30
_ROUNDS_PER_CLOSE = 3

_UNFINISHED = """
    SELECT DISTINCT p.id FROM batch b JOIN process p ON p.key = b.process_key
    WHERE b.state <> 'done' AND p.entity = %s
"""
_WAITS = """
    SELECT pid, client_addr, state, wait_event, pg_blocking_pids(pid), now() - xact_start,
        left(regexp_replace(query, '\\s+', ' ', 'g'), 100)
    FROM pg_stat_activity WHERE client_addr IS NOT NULL AND state <> 'idle'
"""


class Drill:
    def __init__(self, folder, funds, seed):
        self.began, self.seed, self.threads = time.monotonic(), seed, []
        self.site, self.readiness = Deployment(folder), Readiness()
        self.tenant_runs = TenantRuns(self.site)
        gc.disable()
        self.work = Work(self.site, funds)
        gc.freeze()  # or collections over a million funds would stall the clients
        gc.enable()
        self.faults = HostFaults(self.site, self.readiness, seed)
        self.recoveries, self.struck = [], Counter()

    def run(self, faults, failovers):
        self.work.sign_in()
        self._beside(self.readiness.watch, self.work.stopping)
        for loop in (*self.work.loops(), partial(self.tenant_runs.keep_running, self.work)):
            self._beside(loop, random.Random(self.seed))
        self._await_recovery(time.time())
        rounds = self.faults.plan(faults, failovers)
        for n, round in enumerate(rounds):
            self.faults.prepare(round)
            if n % _ROUNDS_PER_CLOSE == 0:
                self.work.ask_for_a_close()
            self.work.release((n + 1) / len(rounds))
            self._strike(round)
            self.faults.mend(round)
            # The faults keep pace with the funds, so that they strike a ledger of every size.
            while self.work.backlog() > len(self.work.others) / len(rounds):
                time.sleep(0.2)
        while not self.work.is_done():
            time.sleep(0.2)
        self.work.stopping.set()
        for thread in self.threads:
            thread.join()

    def prove(self):
        work, tenant = self.work, self.tenant_runs.tenant
        self._say("checking the books")
        codes = work.assert_books_agree(work.others, emptied=tenant.funds)
        self.tenant_runs.assert_agrees()
        work.assert_closes_stand()
        refusals = self.readiness.assert_truthful()
        stored = {row.id for row in self.site.sql("SELECT id FROM fund_import")}
        assert stored >= set(work.imports), "an import was lost"
        self._say("nothing was lost or doubled, the totals are exact, and verify passes\n")
        print(f"Funds      {len(work.funds) + sum(work.through):,}, in {len(work.imports)} imports")
        print(f"Processes  {len(work.started):,}, with {_listed(codes)}")
        print(f"Closes     {len(work.closes)}")
        print(
            f"Tenant     {len(tenant.funds):,} more funds, in {len(self.tenant_runs.runs)} runs "
            f"and {len(tenant.sent)} deplete calls under {len(tenant.keys)} keys"
        )
        print(f"Faults     {self.struck.total()}: {_listed(self.struck)}")
        print(
            f"/readyz    {len(self.readiness.probes):,} probes; while nothing could commit, "
            f"{refusals} got 503 and none 200"
        )
        for kind in sorted({kind for _, kind in self.recoveries}):
            slowest = max(seconds for seconds, each in self.recoveries if each == kind)
            print(f"Slowest recovery from {kind}: {slowest:.1f} s")
        slowest, _ = max(self.recoveries)
        assert slowest < RESUME_SECONDS, f"a recovery took over {RESUME_SECONDS} s"

    def _strike(self, round):
        """A failover is timed from its start, and other faults from the end of the last."""
        began, is_failover = time.time(), round[0] not in self.faults.all()
        done = self.faults.strike(round)
        ended = time.time()
        self.struck.update(fault.__name__.replace("_", " ") for fault in round)
        self._say("; ".join(done))
        last = self._await_recovery(ended)
        seconds = time.time() - (self.faults.began if is_failover else ended)
        kind = f"a {round[0].__name__.replace('_', ' ')}" if is_failover else "other faults"
        self.recoveries.append((seconds, kind))
        self._say(f"  recovered in {seconds:.1f} s, last {last}; {sum(self.work.through):,} funds")
        if is_failover:
            self.readiness.assert_answered(began)

    def _await_recovery(self, since):
        """Returns the sign that came last."""

        def unfinished(entity=self.work.caller.entity):
            return {id for (id,) in self.site.store.postgres.sql(_UNFINISHED, [entity])}

        def a_request_has_finished():
            new = {id for asked, id in self.work.answered[-20:] if asked > since}
            return new - unfinished()

        mirror = self.tenant_runs.mirror.caller.entity
        in_flight, in_the_tenant = unfinished(), unfinished(mirror)
        signs = {
            "the work in flight": lambda: not in_flight & unfinished(),
            "the tenant's run": lambda: not in_the_tenant & unfinished(mirror),
            "a new request": a_request_has_finished,
            "/readyz": lambda: self.readiness.is_ready(since),
        } | {host: lambda host=host: self.site.has_worked(host, since) for host in WORKER_HOSTS}
        awaited, late = list(signs), []

        def all_seen():
            self.site.assert_running()
            if missing := [name for name in awaited if not signs[name]()]:
                awaited[:] = missing
                if time.time() > since + RESUME_SECONDS and not late:
                    late.extend([missing, *self.site.store.postgres.sql(_WAITS)])
                    print("Late, with these sessions at work:", *late, sep="\n  ")
            return not missing

        until(all_seen, awaited)
        return " and ".join(awaited)

    def _beside(self, loop, argument):
        self.threads.append(threading.Thread(target=loop, args=(argument,), daemon=True))
        self.threads[-1].start()

    def _say(self, words):
        minutes, seconds = divmod(round(time.monotonic() - self.began), 60)
        print(f"{minutes:2}:{seconds:02} {words}")


def _listed(counts):
    return ", ".join(f"{count:,} {name}" for name, count in counts.most_common())


def _fail(error):
    """At once and from any thread. The end of this process is the end of all the others."""
    traceback.print_exception(error)
    os._exit(1)


def main(folder, *numbers):
    funds, faults, failovers, seed = map(int, numbers)
    sys.excepthook = lambda _, error, __: _fail(error)
    threading.excepthook = lambda raised: _fail(raised.exc_value)
    structlog.configure(
        [structlog.processors.TimeStamper("iso"), structlog.processors.KeyValueRenderer()],
        logger_factory=structlog.WriteLoggerFactory((Path(folder) / "clients.log").open("w")),
    )
    drill = Drill(Path(folder), funds, seed)
    drill.run(faults, failovers)
    drill.prove()
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
