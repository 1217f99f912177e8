from contextlib import closing
from datetime import date
from decimal import Decimal

import pytest

from models.errors import Invalid, NotFound
from tasks.actions.hold import hold
from tasks.core.caller import Caller
from tasks.ledger import query
from tasks.ledger.query import Shape, fund_with_transactions, get_object, query_objects
from tasks.ledger.query.cursors import write_cursor
from tasks.ledger.query.objects import FUNDS, OBJECTS, TRANSACTIONS
from tests.harness import ADMIN, Site, fund

CALLER = Caller("test", "default")


@pytest.fixture(scope="module")
def ledger(servers, tmp_path_factory):
    """Tests only read it."""
    with closing(Site(servers, tmp_path_factory.mktemp("query"))) as site:
        site.load(
            fund("a.1", 100, 40, account_id="x", charge_segment_number=2, product_name="50%"),
            fund("b", 100, account_id="x", end="2026-03-01", product_name="50 O'Clock"),
            fund("c", "0.000000002", price=1, priority=10),
            fund("d", 300, 0, currency="JPY", charge_segment_number=0, org="east"),
        )
        site.load(fund("b", 5), caller=Caller("test", "other"))
        site.deplete("a.1")
        hold(site.runtime, CALLER, ["b"], "In dispute")
        yield site


def page(site, of=FUNDS, shape=Shape(), caller=CALLER, **options):  # noqa: B008
    return query_objects(site.runtime, caller, of, shape, **options)


def every_page(site, of=FUNDS, **options):
    records, cursor = page(site, of, Shape(nulls=True), **options)
    while cursor:
        more, cursor = page(site, of, Shape(nulls=True), cursor=cursor, **options)
        records += more
    return records


@pytest.mark.parametrize(
    ("filters", "ids"),
    [
        (["ENDDATE.le:2026-02-01", "balance.GT:0"], "c"),
        (["endDate.GE:2026-02-02"], "b"),
        (["balance.LT:0.000000002"], "a.1 d"),
        (["id.IN:[b, d,nobody]"], "b d"),
        (["priority.IN:[10,100]"], "c"),
        (["chargeSegmentNumber.NE:2"], "b c d"),
        (["holdReason.NE:null"], "b"),
        (["organizationId.EQ:null", "expired.EQ:0"], "b c"),
        (["productName.SW:50%"], "a.1"),
        (["productName.EQ:50 O'Clock"], "b"),
        (["id.EQ:' OR true --:entity"], ""),
        (["createdDate.GT:2020-01-01T00:00:00 02:00", "currency.EQ:JPY"], "d"),
    ],
)
def test_filters_all_hold(ledger, filters, ids):
    assert [each["id"] for each in page(ledger, filters=filters).records] == ids.split()


@pytest.mark.parametrize("of", OBJECTS.values(), ids=OBJECTS)
def test_paging_by_any_field_gives_every_object_once_and_in_order(ledger, of):
    for place, name in enumerate(of.fields):
        descending = place % 2 == 1
        sorts = [f"{name}.{'DESC' if descending else 'ASC'}"]
        whole = every_page(ledger, of, sorts=sorts, page_size=99)
        assert every_page(ledger, of, sorts=sorts, page_size=2) == whole
        values = [(each[name] is not None, each[name]) for each in whole]
        assert len(values) > 2
        assert values == sorted(values, reverse=descending)


def test_sorts_may_go_in_different_directions(ledger):
    records = every_page(ledger, sorts=["priority.DESC", "balance.ASC", "id.DESC"], page_size=1)
    assert [each["id"] for each in records] == ["d", "a.1", "b", "c"]


