"""The calls that we make to a tenant, and what each reply means."""

import re
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, date, datetime, timedelta
from enum import Enum, auto
from itertools import count
from typing import Any, NamedTuple, Protocol, TypeVar
from urllib.parse import parse_qsl, urlsplit

from tenacity import Retrying, retry_if_exception, stop_after_attempt, wait_random_exponential

from models.errors import BreaksRule, Unavailable
from models.text import quoted
from tasks.core.runtime import Runtime
from tasks.processes.mirrors import require_settings
from tasks.tenant.gate import Paused, Place
from tasks.tenant.link import Link, Period
from tasks.tenant.wire import (
    Answer,
    Denied,
    Grant,
    Oversized,
    Silent,
    Turn,
    objects,
    one_line,
    wire_of,
)

FUNDS = "/object-query/prepaid-balance-funds"
TRANSACTIONS = "/object-query/prepaid-balance-transactions"
SUBSCRIPTIONS = "/object-query/subscriptions"
PERIODS = "/v1/accounting-periods"
_DEPLETE = "/v1/prepaid-balance-funds/deplete"

# How far the tenant's clocks and commits may be behind what we have seen.
OVERLAP = timedelta(hours=2)
BY_ID = ("sort[]", "id.ASC")  # the default order moves as objects change
LARGE_PAGE, SMALL_PAGE = 99, 50  # by Zuora's docs, and by its SDK
MAX_LISTED_IDS = 50
_MAX_PAGES = 2_000  # of any list but the scan of funds
_EXPANDED = [("expand[]", each) for each in ("account", "prepaidbalance", "vpsummary", "source")]
# A deplete call goes before any read, so that what it was decided on is still fresh.
_FIRST = Place(0)

Document = dict[str, Any]
Query = Sequence[tuple[str, str]]
_T = TypeVar("_T")


class Patience(Protocol):
    """How a caller waits. Either method may raise, to give up."""

    def check(self) -> None: ...

    def sit_out(self, pause: Paused) -> None: ...


