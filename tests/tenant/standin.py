"""A strict stand-in for a Zuora tenant, on loopback. It shares no code with our API.

    with StandIn(largest_page=50) as tenant:
        tenant.add_fund("a", funded=100, balance=40)
        site.configure(**tenant.settings)
        tenant.replies += ["lock", "500 after commit"]  # for the next deplete calls

Leaving the block fails if any request broke the protocol.
"""

import socket
import threading
import time
import uuid
from collections import Counter, deque
from contextlib import suppress
from dataclasses import dataclass
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import msgspec

from tests.tenant import queries
from tests.tenant.books import API_USER, Books
from tests.tenant.depleting import Depleting, Reply, refusal

_ENCODE = msgspec.json.Encoder(decimal_format="number").encode
_QUERIES = {
    "/object-query/prepaid-balance-funds": queries.funds,
    "/object-query/prepaid-balance-transactions": queries.transactions,
    "/object-query/subscriptions": queries.subscriptions,
}
_PERIODS_PER_PAGE = 3

# The other reading of each fact that is unconfirmed.
OTHER_READINGS = {
    "largest_page": 50,
    "most_in_list": 1_000,
    "shows_deleted": True,
    "names_our_user": False,
    "lag_seconds": 0.2,
    "commits_late": False,
    "replays_as_409": True,
    "says_success": False,
}


