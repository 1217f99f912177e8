"""Each fund is depleted at most once in the tenant, and what we book is what it did."""

from datetime import date, timedelta
from decimal import Decimal

import pytest

from models.outcome import Terms
from tasks.actions.hold import hold
from tasks.actions.requeue import requeue
from tasks.cancel import cancel
from tasks.processes.submit import submit_depletion
from tasks.tenant.state import set_writes
from tests.harness import ADMIN
from tests.tenant.depleting import REPLIES
from tests.tenant.mirrors import mirrored, once
from tests.tenant.standin import OTHER_READINGS

REFUSALS = ("400", "403", "404", "422")


def test_a_run_books_what_the_tenant_did_to_funds_of_both_kinds(mirror, tenant):
    tenant.add_fund("units", funded=3, balance=1, price=100)
    tenant.add_fund("money", funded=500, balance="123.45", kind="CURRENCY", currency="EUR")
    tenant.add_fund("arrears", kind="CURRENCY", timing="In Arrears")
    tenant.add_fund("later", end="2026-03-01")
    tenant.failing.add(tenant.add_fund("bad").id)
    results = mirror.finish(process_id := mirror.expire())
    bad = results.pop("bad")
    assert (bad.code, bad.message) == ("REFUSED", "Nicht möglich.")
    assert {id: (each.recognized, each.on) for id, each in results.items()} == {
        "units": (Decimal("33.33"), date(2026, 1, 31)),
        "money": (Decimal("123.45"), date(2026, 1, 31)),
    }
    assert process_id in tenant.track_ids
    assert mirror.codes(mirror.submit("units", "nobody")) == {
        "units": "ZERO_BALANCE",
        "nobody": "NOT_FOUND",
    }
    assert len(tenant.sent) == 2
    mirror.assert_agrees()


def test_every_reply_ends_in_one_depletion_or_a_refusal_that_a_requeue_mends(mirror, tenant):
    ids = {reply: tenant.add_fund(reply.replace(" ", "-"), balance=40).id for reply in REPLIES}
    tenant.reply_for = {id: reply for reply, id in ids.items()}
    mirror.sync()
    started = {reply: mirror.submit(id) for reply, id in ids.items()}
    for reply, id in ids.items():
        result = mirror.finish(process_id := started[reply])[id]
        if reply in REFUSALS:
            assert (result.code, result.message) == ("REFUSED", "Anfrage abgelehnt.")
            assert [sent for _, sent in tenant.sent].count([id]) == 1
            result = mirror.finish(requeue(mirror.site.runtime, ADMIN, process_id))[id]
        assert (reply, result.code, result.recognized) == (reply, "DEPLETED", 40)
        keys = {key for key, sent in tenant.sent if sent == [id]}
        assert len(keys) == 1 + (reply in (*REFUSALS, "lock", "lock as text", "changed", "500"))
    assert tenant.reply_for == {}
    mirror.assert_agrees()


ONE_AT_A_TIME = [
    pytest.param({name: value}, id=name, marks=pytest.mark.long)
    for name, value in OTHER_READINGS.items()
]


@pytest.mark.parametrize("readings", [{}, OTHER_READINGS, *ONE_AT_A_TIME])
def test_either_reading_of_each_unconfirmed_fact_gives_the_same_figures(site, readings):
    with mirrored(site, **readings) as mirror:
        tenant = mirror.tenant
        for number in range(55):
            tenant.add_fund(f"f{number:03}", balance=number % 7 + 1)
        tenant.add_fund("money", kind="CURRENCY")
        mirror.sync()
        tenant.delete("f000")
        tenant.replies += ["cut after commit", "504"]
        tenant.before_deplete = once(lambda: tenant.use("f001", 1))
        codes = mirror.codes(mirror.expire())
        assert {id for id, code in codes.items() if code == "DEPLETED"} == set(tenant.ids[1:])
        mirror.assert_agrees()


