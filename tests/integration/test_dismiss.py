"""Failures that need nobody any more: dismissed by a person, or settled by another process."""

from concurrent.futures import ThreadPoolExecutor
from datetime import date

import pytest

from models.errors import BreaksRule, Invalid, KeyReused, NotFound
from tasks.actions.dismiss import dismiss
from tasks.actions.expire import start_expiry
from tasks.actions.hold import hold, release
from tasks.actions.requeue import requeue
from tasks.actions.reverse import reverse
from tasks.actions.void import submit_void
from tasks.cancel import cancel
from tasks.core import cache
from tasks.core.caller import Caller
from tasks.core.log import events
from tasks.ledger.importing.undo import undo_import
from tasks.processes import failures
from tasks.processes.progress import progress_of, unresolved_failures
from tests.harness import ADMIN, fund
from worker.metrics import exposition


def done(site, process_id):
    site.drain()
    return process_id


def still_open(site, process_id):
    """By code. The process, the overview, the results and the metric must all agree."""
    progress = progress_of(site.runtime, site.process(process_id))
    by_code = {each.code: each.to_requeue for each in progress.codes if each.to_requeue}
    listed = {each.id: each.codes for each in unresolved_failures(site.runtime, ADMIN)}
    assert listed.get(process_id, {}) == by_code
    assert sum(each.failure == "open" for each in site.results(process_id)) == progress.to_requeue
    lines = exposition(site.runtime, Caller("reader", "default")).decode().splitlines()
    alerting = sum(float(each.split()[1]) for each in lines if each.startswith("fundsweep_open_f"))
    assert alerting == sum(sum(codes.values()) for codes in listed.values())
    return by_code


def test_a_dismissed_failure_leaves_every_list_and_is_on_record(site):
    site.load(fund("good"), fund("empty", balance=0))
    run = done(site, site.submit("good", "empty", "typo-1", "typo-2"))
    assert dismiss(site.runtime, ADMIN, run[:8], "A typo", fund_ids=["typo-1"]).count == 1
    assert still_open(site, run) == {"NOT_FOUND": 1, "ZERO_BALANCE": 1}
    assert dismiss(site.runtime, ADMIN, run, "Used up", ["zero_balance"]).codes == {
        "ZERO_BALANCE": 1
    }
    again = done(site, requeue(site.runtime, ADMIN, run))
    assert [each.fund_id for each in site.results(again)] == ["typo-2"]
    dismiss(site.runtime, ADMIN, again, "A typo too")
    assert unresolved_failures(site.runtime, ADMIN) == []

    assert site.process(run).failed == 3
    assert [each.dismissal for each in site.results(run)] == [None, "Used up", "A typo", None]
    first, *others = events(site.runtime, ADMIN, types=["failures"])
    assert (first.actor, first.entity, len(others)) == ("test", "default", 2)
    about = {"count": 1, "codes": {"NOT_FOUND": 1}, "fundIds": ["typo-1"], "reason": "A typo"}
    assert first.data == {"processId": run, **about}


def test_a_dismissal_in_error_is_put_right_by_naming_the_fund(site):
    run = done(site, site.submit("late"))
    dismiss(site.runtime, ADMIN, run, "A typo")
    site.load(fund("late"))
    with pytest.raises(BreaksRule, match=r"1 failure is dismissed\. To re-queue"):
        requeue(site.runtime, ADMIN, run)
    assert site.process(done(site, requeue(site.runtime, ADMIN, run, (), ["late"]))).success == 1
    assert still_open(site, run) == {}


def test_a_refused_dismissal_leaves_no_trace(site):
    site.load(fund("good"))
    run = done(site, site.submit("good", "typo"))
    for error, arguments in [
        (Invalid, (ADMIN, run, " ")),
        (Invalid, (ADMIN, run, "Why", ["DEPLETED"])),
        (BreaksRule, (ADMIN, run, "Why", ["LOCKED"])),
        (BreaksRule, (ADMIN, run, "Why", [], ["good"])),
        (BreaksRule, (ADMIN, run, "Why", [], ["typo", "stranger"])),
        (NotFound, (Caller("other", "elsewhere"), run, "Why")),
    ]:
        with pytest.raises(error):
            dismiss(site.runtime, *arguments)
    assert site.scalar("SELECT count(*) FROM dismissal") == 0
    assert still_open(site, run) == {"NOT_FOUND": 1}


