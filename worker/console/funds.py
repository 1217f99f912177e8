"""Looking funds up, and holding or releasing one."""

from dataclasses import replace
from urllib.parse import urlencode

from starlette.responses import Response

from models.dates import DAY
from models.errors import Invalid
from models.text import checked_text
from tasks.actions.hold import hold, release
from tasks.core.caller import Caller
from tasks.ledger.query import fund_with_transactions
from tasks.ledger.search import search_funds
from worker.console.guard import Routes
from worker.console.visit import Visit, see

routes = Routes()


@routes.get("/funds")
def _search(visit: Visit) -> Response:
    words, after = visit.text("q"), visit.text("after")
    funds, more = search_funds(visit.runtime, visit.caller, words, after, visit.text("org"))
    return visit.page("funds", words=words, after=after, funds=funds, more=more)


# The ID is not part of the path, where one such as `..` or `a/b` would not survive.
@routes.get("/fund")
def _show(visit: Visit) -> Response:
    caller, fund_id = _in_named_org(visit), checked_text("Fund ID", visit.text("id"))
    try:
        fund = fund_with_transactions(visit.runtime, caller, fund_id)
    except Invalid:  # several orgs have this ID, and the list tells them apart
        return see("/funds", q=fund_id)
    return visit.page("fund", fund=fund, last_day=fund["endDate"] - DAY)


@routes.post("/fund/hold")
def _hold(visit: Visit) -> Response:
    hold(visit.runtime, _in_named_org(visit), [visit.text("id")], visit.text("reason"))
    return _back_to_fund(visit)


@routes.post("/fund/release")
def _release(visit: Visit) -> Response:
    release(visit.runtime, _in_named_org(visit), [visit.text("id")])
    return _back_to_fund(visit)


def _back_to_fund(visit: Visit) -> Response:
    return see("/fund?" + urlencode({name: visit.text(name) for name in ("id", "org")}))


def _in_named_org(visit: Visit) -> Caller:
    """An ID is unique only within an org. An empty `org` names the funds that have none."""
    caller, org = visit.caller, visit.text("org")
    if "org" not in visit.given:
        return caller
    allowed = caller.orgs is None or org in caller.orgs
    return replace(caller, orgs=(org and checked_text("Org", org),) if allowed else ())