@pytest.mark.parametrize(("names_our_user", "reply"), [(True, None), (False, "cut after commit")])
def test_what_others_take_between_our_read_and_our_call_is_not_our_breakage(
    site, names_our_user, reply
):
    with mirrored(site, names_our_user=names_our_user) as mirror:
        tenant = mirror.tenant
        takers = {"use": tenant.use, "roll": tenant.roll_over, "hand": tenant.deplete_by_hand}
        for id in ["alone", *(f"{name}-{part}" for name in takers for part in ("all", "some"))]:
            tenant.add_fund(id)

        def take():
            for name, taker in takers.items():
                taker(f"{name}-all")
                taker(f"{name}-some", 30)
            tenant.clock_ahead += timedelta(seconds=1)

        tenant.before_deplete = once(take)
        tenant.replies.append(reply)
        results = mirror.finish(mirror.expire())
        assert {id: (each.code, each.recognized) for id, each in results.items()} == {
            "alone": ("DEPLETED", 100),
            **{f"{name}-all": ("ZERO_BALANCE", None) for name in takers},
            **{f"{name}-some": ("DEPLETED", 70) for name in takers},
        }
        mirror.assert_agrees()


def test_a_refusal_after_an_unknown_outcome_is_unconfirmed(mirror, tenant):
    tenant.add_fund("a")
    tenant.replies += ["500", "403"]
    result = mirror.finish(process_id := mirror.expire())["a"]
    assert (result.code, "Anfrage abgelehnt." in result.message) == ("UNCONFIRMED", True)
    assert mirror.codes(requeue(mirror.site.runtime, ADMIN, process_id)) == {"a": "DEPLETED"}
    mirror.assert_agrees()


def test_a_batch_that_keeps_changing_is_halved(mirror, tenant):
    for id in "abcd":
        tenant.add_fund(id)
    tenant.replies += ["changed", "changed"]
    assert set(mirror.codes(mirror.expire()).values()) == {"DEPLETED"}
    assert [len(ids) for _, ids in tenant.sent] == [4, 4, 2, 2]


def test_what_cannot_be_proved_is_unconfirmed_until_a_requeue_and_no_sync_takes_it(mirror, tenant):
    tenant.add_fund("a", balance=40)
    tenant.lag_seconds = 3_600
    process_id = mirror.expire()
    assert mirror.codes(process_id) == {"a": "UNCONFIRMED"}
    assert (mirror.state().calls_in_doubt, mirror.breakage()) == (1, {})
    assert mirror.differences() == {"a": "inDoubt"}
    tenant.lag_seconds = 0
    mirror.sync(full=True)
    assert mirror.differences() == {"a": "inDoubt"}
    assert mirror.codes(requeue(mirror.site.runtime, ADMIN, process_id)) == {"a": "DEPLETED"}
    assert len(tenant.sent) == 1
    mirror.assert_agrees()


@pytest.mark.parametrize("names_our_user", [True, False])
def test_a_key_is_not_trusted_after_its_24_hours(site, names_our_user):
    with mirrored(site, names_our_user=names_our_user) as mirror:
        tenant = mirror.tenant
        tenant.add_fund("a", balance=40), tenant.add_fund("first")
        mirror.finish(mirror.submit("first"))  # which shows how the tenant marks our depletions
        tenant.replies.append("cut after commit")
        tenant.after_deplete = once(lambda: setattr(tenant, "clock_ahead", timedelta(hours=25)))
        process_id = mirror.expire()
        if not names_our_user:
            assert mirror.codes(process_id) == {"a": "UNCONFIRMED"}
            process_id = requeue(site.runtime, ADMIN, process_id)
        assert mirror.codes(process_id) == {"a": "DEPLETED"}
        assert len(tenant.sent) == 2
        mirror.assert_agrees()


def test_a_requeue_books_no_breakage_for_what_may_be_a_colleagues_depletion(mirror, tenant):
    tenant.add_fund("a")

    def deplete_by_hand_and_wait_a_day():
        tenant.deplete_by_hand("a")
        tenant.clock_ahead = timedelta(hours=25)

    tenant.replies.append("500")
    tenant.before_deplete = once(deplete_by_hand_and_wait_a_day)
    assert mirror.codes(process_id := mirror.expire()) == {"a": "UNCONFIRMED"}
    assert mirror.codes(requeue(mirror.site.runtime, ADMIN, process_id)) == {"a": "ZERO_BALANCE"}
    mirror.assert_agrees()