class AtHand:
    """For a person who is waiting: a short pause is sat out, and an outage is an error."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._deadline = time.monotonic() + seconds

    def check(self) -> None:
        if time.monotonic() > self._deadline:
            raise Unavailable("Other work has all the calls that the tenant allows us. Try later.")

    def sit_out(self, pause: Paused) -> None:
        if not pause.limited or time.monotonic() + pause.seconds > self._deadline:
            raise Unavailable(f"{pause} Try again in {pause.seconds + 0.5:.0f} s.")
        time.sleep(pause.seconds)

    def renew(self) -> None:
        self._deadline = time.monotonic() + self._seconds


class Said(Enum):
    RESULTS = auto()
    REFUSED = auto()  # whole
    LOCKED = auto()
    CHANGED = auto()
    RUNNING = auto()
    UNKNOWN = auto()
    DOWN = auto()  # unknown too, and no fund's fault
    NOTHING = auto()  # the tenant did not take the call


class Reply(NamedTuple):
    said: Said
    message: str = ""
    results: dict[str, tuple[bool, str]] = {}  # noqa: RUF012 (by fund ID: success, and its words)


class Client:
    """Reads wait through pauses and outages, for as long as `patience` lets them."""

    def __init__(
        self,
        runtime: Runtime,
        link: Link,
        patience: Patience,
        track_id: str,
        *,
        bulk: bool = False,
        call_seconds: float | None = None,
    ) -> None:
        try:
            require_settings(runtime, link.entity, link.url)
        except BreaksRule as error:
            raise Denied(str(error)) from None
        self.link, self.page_size = link, link.page_size
        self._wire, self._patience = wire_of(runtime), patience
        self._retry_seconds = runtime.retry_seconds
        self._turn = Turn(Place(2 if bulk else 1, time.monotonic()), patience.check, call_seconds)
        self._headers = {"Zuora-Track-Id": track_id}
        if link.zuora_entity:
            self._headers["Zuora-Entity-Ids"] = link.zuora_entity

    def now(self) -> datetime:
        return self._wire.now()

    def grant(self) -> Grant:
        return self._persist(self._grant)

    def wait_for_turn(self) -> None:
        def pass_the_gate() -> None:
            with self._wire.gate.slot(_FIRST, self._turn.check):
                pass

        self._persist(pass_the_gate)

    def page(
        self, path: str, query: Query, cursor: str | None
    ) -> tuple[list[Document], str | None]:
        """Of an object query, with the cursor of the next page."""
        asked = [*query, *(_EXPANDED if path == FUNDS else ())]
        asked += [("cursor", cursor)] if cursor else []
        try:
            body = self._get(path, [*asked, ("pageSize", str(self.page_size))], "data")
        except Denied as error:
            if error.status != 400 or self.page_size <= SMALL_PAGE:
                raise
            body = self._get(path, [*asked, ("pageSize", str(SMALL_PAGE))], "data")
            self.page_size = SMALL_PAGE
        following = body.get("nextPage") or None
        if isinstance(following, str) and "cursor=" in following and "?" in following:
            following = dict(parse_qsl(following.partition("?")[2])).get("cursor")
        if following is not None and (following == cursor or not isinstance(following, str)):
            raise Denied(f"The tenant's pages of {path} do not advance.")
        return objects(body["data"]), following

    def pages(self, path: str, query: Query) -> Iterator[list[Document]]:
        cursor = None
        for _ in range(_MAX_PAGES):
            documents, cursor = self.page(path, query, cursor)
            yield documents
            if cursor is None:
                return
        raise Denied(f"The tenant has more than {_MAX_PAGES:,} pages of {path}.")

    def by_id(self, path: str, ids: Iterable[str]) -> dict[str, Document]:
        """An ID is taken for absent only when a call for none but absent ones finds nothing."""
        found: dict[str, Document] = {}
        missing = sorted(set(ids))
        while missing:
            for some in id_lists(missing):
                self._find(path, some, found)
            before, missing = missing, [each for each in missing if each not in found]
            if missing == before:
                break
        return found

    def closed_periods(self) -> list[Period]:
        """One that is pending close counts: its trial balance is run, and we cannot undo."""
        periods: list[Document] = []
        query: Query = []
        for _ in range(_MAX_PAGES):
            body = self._get(PERIODS, query, "accountingPeriods")
            periods += objects(body["accountingPeriods"])
            if not (following := body.get("nextPage")):
                return [
                    _period(each) for each in periods if str(each.get("status")).lower() != "open"
                ]
            # Only the link's query is used, so that our token goes nowhere but to our own URL.
            link = urlsplit("?" + str(following).partition("?")[2])
            if query == (query := parse_qsl(link.query)) or not query:
                break
        raise Denied("The tenant's pages of accounting periods do not come to an end.")

    def deplete(self, key: str, body: str, about_to_send: Callable[[], None]) -> Reply:
        """One try. `about_to_send` runs once we have a slot, and may raise to stop the call."""
        headers = {"Idempotency-Key": key, "Content-Type": "application/json"}
        try:
            return _reply(self._call("POST", _DEPLETE, headers, about_to_send, content=body))
        except Paused as pause:
            return Reply(Said.NOTHING, str(pause))
        except Denied as error:
            return Reply(Said.REFUSED, str(error))
        except Silent as fault:
            unknown = Said.DOWN if fault.outage else Said.UNKNOWN
            return Reply(unknown if fault.sent else Said.NOTHING, str(fault))

    def _find(self, path: str, ids: list[str], found: dict[str, Document]) -> None:
        try:
            for page in self.pages(path, [any_of("id", ids), BY_ID]):
                found |= {each["id"]: each for each in page if each.get("id") in ids}
                if found.keys() >= set(ids):
                    return
        except Denied as error:
            if error.status != 400 or _is_plain(ids[0]):  # no fund has an ID that it cannot parse
                raise

    def _get(self, path: str, query: Query, listing: str) -> Document:
        def read() -> Document:
            answer = self._call("GET", path, {}, params=list(query))
            body, status = answer.body or {}, answer.status
            failed = status != 200 or body.get("success") is False
            if not failed and isinstance(body.get(listing), list):
                return body
            bare = body.keys() <= {"success", "nextPage", "processId", "requestId"}
            if not failed and answer.body is not None and bare:
                return {**body, listing: []}  # nulls are left out
            passing = status == 200 and answer.has_code("50", "60", "61", "70", "99")
            if not failed or passing or status >= 500 or status in (408, 409):
                raise Silent(f"The tenant does not answer as it should: {answer.words()}")
            hint = " Check the API user's role." if status in (200, 403) else ""
            raise Denied(f"The tenant refused to read {path}: {answer.words()}{hint}", status)

        return self._persist(read)

    def _persist(self, step: Callable[[], _T]) -> _T:
        through_short_faults = Retrying(
            retry=retry_if_exception(lambda error: type(error) is Silent),
            stop=stop_after_attempt(3),
            wait=wait_random_exponential(self._retry_seconds / 5, max=1),
            reraise=True,
        )
        for outages in count():
            began = time.monotonic()
            try:
                return through_short_faults(step)
            except Oversized as error:
                raise Denied(str(error)) from None
            except Paused as error:
                pause = error
            except Silent as error:
                seconds = self._retry_seconds * min(2 ** min(outages, 5), 20)
                pause = Paused(seconds, str(error), limited=False)
                if self._wire.answered_at < began:  # else the trouble is this call's alone
                    self._wire.gate.pause(seconds, str(error), limited=False)
            self._patience.sit_out(pause)
        raise AssertionError

    def _grant(self, stale: Grant | None = None) -> Grant:
        try:
            grant = self._wire.grant(self._turn, stale=stale)
        except Silent as error:
            error.sent = False  # whatever needed the token
            raise
        if not self.link.is_among(grant.entities):
            raise Denied(
                f"These credentials are of another tenant than the one that entity "
                f"{quoted(self.link.entity)} mirrors. Use its own, or connect another entity."
            )
        return grant

    def _call(
        self,
        method: str,
        path: str,
        headers: dict[str, str],
        about_to_send: Callable[[], None] | None = None,
        **request: Any,
    ) -> Answer:
        grant, place = None, _FIRST if about_to_send else self._turn.place
        for _ in range(2):
            grant = self._grant(stale=grant)
            signed = self._headers | headers | {"Authorization": f"Bearer {grant.token}"}
            with self._wire.gate.slot(place, self._turn.check):
                if about_to_send:
                    about_to_send()
                answer = self._wire.exchange(method, path, self._turn, headers=signed, **request)
            if answer.status != 401:
                return answer
        raise Denied("The tenant refused a new token too. Check that the API user is active.")


def id_lists(ids: Sequence[str]) -> Iterator[list[str]]:
    """As many as one filter takes. An ID that could pass for a list's syntax goes alone."""
    plain = [each for each in ids if _is_plain(each)]
    for start in range(0, len(plain), MAX_LISTED_IDS):
        yield plain[start : start + MAX_LISTED_IDS]
    yield from ([each] for each in ids if not _is_plain(each))


