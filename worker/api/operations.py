"""Routes for those who run the service and those who learn it: probes, metrics and docs."""

from importlib.resources import files

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse, RedirectResponse, Response
from jinja2 import Environment

from worker.api import replies
from worker.api.access import TheCaller, TheRuntime
from worker.api.openapi import described
from worker.api.replies import JsonReply
from worker.metrics import exposition

_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_DOCS = Environment(autoescape=True).from_string(
    files("worker.api").joinpath("docs.html").read_text(encoding="utf-8")
)
_DOCS_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"

routes = APIRouter(tags=["Operations"])
open_routes = APIRouter(tags=["Operations"])


@routes.get("/metrics", **described({}, also=[_METRICS_TYPE]))
def get_metrics(runtime: TheRuntime, caller: TheCaller) -> Response:
    """The caller's entity and orgs, for Prometheus."""
    return Response(exposition(runtime, caller), media_type=_METRICS_TYPE)


@open_routes.get("/healthz", **described({200: replies.Health}))
async def check_health() -> JsonReply:
    """Whether this process answers. It asks no other server."""
    return JsonReply(replies.Health(status="ok"))


@open_routes.get("/readyz", **described({200: replies.Health}))
async def check_readiness(request: Request) -> JsonReply:
    """Whether the database is migrated and commits a write, as accepting work needs, within 3 s."""
    await request.app.state.readiness.check()
    return JsonReply(replies.Health(status="ok"))


@open_routes.get("/docs", include_in_schema=False)
def show_docs(request: Request) -> HTMLResponse:
    page = _DOCS.render(request.app.openapi())
    return HTMLResponse(page, headers={"Content-Security-Policy": _DOCS_POLICY})


@open_routes.get("/", include_in_schema=False)
async def go_to_console() -> RedirectResponse:
    return RedirectResponse("/console/")