def test_a_fund_due_to_roll_over_or_in_a_closed_period_is_sent_only_on_an_override(mirror, tenant):
    tenant.add_fund("rolls", rolls_over=True, rollover_count=2)
    tenant.add_fund("sourceless", has_source=False)
    tenant.add_fund("rolled-out", rolls_over=True, rollover_count=3)
    tenant.add_fund("closed", start="2025-12-01", end="2026-01-01")
    mirror.sync()
    for month in range(1, 13):
        tenant.add_period(f"2024-{month:02}-01", f"2024-{month:02}-28")
    tenant.add_period("2025-12-01", "2025-12-31")
    tenant.add_period("2026-01-01", None, "Open")
    results = mirror.finish(mirror.expire())
    assert {id: (each.status, each.code) for id, each in results.items()} == {
        "rolls": ("skipped", "ROLLOVER_DUE"),
        "sourceless": ("skipped", "ROLLOVER_DUE"),
        "closed": ("skipped", "PERIOD_CLOSED"),
        "rolled-out": ("success", "DEPLETED"),
    }
    named = mirror.submit("rolls", "closed")
    assert {each.status for each in mirror.finish(named).values()} == {"failed"}
    assert tenant.sent_ids() == {"rolled-out"}
    again = requeue(mirror.site.runtime, ADMIN, named, overrides=["PERIOD_CLOSED"])
    assert mirror.codes(again) == {"rolls": "ROLLOVER_DUE", "closed": "DEPLETED"}
    passed = submit_depletion(mirror.site.runtime, ADMIN, [("rolls", Terms())], ["ROLLOVER_DUE"])
    assert mirror.codes(passed) == {"rolls": "DEPLETED"}
    mirror.assert_agrees()


def test_a_fund_extended_after_the_runs_own_sync_is_never_sent(mirror, tenant):
    tenant.add_fund("extended"), tenant.add_fund("lapsed")

    def extend_when_read_by_id(path, parameters):
        if any(each.startswith("id.IN:[ext") for each in parameters.get("filter[]", ())):
            tenant.extend("extended", "2027-01-01")

    tenant.intercept = extend_when_read_by_id
    assert mirror.codes(mirror.expire()) == {"extended": "NOT_LAPSED", "lapsed": "DEPLETED"}
    assert tenant.sent_ids() == {"lapsed"}


def test_two_processes_and_a_sync_that_meet_one_call_book_it_once(mirror, tenant):
    tenant.add_fund("a")
    later = []

    def start_others():
        later.append(mirror.submit("a"))
        mirror.sync(full=True)

    tenant.after_deplete = once(start_others)
    assert mirror.codes(mirror.expire()) == {"a": "DEPLETED"}
    assert mirror.codes(later[0]) == {"a": "ZERO_BALANCE"}
    mirror.assert_agrees()


def test_a_cancel_keeps_the_result_of_a_call_that_is_under_way(mirror, tenant):
    tenant.add_fund("a")
    process_id = mirror.submit("a")
    tenant.replies.append("cut after commit")
    tenant.before_deplete = once(lambda: cancel(mirror.site.runtime, ADMIN, process_id))
    assert mirror.codes(process_id) == {"a": "DEPLETED"}
    mirror.assert_agrees()


@pytest.mark.parametrize("code", ["CANCELLED", "ON_HOLD"])
def test_turning_writes_off_or_a_hold_stops_what_is_not_yet_sent(mirror, tenant, code):
    tenant.add_fund("a")
    runtime = mirror.site.runtime
    stops = {
        "CANCELLED": lambda: set_writes(runtime, ADMIN, on=False),
        "ON_HOLD": lambda: hold(runtime, ADMIN, ["a"], "disputed"),
    }
    tenant.replies.append("lock")
    tenant.before_deplete = once(stops[code])
    assert mirror.codes(mirror.expire()) == {"a": code}
    assert len(tenant.sent) == 1
    mirror.assert_agrees()