@pytest.mark.parametrize("of", OBJECTS.values(), ids=OBJECTS)
def test_each_object_is_found_by_its_id_with_what_it_belongs_to(ledger, of):
    for listed in page(ledger, of, Shape(expand=list(of.expands)), page_size=99).records:
        for name, related in of.expands.items():
            found = get_object(ledger.runtime, CALLER, related, listed[name]["id"], Shape())
            assert found == listed.pop(name)
            assert found["id"] == listed[f"{name}Id"]
        assert get_object(ledger.runtime, CALLER, of, listed["id"], Shape()) == listed


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"filters": ["colour.EQ:red"]}, "no field 'colour'"),
        ({"filters": ["id.LIKE:a"]}, "FIELD.OPERATOR:VALUE"),
        ({"filters": ["balance.SW:1"]}, "not text"),
        ({"filters": ["balance.EQ:0.1234567891"]}, "9 decimal places"),
        ({"filters": ["endDate.EQ:2026-02-30"]}, "not a date"),
        ({"filters": ["createdDate.GT:0001-01-01T00:00+23:00"]}, "not a time"),
        ({"filters": ["id.IN:a,b"]}, r"as \[a,b\]"),
        ({"filters": [f"id.IN:[{'a,' * 100}a]"]}, "1 to 100 values"),
        ({"filters": ["id.EQ:a"] * 21}, "at most 20 filters"),
        ({"sorts": ["id; DROP TABLE fund"]}, "FIELD.ASC"),
        ({"shape": Shape(expand=["account"])}, "It has prepaidBalance, vpSummary"),
    ],
)
def test_a_bad_query_is_refused_with_its_cause(ledger, options, cause):
    with pytest.raises(Invalid, match=cause):
        page(ledger, **options)


def test_a_cursor_fits_only_its_own_query_and_scope(ledger):
    cursor = page(ledger, page_size=1).next_cursor
    well_made = write_cursor([FUNDS.noun, [], []], ["\0", ""])
    for misuse in (
        {"cursor": cursor[:-2]},
        {"cursor": cursor.swapcase()},
        {"cursor": "é"},
        {"cursor": well_made},
        {"cursor": cursor, "sorts": ["id.DESC"]},
        {"cursor": cursor, "filters": ["balance.GT:0"]},
        {"cursor": cursor, "of": TRANSACTIONS},
        {"cursor": cursor, "caller": Caller("test", "other")},
    ):
        with pytest.raises(Invalid, match="cursor"):
            page(ledger, **misuse)


def test_depleting_each_page_as_it_comes_skips_no_fund(site):
    site.load(*(fund(id, funded) for id, funded in zip("abcde", (5, 4, 3, 2, 1), strict=True)))
    asked = {"filters": ["balance.GT:0"], "sorts": ["balance.DESC"], "page_size": 2, "cursor": None}
    for _ in range(3):
        records, asked["cursor"] = page(site, **asked)
        site.deplete(*(each["id"] for each in records))
    assert (set(site.balances().values()), asked["cursor"]) == ({0}, None)


def test_an_id_that_two_orgs_share_is_listed_twice_and_fetched_by_org(site):
    site.load(fund("a", 1, org="east"), fund("a", 2, org="west"))

    assert [each["balance"] for each in every_page(site, page_size=1)] == [1, 2]
    with pytest.raises(Invalid, match="name one"):
        get_object(site.runtime, CALLER, FUNDS, "a", Shape())
    west = Caller("test", "default", ("west",))
    assert get_object(site.runtime, west, FUNDS, "a", Shape(["balance"])) == {"balance": 2}


def test_a_fund_comes_with_its_latest_transactions(ledger, monkeypatch):
    monkeypatch.setattr(query, "MAX_FUND_TRANSACTIONS", 2)

    found = fund_with_transactions(ledger.runtime, ADMIN, "a.1")

    assert (found["expired"], found["productName"], found["transactionCount"]) == (40, "50%", 3)
    assert [(each["amount"], each["transactionDate"]) for each in found["transactions"]] == [
        (-60, date(2026, 1, 1)),
        (-40, date(2026, 1, 31)),
    ]
    with pytest.raises(NotFound):
        fund_with_transactions(ledger.runtime, Caller("test", "other"), "a.1")


def test_the_fund_command_shows_figures_and_the_hold(ledger):
    shown = ledger.cli("fund", "b", "--entity", "default").stdout
    assert all(each in shown for each in ("In dispute", "100.00", "PREPAYMENT"))
    assert ledger.cli("fund", "c", "--json")["transactions"][0]["amount"] == Decimal("2E-9")
