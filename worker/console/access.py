"""Signing in and out, and choosing an entity."""

import secrets

from starlette.responses import RedirectResponse, Response

from tasks.access.scope import caller_for
from tasks.access.tokens import TooManyFailures, Unauthenticated, sign_in, sign_out
from worker.console.guard import Routes, status_of
from worker.console.rendering import PREFIX, url
from worker.console.visit import ENTITY_COOKIE, SESSION_COOKIE, Visit, see

routes = Routes()

_LAPSED = "Your sign-in has ended, so nothing was changed. Sign in and try again."


@routes.get("/sign-in", "anyone")
def _ask(visit: Visit) -> Response:
    first_time = not visit.session
    visit.session = visit.session or secrets.token_hex(20)
    response = _form(visit, 200, visit.text("lapsed") and _LAPSED)
    if first_time:
        visit.set_cookie(response, SESSION_COOKIE, visit.session)
    return response


@routes.post("/sign-in", "anyone")
def _sign_in(visit: Visit) -> Response:
    source = visit.request.client.host if visit.request.client else "unknown"
    try:
        token = sign_in(visit.runtime, visit.text("client_id"), visit.text("client_secret"), source)
    except (Unauthenticated, TooManyFailures) as refusal:
        return _form(visit, status_of(refusal), str(refusal))
    sign_out(visit.runtime, visit.session)
    response = _onwards(visit)
    visit.set_cookie(response, SESSION_COOKIE, token.text)
    return response


@routes.post("/sign-out", "read")
def _sign_out(visit: Visit) -> Response:
    sign_out(visit.runtime, visit.session)
    response = see("/sign-in")
    response.delete_cookie(SESSION_COOKIE, PREFIX)
    return response


@routes.post("/entity", "read")
def _switch_entity(visit: Visit) -> Response:
    assert visit.client is not None
    caller = caller_for(visit.client, visit.text("entity"))
    response = _onwards(visit)
    visit.set_cookie(response, ENTITY_COOKIE, str(caller.entity))
    return response


def _onwards(visit: Visit) -> Response:
    wanted = visit.text("next")
    return RedirectResponse(wanted if wanted.startswith(url("/")) else url("/"), 303)


def _form(visit: Visit, status: int, fault: str) -> Response:
    kept = {name: visit.text(name) for name in ("next", "client_id")}
    return visit.page("sign_in", status, fault=fault, **kept)
