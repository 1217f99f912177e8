"""The read-only verbs behind the console: previews, progress, the forecast and search."""

from collections import Counter
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import pytest

from models.dates import DAY
from models.errors import BreaksRule, NotFound
from models.outcome import Terms
from tasks.actions.expire import start_expiry
from tasks.actions.hold import hold, release
from tasks.actions.previews import preview_depletion, preview_requeue
from tasks.actions.requeue import requeue
from tasks.actions.reverse import reverse
from tasks.books.forecast import breakage_forecast
from tasks.cancel import cancel
from tasks.core.caller import Caller
from tasks.ledger.search import PAGE_FUNDS, search_funds
from tasks.processes.progress import progress_of, unresolved_failures
from tasks.processes.submit import submit_depletion
from tests.harness import ADMIN, fund

WEST = Caller("w", "default", ("west",))


def assert_came_true(site, preview, process_id):
    site.drain()
    process = site.process(process_id)
    others = Counter(each.code for each in site.results(process_id) if each.status != "success")
    assert (preview.total, preview.recognized) == (process.success, process.recognized)
    assert preview.others == others


def test_a_preview_of_named_funds_is_what_then_happens(site):
    site.configure(rounding="JPY=down")
    site.load(
        fund("thirds", 3, 2, price=100),
        fund("yen", 3, 1, price=100, currency="JPY"),
        fund("empty", balance=0),
        fund("held"),
        fund("twin", org="west"),
        fund("twin", org="east"),
    )
    hold(site.runtime, ADMIN, ["held"], "In dispute")
    ids = ["thirds", "yen", "yen", "empty", "held", "twin", "typo"]

    preview = preview_depletion(site.runtime, ADMIN, ids)

    assert preview.recognized == {"USD": Decimal("66.67"), "JPY": 34}
    assert preview_depletion(site.runtime, WEST, ids).recognized == {"USD": 100}
    assert_came_true(site, preview, site.submit(*ids))


def test_a_preview_of_a_requeue_keeps_the_terms_and_scope_of_its_parent(site):
    site.load(fund("part", org="west"), fund("early", org="west"), fund("theirs", org="east"))
    site.deplete("early", quantity=1, on="2026-01-20")
    hold(site.runtime, ADMIN, ["part"], "In dispute")
    asked = {"part": Terms(Decimal(30)), "early": Terms(on=date(2026, 1, 10)), "theirs": Terms()}
    parent = submit_depletion(site.runtime, WEST, asked.items())
    site.drain()
    release(site.runtime, ADMIN, ["part"])

    preview = preview_requeue(site.runtime, ADMIN, parent)

    assert preview.recognized == {"USD": 30}
    assert preview.others == {"INVALID_DATE": 1, "NOT_FOUND": 1}
    assert preview_requeue(site.runtime, ADMIN, parent, ["not_found"]).others == {"NOT_FOUND": 1}
    with pytest.raises(NotFound):
        preview_requeue(site.runtime, Caller("e", "default", ("east",)), parent)
    assert_came_true(site, preview, requeue(site.runtime, ADMIN, parent))
    with pytest.raises(BreaksRule, match="already re-queued"):
        preview_requeue(site.runtime, ADMIN, parent)


def test_a_preview_of_a_requeued_expiry_or_reversal_is_what_then_happens(site):
    site.load(fund("a", 3, 2, price=100), fund("moved"))
    run = start_expiry(site.runtime, ADMIN, date(2026, 1, 31))
    cancel(site.runtime, ADMIN, run)
    site.drain()
    site.load(fund("moved", end="2026-03-01"))
    preview = preview_requeue(site.runtime, ADMIN, run)
    assert (preview.total, preview.others) == (1, {"NOT_LAPSED": 1})
    assert_came_true(site, preview, again := requeue(site.runtime, ADMIN, run))

    cancel(site.runtime, ADMIN, reversal := reverse(site.runtime, ADMIN, again, "A mistake"))
    site.drain()
    preview = preview_requeue(site.runtime, ADMIN, reversal)
    assert preview.recognized == {"USD": Decimal("-66.67")}
    assert_came_true(site, preview, requeue(site.runtime, ADMIN, reversal))


