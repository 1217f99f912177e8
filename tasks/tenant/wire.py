"""One HTTP exchange with the tenant: the token, the limits on a reply, and what went wrong."""

import logging
import os
import ssl
import threading
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from email.utils import parsedate_to_datetime
from typing import Any, NamedTuple

import httpx
import msgspec

from models.errors import BreaksRule
from models.text import MAX_REASON_CHARS
from tasks.core.runtime import Runtime
from tasks.tenant.gate import Gate, Place

CALL_SECONDS = 130.0  # Zuora gives up after 120
MAX_REPLY_BYTES = 16_000_000  # a full page of funds is about a tenth of this
_CONNECT_SECONDS = 10.0
_USUAL_PAUSE_SECONDS = 60.0
_LONGEST_PAUSE_SECONDS = 3_600.0

_HEADERS = {"Zuora-Version": "2025-08-12", "Accept": "application/json", "Accept-Encoding": "gzip"}
_DECODE = msgspec.json.Decoder(dict[str, Any], float_hook=Decimal).decode

logging.getLogger("httpx").setLevel(logging.WARNING)  # it would log every call


class Denied(BreaksRule):
    """Trying again will not help until a person has changed something."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class Silent(Exception):
    """No usable reply came."""

    def __init__(self, cause: str, *, sent: bool = True, outage: bool = True) -> None:
        super().__init__(cause)
        self.sent, self.outage = sent, outage


class Oversized(Silent):
    pass


class Answer(NamedTuple):
    status: int
    body: dict[str, Any] | None  # None unless it is a JSON object

    def reasons(self) -> list[dict[str, Any]]:
        return objects((self.body or {}).get("reasons"))

    def has_code(self, *endings: str) -> bool:
        return any(str(reason.get("code")).endswith(endings) for reason in self.reasons())

    def words(self) -> str:
        messages = (each.get("message") for each in self.reasons() or [self.body or {}])
        said = " ".join(each for each in messages if isinstance(each, str))
        return one_line(said) or f"HTTP status {self.status}."


class Grant(NamedTuple):
    token: str
    renew_at: float
    user: str | None
    entities: list[str]


class Turn(NamedTuple):
    """A caller's place in line for a slot, and how long its call may take."""

    place: Place
    check: Callable[[], None]
    seconds: float | None = None


