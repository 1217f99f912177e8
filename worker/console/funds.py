"""Looking funds up, and holding, releasing or voiding them."""

from urllib.parse import urlencode

from starlette.exceptions import HTTPException
from starlette.responses import Response

from models.dates import DAY, NEVER_FROM
from models.errors import Invalid
from models.text import checked_text
from tasks.actions.hold import hold, release
from tasks.actions.selection import (
    Selection,
    hold_selection,
    preview_selection,
    release_selection,
    void_selection,
)
from tasks.core.caller import Caller
from tasks.ledger.conflicts import IN_DOUBT
from tasks.ledger.history import MAX_HAPPENINGS, all_transactions, fund_history, in_org
from tasks.ledger.query.objects import TRANSACTIONS
from tasks.ledger.search import MAX_COUNTED_FUNDS, STATES, Filter, count_funds, search_funds
from worker.console.guard import Routes
from worker.console.saving import saved_table
from worker.console.visit import Visit, see

routes = Routes()

_SEARCH_FIELDS = ("q", "state", "from", "to")


@routes.get("/funds")
def _search(visit: Visit) -> Response:
    words, after, only = visit.text("q"), visit.text("after"), _filter(visit)
    funds, more = search_funds(visit.runtime, visit.caller, words, after, visit.text("org"), only)
    whole = not (more or after)
    return visit.page(
        "funds",
        search=visit.fields(*_SEARCH_FIELDS),
        after=after,
        funds=funds,
        more=more,
        count=len(funds) if whole else count_funds(visit.runtime, visit.caller, words, only),
        max_count=MAX_COUNTED_FUNDS,
        states={state: name for state, (name, _) in STATES.items()},
        done={name: int(n) for name, n in visit.fields("held", "released").items() if _is_count(n)},
    )


@routes.get("/funds/{action}", "operate")
def _preview(visit: Visit) -> Response:
    if (action := visit.request.path_params["action"]) not in ("hold", "release", "void"):
        raise HTTPException(404)
    return visit.confirmation(
        "selection",
        verb=action,
        reach=preview_selection(visit.runtime, visit.caller, action, _selection(visit)),
        search=visit.fields(*_SEARCH_FIELDS),
        which=visit.text("which"),
        ticked=visit.texts("fund"),
    )


@routes.post("/funds/hold")
def _hold_many(visit: Visit) -> Response:
    chosen = _selection(visit), visit.text("digest")
    count = hold_selection(visit.runtime, visit.caller_once, *chosen, visit.text("reason"))
    return see("/funds", **visit.fields(*_SEARCH_FIELDS), held=count)


@routes.post("/funds/release")
def _release_many(visit: Visit) -> Response:
    chosen = _selection(visit), visit.text("digest")
    count = release_selection(visit.runtime, visit.caller_once, *chosen)
    return see("/funds", **visit.fields(*_SEARCH_FIELDS), released=count)


@routes.post("/funds/void")
def _void(visit: Visit) -> Response:
    chosen = _selection(visit), visit.text("digest")
    terms = *chosen, visit.text("as"), visit.text("reason"), visit.day("date", "The date")
    return see(f"/processes/{void_selection(visit.runtime, visit.caller_once, *terms)}")


# The ID is not part of the path, where one such as `..` or `a/b` would not survive.
@routes.get("/fund")
def _show(visit: Visit) -> Response:
    fund_id = checked_text("Fund ID", visit.text("id"))
    _in_named_org(visit)  # a malformed org is refused, and not taken for an ambiguous ID
    try:
        history = fund_history(visit.runtime, visit.caller, fund_id, _org(visit))
    except Invalid:  # several orgs have this ID, and the list tells them apart
        return see("/funds", q=fund_id)
    end = history.fund["endDate"]
    return visit.page(
        "fund",
        **history._asdict(),
        last_day=end - DAY if end < NEVER_FROM else None,
        in_doubt=history.fund["heldBy"] == IN_DOUBT,
        max_happenings=MAX_HAPPENINGS,
    )


@routes.get("/fund/transactions.{format}")
def _download(visit: Visit) -> Response:
    fund_id = checked_text("Fund ID", visit.text("id"))
    records = all_transactions(visit.runtime, _in_named_org(visit), fund_id)
    rows = (list(record.values()) for record in records)
    return saved_table(visit, "transactions", list(TRANSACTIONS.fields), rows)


@routes.post("/fund/hold")
def _hold(visit: Visit) -> Response:
    hold(visit.runtime, _in_named_org(visit), [visit.text("id")], visit.text("reason"))
    return _back_to_fund(visit)


@routes.post("/fund/release")
def _release(visit: Visit) -> Response:
    release(visit.runtime, _in_named_org(visit), [visit.text("id")])
    return _back_to_fund(visit)


def _filter(visit: Visit) -> Filter:
    days = (visit.day(name, "The last day") for name in ("from", "to"))
    return Filter(visit.text("state"), *days)


def _selection(visit: Visit) -> Selection:
    """All that match must be asked for, so that an empty selection never turns into it."""
    if visit.text("which") == "matching":
        return Selection(None, visit.text("q"), _filter(visit))
    return Selection(visit.ticked_funds())


def _is_count(given: str) -> bool:
    return given.isdecimal() and len(given) < 10


def _back_to_fund(visit: Visit) -> Response:
    return see("/fund?" + urlencode(visit.fields("id", "org")))


def _org(visit: Visit) -> str | None:
    return visit.text("org") if "org" in visit.given else None


def _in_named_org(visit: Visit) -> Caller:
    return in_org(visit.caller, _org(visit))
