"""Random faults while depletions, drawdowns, re-queues and reversals go on.

The long run is on the default settings, and also holds the time to resume to its promise.
CHAOS_FAULTS sets its length, and CHAOS_SEED picks another sequence of faults.
"""

import os
import random
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle, islice

import pytest

from tests.chaos.clients import Clients, lasting_funds, patiently
from tests.chaos.faults import Faults
from tests.harness import wait_until
from worker.settings import Settings

LONG_RUN_FAULTS = int(os.environ.get("CHAOS_FAULTS", 36))
SEED = int(os.environ.get("CHAOS_SEED", 1))
RESUME_SECONDS = 30


@pytest.mark.parametrize("run", ["short", pytest.param("long", marks=pytest.mark.long)])
def test_a_random_mix_of_faults_loses_and_doubles_nothing(site, run):
    is_long = run == "long"
    site.make_durable()
    defaults = {
        name: Settings.model_fields[name].default for name in ("lease_seconds", "retry_seconds")
    }
    site.configure(**defaults if is_long else {"lease_seconds": 1.5})
    funds = lasting_funds(4_000 if is_long else 1_200)
    site.load(*funds)
    rng, clients, resumed_after = random.Random(SEED), Clients(site, funds), {}
    faults = Faults(site, rng)
    kinds = faults.all()
    plan = list(islice(cycle(rng.sample(kinds, len(kinds))), LONG_RUN_FAULTS if is_long else 4))

    with ThreadPoolExecutor(2) as pool:
        busy = [pool.submit(each, random.Random(SEED)) for each in (clients.draw, clients.correct)]
        try:
            for fault in plan:
                process_id = in_flight(site, clients, rng)
                fault()
                ended = time.monotonic()
                clients.finished(process_id)
                resumed_after.setdefault(fault.__name__, []).append(time.monotonic() - ended)
        finally:
            clients.stopping.set()
    for each in busy:
        each.result()

    codes = clients.assert_books_agree()
    print(f"\n{len(plan)} faults, {len(clients.started)} processes, {dict(codes)}")
    for name, seconds in sorted(resumed_after.items()):
        print(f"{name:24} finished at most {max(seconds):4.1f} s after the fault's end")
        assert not is_long or max(seconds) < RESUME_SECONDS


def in_flight(site, clients, rng):
    """A new process, at a moment when a worker is running one of its batches."""
    running = """
        SELECT count(*) FILTER (WHERE state = 'running'), count(*) FILTER (WHERE state <> 'done')
        FROM batch JOIN process p ON p.key = process_key WHERE p.id = :id HAVING
            bool_or(state = 'running') OR bool_and(state = 'done')"""
    for _ in range(10):
        ids = [each.id for each in clients.funds][:: rng.choice((1, -1))]
        process_id = clients.deplete(ids)
        [(_, unfinished)] = wait_until(lambda: patiently(site.sql, running, id=process_id))  # noqa: B023
        if unfinished > 3:
            return process_id
    raise AssertionError("the work never stayed in flight for long enough to be struck")
