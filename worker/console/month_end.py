"""The steps of a month-end, and closing and reopening periods."""

from datetime import date

from starlette.responses import Response

from models.dates import DAY, checked_date
from models.period import checked_period
from tasks.books.close import close_period, preview_close, preview_reopen, reopen_period
from tasks.books.closes import list_closes
from tasks.books.month_end import period_to_close, steps_of, totals_of
from worker.console.guard import Routes
from worker.console.visit import Visit, see

routes = Routes()

# A first close may be of any month, and the choice has to outlast the visits to other pages.
_FIRST_MONTH_COOKIE = "fundsweep_first_month"


@routes.get("/month-end")
def _steps(visit: Visit) -> Response:
    runtime, caller, chosen = visit.runtime, visit.caller, visit.text("month")
    period = period_to_close(runtime, caller, _month(chosen))
    kept, _, entity = visit.cookie(_FIRST_MONTH_COOKIE).partition(" ")
    if not (chosen or period.latest_close) and entity == caller.entity:
        period = period_to_close(runtime, caller, _month(kept))
    response = visit.page(
        "month_end",
        period=period,
        steps=None if period.close else steps_of(runtime, caller, period),
        DAY=DAY,
    )
    if chosen and not period.latest_close:
        visit.set_cookie(response, _FIRST_MONTH_COOKIE, f"{chosen} {caller.entity}")
    return response


@routes.get("/month-end/totals")
def _totals(visit: Visit) -> Response:
    """Fetched once the steps are on screen: it reads the whole ledger."""
    period = period_to_close(visit.runtime, visit.caller, _month(visit.text("month")))
    return visit.page("totals", period=period, rows=totals_of(visit.runtime, visit.caller, period))


@routes.get("/closes")
def _list(visit: Visit) -> Response:
    return visit.page("closes", closes=list_closes(visit.runtime, visit.caller))


@routes.get("/closes/new", "operate")
def _preview_close(visit: Visit) -> Response:
    [preview] = preview_close(visit.runtime, visit.caller, _through(visit))
    return visit.confirmation("close", preview=preview, DAY=DAY)


@routes.post("/closes")
def _close(visit: Visit) -> Response:
    through = _through(visit)
    close_period(visit.runtime, visit.caller_once, through, force=bool(visit.text("force")))
    return see("/month-end", month=through.isoformat()[:7])


@routes.get("/closes/reopen", "operate")
def _preview_reopen(visit: Visit) -> Response:
    [close] = preview_reopen(visit.runtime, visit.caller)
    return visit.confirmation("reopen", close=close)


@routes.post("/closes/reopen")
def _reopen(visit: Visit) -> Response:
    reopen_period(visit.runtime, visit.caller_once, visit.text("reason"), _through(visit))
    return see("/closes")


def _month(given: str) -> date | None:
    return checked_period(None, None, given, "The ")[0] if given else None


def _through(visit: Visit) -> date:
    return checked_date("The last day", visit.text("through"))