class Wire:
    """One per process, for all of its threads. Its calls raise Paused, Silent or Denied."""

    def __init__(self, runtime: Runtime) -> None:
        assert runtime.zuora is not None
        self.settings, self.gate = runtime.zuora, Gate(runtime)
        self.answered_at = 0.0
        self._clock_ahead = timedelta()
        self._grant: Grant | None = None
        self._signing_in = threading.Lock()
        try:
            # Plain HTTP is for loopback, so no proxy may carry it.
            secure = self.settings.url.startswith("https:")
            self._http = httpx.Client(trust_env=secure, verify=secure or ssl.SSLContext(_TLS))
        except (OSError, ValueError, ImportError) as error:
            raise Denied(f"Check SSL_CERT_FILE and HTTPS_PROXY: {one_line(str(error))}") from None

    def now(self) -> datetime:
        """By the tenant's clock, as its last reply showed it."""
        return datetime.now(UTC) + self._clock_ahead

    def grant(self, turn: Turn, *, stale: Grant | None = None) -> Grant:
        with self._signing_in:
            grant = self._grant
            if grant is None or grant is stale or time.monotonic() >= grant.renew_at:
                grant = self._grant = self._sign_in(turn)
            return grant

    def exchange(self, method: str, path: str, turn: Turn, **request: Any) -> Answer:
        """The caller holds a slot, so a 429 has paused everyone before the slot is free."""
        seconds = turn.seconds or CALL_SECONDS
        request["headers"] = _HEADERS | request.get("headers", {})
        request["timeout"] = httpx.Timeout(seconds, connect=min(seconds, _CONNECT_SECONDS))
        deadline = time.monotonic() + seconds
        try:
            with self._http.stream(method, self.settings.url + path, **request) as response:
                content = _content(response, deadline)
        except (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError) as error:
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                raise Denied(
                    f"The certificate of {self.settings.url} is not trusted: {error}. Check the "
                    "URL, or name your own authority's certificate in SSL_CERT_FILE."
                ) from None
            raise Silent(f"The tenant is unreachable: {error}.", sent=False) from None
        except httpx.TimeoutException:
            raise Silent(f"The tenant did not answer within {seconds:g} s.") from None
        except (httpx.HTTPError, zlib.error) as error:
            raise Silent(f"The reply was cut off ({type(error).__name__}).", outage=False) from None
        if told := _http_date(response.headers.get("Date")):
            self._clock_ahead = told - datetime.now(UTC)
        if response.status_code == 429:
            cause = "The tenant has reached a rate limit."
            raise self.gate.pause(self._pause_seconds(response.headers), cause, limited=True)
        if response.status_code < 500:
            self.answered_at = time.monotonic()
            self.gate.note_success()
        try:
            return Answer(response.status_code, _DECODE(content))
        except (msgspec.MsgspecError, RecursionError, ValueError, ArithmeticError):
            return Answer(response.status_code, None)

    def _sign_in(self, turn: Turn) -> Grant:
        secret = self.settings.client_secret
        form = {
            "grant_type": "client_credentials",
            "client_id": self.settings.client_id,
            "client_secret": secret,
        }
        with self.gate.slot(Place(-1), turn.check):
            answer = self.exchange("POST", "/oauth/token", turn, data=form)
        body = answer.body or {}
        if answer.status in (400, 401, 403):  # its words are left out: they may quote the secret
            raise Denied(
                f"The tenant refused the credentials (HTTP status {answer.status}). "
                "Check FUNDSWEEP_ZUORA_CLIENT_ID and FUNDSWEEP_ZUORA_CLIENT_SECRET."
            )
        if 300 <= answer.status < 500 and answer.status != 408:
            raise Denied(
                f"{self.settings.url} gives no token, but HTTP status {answer.status}. Check "
                "FUNDSWEEP_ZUORA_URL. Redirects are not followed."
            )
        token, life = body.get("access_token"), body.get("expires_in")
        if not (isinstance(token, str) and token.isascii() and token.isprintable() and token):
            raise Silent(f"The tenant gave no token (HTTP status {answer.status}).", sent=False)
        scope = [each.partition(".") for each in one_line(str(body.get("scope")), None).split()]
        seconds = float(life) if isinstance(life, int | Decimal) else 3_600
        return Grant(
            token,
            time.monotonic() + 0.9 * seconds,
            next((value for name, _, value in scope if name == "user"), None),
            sorted({value for name, _, value in scope if name == "entity"}),
        )

    def _pause_seconds(self, headers: httpx.Headers) -> float:
        told = headers.get("Retry-After") or headers.get("ratelimit-reset") or ""
        seconds = _USUAL_PAUSE_SECONDS
        if until := _http_date(told):
            seconds = (until - self.now()).total_seconds()
        with suppress(ValueError):
            seconds = float(told)
        if seconds > 1e9:  # a time, and no length of time
            seconds -= self.now().timestamp()
        return min(max(1.0, seconds), _LONGEST_PAUSE_SECONDS)


_TLS = ssl.PROTOCOL_TLS_CLIENT  # with no authorities loaded, which plain HTTP does not need
_WIRES: dict[object, Wire] = {}
_MAKING = threading.Lock()


def wire_of(runtime: Runtime) -> Wire:
    with _MAKING:
        if (key := (os.getpid(), runtime.engine, runtime.zuora)) not in _WIRES:
            _WIRES[key] = Wire(runtime)
        return _WIRES[key]


def objects(value: object) -> list[dict[str, Any]]:
    return [each for each in value if isinstance(each, dict)] if isinstance(value, list) else []


def one_line(said: str, most: int | None = MAX_REASON_CHARS) -> str:
    """The tenant's text, fit for a result and a terminal."""
    return " ".join("".join(c if c.isprintable() else " " for c in said[:most]).split())


def _content(response: httpx.Response, deadline: float) -> bytearray:
    """Unpacked here, because httpx would unpack a chunk of any size before we could refuse it."""
    packed = response.headers.get("Content-Encoding", "").lower() == "gzip"
    content, unpacker = bytearray(), zlib.decompressobj(wbits=31)
    for chunk in response.iter_raw():
        room = MAX_REPLY_BYTES + 1 - len(content)
        content += unpacker.decompress(chunk, room) if packed else chunk
        if max(len(content), response.num_bytes_downloaded) > MAX_REPLY_BYTES:
            cause = f"The tenant's reply is over the limit of {MAX_REPLY_BYTES // 10**6} MB."
            raise Oversized(cause, outage=False)
        if time.monotonic() > deadline:
            raise httpx.ReadTimeout("")
    return content


def _http_date(text: str | None) -> datetime | None:
    try:
        moment = parsedate_to_datetime(text or "")
    except (ValueError, OverflowError):
        return None
    return moment if moment.tzinfo and 2000 < moment.year < 9000 else None
