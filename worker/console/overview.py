"""The first page: what needs attention, what is running, the schedule and the charts."""

from datetime import timedelta

from starlette.responses import Response

from models.dates import checked_duration
from tasks.actions.schedule import preview_sweep, schedules, set_schedule
from tasks.books.backlog import backlog, lapsed_funds
from tasks.books.forecast import breakage_forecast
from tasks.core.heartbeat import liveness
from tasks.ledger.conflicts import conflict_count
from tasks.processes.progress import RECENT_DAYS, unresolved_failures
from tasks.processes.status import list_processes
from worker.console.chart import SERIES, Chart
from worker.console.guard import Routes
from worker.console.visit import Visit, see

routes = Routes()

_LISTED_PROCESSES = 5
# Well past the lease, within which a lost batch comes back by itself.
_SLOW_SECONDS = 60


@routes.get("/")
def _overview(visit: Visit) -> Response:
    runtime, caller = visit.runtime, visit.caller

    def processes(*statuses: str) -> object:
        return list_processes(runtime, caller, statuses=statuses, page_size=_LISTED_PROCESSES)[0]

    work, running = backlog(runtime, caller), processes("queued", "running")
    return visit.page(
        "overview",
        backlog=work,
        slow=work.oldest_due_seconds > _SLOW_SECONDS,
        running=running,
        latest=running or processes(),
        failures=unresolved_failures(runtime, caller),
        lapsed=lapsed_funds(runtime, caller),
        conflicts=conflict_count(runtime, caller),
        workers=liveness(runtime.engine, "worker"),
        schedulers=liveness(runtime.engine, "scheduler"),
        schedule=schedules(runtime, caller)[0],
    )


@routes.get("/failures")
def _failures(visit: Visit) -> Response:
    failures = unresolved_failures(visit.runtime, visit.caller)
    return visit.page("failures", failures=failures, days=RECENT_DAYS)


@routes.get("/breakage")
def _breakage(visit: Visit) -> Response:
    """The overview fetches this once it is on screen: it can take seconds on a large ledger."""
    as_of, months = breakage_forecast(visit.runtime, visit.caller)
    charts = [Chart(currency, months[currency]) for currency in months]
    return visit.page("breakage", as_of=as_of, charts=charts, SERIES=SERIES)


@routes.get("/schedule", "operate")
def _preview_schedule(visit: Visit) -> Response:
    [stored] = schedules(visit.runtime, visit.caller)
    every, grace = _lengths(visit)
    return visit.confirmation(
        "schedule",
        preview=preview_sweep(visit.runtime, visit.caller, grace),
        on=stored.on,
        every=stored.every if every is None else every,
        grace=stored.grace if grace is None else grace,
    )


@routes.post("/schedule/on")
def _turn_on(visit: Visit) -> Response:
    every, grace = _lengths(visit)
    set_schedule(visit.runtime, visit.caller, on=True, every=every, grace=grace)
    return see("/")


@routes.post("/schedule/off")
def _turn_off(visit: Visit) -> Response:
    set_schedule(visit.runtime, visit.caller, on=False)
    return see("/")


def _lengths(visit: Visit) -> tuple[timedelta | None, timedelta | None]:
    every, grace = visit.text("every"), visit.text("grace")
    return (
        checked_duration("The interval", every) if every else None,
        checked_duration("The grace period", grace) if grace else None,
    )
