"""Following processes, and putting them right: re-queue, reverse and cancel."""

from collections.abc import Generator

from starlette.responses import Response

from models.errors import BreaksRule, Invalid
from tasks.actions.dismiss import dismiss
from tasks.actions.hold import held_by_reversal, release_reversed
from tasks.actions.previews import preview_requeue, preview_reversal
from tasks.actions.requeue import requeue
from tasks.actions.reverse import reverse
from tasks.cancel import cancel
from tasks.core.heartbeat import liveness
from tasks.processes.progress import progress_of
from tasks.processes.results import all_results, result_page
from tasks.processes.status import STATUSES, Process, get_process, list_processes
from tasks.tenant.sync import get_sync
from worker.console.guard import Routes
from worker.console.saving import saved_table
from worker.console.visit import Visit, see
from worker.documents import RESULT_HEADERS, result_row
from worker.files.writing import Cell

routes = Routes()

_PAGE_PROCESSES = 25
_PAGE_RESULTS = 50


@routes.get("/processes")
def _list(visit: Visit) -> Response:
    status, kind, cursor = map(visit.text, ("status", "kind", "cursor"))
    processes, following = list_processes(
        visit.runtime,
        visit.caller,
        statuses=[status] if status else (),
        kind=kind,
        page_size=_PAGE_PROCESSES,
        cursor=cursor or None,
    )
    filters = {"status": status, "kind": kind, "cursor": cursor, "statuses": STATUSES}
    return visit.page("processes", processes=processes, following=following, **filters)


@routes.get("/processes/{id}")
def _show(visit: Visit) -> Response:
    show, code, cursor = _failures_only(visit), visit.text("code"), visit.text("cursor")
    process, results, following = result_page(
        visit.runtime,
        visit.caller,
        _id(visit),
        cursor=cursor or None,
        page_size=_PAGE_RESULTS,
        failed_only=show,
        code=code,
    )
    return visit.page(
        "process",
        process=process,
        progress=progress_of(visit.runtime, process),
        no_worker=not process.finished and not liveness(visit.runtime.engine, "worker").alive,
        results=results,
        show=show and "failed",
        code=code,
        cursor=cursor,
        following=following,
        sync=get_sync(visit.runtime, visit.caller, process.id) if process.kind == "sync" else None,
        still_held=held_by_reversal(visit.runtime, process),
    )


@routes.get("/processes/{id}/results.{format}")
def _download(visit: Visit) -> Response:
    process, failed = _process(visit), _failures_only(visit)

    def rows() -> Generator[list[Cell], None, None]:
        with all_results(visit.runtime, visit.caller, process.id, failed_only=failed) as (_, found):
            yield from map(result_row, found)

    name = f"{'failures' if failed else 'results'}-{process.id}"
    return saved_table(visit, name, RESULT_HEADERS, rows())


@routes.get("/processes/{id}/requeue", "operate")
def _preview_requeue(visit: Visit) -> Response:
    process, codes, funds = _process(visit), visit.texts("code"), _chosen_funds(visit)
    if not process.finished:  # it could fail more funds than the preview counted
        raise BreaksRule("This process has not finished. Wait for it or cancel it first.")
    overrides = visit.texts("override")
    preview = preview_requeue(visit.runtime, visit.caller, process.id, codes, funds, overrides)
    chosen = {"codes": codes, "funds": funds, "overrides": overrides}
    return visit.confirmation("requeue", process=process, preview=preview, **chosen)


@routes.post("/processes/{id}/requeue")
def _requeue(visit: Visit) -> Response:
    chosen = map(visit.texts, ("code", "fund", "override"))
    return see(f"/processes/{requeue(visit.runtime, visit.caller_once, _id(visit), *chosen)}")


@routes.get("/processes/{id}/dismiss", "operate")
def _preview_dismissal(visit: Visit) -> Response:
    process, codes, funds = _process(visit), visit.texts("code"), _chosen_funds(visit)
    counts = progress_of(visit.runtime, process).codes
    count = len(funds) or sum(each.to_requeue for each in counts if each.code in codes or not codes)
    return visit.confirmation("dismiss", process=process, count=count, codes=codes, funds=funds)


@routes.post("/processes/{id}/dismiss")
def _dismiss(visit: Visit) -> Response:
    chosen = visit.text("reason"), visit.texts("code"), visit.texts("fund")
    done = dismiss(visit.runtime, visit.caller_once, _id(visit), *chosen)
    return see(f"/processes/{done.process_id}")


@routes.get("/processes/{id}/reverse", "operate")
def _preview_reversal(visit: Visit) -> Response:
    process, funds = _process(visit), _chosen_funds(visit)
    preview = preview_reversal(visit.runtime, visit.caller, process.id, funds)
    return visit.confirmation("reverse", process=process, preview=preview, funds=funds)


@routes.post("/processes/{id}/reverse")
def _reverse(visit: Visit) -> Response:
    reason, funds = visit.text("reason"), visit.texts("fund")
    return see(f"/processes/{reverse(visit.runtime, visit.caller_once, _id(visit), reason, funds)}")


@routes.get("/processes/{id}/release", "operate")
def _preview_release(visit: Visit) -> Response:
    process = _process(visit)
    held = held_by_reversal(visit.runtime, process)
    return visit.confirmation("release", process=process, held=held)


@routes.post("/processes/{id}/release")
def _release(visit: Visit) -> Response:
    release_reversed(visit.runtime, visit.caller, _id(visit))
    return see(f"/processes/{_id(visit)}")


@routes.get("/processes/{id}/cancel", "operate")
def _preview_cancel(visit: Visit) -> Response:
    if (process := _process(visit)).finished:
        return see(f"/processes/{process.id}")
    return visit.confirmation("cancel", process=process)


@routes.post("/processes/{id}/cancel")
def _cancel(visit: Visit) -> Response:
    cancel(visit.runtime, visit.caller_once, _id(visit))
    return see(f"/processes/{_id(visit)}")


def _id(visit: Visit) -> str:
    return str(visit.request.path_params["id"]).strip()


def _process(visit: Visit) -> Process:
    return get_process(visit.runtime, visit.caller, _id(visit))


def _failures_only(visit: Visit) -> bool:
    return visit.text("show") == "failed"


def _chosen_funds(visit: Visit) -> list[str]:
    """No funds means all of them, which an empty selection must never turn into."""
    funds = visit.texts("fund")
    if visit.text("chosen") and not funds:
        raise Invalid("No fund is selected. Go back and tick at least one.")
    return funds
