from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date
from decimal import Decimal
from unittest.mock import patch

import pytest
from psycopg import Cursor

from models.errors import Invalid, KeyReused, NotFound
from models.outcome import Terms
from tasks.actions.hold import hold, release
from tasks.core.caller import Caller
from tasks.processes.results import result_page
from tasks.processes.status import get_process, list_processes
from tasks.processes.submit import submit_depletion
from tests.harness import ADMIN, fund


def test_a_depletion_updates_all_five_objects(site):
    site.load(fund("a", 1200, 400, account_id="x"), fund("b", 50, account_id="x"))

    [result] = site.deplete("a")

    assert (result.code, result.message) == ("DEPLETED", "The fund object is depleted.")
    assert (result.on, result.change, result.recognized) == (date(2026, 1, 31), -400, 400)
    assert site.sql(
        "SELECT balance, expired, consumption_amount, updated_by FROM fund WHERE funded = 1200"
    ) == [(0, 400, 1200, "test")]
    assert site.sql("SELECT funded, balance FROM prepaid_balance") == [(1250, 50)]
    assert site.sql("SELECT funded, balance FROM period_summary") == [(1250, 50)]
    assert site.sql("SELECT type, amount, balance FROM fund_transaction ORDER BY key") == [
        ("PREPAYMENT", 1200, 1200),
        ("DRAWDOWN", -800, 400),
        ("PREPAYMENT", 50, 450),
        ("DEPLETION", -400, 50),
    ]
    assert site.sql(
        "SELECT accounting_date, quantity, amount FROM daily_consumption ORDER BY 1"
    ) == [
        (date(2026, 1, 1), 800, 800),
        (date(2026, 1, 31), 400, 400),
    ]
    site.assert_sound()


def test_thirds_add_up_to_the_price(site):
    site.load(fund("a", 3, price=100))
    results = [site.deplete("a", quantity=1)[0] for _ in range(3)]
    assert [str(result.recognized) for result in results] == ["33.33", "33.34", "33.33"]
    assert results[0].message == "The fund object is partly depleted: 2 remains."


def test_each_fund_gets_its_own_outcome_in_the_order_asked(site):
    site.load(
        fund("good"),
        fund("empty", balance=0),
        fund("rollover", source_type="ROLLOVER"),
        fund("arrears", kind="currency", billing_timing="IN_ARREARS"),
        fund("held"),
    )
    hold(site.runtime, ADMIN, ["held"], "In dispute")

    results = site.deplete("nobody", "held", "good", "empty", "good", "rollover", "arrears")

    assert [(result.fund_id, result.status, result.code) for result in results] == [
        ("nobody", "failed", "NOT_FOUND"),
        ("held", "failed", "ON_HOLD"),
        ("good", "success", "DEPLETED"),
        ("empty", "failed", "ZERO_BALANCE"),
        ("rollover", "failed", "NOT_DEPLETABLE"),
        ("arrears", "failed", "NOT_DEPLETABLE"),
    ]
    assert "In dispute" in results[1].message
    release(site.runtime, ADMIN, ["held"])
    assert site.deplete("held")[0].code == "DEPLETED"
    site.assert_sound()


def test_a_second_depletion_names_the_process_that_took_the_balance(site):
    site.load(fund("a"))
    site.deplete("a", quantity=1)
    last = site.submit("a")
    site.drain()
    [again] = site.deplete("a")
    assert again.code == "ZERO_BALANCE"
    assert last in again.message


def test_an_accounting_date_cannot_precede_the_last_depletion(site):
    site.load(fund("a"))
    assert site.deplete("a", quantity=1, on="2026-01-20")[0].on == date(2026, 1, 20)
    [early] = site.deplete("a", quantity=1, on="2026-01-19")
    assert early.code == "INVALID_DATE"
    assert "2026-01-20 to 2026-01-31" in early.message


def test_each_fund_keeps_its_own_terms_across_batches(site):
    site.load(*(fund(f"f{n}", 1000) for n in range(1, 251)))
    asked = [(f"f{n}", Terms(Decimal(n)) if n % 2 else Terms()) for n in range(1, 251)]
    process_id = submit_depletion(site.runtime, ADMIN, asked)
    assert site.sql("SELECT size FROM batch ORDER BY key") == [(100,), (100,), (50,)]
    site.drain()
    assert [-r.change for r in site.results(process_id)] == [
        n if n % 2 else 1000 for n in range(1, 251)
    ]


@pytest.mark.parametrize(
    "name", ["None", "NULL", 'a"b,{c}\\', "'; DROP TABLE fund; --", "%s :x 基金"]
)
def test_any_printable_id_stays_text(site, name):
    site.load(fund(name))
    hold(site.runtime, ADMIN, [name], name)
    assert site.deplete(name)[0].message.endswith(name)
    release(site.runtime, ADMIN, [name])
    assert [(r.fund_id, r.code) for r in site.deplete(name)] == [(name, "DEPLETED")]