@dataclass(eq=False)
class StandIn(Books, Depleting):
    largest_page: int = 99
    most_in_list: int = 50
    shows_deleted: bool = False  # with a flag, instead of leaving the fund out
    names_our_user: bool = True  # on a depletion's transaction
    lag_seconds: float = 0  # until reads show a depletion; a change applies to earlier ones too
    commits_late: bool = True
    replays_as_409: bool = False
    says_success: bool = True

    call_seconds: float = 0
    late_seconds: float = 0.5
    entities: tuple = ("11e643f4-a3ee-8bad-b061-0025904c57d6",)
    client_id: str = "00000000-0000-4000-8000-00000000c11e"
    client_secret: str = "stand-in-secret"
    address: tuple = ("127.0.0.1", 0)
    tls: object = None  # a server's ssl.SSLContext

    def __post_init__(self):
        Books.__init__(self)
        self.replies = deque()  # of `depleting.REPLIES`, or None for the usual one
        self.reply_for = {}  # the same, by fund, for the next call that begins with it
        self.failing = set()  # funds that fail on their own
        self.before_deplete = self.after_deplete = lambda ids: None
        self.intercept = lambda path, parameters: None  # may return a Reply to give instead
        self.down = False
        self.next_page_url = None  # of the accounting periods, if not our own
        self.cursor_era = 0  # a change makes every cursor expire
        self.tokens, self.keys, self._lagging = set(), {}, {}

        self.calls = Counter()  # by the last part of the path
        self.arrivals = []  # of every call, by time.monotonic()
        self.sent = []  # the key and the fund IDs of every deplete call
        self.track_ids, self.violations = set(), []
        self.in_flight = self.most_in_flight = self.busy_seconds = 0
        self.closing = threading.Event()

    def __enter__(self):
        self._server = _Server(self.address, _Handler)
        self._server.tenant = self
        if self.tls:  # each call's thread shakes hands, so a caller that is cut off blocks no other
            self._server.socket = self.tls.wrap_socket(
                self._server.socket, server_side=True, do_handshake_on_connect=False
            )
        self.url = f"http{'s' if self.tls else ''}://{self.address[0]}:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, error, *_):
        self.closing.set()
        self._server.shutdown()
        self._server.server_close()
        assert error or not self.violations, self.violations

    @property
    def settings(self):
        """For `Site.configure`. As variables, they are FUNDSWEEP_ and the name in capitals."""
        credentials = {"zuora_client_id": self.client_id, "zuora_client_secret": self.client_secret}
        return {"zuora_url": self.url, **credentials}

    def sent_ids(self):
        return {id for _, ids in self.sent for id in ids}

    def violation(self, what):
        self.violations.append(what)
        return refusal(400, 58730020, what)

    def note_lag(self, fund_before, transaction):
        self._lagging[fund_before.id] = time.monotonic(), fund_before, transaction

    def as_read(self, id):
        lagging = self._lagging.get(id)
        return lagging[1] if lagging and not self.has_surfaced(lagging[2]) else self.funds[id]

    def has_surfaced(self, transaction):
        since, _, latest = self._lagging.get(transaction.fund_id, (0, None, None))
        return latest is not transaction or time.monotonic() >= since + self.lag_seconds

    def answer(self, method, target, headers, body):
        path, parameters = urlsplit(target).path, parse_qs(urlsplit(target).query)
        with self.lock:
            began = time.monotonic()
            self.arrivals.append(began)
            self.calls[path.rpartition("/")[2]] += 1
            self.in_flight += 1
            self.most_in_flight = max(self.most_in_flight, self.in_flight)
        try:
            self.closing.wait(self.call_seconds)
            if self.down or self.closing.is_set():
                return Reply(503, b"<html>Service Unavailable</html>")
            return self.intercept(path, parameters) or self._route(
                method, path, parameters, headers, body
            )
        finally:
            with self.lock:
                self.in_flight -= 1
                self.busy_seconds += time.monotonic() - began

    def _route(self, method, path, parameters, headers, body):
        if (method, path) == ("POST", "/oauth/token"):
            return self._token(parse_qs(body.decode()))
        if headers.get("Authorization", "").removeprefix("Bearer ") not in self.tokens:
            return Reply(401, {"message": "Authentication error"})
        if headers["Zuora-Version"] != "2025-08-12":
            return self.violation("Zuora-Version is missing or unknown")
        if headers["Zuora-Entity-Ids"] not in (*self.entities, *[None][: len(self.entities) < 2]):
            return refusal(400, 58730020, "Name one of your entities in Zuora-Entity-Ids.")
        self.track_ids.add(headers["Zuora-Track-Id"])
        if (method, path) == ("POST", "/v1/prepaid-balance-funds/deplete"):
            return self.deplete(headers["Idempotency-Key"], body)
        if method != "GET" or "Idempotency-Key" in headers:
            return self.violation(f"Unexpected {method} {path}")
        if path == "/v1/accounting-periods":
            return self._periods(int(parameters.get("page", ["1"])[0]))
        try:
            with self.lock:
                return Reply(200, _QUERIES[path](self, parameters))
        except queries.BadQuery as error:
            if str(error).startswith(("pageSize", "The cursor")):  # no client can know
                return refusal(400, 58730020, str(error))
            return self.violation(str(error))
        except (KeyError, ValueError) as error:
            return self.violation(f"Bad request for {path}: {error!r}")

    def _token(self, form):
        wanted = self.client_id, self.client_secret, "client_credentials"
        given = tuple(form.get(n, [""])[0] for n in ("client_id", "client_secret", "grant_type"))
        if given != wanted:
            return Reply(401, {"message": "Bad credentials"})
        self.tokens.add(token := uuid.uuid4().hex)
        scope = [*(f"entity.{each}" for each in self.entities), "platform.write"]
        grant = {"access_token": token, "token_type": "bearer", "expires_in": 3599}
        return Reply(200, grant | {"scope": " ".join([*scope, f"user.{API_USER}"])})

    def _periods(self, page):
        end = page * _PERIODS_PER_PAGE
        body = {"success": True, "accountingPeriods": self.periods[end - _PERIODS_PER_PAGE : end]}
        if self.periods[end:]:
            url = self.next_page_url or f"{self.url}/v1/accounting-periods"
            body["nextPage"] = f"{url}?page={page + 1}"
        return Reply(200, body)


class _Server(ThreadingHTTPServer):
    request_queue_size = 128


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        with suppress(OSError):  # tests kill their clients
            super().handle()

    def do_GET(self):
        tenant = self.server.tenant
        length = int(self.headers.get("Content-Length", 0))
        if len(body := self.rfile.read(length)) < length:
            raise ConnectionResetError
        status, document, headers = tenant.answer(self.command, self.path, self.headers, body)
        if not status:
            self.close_connection = True
            self.connection.shutdown(socket.SHUT_RDWR)
            return
        is_json = not isinstance(document, bytes)
        content = _ENCODE(document) if is_json else document
        self.send_response_only(status)
        self.send_header("Date", formatdate(tenant.now().timestamp(), usegmt=True))
        self.send_header("Content-Type", "application/json" if is_json else "text/html")
        for name, value in (("Content-Length", len(content)), *headers):
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    do_POST = do_GET