def any_of(field: str, ids: Sequence[str]) -> tuple[str, str]:
    return "filter[]", f"{field}.IN:[{','.join(ids)}]" if ids[1:] else f"{field}.EQ:{ids[0]}"


def since(field: str, moment: datetime) -> tuple[str, str]:
    return "filter[]", f"{field}.GE:{moment.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"


def _is_plain(zuora_id: str) -> bool:
    return re.fullmatch(r"[A-Za-z0-9_.-]+", zuora_id) is not None


def _period(period: Document) -> Period:
    days = period.get("startDate"), period.get("endDate")
    try:
        start, end = (None if each is None else date.fromisoformat(each[:10]) for each in days)
        if not (start and end) or start <= end:
            return start, end
    except (ValueError, TypeError):
        pass
    raise Denied(f"The dates of accounting period {quoted(period.get('name'))} cannot be read.")


def _reply(answer: Answer) -> Reply:
    status, body, words = answer.status, answer.body or {}, answer.words()
    results = {
        str(each.get("fundId")): (word == "success", one_line(str(each.get("message") or "")))
        for each in objects(body.get("fundIds"))
        if (word := str(each.get("status")).lower()) in ("success", "failed")
    }
    undone = body.get("success") is False and not any(done for done, _ in results.values())
    if status == 200 and undone:
        return Reply(Said.CHANGED, words)
    if status == 409 and answer.has_code("50") and not results:
        return Reply(Said.LOCKED, words)
    if status in (200, 409) and results:
        return Reply(Said.RESULTS, "", results)
    if status == 409:
        return Reply(Said.RUNNING, words)
    if status in (408, 502, 503, 504):
        return Reply(Said.DOWN, words)
    return Reply(Said.REFUSED if 300 <= status < 500 else Said.UNKNOWN, words)