def test_a_batch_takes_as_many_statements_for_100_funds_as_for_1(site, monkeypatch):
    site.load(*(fund(f"f{n}") for n in range(101)))
    monkeypatch.setattr("tasks.deliver._TURN_SECONDS", 0)

    def count(*ids):
        site.submit(*ids)
        with patch.object(Cursor, "execute", autospec=True, side_effect=Cursor.execute) as execute:
            site.drain()
        return execute.call_count

    assert 5 < count("f100") == count(*(f"f{n}" for n in range(100))) < 25


def test_batches_that_share_a_transaction_keep_their_own_results_and_counts(site):
    site.configure(window_batches=1)
    ids = [f"f{n}" for n in range(1250)]
    site.load(*(fund(id, 2000, account_id=f"a{n % 7}") for n, id in enumerate(ids) if n % 90))
    asked = [(id, Terms(Decimal(n + 1))) for n, id in enumerate(ids)]
    process_id = submit_depletion(site.runtime, ADMIN, asked)

    site.drain()

    assert [(r.fund_id, r.change) for r in site.results(process_id)] == [
        (id, -n - 1 if n % 90 else None) for n, id in enumerate(ids)
    ]
    assert site.scalar("SELECT count(DISTINCT decided_at) FROM result") == 2
    assert [row.failed for row in site.sql("SELECT failed FROM batch ORDER BY key")] == [
        sum(n % 90 == 0 for n in range(first, min(first + 100, 1250)))
        for first in range(0, 1250, 100)
    ]
    site.assert_sound()


@pytest.mark.parametrize(
    ("ids", "terms", "cause"),
    [
        ([], {}, "No fund IDs"),
        (["a", " "], {}, "is blank"),
        (["a\0"], {}, "NUL"),
        (["a" * 129], {}, "longer than 128"),
        (["a"], {"quantity": "NaN"}, "not a finite"),
        (["a"], {"amount": "1e999"}, "13 digits"),
        (["a"], {"quantity": "0.0000000001"}, "9 decimal"),
        (["a"], {"quantity": 1, "amount": 1}, "not both"),
    ],
)
def test_a_bad_request_is_refused_whole(site, ids, terms, cause):
    with pytest.raises(Invalid, match=cause):
        site.submit(*ids, **terms)
    assert site.scalar("SELECT count(*) FROM process") == 0


def test_one_key_gives_one_process_even_at_the_same_moment(site):
    site.load(fund("a"))
    keyed = replace(ADMIN, idempotency_key="k")
    with ThreadPoolExecutor(8) as pool:
        ids = set(pool.map(lambda _: site.submit("a", caller=keyed, quantity=10), range(8)))
    site.drain()
    assert ids == {site.submit("a", caller=keyed, quantity="10.0")}
    assert site.balances() == {"a": 90}
    with pytest.raises(KeyReused):
        site.submit("a", caller=keyed, quantity=11)
    assert site.submit("a", caller=replace(keyed, client_id="other"), quantity=10) not in ids


def test_a_fund_outside_the_scope_looks_unknown(site):
    site.load(fund("a", org="west"), fund("b", org="east"), fund("c", entity="other"))
    west = Caller("w", "default", ("west",))
    mine, *others = site.deplete("a", "b", "c", "unknown", caller=west)
    assert mine.code == "DEPLETED"
    assert len({(result.code, result.message) for result in others}) == 1

    [process], _ = list_processes(site.runtime, west)
    assert get_process(site.runtime, Caller("whole", "default"), process.id) == process
    for outsider in (Caller("e", "default", ("east",)), Caller("o", "other")):
        assert list_processes(site.runtime, outsider) == ([], None)
        with pytest.raises(NotFound):
            get_process(site.runtime, outsider, process.id)


def test_an_id_in_two_entities_is_not_guessed(site):
    site.load(fund("a"), fund("a", entity="other"))
    assert "several" in site.deplete("a")[0].message
    assert site.deplete("a", caller=Caller("o", "other"))[0].code == "DEPLETED"
    assert site.sql("SELECT entity, balance FROM prepaid_balance ORDER BY 1") == [
        ("default", 100),
        ("other", 0),
    ]


def test_pages_hold_pending_and_decided_funds_in_order(site):
    ids = [f"f{n}" for n in range(230)]
    process_id = site.submit(*ids)
    assert site.process(process_id).status == "queued"
    site.sql("UPDATE batch SET state = 'waiting', due_at = 'infinity' WHERE first_position = 100")
    site.drain()

    seen, cursor = [], None
    for _ in range(4):
        page = result_page(site.runtime, ADMIN, process_id, cursor=cursor, page_size=70)
        seen, cursor = seen + page.results, page.next_cursor

    assert cursor is None
    assert [result.fund_id for result in seen] == ids
    assert [r.status for r in seen] == ["failed"] * 100 + ["pending"] * 100 + ["failed"] * 30
    assert (page.process.status, page.process.pending, page.process.ended_at) == (
        "running",
        100,
        None,
    )
    site.assert_sound()