def test_failures_stay_open_by_code_until_they_are_requeued(site):
    site.load(fund("good"), fund("empty", balance=0))
    parent = site.submit("good", "empty", "typo-1", "typo-2")
    site.drain()

    def still_open():
        progress = progress_of(site.runtime, site.process(parent))
        listed = {each.id: each.to_requeue for each in unresolved_failures(site.runtime, ADMIN)}
        assert listed.get(parent, 0) == progress.to_requeue
        return {each.code: each.to_requeue for each in progress.codes}

    assert still_open() == {"NOT_FOUND": 2, "DEPLETED": 0, "ZERO_BALANCE": 1}
    requeue(site.runtime, ADMIN, parent, fund_ids=["typo-1"])
    assert still_open() == {"NOT_FOUND": 1, "DEPLETED": 0, "ZERO_BALANCE": 1}
    requeue(site.runtime, ADMIN, parent)
    site.drain()
    assert set(still_open().values()) == {0}

    assert [each.to_requeue for each in unresolved_failures(site.runtime, ADMIN)] == [2, 1]
    assert unresolved_failures(site.runtime, WEST) == []
    site.sql("UPDATE process SET created_at = now() - interval '31 days'")
    assert unresolved_failures(site.runtime, ADMIN) == []


def test_time_left_goes_by_the_recent_pace(site):
    process_id = site.submit(*(f"f{n}" for n in range(400)))
    assert progress_of(site.runtime, site.process(process_id)).time_left is None
    site.sql("UPDATE batch SET state = 'waiting', due_at = 'infinity' WHERE first_position >= 200")
    site.drain()
    site.sql("UPDATE process SET created_at = now() - interval '1 hour'")
    site.sql("UPDATE batch SET done_at = now() - interval '10 minutes' WHERE first_position = 0")
    site.sql("UPDATE batch SET done_at = now() + interval '10 minutes' WHERE first_position = 100")
    assert progress_of(site.runtime, site.process(process_id)).time_left == timedelta(seconds=60)


def test_the_forecast_puts_each_fund_in_the_month_of_its_last_day(site):
    this_month = datetime.now(UTC).date().replace(day=1)
    next_month = (this_month + 31 * DAY).replace(day=1)
    ended, valid = ({"start": "2020-01-01", "end": str(day)} for day in (this_month, next_month))
    site.load(
        fund("depleted", 10, **ended),
        fund("lapsed", 20, **ended),
        fund("held", 40, **ended),
        fund("valid", 3, 2, price=100, **valid),
        fund("euros", 5, currency="EUR", org="west", **valid),
        fund("far", start="2020-01-01", end="2999-01-01"),
    )
    site.deplete("depleted")
    hold(site.runtime, ADMIN, ["held"], "In dispute")

    months = breakage_forecast(site.runtime, ADMIN).months

    figures = [(month.recognized, month.lapsed, month.forecast) for month in months["USD"]]
    nothing = [(0, 0, 0)] * 5
    assert figures == [*nothing, (10, 20, 0), (0, 0, Decimal("66.67")), *nothing]
    assert (months["EUR"][6].start, months["EUR"][6].forecast) == (this_month, 5)
    assert list(breakage_forecast(site.runtime, WEST).months) == ["EUR"]


def test_search_takes_the_start_of_an_id_or_a_whole_account_as_text(site):
    many = [f"f{n:03}" for n in range(PAGE_FUNDS + 1)]
    site.load(*map(fund, many), fund("50%", account_id="f00"), fund("500", org="west"))

    def found(words, *after, caller=ADMIN):
        funds, more = search_funds(site.runtime, caller, words, *after)
        return [each.id for each in funds], more

    assert found("50%") == (["50%"], False)
    assert found("f00") == (["50%", *many[:10]], False)
    assert found("f") == (many[:-1], True)
    assert found("f", many[-2]) == (many[-1:], False)
    assert found("", caller=WEST) == (["500"], False)
