"""Tokens, and the gate that every route with data is behind."""

import base64
from collections.abc import Iterator
from typing import Annotated

import structlog
from fastapi import APIRouter, Depends, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.dependencies.models import Dependant

from models.text import quoted
from tasks.access import scope, tokens
from tasks.access.tokens import Unauthenticated
from tasks.core.caller import Caller
from tasks.core.runtime import Runtime
from worker.api import replies
from worker.api.errors import BAD_QUERY, MISSING_FIELD, TOKEN_PATH, UnknownGrant
from worker.api.openapi import TOKEN_FORM, described
from worker.api.replies import JsonReply
from worker.rejected import Rejected

_MAX_FORM_FIELDS = 20

routes = APIRouter(tags=["Access"])


async def _runtime(request: Request) -> Runtime:
    runtime: Runtime = request.app.state.runtime
    return runtime


TheRuntime = Annotated[Runtime, Depends(_runtime)]


async def gate(request: Request, runtime: TheRuntime) -> Caller:
    """Who is asking, and in what scope. Any method but GET needs the role operate."""
    if not (token := _authorization(request, "bearer")):
        raise Unauthenticated(f"Send Authorization: Bearer, with a token from {TOKEN_PATH}.")
    client = await run_in_threadpool(tokens.authenticate, runtime, token)
    structlog.contextvars.bind_contextvars(client_id=client.id)
    if request.method != "GET":
        scope.require_operate(client)
    orgs = _header(request, "Zuora-Org-Ids")
    caller = request.state.caller = scope.caller_for(
        client,
        _header(request, "Zuora-Entity-Ids") or None,
        orgs.split(",") if orgs else None,
        track_id=request.state.track_id,
        idempotency_key=_header(request, "Idempotency-Key"),
    )
    # Passing over `?dryRun=true` or a misspelt filter would do more than was asked.
    known = list(_query_names(request.scope["route"].dependant))
    if unknown := [name for name in request.query_params if name not in known]:
        message = f"This route has no query parameter {quoted(unknown[0])}."
        raise Rejected(BAD_QUERY, f"{message} It has {', '.join(known) or 'none'}.")
    return caller


TheCaller = Annotated[Caller, Depends(gate)]


@routes.post(TOKEN_PATH, **described({200: replies.Token}, TOKEN_FORM))
async def create_token(request: Request, runtime: TheRuntime) -> JsonReply:
    """Trade a client's ID and secret, as form fields or HTTP Basic, for a token of one hour."""
    form = await request.form(max_files=0, max_fields=_MAX_FORM_FIELDS)
    if form.get("grant_type") != "client_credentials":
        message = "Send a form (not JSON) with grant_type=client_credentials."
        raise UnknownGrant(message) if "grant_type" in form else Rejected(MISSING_FIELD, message)
    in_form = str(form.get("client_id", "")), str(form.get("client_secret", ""))
    client_id, secret = _basic_credentials(request) or in_form
    source = request.client.host if request.client else ""
    scopes = str(form.get("scope", "")).split()  # others are passed over, as RFC 6749 allows
    read_only = "read" in scopes and "operate" not in scopes
    token = await run_in_threadpool(
        tokens.sign_in, runtime, client_id, secret, source, read_only=read_only
    )
    structlog.contextvars.bind_contextvars(client_id=token.client.id)
    return JsonReply(
        replies.Token(
            access_token=token.text,
            token_type="bearer",
            expires_in=tokens.TOKEN_SECONDS,
            scope="read operate" if token.client.role == "operate" else "read",
            jti=token.jti,
        )
    )


def _authorization(request: Request, scheme: str) -> str:
    given, _, credentials = request.headers.get("Authorization", "").partition(" ")
    return credentials.strip() if given.lower() == scheme else ""


def _basic_credentials(request: Request) -> tuple[str, str] | None:
    if not (encoded := _authorization(request, "basic")):
        return None
    try:
        client_id, _, secret = base64.b64decode(encoded).decode().partition(":")
    except ValueError:
        raise Unauthenticated("The Basic credentials are not ID:SECRET in Base64.") from None
    return client_id, secret


def _header(request: Request, name: str) -> str | None:
    """All of its lines, read as UTF-8: the server hands them over as Latin-1."""
    lines = request.headers.getlist(name)
    return ",".join(lines).encode("latin-1").decode(errors="backslashreplace") if lines else None


def _query_names(dependant: Dependant) -> Iterator[str]:
    yield from (parameter.alias for parameter in dependant.query_params)
    for each in dependant.dependencies:
        yield from _query_names(each)
