"""Work stays in proportion to its funds, even on statistics that are as wrong as they can be.

They are that wrong at every period end: gathered after the import, and before the first result.
"""

from datetime import date

import pytest

from tasks.actions.expire import start_expiry
from tasks.actions.hold import release
from tasks.actions.previews import preview_requeue, preview_reversal
from tasks.actions.requeue import requeue
from tasks.actions.reverse import reverse
from tasks.books.report import breakage
from tasks.cancel import cancel
from tasks.processes.progress import progress_of
from tests.harness import ADMIN, fund

FUNDS = 2_000
JANUARY_31 = date(2026, 1, 31)
_ROWS_READ = """
    SELECT relname, seq_tup_read FROM pg_stat_user_tables
    UNION ALL SELECT indexrelname, idx_tup_read FROM pg_stat_user_indexes
"""


@pytest.mark.parametrize("analyzed_before", ["expire", "results", "preview reversal", None])
def test_no_step_of_a_period_end_reads_a_fund_many_times_over(site, analyzed_before):
    runtime, ids = site.runtime, [f"f{n}" for n in range(FUNDS)]
    for (table,) in site.sql("SELECT relname FROM pg_stat_user_tables"):
        site.sql(f"ALTER TABLE {table} SET (autovacuum_enabled = off)")
    site.load(*map(fund, ids))
    wasteful = {}

    def rows_read():
        site.sql("SELECT pg_stat_force_next_flush()")  # the pool's one connection in use
        return dict(site.sql(_ROWS_READ))

    def step(name, action, *arguments):
        if name == analyzed_before:
            site.sql("ANALYZE")
        before = rows_read()
        reply = action(*arguments)
        site.drain()
        read = {part: rows - before[part] for part, rows in rows_read().items()}
        assert sum(read.values()) >= FUNDS / 100  # the counters work: a cancel reads only batches
        wasteful.update({(name, part): rows for part, rows in read.items() if rows > 30 * FUNDS})
        return reply

    run = step("expire", start_expiry, runtime, ADMIN, JANUARY_31)
    step("results", site.results, run)
    step("report", lambda: list(breakage(runtime, ADMIN, JANUARY_31, JANUARY_31, "product")))
    empty = step("deplete again", site.submit, *ids, *(f"unknown {id}" for id in ids[:9]))
    step("requeue some", requeue, runtime, ADMIN, empty, (), ids[:1000])
    step("count the codes", progress_of, runtime, site.process(empty))
    step("preview requeue", preview_requeue, runtime, ADMIN, empty)
    step("reverse some", reverse, runtime, ADMIN, run, "A mistake", ids[:1000])
    step("preview reversal", preview_reversal, runtime, ADMIN, run)
    step("reverse the rest", reverse, runtime, ADMIN, run, "A mistake")
    step("results with follow-ups", site.results, run)
    step("release", release, runtime, ADMIN, ids)
    step("requeue the rest", requeue, runtime, ADMIN, empty)
    step("cancel", lambda: cancel(runtime, ADMIN, site.submit(*ids)))
    step("import again", site.load, *map(fund, ids))
    assert wasteful == {}
