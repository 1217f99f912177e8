"""A site that mirrors a stand-in tenant, and what must hold between the two."""

from contextlib import contextmanager
from dataclasses import replace
from datetime import date

from models.money import add_amounts
from tasks.actions.expire import start_expiry
from tasks.books.report import breakage
from tasks.core.caller import Caller
from tasks.processes.window import fill_window
from tasks.tenant import lanes
from tasks.tenant.connect import connect
from tasks.tenant.reconcile import reconcile
from tasks.tenant.state import set_writes, tenant_state
from tasks.tenant.sync import get_sync, start_sync
from tests.harness import ADMIN, wait_until
from tests.tenant.standin import StandIn

JANUARY = date(2026, 1, 31)


def once(action):
    """A hook of the stand-in's that acts on the first call only."""
    pending = [action]
    return lambda ids: pending and pending.pop()()


class Mirror:
    """`finish` does a worker's job, on threads of this process. It lets no lease run out."""

    def __init__(self, site, tenant, entity="default"):
        self.site, self.tenant, self.caller = site, tenant, Caller("test", entity)

    def connect(self, writes=True):
        connect(self.site.runtime, self.caller)
        set_writes(self.site.runtime, self.caller, on=writes)

    def step(self):
        for (key,) in self.site.sql(
            "SELECT DISTINCT process_key FROM batch WHERE state = 'waiting'"
        ):
            fill_window(self.site.runtime, key)
        self.site.drain()

    def until(self, condition, what="the condition"):
        return wait_until(lambda: self.step() or condition(), what, 30)

    def finish(self, process_id):
        """The results, by fund."""
        self.until(lambda: self.site.process(process_id).finished, "the process to finish")
        return {each.fund_id: each for each in self.site.results(process_id)}

    def codes(self, process_id):
        return {id: each.code for id, each in self.finish(process_id).items()}

    def sync(self, **how):
        self.finish(process_id := start_sync(self.site.runtime, self.caller, **how))
        return get_sync(self.site.runtime, ADMIN, process_id)

    def expire(self, overrides=()):
        return start_expiry(self.site.runtime, self.caller, JANUARY, overrides=overrides)

    def submit(self, *ids):
        return self.site.submit(*ids, caller=self.caller)

    def state(self):
        return tenant_state(self.site.runtime, self.caller)

    def differences(self):
        found = reconcile(self.site.runtime, self.caller).differences
        return {each.fund_id: each.cause for each in found}

    def breakage(self):
        rows = breakage(self.site.runtime, self.caller, date(2000, 1, 1), date(2100, 1, 1))
        totals = {}
        for row in rows:
            add_amounts(totals, {row.currency: row.recognized})
        return totals

    def assert_agrees(self):
        assert [id for id, each in self.tenant.depletions().items() if each[1:]] == []
        assert self.breakage() == self.tenant.breakage()
        assert self.differences() == {}
        assert self.state().funds_in_doubt == 0
        self.site.assert_sound()


@contextmanager
def mirrored(site, entity="default", connected=True, **readings):
    with StandIn(**{"late_seconds": 0.1} | readings) as tenant:
        site.configure(**tenant.settings, lease_seconds=1, retry_seconds=0.01)
        # Shorter than a setting may be: waiting for a lagging read is counted in leases.
        site.runtime = replace(site.runtime, lease_seconds=0.2)
        mirror = Mirror(site, tenant, entity)
        if connected:
            mirror.connect()
        try:
            yield mirror
        finally:
            lanes.stop()
