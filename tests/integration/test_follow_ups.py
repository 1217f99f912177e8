"""Re-queuing, cancelling and reversing a process."""

from concurrent.futures import ThreadPoolExecutor
from datetime import date
from decimal import Decimal

import pytest

from models.errors import BreaksRule, Invalid, NotFound
from tasks.actions.expire import start_expiry
from tasks.actions.hold import hold, release, release_reversed
from tasks.actions.previews import preview_reversal
from tasks.actions.requeue import requeue
from tasks.actions.reverse import reverse
from tasks.books.report import breakage
from tasks.cancel import cancel
from tasks.deliver import MAX_STRIKES, deliver
from tests.harness import ADMIN, fund

QUANTITIES = [
    "SELECT key, funded, balance, expired, consumption_amount FROM fund",
    "SELECT key, funded, balance FROM prepaid_balance",
    "SELECT * FROM period_summary",
    "SELECT * FROM daily_consumption WHERE (quantity, amount) <> (0, 0)",
    "SELECT fund_key, sum(amount), sum(recognized) FROM fund_transaction GROUP BY 1",
]


def done(site, process_id):
    site.drain()
    return process_id


def codes(site, process_id):
    return {result.fund_id: result.code for result in site.results(done(site, process_id))}


def at_once(action, times=6):
    """The results of the calls that were not refused."""
    with ThreadPoolExecutor(times) as pool:
        calls = [pool.submit(action) for _ in range(times)]
    return [call.result() for call in calls if not isinstance(call.exception(), BreaksRule)]


@pytest.fixture
def failed(site):
    """A process that took 10 from one fund, and failed on two that are held and one unknown."""
    site.load(fund("good"), fund("a"), fund("b"))
    hold(site.runtime, ADMIN, ["a", "b"], "In dispute")
    process_id = done(site, site.submit("good", "a", "unknown", "b", quantity=10, on="2026-01-15"))
    release(site.runtime, ADMIN, ["a"])
    return process_id


def test_a_requeue_asks_again_with_the_original_quantity_date_and_checks(site, failed):
    child = requeue(site.runtime, ADMIN, failed)
    assert codes(site, child) == {"a": "DEPLETED", "unknown": "NOT_FOUND", "b": "ON_HOLD"}
    assert site.results(child)[0].on == date(2026, 1, 15)
    assert site.balances() == {"good": 90, "a": 90, "b": 100}
    assert (site.process(child).kind, site.process(child).parent_id) == ("requeue", failed)
    assert [(r.code, r.follow_up_id, r.follow_up_code) for r in site.results(failed)] == [
        ("DEPLETED", None, None),
        ("ON_HOLD", child, "DEPLETED"),
        ("NOT_FOUND", child, "NOT_FOUND"),
        ("ON_HOLD", child, "ON_HOLD"),
    ]
    site.assert_sound()


def test_a_requeue_can_choose_by_fund_or_code_and_takes_each_failure_once(site, failed):
    assert list(codes(site, requeue(site.runtime, ADMIN, failed, fund_ids=["a", "good"]))) == ["a"]
    last = requeue(site.runtime, ADMIN, failed, ["on_hold"])
    assert list(codes(site, last)) == ["b"]
    with pytest.raises(BreaksRule, match=last):
        requeue(site.runtime, ADMIN, failed, ["ON_HOLD"])
    with pytest.raises(Invalid, match="not one of"):
        requeue(site.runtime, ADMIN, failed, ["DEPLETED"])


@pytest.mark.parametrize(
    "command",
    [["requeue", "--fund", "a"], ["reverse", "--fund", "good", "--reason", "Wrong", "--yes"]],
)
def test_a_mistyped_fund_beside_a_right_one_is_named_and_nothing_is_done(site, failed, command):
    refusal = site.cli(*command, "--fund", "TYPO", "--no-wait", failed, status=2)
    assert "no result for 'TYPO'" in refusal.stderr
    assert site.sql("SELECT id FROM process") == [(failed,)]


def test_simultaneous_requeues_act_once(site, failed):
    assert len(at_once(lambda: requeue(site.runtime, ADMIN, failed))) == 1
    site.drain()
    assert site.balances()["a"] == 90


def test_a_cancelled_process_keeps_what_committed_and_a_requeue_does_the_rest(site, monkeypatch):
    monkeypatch.setattr("tasks.deliver._TURN_SECONDS", 0)
    site.load(*(fund(f"f{n}") for n in range(250)))
    process_id = site.submit(*(f"f{n}" for n in range(250)), quantity=10)
    deliver(site.runtime, site.scalar("SELECT min(key) FROM batch"))

    cancel(site.runtime, ADMIN, process_id)

    assert list(codes(site, process_id).values()) == ["DEPLETED"] * 100 + ["CANCELLED"] * 150
    assert site.process(process_id).status == "cancelled"
    assert site.process(done(site, requeue(site.runtime, ADMIN, process_id))).success == 150
    assert set(site.balances().values()) == {90}
    site.assert_sound()


def test_a_run_cancelled_before_planning_is_requeued_with_its_lapse_check(site):
    site.load(fund("a"), fund("extended"))
    process_id = start_expiry(site.runtime, ADMIN, date(2026, 1, 31))
    cancel(site.runtime, ADMIN, process_id)
    assert [result.code for result in site.results(process_id)] == ["CANCELLED"] * 2
    site.load(fund("extended", end="2026-03-01"))
    child = requeue(site.runtime, ADMIN, process_id)
    assert codes(site, child) == {"a": "DEPLETED", "extended": "NOT_LAPSED"}


