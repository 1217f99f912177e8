"""The mirror follows the tenant, month after month."""

import io
from contextlib import closing
from datetime import date, timedelta
from decimal import Decimal

from tasks.actions.hold import hold
from tasks.actions.sweep import sweep
from tasks.core.database import database_now
from tasks.ledger.backup.archive import Reader
from tasks.ledger.backup.restore import restore
from tasks.ledger.backup.take import take_backup
from tasks.tenant import scan
from tasks.tenant.state import set_writes
from tests.harness import ADMIN, Site
from tests.tenant.mirrors import Mirror, once


def counts(sync):
    return {name: count for name, count in sync.summary.counts.items() if count}


def test_a_sync_takes_each_fact_from_where_zuora_keeps_it(mirror, tenant):
    tenant.add_fund("a", "1234567890123.123456789", 7, kind="CURRENCY", currency="EUR", org="east")
    tenant.add_fund("b", balance=-5, timing="In Arrears")
    assert counts(mirror.sync()) == {"created": 2}
    assert mirror.site.sql("""
        SELECT f.funded, f.balance, kind, billing_timing, uom, currency, b.org, account_number
        FROM fund f JOIN prepaid_balance b ON b.key = balance_key ORDER BY f.funded DESC
    """) == [
        (
            Decimal("1234567890123.123456789"),
            7,
            "currency",
            "IN_ADVANCE",
            "EUR",
            "EUR",
            "east",
            "A-account-a",
        ),
        (100, 0, "unit", "IN_ARREARS", "Each", "USD", "", "A-account-b"),
    ]


def test_funds_that_change_or_vanish_during_a_scan_are_neither_missed_nor_doubled(
    mirror, tenant, monkeypatch
):
    monkeypatch.setattr(scan, "_STEP_FUNDS", 99)
    monkeypatch.setattr(scan, "_FIRST_STATISTICS_FUNDS", 200)
    for number in range(250):
        tenant.add_fund(f"f{number:03}")

    def change_both_sides():
        for behind_or_ahead in ("f00", "f20"):
            tenant.use(f"{behind_or_ahead}1", 30)
            tenant.sell(f"{behind_or_ahead}2-new")
        tenant.delete("f203")

    change = once(change_both_sides)
    tenant.intercept = lambda path, parameters: ("cursor" in parameters and change(None)) or None
    assert counts(mirror.sync()) == {"created": 251, "updated": 1}
    assert mirror.site.scalar("SELECT reltuples FROM pg_class WHERE relname = 'fund'") == 251
    mirror.assert_agrees()

    tenant.calls.clear()
    assert counts(mirror.sync()).keys() == {"unchanged"}
    assert tenant.calls.total() == 2  # the periods, and one page

    tenant.delete("f003"), tenant.delete("f249")
    expire_cursors = once(lambda: setattr(tenant, "cursor_era", 1))
    tenant.intercept = lambda path, given: ("cursor" in given and expire_cursors(None)) or None
    assert mirror.sync(full=True).summary.missing == 2
    assert mirror.site.scalar("SELECT count(id) FROM fund_profile") == 249
    mirror.assert_agrees()


def test_a_change_that_commits_late_is_still_found(mirror, tenant):
    tenant.add_fund("a")
    mirror.sync()
    tenant.change("a", balance=Decimal(1), updated=tenant.now() - timedelta(minutes=110))
    assert counts(mirror.sync()) == {"updated": 1}


def test_a_fund_that_cannot_be_read_is_reported_and_held_and_stops_nothing(mirror, tenant):
    tenant.add_fund("good"), tenant.add_fund("spoilt"), tenant.add_fund("kindless", kind=None)
    assert mirror.sync().summary.warnings == [
        "Fund 'kindless' cannot be read: its Kind is missing."
    ]
    tenant.change("spoilt", balance=Decimal(101))
    assert counts(mirror.sync()) == {"invalid": 1, "held": 1}
    assert mirror.codes(mirror.expire()) == {"good": "DEPLETED"}
    assert mirror.differences() == {"kindless": "unreadable", "spoilt": "unreadable"}
    tenant.change("spoilt", balance=Decimal(100)), tenant.change("kindless", kind="UNIT")
    assert mirror.codes(mirror.expire()) == {"kindless": "DEPLETED", "spoilt": "DEPLETED"}
    mirror.assert_agrees()


def test_later_changes_in_the_tenant_leave_our_breakage_and_a_persons_hold(mirror, tenant):
    for id in ("returned", "deleted", "extended", "held"):
        tenant.add_fund(id, balance=40)
    mirror.sync()
    hold(mirror.site.runtime, ADMIN, ["held"], "disputed")
    tenant.extend("extended", "2027-01-01")
    assert mirror.codes(mirror.expire()) == {"returned": "DEPLETED", "deleted": "DEPLETED"}
    tenant.clock_ahead = timedelta(days=1)
    tenant.use("returned", -10), tenant.delete("deleted"), tenant.change("held", currency="EUR")
    assert mirror.differences() == {"returned": "differs", "deleted": "onlyHere", "held": "differs"}
    mirror.sync(full=True)
    results = mirror.finish(mirror.expire())
    assert {id: each.recognized for id, each in results.items()} == {"returned": 10}
    assert mirror.breakage() == tenant.breakage() == {"USD": 90}
    assert mirror.differences() == {"deleted": "onlyHere"}
    mirror.site.assert_sound()


def test_a_sweep_syncs_first_and_depletes_only_while_writes_are_on(mirror, tenant, site):
    def sweep_now():
        site.sql("UPDATE entity SET next_sweep_at = now()")
        with site.runtime.engine.connect() as connection:
            sweep(site.runtime, database_now(connection))
        mirror.until(lambda: not site.sql("SELECT FROM batch WHERE state <> 'done'"))

    tenant.add_fund("a"), tenant.add_fund("rolls", rolls_over=True)
    set_writes(site.runtime, ADMIN, on=False)
    sweep_now()
    assert (site.balances(), tenant.sent) == ({"a": 100, "rolls": 100}, [])
    set_writes(site.runtime, ADMIN, on=True)
    tenant.sell("b", end=date(2026, 1, 15))
    sweep_now()
    assert tenant.sent_ids() == {"a", "b"}
    mirror.assert_agrees()


def test_a_restored_mirror_is_read_only_and_takes_no_later_depletion_for_usage(
    mirror, tenant, site
):
    for id in ("unfinished", "synced", "used"):
        tenant.add_fund(id, balance=40)
    mirror.sync()
    unfinished = mirror.submit("unfinished")
    take_backup(site.runtime.engine, backup := io.BytesIO(), {})
    mirror.finish(unfinished)
    tenant.use("used"), tenant.use("synced", 5), tenant.sell("new")
    mirror.finish(mirror.expire())
    with closing(Site(site.store, site.folder)) as other:
        other.configure(**tenant.settings)
        restore(other.runtime, ADMIN, Reader(io.BytesIO(backup.getvalue())))
        copy, calls = Mirror(other, tenant), len(tenant.sent)
        assert not copy.state().writes
        assert copy.codes(unfinished) == {"unfinished": "DEPLETED"}
        assert "We depleted 2 funds after the backup" in copy.sync().summary.warnings[0]
        assert copy.differences() == {"synced": "inDoubt", "new": "inDoubt"}
        set_writes(other.runtime, ADMIN, on=True)
        assert copy.codes(copy.expire()) == {"synced": "DEPLETED", "new": "DEPLETED"}
        assert len(tenant.sent) == calls
        copy.assert_agrees()
