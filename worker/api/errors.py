"""One error shape for every failure, the framework's own included."""

import re

import structlog
from fastapi import Request
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from models import errors
from models.text import quoted
from tasks.access.tokens import FAILURE_WINDOW_SECONDS, TooManyFailures, Unauthenticated
from tasks.core.database import unavailable_cause
from worker.api.replies import JsonReply
from worker.rejected import Rejected

UNKNOWN_FIELD = "50000021"
MISSING_FIELD = "50000022"
BAD_QUERY = "50000027"
MALFORMED = "50000090"
TOKEN_PATH = "/oauth/token"

_STATUSES: dict[type[Exception], int] = {
    Unauthenticated: 401,
    errors.Forbidden: 403,
    errors.NotFound: 404,
    errors.BreaksRule: 409,
    errors.KeyReused: 422,
    TooManyFailures: 429,
    errors.Unavailable: 503,
}
_HEADERS = {
    401: {"WWW-Authenticate": "Bearer"},
    429: {"Retry-After": str(FAILURE_WINDOW_SECONDS)},
    503: {"Retry-After": "5"},
}
_OAUTH_ERRORS = {
    401: "invalid_client",
    429: "temporarily_unavailable",
    500: "server_error",
    503: "temporarily_unavailable",
}

_log = structlog.get_logger()


class UnknownGrant(errors.Invalid):
    """A grant type other than client_credentials."""


async def error_reply(request: Request, error: Exception) -> JsonReply:
    fault = _as_rejection(request, error)
    status, request_id = fault.status_code, request.state.request_id
    document = {
        "success": False,
        "processId": request_id,  # Zuora's clients expect one, though no process was started
        "requestId": request_id,
        "reasons": [{"code": fault.code, "message": fault.detail}],
    }
    if status == 401:
        document["message"] = fault.detail
    headers = fault.headers or _HEADERS.get(status)
    if request.scope["path"] == TOKEN_PATH:  # RFC 6749, 5.2. Libraries take all else for a token
        code = _OAUTH_ERRORS.get(status, "invalid_request")
        document["error"] = "unsupported_grant_type" if isinstance(error, UnknownGrant) else code
        document["error_description"] = re.sub(r"[^ !#-\[\]-~]", "'", fault.detail)
        headers = {"WWW-Authenticate": 'Basic realm="fundsweep"'} if status == 401 else headers
    return JsonReply(document, status, headers)


def _as_rejection(request: Request, error: Exception) -> Rejected:
    if isinstance(error, HTTPException):
        return error if isinstance(error, Rejected) else _from_framework(request, error)
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        return Rejected(BAD_QUERY, f"Query parameter {quoted(first['loc'][1])}: {first['msg']}.")
    if isinstance(error, errors.Invalid) and _is_about_the_query(request):
        return Rejected(BAD_QUERY, str(error))
    if isinstance(error, errors.Refused | errors.Unavailable):
        return Rejected(error.code, str(error), _STATUSES.get(type(error), 400))
    if cause := unavailable_cause(error, public=True):
        return Rejected(errors.Unavailable.code, cause, 503)
    _log.error("request failed", exc_info=error)
    return Rejected("50000060", "Internal error. The log has its cause, under the requestId.", 500)


def _from_framework(request: Request, error: HTTPException) -> Rejected:
    path = quoted(request.scope["path"])
    code, message = {
        404: (errors.NotFound.code, f"There is no route {path}. /docs lists them."),
        405: ("50000045", f"{path} does not take the method {quoted(request.method)}."),
    }.get(error.status_code, (MALFORMED, error.detail))
    return Rejected(code, message, error.status_code, error.headers)


def _is_about_the_query(request: Request) -> bool:
    """Once its headers have passed, a GET has little else that could be wrong."""
    passed = hasattr(request.state, "caller")
    return passed and request.method == "GET" and bool(request.query_params)
