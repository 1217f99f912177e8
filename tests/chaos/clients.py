"""Clients that go on through any fault, and then compare their books with the ledger."""

import threading
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from datetime import date
from decimal import Decimal
from itertools import count

from tenacity import Retrying, retry_if_exception, stop_after_delay, wait_fixed

from models.errors import BreaksRule
from tasks.actions.hold import release
from tasks.actions.requeue import requeue
from tasks.actions.reverse import reverse
from tasks.core.database import unavailable_cause
from tasks.ledger.drawdown import draw_down
from tests.chaos.job import QUANTITY, assert_exact, seeded_funds
from tests.harness import ADMIN, wait_until


def lasting_funds(count):
    """Large enough for any number of depletions, in prepaid balances that can be drawn down."""
    return [
        each._replace(
            funded=each.funded * 999, balance=each.balance * 999, prepaid_balance_id=each.account_id
        )
        for each in seeded_funds(count)
    ]


def patiently(action, *args, seconds=120, **kwargs):
    """As a client does on a 503: the same request again."""
    unavailable = retry_if_exception(unavailable_cause)
    retrying = Retrying(retry=unavailable, wait=wait_fixed(0.2), stop=stop_after_delay(seconds))
    return retrying(action, *args, **kwargs)


class Clients:
    """They keep books of their own, from nothing but what they asked and were told."""

    caller = ADMIN
    pause_seconds = 0.05

    def __init__(self, site, funds):
        self.site, self.funds, self.keys = site, funds, count()
        self.started, self.drawn, self.drawn_revenue = {}, Counter(), Counter()
        self.stopping = threading.Event()

    def keyed(self, caller=None):
        return replace(caller or self.caller, idempotency_key=str(next(self.keys)))

    def deplete(self, ids):
        process_id = patiently(self.site.submit, *ids, quantity=QUANTITY, caller=self.keyed())
        self.started[process_id] = ids
        return process_id

    def finished(self, process_id):
        wait_until(lambda: patiently(self.site.process, process_id).finished, seconds=180)
        return patiently(self.site.results, process_id)

    def draw(self, rng):
        while not self.stopping.wait(self.pause_seconds):
            request = rng.choice(self.funds).account_id, Decimal(3), date(2026, 1, 15)
            reply = patiently(draw_down, self.site.runtime, self.keyed(), *request)
            for fund_id, quantity, recognized in reply.parts:
                self.drawn[fund_id] += quantity
                self.drawn_revenue[reply.currency] += recognized

    def correct(self, rng):
        """A reversal holds its funds, so later depletions fail until they are re-queued."""
        runtime = self.site.runtime
        while not self.stopping.wait(self.pause_seconds):
            ids = [each.id for each in rng.sample(self.funds, 150)]
            mistake = self.deplete(ids)
            self.follow_up(mistake, "success", reverse, "A mistake")
            refused = self.deplete(ids)
            self.finished(refused)
            patiently(release, runtime, self.caller, ids)
            self.follow_up(refused, "failed", requeue)

    def follow_up(self, parent, status, verb, *more):
        ids = [result.fund_id for result in self.finished(parent) if result.status == status]
        with suppress(BreaksRule):
            child = patiently(verb, self.site.runtime, self.keyed(), parent, *more)
            self.started[child] = ids
            self.finished(child)

    def assert_books_agree(self, others=(), emptied=()):
        """`others` were imported beside the clients' own funds. `emptied` are another entity's."""
        funds = [*self.funds, *others]
        left = {each.id: each.balance - self.drawn[each.id] for each in funds}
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
        assert set(codes) == {"DEPLETED", "REVERSED", "ON_HOLD"}, codes
        stored = self.site.sql("SELECT id FROM process WHERE entity = 'default'")
        assert {row.id for row in stored} == set(self.started), "a request ran twice, or was lost"
        assert_exact(self.site, funds, left | dict.fromkeys(emptied, 0), revenue)
        return codes
