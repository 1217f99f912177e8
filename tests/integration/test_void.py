"""Voiding clears what is left of a fund, and never makes revenue of it."""

import signal
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest

from models.errors import Invalid
from tasks.actions.expiry_preview import preview_expiry
from tasks.actions.hold import hold, release_reversed
from tasks.actions.previews import preview_requeue, preview_reversal, preview_void
from tasks.actions.requeue import requeue
from tasks.actions.reverse import reverse
from tasks.actions.void import submit_void
from tasks.books.report import breakage
from tasks.cancel import cancel
from tests.chaos.job import FAULTY
from tests.harness import ADMIN, fund


def void(site, *ids, cause="refund", on=None):
    return submit_void(site.runtime, ADMIN, ids, cause, "Paid back", on)


def done(site, process_id):
    site.drain()
    site.assert_sound()
    return site.process(process_id)


def reported(site):
    return [row.recognized for row in breakage(site.runtime, ADMIN, date.min, date(2999, 1, 1))]


@pytest.mark.parametrize("cause", ["refund", "escheat", "rollover", "error"])
def test_a_void_is_never_breakage_and_leaves_what_was_used(site, cause):
    site.load(fund("thirds", 3, 1, 100), fund("yen", 3, 2, 100, currency="JPY"))
    before, preview = datetime.now(UTC).date(), preview_void(site.runtime, ADMIN, ["thirds", "yen"])
    process = done(site, void(site, "thirds", "yen", cause=cause))
    assert process.voided == preview.voided == {"USD": Decimal("33.33"), "JPY": 67}
    assert (process.recognized, reported(site)) == ({}, [])
    assert site.balances() == {"thirds": 0, "yen": 0}
    used = site.sql("SELECT consumption_amount FROM fund ORDER BY 1")
    assert used == [(33,), (Decimal("66.67"),)]
    assert before <= site.results(process.id)[0].on <= datetime.now(UTC).date()
    assert preview_expiry(site.runtime, ADMIN, date(2026, 1, 31)).total == 0


def test_a_void_takes_held_funds_and_those_that_cannot_be_depleted(site):
    site.load(fund("held"), fund("carried", source_type="ROLLOVER"), fund("due", rollover_due=True))
    hold(site.runtime, ADMIN, ["held"], "In dispute")
    assert done(site, void(site, "held", "carried", "due")).voided == {"USD": 300}
    assert site.results(done(site, void(site, "held")).id)[0].code == "ZERO_BALANCE"
    assert "it was voided" in site.deplete("due")[0].message


def test_a_void_after_a_partial_depletion_takes_only_the_rest(site):
    site.load(fund("a", 3, 3, 100))
    site.deplete("a", quantity=1)
    assert done(site, void(site, "a")).voided == {"USD": Decimal("66.67")}
    assert reported(site) == [Decimal("33.33")]


def test_a_requeued_void_keeps_its_cause_and_date(site):
    cancel(site.runtime, ADMIN, first := void(site, "a", cause="escheat", on=date(2026, 3, 1)))
    site.load(fund("a"))
    assert preview_requeue(site.runtime, ADMIN, first).voided == {"USD": 100}
    again = done(site, requeue(site.runtime, ADMIN, first))
    assert (again.void_as, again.voided, again.recognized) == ("escheat", {"USD": 100}, {})
    assert [(each.code, each.on) for each in site.results(again.id)] == [
        ("VOIDED", date(2026, 3, 1))
    ]


def test_a_reversed_void_gives_the_fund_back_on_hold(site):
    site.load(fund("a", 3, 1, 100))
    first = done(site, void(site, "a")).id
    preview = preview_reversal(site.runtime, ADMIN, first)
    reversal = done(site, reverse(site.runtime, ADMIN, first, "Never paid"))
    assert reversal.voided == preview.voided == {"USD": Decimal("-33.33")}
    assert (reported(site), site.deplete("a")[0].code) == ([], "ON_HOLD")
    release_reversed(site.runtime, ADMIN, reversal.id[:8])
    assert site.deplete("a")[0].recognized == Decimal("33.33")
    site.assert_sound()


def test_a_void_needs_a_known_cause_and_a_day_that_has_come(site):
    site.load(fund("a"))
    with pytest.raises(Invalid, match="refund, escheat"):
        void(site, "a", cause="gift")
    for day in (date(2025, 12, 31), date(2999, 1, 1)):
        assert site.results(done(site, void(site, "a", on=day)).id)[0].code == "INVALID_DATE"


@pytest.mark.parametrize(
    "point", ["before-commit", pytest.param("after-commit", marks=pytest.mark.long)]
)
def test_each_fund_is_voided_once_although_the_worker_is_killed(site, point):
    ids = [f"f{n}" for n in range(250)]
    site.configure(lease_seconds=2)
    site.load(*(fund(each, 3, 1, 100) for each in ids))
    (site.folder / f"kill-all-{point}").touch()
    site.start("scheduler")
    process_id = void(site, *ids)
    assert site.start("worker", "--concurrency", 1, command=FAULTY).wait(60) == -signal.SIGKILL
    site.start_worker(concurrency=1)
    process = site.finished(process_id)
    assert (process.success, process.voided) == (250, {"USD": Decimal("8332.50")})
    assert site.scalar("SELECT count(*) FROM fund_transaction WHERE type = 'VOID'") == 250
    site.assert_sound()
