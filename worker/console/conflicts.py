"""The funds whose figures are in doubt, and dismissing their conflicts."""

from contextlib import closing
from dataclasses import replace
from itertools import islice

from starlette.responses import Response

from models.errors import Invalid
from tasks.ledger.conflicts import dismiss_conflicts, open_conflicts
from tasks.ledger.history import in_org
from worker.console.guard import Routes
from worker.console.saving import saved_table
from worker.console.visit import Visit, see

routes = Routes()

_PAGE_CONFLICTS = 200
_HEADERS = (
    *("fundId", "entity", "org", "accountId", "accountName", "cause", "message", "remedy"),
    *("atStake", "currency", "held", "importId", "openedTime"),
)


@routes.get("/conflicts")
def _list(visit: Visit) -> Response:
    after = visit.text("after")
    with closing(open_conflicts(visit.runtime, visit.caller, after=after)) as found:
        page = list(islice(found, _PAGE_CONFLICTS + 1))
    if more := len(page) > _PAGE_CONFLICTS:
        # The next page begins after an ID, so one that several orgs have must not be split.
        page = [each for each in page if each.fund_id != page[-1].fund_id] or page
    return visit.page("conflicts", conflicts=page, after=after, more=more)


@routes.get("/conflicts.{format}")
def _download(visit: Visit) -> Response:
    return saved_table(visit, "conflicts", _HEADERS, open_conflicts(visit.runtime, visit.caller))


@routes.get("/conflicts/dismiss", "operate")
def _ask(visit: Visit) -> Response:
    ids = [fund_id for fund_id, _ in visit.ticked_funds()]
    return visit.confirmation("conflicts", ids=ids, ticked=visit.texts("fund"))


@routes.post("/conflicts/dismiss")
def _dismiss(visit: Visit) -> Response:
    ticked, caller = visit.ticked_funds(), visit.caller_once
    orgs = sorted({org for _, org in ticked})
    allowed = tuple(each for org in orgs for each in in_org(caller, org).orgs or ())
    ids = [fund_id for fund_id, _ in ticked]
    if len(set(ids)) < len(set(ticked)):
        raise Invalid("Two of these funds have the same ID. Dismiss one org's at a time.")
    dismiss_conflicts(visit.runtime, replace(caller, orgs=allowed), ids, visit.text("reason"))
    return see("/conflicts")
