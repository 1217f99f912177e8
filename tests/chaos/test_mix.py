"""Random faults while depletions, drawdowns, re-queues and reversals go on.

The long run is on the default settings, and also holds the time to resume to its promise.
CHAOS_FAULTS sets its length, and CHAOS_SEED picks another sequence of faults.
"""

import os
import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from datetime import date
from decimal import Decimal
from fractions import Fraction
from itertools import count, cycle, islice

import pytest
from tenacity import Retrying, retry_if_exception, stop_after_delay, wait_fixed

from models.errors import BreaksRule
from tasks.actions.hold import release
from tasks.actions.requeue import requeue
from tasks.actions.reverse import reverse
from tasks.core.database import unavailable_cause
from tasks.ledger.drawdown import draw_down
from tests.chaos.faults import Faults
from tests.chaos.job import QUANTITY, seeded_funds
from tests.exact import earned
from tests.harness import ADMIN, wait_until
from worker.settings import Settings

LONG_RUN_FAULTS = int(os.environ.get("CHAOS_FAULTS", 36))
SEED = int(os.environ.get("CHAOS_SEED", 1))
RESUME_SECONDS = 30


def patiently(action, *args, **kwargs):
    """As a client does on a 503: the same request again."""
    unavailable = retry_if_exception(unavailable_cause)
    retrying = Retrying(retry=unavailable, wait=wait_fixed(0.2), stop=stop_after_delay(120))
    return retrying(action, *args, **kwargs)


class Clients:
    """They keep books of their own, from nothing but what they asked and were told."""

    def __init__(self, site, funds):
        self.site, self.funds, self.keys = site, funds, count()
        self.started, self.drawn, self.drawn_revenue = {}, Counter(), Counter()
        self.stopping = threading.Event()

    def keyed(self):
        return replace(ADMIN, idempotency_key=str(next(self.keys)))

    def deplete(self, ids):
        process_id = patiently(self.site.submit, *ids, quantity=QUANTITY, caller=self.keyed())
        self.started[process_id] = ids
        return process_id

    def finished(self, process_id):
        wait_until(lambda: patiently(self.site.process, process_id).finished, seconds=180)
        return patiently(self.site.results, process_id)

    def draw(self, rng):
        while not self.stopping.wait(0.05):
            request = rng.choice(self.funds).account_id, Decimal(3), date(2026, 1, 15)
            reply = patiently(draw_down, self.site.runtime, self.keyed(), *request)
            for fund_id, quantity, recognized in reply.parts:
                self.drawn[fund_id] += quantity
                self.drawn_revenue[reply.currency] += recognized

    def correct(self, rng):
        """A reversal holds its funds, so later depletions fail until they are re-queued."""
        runtime = self.site.runtime
        while not self.stopping.is_set():
            ids = [each.id for each in rng.sample(self.funds, 150)]
            mistake = self.deplete(ids)
            self.follow_up(mistake, "success", reverse, "A mistake")
            refused = self.deplete(ids)
            self.finished(refused)
            patiently(release, runtime, ADMIN, ids)
            self.follow_up(refused, "failed", requeue)

    def follow_up(self, parent, status, verb, *more):
        ids = [result.fund_id for result in self.finished(parent) if result.status == status]
        with suppress(BreaksRule):
            child = patiently(verb, self.site.runtime, self.keyed(), parent, *more)
            self.started[child] = ids
            self.finished(child)

    def assert_books_agree(self):
        left = {each.id: each.balance - self.drawn[each.id] for each in self.funds}
        revenue, codes = Counter(self.drawn_revenue), Counter()
        for process_id, ids in self.started.items():
            results = self.finished(process_id)
            assert [result.fund_id for result in results] == ids
            revenue.update(self.site.process(process_id).recognized)
            for result in results:
                left[result.fund_id] += QUANTITY * {"DEPLETED": -1, "REVERSED": 1}.get(
                    result.code, 0
                )
                codes[result.code] += 1
        assert set(codes) == {"DEPLETED", "REVERSED", "ON_HOLD"}
        assert self.site.scalar("SELECT count(*) FROM process") == len(self.started)
        assert self.site.balances() == left
        expected = Counter()
        for each in self.funds:
            for sign, balance in ((1, left[each.id]), (-1, each.balance)):
                expected[each.currency] += sign * earned(
                    each.funded, balance, each.price, each.currency
                )
        assert {currency: Fraction(amount) for currency, amount in revenue.items()} == expected
        self.site.assert_sound()
        return codes


@pytest.mark.parametrize("run", ["short", pytest.param("long", marks=pytest.mark.long)])
def test_a_random_mix_of_faults_loses_and_doubles_nothing(site, run):
    is_long = run == "long"
    site.make_durable()
    defaults = {
        name: Settings.model_fields[name].default for name in ("lease_seconds", "retry_seconds")
    }
    site.configure(**defaults if is_long else {"lease_seconds": 1.5})
    funds = [
        each._replace(
            funded=each.funded * 999, balance=each.balance * 999, prepaid_balance_id=each.account_id
        )
        for each in seeded_funds(4_000 if is_long else 1_200)
    ]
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
