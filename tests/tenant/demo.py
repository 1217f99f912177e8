"""`make demo-tenant`: two months in a stand-in tenant, with the real commands and a real worker."""

import shlex
import tempfile
from contextlib import closing
from datetime import timedelta
from pathlib import Path

from tests.harness import Site, started_servers
from tests.tenant.standin import StandIn


def tell_story(site, tenant):
    """It fails if a command ends otherwise than it should, or the two sides' figures differ."""

    def step(words):
        print(f"\n\n== {words}")

    def run(command, status=0):
        print(f"\n$ fundsweep {command}", flush=True)
        done = site.cli(*shlex.split(command), status=status)
        print(done.stderr + done.stdout, end="", flush=True)

    site.configure(**tenant.settings)
    site.start("scheduler")
    site.start("worker", "--concurrency", 1)
    tenant.add_fund("acme-jan", 1200, 400, 600, account="acme")
    tenant.add_fund("acme-feb", 1200, 1200, 600, "2026-02-01", "2026-03-01", account="acme")
    tenant.add_fund("birch-jan", 250, "83.33", kind="CURRENCY", currency="EUR")
    tenant.add_fund("cedar-jan", 3, 1, 100)
    tenant.add_fund("dune-jan", 500, 120)
    tenant.add_fund("elm-jan", 800, 300, rolls_over=True)
    tenant.add_fund("fir-dec", 100, 60, start="2025-12-01", end="2026-01-01")
    tenant.add_period("2025-12-01", "2025-12-31")

    step(f"1. Connect to a stand-in for Zuora at {tenant.url}, and sync")
    run("tenant connect")
    run("tenant sync")

    step("2. The mirror is read-only: previews work, and a real run is refused")
    run("expire --through 2026-01-31 --dry-run")
    run("expire --through 2026-01-31 --yes", status=2)

    step("3. Deplete one fund. Usage lands just before our call, and the reply is lost")
    run("tenant writes on --yes")
    tenant.before_deplete = lambda ids: ids == ["acme-jan"] and tenant.use("acme-jan", 100)
    tenant.replies.append("cut after commit")
    run("deplete acme-jan")

    step("4. Expire January. The tenant has a lock, and then fails one fund")
    tenant.replies.append("lock")
    tenant.failing.add("dune-jan")
    run("expire --through 2026-01-31 --yes", status=1)
    tenant.failing.clear()
    run(f"requeue {site.scalar('SELECT id FROM process ORDER BY key DESC LIMIT 1')[:8]}")

    step("5. A month later, a customer has used units and a bill run has rolled a fund over")
    tenant.clock_ahead += timedelta(days=30)
    tenant.use("acme-feb", 900)
    tenant.roll_over("elm-jan")
    run("tenant reconcile", status=1)
    run("expire --through 2026-02-28 --yes --override PERIOD_CLOSED")

    step("6. What we booked is what the tenant did")
    run("tenant reconcile")
    run(report := "report --from 2025-12-01 --to 2026-02-28")
    booked = site.cli(*report.split(), "--json")["recognized"]
    site.assert_sound()
    assert booked == tenant.breakage(), (booked, tenant.breakage())
    assert [id for id, each in tenant.depletions().items() if each[1:]] == []
    totals = "; ".join(f"{name} {amount:,}" for name, amount in sorted(tenant.breakage().items()))
    print(f"\nThe stand-in's own transactions: {totals}, with no fund depleted twice.")


if __name__ == "__main__":
    with (
        started_servers() as store,
        tempfile.TemporaryDirectory() as folder,
        StandIn() as stand_in,
        closing(Site(store, Path(folder))) as throwaway,
    ):
        tell_story(throwaway, stand_in)
