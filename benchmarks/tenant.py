"""A mirror of the stand-in tenant: how well a run uses its calls, and a large sync's memory."""

import hashlib
import time
from datetime import date

from benchmarks.funds import THROUGH
from benchmarks.rig import CALLER, Ledger, Rig, largest_python_child_mb, wait
from benchmarks.scenarios import WORKERS
from tasks.processes.status import finished_among
from tasks.tenant.connect import connect
from tasks.tenant.state import set_writes
from tasks.tenant.sync import get_sync, start_sync
from tests.tenant.standin import StandIn
from worker.wiring import open_runtime

_RUN_FUNDS = 10_000
_SYNC_FUNDS = 200_000
_CALL_SECONDS = 0.2


def tenant_run(rig: Rig) -> None:
    """An expiry run of 10,000 funds in a tenant that takes 200 ms a call, its own sync included."""
    with StandIn() as tenant, rig.ledger() as ledger:
        _mirror(ledger, tenant, _RUN_FUNDS)
        tenant.call_seconds, tenant.busy_seconds = _CALL_SECONDS, 0
        tenant.calls.clear()
        rate = ledger.expire(_RUN_FUNDS)
        allowed = ledger.settings.zuora_concurrency
        busy = tenant.busy_seconds / (allowed * _RUN_FUNDS / rate)
        assert tenant.most_in_flight <= allowed
        assert [len(each) for each in tenant.depletions().values()] == [1] * _RUN_FUNDS
        print(
            f"{rate:,.0f} funds/s; the {allowed} allowed calls are {busy:.0%} busy; "
            f"{tenant.calls.total() / _RUN_FUNDS * 100:.1f} calls per 100 funds"
        )


def tenant_sync(rig: Rig) -> None:
    """The first sync of 200,000 funds, from a tenant that answers at once."""
    with StandIn() as tenant, rig.ledger() as ledger:
        seconds, peak_mb = _mirror(ledger, tenant, _SYNC_FUNDS)
        print(f"{seconds:.0f} s, {tenant.calls.total():,} calls; largest process {peak_mb:.0f} MB")


def _mirror(ledger: Ledger, tenant: StandIn, count: int) -> tuple[float, float]:
    """Connect and sync ten monthly funds an account. Returns the sync's seconds and peak MB."""
    for number in range(count):
        account, month = divmod(number, 10)
        tenant.add_fund(
            hashlib.md5(b"%d" % number).hexdigest(),  # Zuora's IDs do not go by account
            balance=number % 99 + 1,
            start=date(THROUGH.year - 1, month + 1, 1),
            end=date(THROUGH.year - 1, month + 2, 1),
            account=f"account-{account}",
            kind="UNIT" if account % 4 else "CURRENCY",
        )
    ledger.settings = ledger.settings.model_copy(update=tenant.settings)
    ledger.runtime.engine.dispose()
    ledger.runtime = open_runtime(ledger.settings)
    runtime, sizes = ledger.with_workers(WORKERS).runtime, []
    connect(runtime, CALLER)
    set_writes(runtime, CALLER, on=True)
    began, process_id = time.perf_counter(), start_sync(runtime, CALLER)

    def finished() -> bool:
        sizes.append(largest_python_child_mb())
        time.sleep(0.2)
        return bool(finished_among(runtime, [process_id]))

    wait(finished, 1_800)
    assert get_sync(runtime, CALLER, process_id).summary.created == count
    return time.perf_counter() - began, max(sizes)
