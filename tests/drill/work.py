"""What goes on while faults strike: imports, partial depletions and closes, beside the usual mix.

Small requests go through the API. Large ones go to the database, as the command line's do.
"""

import queue
import time
from dataclasses import replace
from datetime import date, timedelta
from functools import partial

import httpx
from tenacity import Retrying, retry_if_exception_type, stop_after_delay, wait_fixed

from models.defaults import DEFAULT_ENTITY
from tasks.access.clients import create_client
from tasks.books.close import close_period
from tasks.books.closes import list_closes
from tasks.books.rollforward import roll_forward
from tests.chaos.clients import Clients, lasting_funds, patiently
from tests.chaos.job import QUANTITY, seeded_funds
from tests.drill.deployment import API_URL
from tests.harness import ADMIN

PATIENCE_SECONDS = 180
# A close reads the whole ledger, and an import waits for it. Each fault makes them begin again.
_LONG_PATIENCE_SECONDS = 900
_REGULAR_FUNDS = 1_200
_FILE_FUNDS, _POSTED_FUNDS, _REQUEST_FUNDS = 4_000, 200, 100
_LANES = 3  # while one imports, the others' funds are being depleted
_FIRST_CLOSE = date(2026, 1, 31)  # the day on which the depletions are dated


def until(condition, what):
    """Seldom enough to leave the processors to the servers."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.2)


class _TryAgain(Exception):
    pass


class Work(Clients):
    """The regular funds are used again and again. Each of the others is depleted once."""

    caller = replace(ADMIN, entity=DEFAULT_ENTITY)
    pause_seconds = 0.3

    def __init__(self, site, funds):
        super().__init__(site, lasting_funds(_REGULAR_FUNDS))
        self.others = seeded_funds(funds)[_REGULAR_FUNDS:]
        self.released = 0
        self.through, self.imports, self.closes, self.answered = [], [], [], []
        self._lots, self._closes_due = queue.Queue(), queue.Queue()
        site.load(*self.funds, caller=self.caller)
        self._credentials = create_client(site.runtime, "billing")
        self._http = httpx.Client(
            base_url=API_URL, timeout=httpx.Timeout(8, connect=1), trust_env=False
        )

    def sign_in(self):
        """Once, so a failover must not lose the token either."""
        form = dict(zip(("client_id", "client_secret"), self._credentials, strict=True))
        token = self._post("/oauth/token", data=form | {"grant_type": "client_credentials"})
        self._http.headers["Authorization"] = f"Bearer {token['access_token']}"

    def loops(self):
        return [self.draw, self.correct, self.request, self.close, *[self.bulk] * _LANES]

    def release(self, share):
        """Let the other funds in, up to this share of them."""
        lot = self.others[self.released : round(len(self.others) * share)]
        self.released += len(lot)
        posted = min(_POSTED_FUNDS, len(lot) // 2)
        for start in range(posted, len(lot), _FILE_FUNDS):
            self._lots.put((self._by_file, lot[start : start + _FILE_FUNDS]))
        if posted:
            self._lots.put((self._by_api, lot[:posted]))

    def backlog(self):
        return self.released - sum(self.through)

    def ask_for_a_close(self):
        """Once the last has got through, which a large one may do only in a lull."""
        while self._closes_due.unfinished_tasks:
            time.sleep(0.2)
        self._closes_due.put(None)

    def is_done(self):
        return not self._lots.unfinished_tasks + self._closes_due.unfinished_tasks

    def finished(self, process_id):
        until(lambda: patiently(self.site.process, process_id).finished, f"process {process_id}")
        return patiently(self.site.results, process_id)

    def request(self, rng):
        while not self.stopping.wait(self.pause_seconds):
            asked = time.time()
            process_id = self._deplete_by_api([each.id for each in rng.sample(self.funds, 10)])
            self.answered.append((asked, process_id))

    def bulk(self, _):
        for send, funds in self._taken(self._lots):
            for process_id in send(funds):
                codes = {result.code for result in self.finished(process_id)}
                assert codes == {"DEPLETED"}, f"process {process_id} has {codes}"
            self.through.append(len(funds))

    def close(self, _):
        """A day at a time, and always the one to which the depletions are being posted."""
        for _ in self._taken(self._closes_due):
            day = _FIRST_CLOSE + timedelta(len(self.closes))
            close = partial(close_period, self.site.runtime, self.keyed(), day, force=True)
            self.closes += patiently(close, seconds=_LONG_PATIENCE_SECONDS)

    def assert_closes_stand(self):
        """Each happened once, and its period still adds up to the totals that it gave then."""
        runtime = self.site.runtime
        assert list_closes(runtime, self.caller)[::-1] == self.closes, "the closes have changed"
        last = self.closes[-1]
        now = roll_forward(runtime, self.caller, date.min, last.through)
        assert {row.currency: row.closing for row in now} == {
            row.currency: row.closing for row in last.totals
        }, "a closed period's figures have moved"

    def _taken(self, tasks):
        while not self.stopping.is_set():
            try:
                yield tasks.get(timeout=0.2)
            except queue.Empty:
                continue
            tasks.task_done()

    def _by_file(self, funds):
        # With no key, a repeat after a lost reply finds the funds there.
        summary = patiently(
            self.site.load, *funds, caller=self.caller, seconds=_LONG_PATIENCE_SECONDS
        )
        assert len(funds) in (summary.created, summary.unchanged), summary
        self.imports.append(summary.import_id)
        return [self.deplete([each.id for each in funds])]

    def _by_api(self, funds):
        rows = [
            {
                "id": each.id,
                "accountId": each.account_id,
                "currency": each.currency,
                "fundedBalance": str(each.funded),
                "balance": str(each.balance),
                "fundingPrice": str(each.price),
                "startDate": str(each.start_date),
                "endDate": str(each.end_date),
            }
            for each in funds
        ]
        reply = self._post("/v1/prepaid-balance-funds", json={"funds": rows})
        assert reply["created"] == len(funds), reply
        self.imports.append(reply["importId"])
        ids = [each.id for each in funds]
        starts = range(0, len(ids), _REQUEST_FUNDS)
        return [self._deplete_by_api(ids[start : start + _REQUEST_FUNDS]) for start in starts]

    def _deplete_by_api(self, ids):
        body = {"depleteOptions": [{"fundId": id, "depleteQuantity": QUANTITY} for id in ids]}
        process_id = self._post("/v1/prepaid-balance-funds/deplete", json=body)["processId"]
        self.started[process_id] = ids
        return process_id

    def _post(self, path, **body):
        """After a 503 or a lost reply, the same request with the same key."""
        headers = {"Idempotency-Key": self.keyed().idempotency_key, "Prefer": "wait=1"}

        def attempt():
            reply = self._http.post(path, headers=headers, **body)
            if reply.status_code == 503:
                raise _TryAgain(reply.text)
            assert reply.is_success, f"{path}: {reply.status_code} {reply.text}"
            return reply.json()

        return Retrying(
            retry=retry_if_exception_type((_TryAgain, httpx.TransportError)),
            wait=wait_fixed(0.3),
            stop=stop_after_delay(PATIENCE_SECONDS),
            reraise=True,
        )(attempt)