def test_each_failure_goes_to_one_of_those_who_act_at_once(site):
    run = done(site, site.submit(*(f"typo-{n}" for n in range(150))))

    def act(number):
        try:
            return (dismiss, requeue)[number % 2](site.runtime, ADMIN, run, *["Why"][number % 2 :])
        except BreaksRule:
            return None

    with ThreadPoolExecutor(6) as pool:
        assert len([each for each in pool.map(act, range(6)) if each]) == 1
    taken = "SELECT (SELECT count(*) FROM follow_up) + (SELECT count(*) FROM dismissed_failure)"
    assert site.scalar(taken) == 150


def test_a_repeat_with_its_key_gives_the_first_reply(site):
    run, keyed = done(site, site.submit("typo")), Caller("test", idempotency_key="k")
    assert dismiss(site.runtime, keyed, run, "Why") == dismiss(site.runtime, keyed, run[:8], "Why")
    with pytest.raises(KeyReused):
        dismiss(site.runtime, keyed, run, "Another reason")
    with pytest.raises(BreaksRule, match="no failed fund that matches left to dismiss"):
        dismiss(site.runtime, ADMIN, run, "Why", fund_ids=["typo"])


def test_a_failure_leaves_while_another_process_has_emptied_its_fund(site):
    held = ["expired", "voided", "partly", "untouched"]
    site.load(*map(fund, held))
    hold(site.runtime, ADMIN, held, "In dispute")
    run = done(site, site.submit(*held, "late"))
    release(site.runtime, ADMIN, held)
    site.load(fund("late"))
    assert still_open(site, run) == {"ON_HOLD": 4, "NOT_FOUND": 1}

    done(site, start_expiry(site.runtime, ADMIN, date(2026, 1, 31), "account-expired"))
    void = done(site, submit_void(site.runtime, ADMIN, ["voided"], "refund", "Paid back"))
    site.deplete("partly", quantity=1)
    site.deplete("late")
    assert still_open(site, run) == {"ON_HOLD": 2}
    done(site, reverse(site.runtime, ADMIN, void, "Not paid back"))
    assert still_open(site, run) == {"ON_HOLD": 3}
    again = done(site, requeue(site.runtime, ADMIN, run))
    assert [each.fund_id for each in site.results(again)] == held[1:]


def test_a_namesake_in_another_entity_settles_nothing(site):
    site.load(fund("other"))
    run = done(site, site.submit("a", caller=Caller("test", "default")))
    site.load(fund("a"), caller=(elsewhere := Caller("test", "elsewhere")))
    site.deplete("a", caller=elsewhere)
    assert still_open(site, run) == {"NOT_FOUND": 1}


def test_a_reversal_that_never_ran_is_not_settled_by_the_depletion_itself(site):
    site.load(fund("a"))
    reversal = reverse(site.runtime, ADMIN, done(site, site.submit("a")), "A mistake")
    cancel(site.runtime, ADMIN, reversal)
    assert still_open(site, reversal) == {"CANCELLED": 1}
    run = site.process(reversal).parent_id
    assert site.process(run).reversed == 0
    done(site, requeue(site.runtime, ADMIN, reversal))
    assert site.process(run).reversed == 1


def test_a_kept_count_of_many_failures_follows_a_dismissal_at_once(site, monkeypatch):
    monkeypatch.setattr(failures, "_MAX_COUNTED_AFRESH", 1)
    monkeypatch.setattr(cache, "_MIN_FUNDS", 0)
    monkeypatch.setattr(cache, "_FUNDS_PER_SECOND_KEPT", 1e-6)
    site.load(fund("a"))
    run = done(site, site.submit("x", "y", "z"))
    assert still_open(site, run) == {"NOT_FOUND": 3}
    dismiss(site.runtime, ADMIN, run, "A typo", fund_ids=["x"])
    assert still_open(site, run) == {"NOT_FOUND": 2}


def test_what_an_import_has_reversed_is_not_left_to_reverse(site):
    site.load(*map(fund, "abc"))
    run = done(site, site.submit(*"abc"))

    def left():
        return progress_of(site.runtime, site.process(run)).to_reverse

    correction = site.load(fund("a", balance=60), correct=True).import_id
    assert left() == 2
    undo_import(site.runtime, ADMIN, correction, "The wrong file")
    assert left() == 3
    done(site, reverse(site.runtime, ADMIN, run, "A mistake", ["a"]))
    site.load(fund("b", balance=60), correct=True)
    assert left() == 1
    assert site.process(done(site, reverse(site.runtime, ADMIN, run, "A mistake"))).total == 1
    assert left() == 0