def test_a_run_whose_planning_keeps_failing_can_be_cancelled(site, monkeypatch):
    monkeypatch.setattr("tasks.deliver.plan_batches", lambda *_: 1 / 0)
    process_id = start_expiry(site.runtime, ADMIN, date(2026, 1, 31))
    for _ in range(MAX_STRIKES):
        site.sql("UPDATE batch SET state = 'sent'")
        deliver(site.runtime, 1)
    assert site.process(process_id).status == "running"
    cancel(site.runtime, ADMIN, process_id)
    assert site.process(process_id).status == "cancelled"


def test_cancelling_a_finished_process_changes_nothing(site, failed):
    before = site.process(failed)
    cancel(site.runtime, ADMIN, failed)
    assert site.process(failed) == before


def test_a_reversal_restores_all_five_objects_and_holds_the_funds(site):
    site.load(fund("a", 3, 2, 100, account_id="x"), fund("b", 7, 7, 10, account_id="x"))
    site.deplete("b", quantity=1, on="2026-01-10")
    before = [sorted(site.sql(query)) for query in QUANTITIES]
    run = done(site, start_expiry(site.runtime, ADMIN, date(2026, 1, 31)))
    taken = site.process(run).recognized["USD"]
    assert preview_reversal(site.runtime, ADMIN, run).recognized == {"USD": -taken}

    [undoing] = at_once(lambda: reverse(site.runtime, ADMIN, run, "Wrong month"))

    assert codes(site, undoing) == {"a": "REVERSED", "b": "REVERSED"}
    assert [sorted(site.sql(query)) for query in QUANTITIES] == before
    process = site.process(undoing)
    assert (process.actor, process.reason, process.recognized) == (
        "test",
        "Wrong month",
        {"USD": -taken},
    )
    last_day = [date(2026, 1, 31)] * 2
    assert list(breakage(site.runtime, ADMIN, *last_day)) == [("2026-01", "USD", 2, 2, 0)]
    assert codes(site, start_expiry(site.runtime, ADMIN, date(2026, 1, 31))) == {}
    assert "Wrong month" in site.deplete("a")[0].message
    site.assert_sound()


def test_a_reversal_of_many_batches_holds_every_fund(site):
    site.configure(window_batches=1)
    site.load(*(fund(f"f{n}") for n in range(250)))
    run = done(site, start_expiry(site.runtime, ADMIN, date(2026, 1, 31)))
    done(site, reverse(site.runtime, ADMIN, run, "Wrong month"))
    assert site.sql("SELECT DISTINCT balance, hold_reason FROM fund") == [
        (100, "Reversed: Wrong month")
    ]


def test_a_reversals_holds_are_released_together_and_other_holds_stay(site):
    site.load(fund("a"), fund("b"), fund("disputed"))
    run = done(site, site.submit("a", "b", "disputed", quantity=1))
    hold(site.runtime, ADMIN, ["disputed"], "In dispute")
    undoing = done(site, reverse(site.runtime, ADMIN, run, "Wrong month"))
    with pytest.raises(BreaksRule, match="not a reversal"):
        release_reversed(site.runtime, ADMIN, run)
    assert release_reversed(site.runtime, ADMIN, undoing) == ["a", "b"]
    codes = [result.code for result in site.deplete("a", "b", "disputed")]
    assert codes == ["DEPLETED", "DEPLETED", "ON_HOLD"]


def test_a_reversal_after_later_use_is_previewed_to_the_cent(site):
    site.load(fund("a", 3, 3, 100))
    first = done(site, site.submit("a", quantity=1))
    site.deplete("a", quantity=1)
    preview = preview_reversal(site.runtime, ADMIN, first)
    undoing = site.process(done(site, reverse(site.runtime, ADMIN, first, "A mistake")))
    assert preview.recognized == undoing.recognized == {"USD": Decimal("-33.34")}


def test_a_reversed_depletion_no_longer_bounds_the_accounting_date(site):
    site.load(fund("a"))
    done(site, reverse(site.runtime, ADMIN, done(site, site.submit("a")), "Wrong day"))
    release(site.runtime, ADMIN, ["a"])
    assert site.deplete("a", on="2026-01-02")[0].code == "DEPLETED"


def test_a_cancelled_reversal_is_requeued_as_a_reversal(site):
    site.load(fund("a"))
    undoing = reverse(site.runtime, ADMIN, done(site, site.submit("a")), "A mistake")
    cancel(site.runtime, ADMIN, undoing)
    assert codes(site, requeue(site.runtime, ADMIN, undoing)) == {"a": "REVERSED"}
    assert site.balances() == {"a": 100}
    site.assert_sound()


def test_only_a_finished_depletion_can_be_reversed(site):
    site.load(fund("a"))
    process_id = site.submit("a")
    with pytest.raises(BreaksRule, match="has not finished"):
        reverse(site.runtime, ADMIN, process_id, "Too soon")
    undoing = done(site, reverse(site.runtime, ADMIN, done(site, process_id), "A mistake"))
    with pytest.raises(BreaksRule, match="cannot be reversed"):
        reverse(site.runtime, ADMIN, undoing, "Twice")


def test_a_hold_takes_all_of_its_funds_or_none(site):
    site.load(fund("a"))
    with pytest.raises(NotFound, match="unknown"):
        hold(site.runtime, ADMIN, ["a", "unknown"], "In dispute")
    assert site.deplete("a")[0].code == "DEPLETED"
