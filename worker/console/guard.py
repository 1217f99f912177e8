"""What every page goes through: sign-in, CSRF and role checks, security headers and error pages."""

from collections.abc import Callable
from typing import Literal

import structlog
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Route

from models.errors import (
    BreaksRule,
    Forbidden,
    KeyReused,
    NotFound,
    Refused,
    Unavailable,
)
from tasks.access.scope import caller_for, require_operate
from tasks.access.tokens import TooManyFailures, Unauthenticated, authenticate
from tasks.core.database import unavailable_cause
from tasks.tenant.state import tenant_states
from worker.console.visit import SESSION_COOKIE, Visit, see

_View = Callable[[Visit], Response]
_Role = Literal["anyone", "read", "operate"]

_MAX_FIELD_BYTES = 10 * 2**20
_MAX_FIELDS = 1_100  # a thousand chosen funds, and the rest of their form

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self';"
        " connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_STATUSES = {
    Unauthenticated: 401,
    Forbidden: 403,
    NotFound: 404,
    BreaksRule: 409,
    KeyReused: 409,
    TooManyFailures: 429,
}
_TITLES = {403: "Not allowed", 404: "Not found", 500: "Something went wrong", 503: "Unavailable"}
_ROUTING_FAULTS = {
    404: "The console has no page at this address.",
    405: "This address cannot be opened that way. Start again from the overview.",
}

_log = structlog.get_logger()


class Routes(list[Route]):
    """A module's pages. A POST needs the role `operate` unless it says otherwise."""

    def get(self, path: str, role: _Role = "read") -> Callable[[_View], None]:
        return lambda view: self.append(_route("GET", path, role, view))

    def post(self, path: str, role: _Role = "operate") -> Callable[[_View], None]:
        return lambda view: self.append(_route("POST", path, role, view))


def status_of(refusal: Refused) -> int:
    return _STATUSES.get(type(refusal), 400)


def refuse_request(request: Request, error: Exception) -> Response:
    """For a request that matches no page, or a download that fails before its first byte."""
    return _secured(_error_page(_arrival(request), error))


def _route(method: str, path: str, role: _Role, view: _View) -> Route:
    async def endpoint(request: Request) -> Response:
        visit = _arrival(request)
        try:
            if role != "anyone" and not await run_in_threadpool(_recognize, visit, role):
                return _secured(_ask_to_sign_in(request))
            if method == "POST":
                visit.given = await request.form(
                    max_files=1, max_fields=_MAX_FIELDS, max_part_size=_MAX_FIELD_BYTES
                )
                _check_csrf(visit)
            elif visit.client and visit.text("entity") not in ("", visit.caller.entity):
                return _secured(_offer_to_switch(visit))
            return _secured(await run_in_threadpool(view, visit))
        except Exception as error:
            return _secured(_error_page(visit, error))
        finally:
            await request.close()

    return Route(path, endpoint, methods=[method])


def _arrival(request: Request) -> Visit:
    return Visit(request, request.query_params, request.cookies.get(SESSION_COOKIE, ""))


def _recognize(visit: Visit, role: _Role) -> bool:
    try:
        visit.client = authenticate(visit.runtime, visit.session)
    except Unauthenticated:
        return False
    if role == "operate":
        require_operate(visit.client)
    visit.tenant = next(iter(tenant_states(visit.runtime, visit.caller)), None)
    return True


def _address(request: Request) -> str:
    return f"{request.url.path}?{request.url.query}".removesuffix("?")


def _offer_to_switch(visit: Visit) -> Response:
    """A link from elsewhere may name its entity. Only a form switches, as other tabs follow."""
    assert visit.client is not None
    entity = caller_for(visit.client, visit.text("entity")).entity
    return visit.page("switch", entity=entity, next=_address(visit.request))


def _ask_to_sign_in(request: Request) -> Response:
    here = _address(request)
    return see("/sign-in", **({"next": here} if request.method == "GET" else {"lapsed": "yes"}))


def _check_csrf(visit: Visit) -> None:
    # A neighbouring host or port can plant a cookie, but it cannot forge the browser's header.
    from_here = visit.request.headers.get("Sec-Fetch-Site", "none") in ("same-origin", "none")
    if not (from_here and visit.has_csrf_token()):
        raise Forbidden(
            "Nothing was changed: the form's CSRF token is missing or out of date, as it is after "
            "signing in again or switching entity. Reload the form's page and try again."
        )


def _error_page(visit: Visit, error: Exception) -> Response:
    headers = None
    if isinstance(error, Refused):
        status, message = status_of(error), str(error)
    elif isinstance(error, HTTPException):
        status, headers = error.status_code, error.headers
        message = _ROUTING_FAULTS.get(status, error.detail)
    elif isinstance(error, ClientDisconnect):
        status, message = 400, "The form did not arrive whole."
    elif isinstance(error, Unavailable):
        status, message = 503, str(error)
    elif cause := unavailable_cause(error, public=True):
        status, message = 503, cause
    else:
        _log.error("a console page failed", exc_info=error)
        status, message = 500, "The server's log has the cause."
    title = _TITLES.get(status, "Nothing was changed")
    response = visit.page("error", status, title=title, message=message)
    response.headers.update(headers or {})
    return response


def _secured(response: Response) -> Response:
    response.headers.update(_HEADERS)
    return response
