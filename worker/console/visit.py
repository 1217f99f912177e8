"""One request to the console: who is asking, what they sent, and the replies that they can get."""

import hmac
import secrets
from dataclasses import dataclass, replace
from datetime import date
from typing import Any
from urllib.parse import quote, unquote

from starlette.datastructures import ImmutableMultiDict
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response

from models.dates import checked_date
from models.errors import Invalid
from tasks.access.clients import Client
from tasks.access.scope import caller_for
from tasks.core.caller import Caller
from tasks.core.runtime import Runtime
from tasks.tenant.state import TenantState
from worker.console.rendering import PREFIX, render, url

# Holds the client's token. Before sign-in it holds a random value, for the CSRF token to rest on.
SESSION_COOKIE = "fundsweep_session"
ENTITY_COOKIE = "fundsweep_entity"


@dataclass
class Visit:
    request: Request
    given: ImmutableMultiDict[str, Any]  # the query of a GET, the form of a POST
    session: str
    client: Client | None = None
    tenant: TenantState | None = None  # if the entity is a mirror

    @property
    def runtime(self) -> Runtime:
        runtime: Runtime = self.request.app.state.runtime
        return runtime

    @property
    def caller(self) -> Caller:
        assert self.client is not None
        chosen = self.cookie(ENTITY_COOKIE)
        entities = self.client.entities
        return caller_for(self.client, chosen if chosen in entities else entities[0])

    @property
    def caller_once(self) -> Caller:
        """With the key of the form that was confirmed, so that a double click acts once."""
        if not (key := self.text("key")):
            raise Invalid("The form has no idempotency key. Open its page again.")
        return replace(self.caller, idempotency_key=key)

    def has_csrf_token(self) -> bool:
        sent = self.text("csrf").encode("ascii", "replace").decode()
        expected = self._csrf_token(sent.partition(".")[0])
        return bool(self.session) and hmac.compare_digest(sent, expected)

    def text(self, name: str) -> str:
        return next(iter(self.texts(name)), "")

    def texts(self, name: str) -> list[str]:
        values = (each.strip() for each in self.given.getlist(name) if isinstance(each, str))
        return [each for each in values if each]

    def fields(self, *names: str) -> dict[str, str]:
        return {name: self.text(name) for name in names}

    def day(self, name: str, what: str) -> date | None:
        return checked_date(what, given) if (given := self.text(name)) else None

    def ticked_funds(self) -> list[tuple[str, str]]:
        """The ID and org of each. A tab, which neither can hold, stands between them."""
        if not (ticked := self.texts("fund")):
            raise Invalid("No fund is selected. Go back and tick at least one.")
        return [(fund_id, org) for fund_id, _, org in (each.partition("\t") for each in ticked)]

    def page(self, template: str, status: int = 200, /, **values: object) -> Response:
        if self.client:
            may_act = self.client.role == "operate"
            values |= {"me": self.caller, "may_act": may_act, "tenant": self.tenant}
        csrf = self._csrf_token(secrets.token_hex(8))
        shared = {"client": self.client, "csrf": csrf, "zone": self.runtime.timezone}
        return render(f"{template}.html", status, **shared, **values)

    def confirmation(self, name: str, /, **values: object) -> Response:
        return self.page(f"confirm/{name}", key=secrets.token_hex(16), **values)

    def cookie(self, name: str) -> str:
        return unquote(self.request.cookies.get(name, ""))

    def set_cookie(self, response: Response, name: str, value: str) -> None:
        # Lax lets a link in an alert open its page. No GET changes anything.
        response.set_cookie(
            name,
            quote(value, safe=""),
            path=PREFIX,
            httponly=True,
            samesite="lax",
            secure=self.request.url.scheme == "https",
        )

    def _csrf_token(self, salt: str) -> str:
        """Tied to the entity, so that a form left open in another tab cannot act on the wrong one.

        Salted, so that the size of a compressed page gives nothing of it away.
        """
        signed = f"{salt} {self.caller.entity if self.client else ''}"
        return f"{salt}.{hmac.new(self.session.encode(), signed.encode(), 'sha256').hexdigest()}"


def see(path: str, /, **query: object) -> Response:
    return RedirectResponse(url(path, **query), 303)
