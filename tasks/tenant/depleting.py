"""Depleting one batch in the tenant: read, commit the intent, call, read back, and book.

It goes round until every fund has an ending. Only the intents outlast a crash, and the next
worker works out the rest from them.
"""

import random
from collections import Counter
from collections.abc import Iterable
from datetime import timedelta

from sqlalchemy import Connection, text

from models.outcome import Outcome
from tasks.processes.batch import MAX_ATTEMPTS
from tasks.tenant import intents, mirror
from tasks.tenant.booking import Ending, book, fund_ids, unconfirmed
from tasks.tenant.client import Reply, Said
from tasks.tenant.deciding import decide_funds, pack_calls
from tasks.tenant.funds import Reader, Rows
from tasks.tenant.intents import LONGEST_LAG_SECONDS, Intent
from tasks.tenant.lane import Cancelled, Lane
from tasks.tenant.reading_back import ReadBack
from tasks.tenant.refresh import refresh
from tasks.tenant.wire import Denied

_KEY_LIFE = timedelta(hours=23)  # Zuora keeps a key for 24
_SENDS_PER_KEY = 3
_MAX_SILENT_KEYS = 4
_MAX_READS = 3
# How long to wait for a read that lags, in leases. Pauses and outages do not count.
_PATIENCE_LEASES = 4

_SILENT = Outcome("REFUSED", "Every call ended in an error, and the fund still has its balance.")

_MAY_SEND = text("""
    SELECT tenant_writes AND (:repeat OR NOT EXISTS (
        SELECT FROM tenant_intent i WHERE call_key = :key
            AND (SELECT hold_reason IS NOT NULL FROM fund WHERE key = i.fund_key)))
    FROM entity WHERE id = :entity
""")


class _Reconsider(Exception):
    """A hold, a cancel or the end of writes came between the intent and the call."""


class Depletion:
    def __init__(self, lane: Lane) -> None:
        self._lane, self._batch, self._runtime = lane, lane.batch, lane.runtime
        with self._runtime.engine.connect() as connection:
            self._ids = fund_ids(connection, self._batch)
            self._intents = intents.of_batch(connection, self._batch.key)
        self._ended: dict[str, Ending] = {}
        self._replies: dict[str, Said] = {}  # the last under each key
        self._turned_away: Counter[str] = Counter()  # by key
        # The rest is by fund.
        self._cleared: set[str] = set()  # in doubt, but read back as untouched
        self._refusals: Counter[str] = Counter()
        self._silent_keys: Counter[str] = Counter()
        self._largest_call: dict[str, int] = {}
        self._waited: dict[str, float] = {}

    def run(self) -> None:
        rounds = 0
        while self._open_ids():
            try:
                self._round()
                if self._open_ids():
                    self._rest(rounds := rounds + 1)
            except Cancelled:
                pass
            except Denied as error:
                self._end_all(Outcome("REFUSED", str(error)))
        book(self._lane, self._ids, self._ended)

    def give_up(self) -> None:
        self._end_all(Outcome("INTERNAL_ERROR"))
        book(self._lane, self._ids, self._ended)

    def _open_ids(self) -> list[str]:
        return [each for each in self._ids if each not in self._ended]

    def _round(self) -> None:
        self._lane.accept_cancel()
        if self._lane.cancelled:
            for each in self._open_ids():
                if not (each in self._intents and self._intents[each].doubts):
                    self._cancel(each)
        unsent = [
            id
            for id in self._open_ids()
            if id not in self._intents or id in self._cleared or self._intents[id].open
        ]
        if unsent:
            self._plan(self._read_afresh(unsent))
            for members in self._calls():
                # After a pause the funds are read again, unless that keeps using up the limit.
                if not self._send(members) and self._turned_away[members[0].call_key] > 2:
                    self._lane.client.wait_for_turn()
                    self._send(members)
        # After a reply that says nothing, the same key is tried before anything is read.
        asked = [i for i in self._live() if not i.open or i.sends > 1]
        if asked := [each for each in asked if each.fund_id not in self._cleared]:
            self._read_back(asked)

    def _read_afresh(self, ids: list[str]) -> Rows:
        """What was read before a pause is stale. Only if pauses never stop must it do."""
        for _ in range(_MAX_READS):
            pauses = self._lane.pauses
            self._lane.read_periods()
            rows = Reader(self._runtime, self._lane.client).by_id(ids)
            if pauses == self._lane.pauses:
                break
        return rows

    def _plan(self, rows: Rows) -> None:
        client = self._lane.client
        fresh = refresh(self._lane, rows)
        user, now = client.grant().user, client.now()
        with self._lane.writing() as connection:
            link = self._lane.link(connection)
            fresh.write(connection)
            verdicts = decide_funds(connection, self._lane, link, rows)
            self._reload(connection)
            for members in self._calls():
                first = members[0]
                age = max(timedelta(seconds=first.age_seconds), now - first.tenant_time)
                # A repeat only has to do no harm. A fund that is empty by now can come to none.
                repeat = first.sends and link.writes
                fit = all(
                    id in rows and (verdicts[id].seen or (repeat and not mirror.intact(rows[id])))
                    for id in (each.fund_id for each in members)
                )
                if not fit or age > _KEY_LIFE or (self._lane.cancelled and not first.sends):
                    self._close(connection, members)
            wanted = []
            for id, (outcome, seen, kind) in verdicts.items():
                intent = self._intents.get(id)
                if intent and (id not in self._cleared or not mirror.intact(rows[id])):
                    self._cleared.discard(id)
                elif self._lane.cancelled:
                    self._cancel(id)
                elif seen:
                    wanted.append((seen, kind, self._largest_call.get(id)))
                else:
                    self._end(id, outcome)
            for funds in pack_calls(wanted):
                intents.open_call(connection, self._batch.key, funds, user, now)
                self._cleared -= {each.fund_id for each in funds}
            self._reload(connection)

    def _send(self, members: list[Intent]) -> bool:
        """False if the tenant did not take the call."""
        call, counted = members[0], False

        def about_to_send() -> None:
            nonlocal counted
            values = {"entity": self._lane.entity, "key": call.call_key, "repeat": call.sends > 0}
            with self._lane.writing(ledger=False) as connection:
                cancelled = self._lane.cancelled and not call.sends
                if cancelled or not connection.scalar(_MAY_SEND, values):
                    raise _Reconsider
                if not counted:
                    intents.count_send(connection, call.call_key, 1)
            counted = True

        with self._runtime.engine.connect() as connection:
            body = intents.body_of(connection, call.call_key)
        try:
            reply = self._lane.client.deplete(call.call_key, body, about_to_send)
        except (_Reconsider, Cancelled):
            reply = Reply(Said.NOTHING)
        with self._lane.writing(ledger=False) as connection:
            if reply.said is Said.NOTHING:
                self._turned_away[call.call_key] += 1
                intents.count_send(connection, call.call_key, -counted)
            else:
                self._replies[call.call_key] = reply.said
                self._reload(connection)
                self._note(connection, [self._intents[m.fund_id] for m in members], reply, counted)
            self._reload(connection)
        return reply.said is not Said.NOTHING

    def _note(
        self, connection: Connection, members: list[Intent], reply: Reply, counted: bool
    ) -> None:
        if reply.said is Said.RESULTS:
            intents.close_call(connection, members[0].call_key, _answered(members, reply))
        elif reply.said in (Said.REFUSED, Said.LOCKED, Said.CHANGED):
            # That is of this send. An earlier one under the same key stays in doubt.
            refused = [
                m._replace(doubts=m.doubts - counted, message=reply.message) for m in members
            ]
            self._close(connection, refused)
            for each in refused:
                id = each.fund_id
                self._refusals[id] += 1
                if reply.said is Said.CHANGED and self._refusals[id] > 1:
                    self._largest_call[id] = (len(members) + 1) // 2
                if reply.said is Said.REFUSED:
                    self._refusals[id] = MAX_ATTEMPTS
                if self._refusals[id] >= MAX_ATTEMPTS and not each.doubts:
                    self._end(id, Outcome("REFUSED", reply.message))

    def _read_back(self, asked: list[Intent]) -> None:
        found = ReadBack(self._lane, asked)
        self._ended |= found.proved
        lease = self._runtime.lease_seconds
        for members in self._calls():
            call, last = members[0], self._replies.get(members[0].call_key)
            running = last is Said.RUNNING and call.age_seconds < LONGEST_LAG_SECONDS
            spent = call.sends >= _SENDS_PER_KEY and call.age_seconds >= lease and not running
            if spent or any(each.fund_id in found.proved for each in members):
                self._silent_keys.update(m.fund_id for m in members if last is not Said.DOWN)
                with self._lane.writing(ledger=False) as connection:
                    self._close(connection, members)
        for id in [each.fund_id for each in asked if each.fund_id not in self._ended]:
            if (intent := self._intents[id]).open:
                continue
            patient = self._waited.setdefault(id, 0) < _PATIENCE_LEASES * lease
            if ending := found.ending(intent, patient=patient):
                self._ended[id] = ending
            elif found.is_untouched(intent) and intent.age_seconds >= lease:
                del self._waited[id]
                self._cleared.add(id)
                if self._silent_keys[id] >= _MAX_SILENT_KEYS:
                    self._ended[id] = unconfirmed(_SILENT)
                elif self._refusals[id] >= MAX_ATTEMPTS:
                    self._end(id, Outcome("REFUSED", intent.message))

    def _rest(self, rounds: int) -> None:
        runtime = self._runtime
        seconds = runtime.retry_seconds * min(2 ** min(rounds - 1, 5), 20)
        seconds = min(seconds, runtime.lease_seconds / 3) * random.uniform(0.5, 1)
        self._lane.wait(seconds)
        for id in self._waited:
            self._waited[id] += seconds
        with runtime.engine.connect() as connection:
            self._reload(connection)  # for the calls' ages

    def _live(self) -> list[Intent]:
        return [each for id, each in self._intents.items() if id not in self._ended]

    def _calls(self) -> list[list[Intent]]:
        """The funds of each call that is open."""
        calls: dict[str, list[Intent]] = {}
        for intent in self._intents.values():
            if intent.open:
                calls.setdefault(intent.call_key, []).append(intent)
        return [each for each in calls.values() if any(m.fund_id not in self._ended for m in each)]

    def _close(self, connection: Connection, members: list[Intent]) -> None:
        intents.close_call(connection, members[0].call_key, members)
        intents.drop(connection, [each.fund_key for each in members if not each.doubts])
        self._reload(connection)

    def _reload(self, connection: Connection) -> None:
        self._intents = intents.of_batch(connection, self._batch.key)

    def _cancel(self, id: str) -> None:
        if not (id in self._intents and self._intents[id].said):
            self._end(id, Outcome("CANCELLED"))

    def _end(self, id: str, outcome: Outcome | None) -> None:
        """While a call of this process may have depleted the fund, no other outcome is true."""
        intent = self._intents.get(id)
        if intent and intent.doubts:
            settled = intent.adopted and id in self._cleared
            self._ended[id] = Ending(outcome, doubted=True) if settled else unconfirmed(outcome)
        else:
            self._ended[id] = Ending(outcome)

    def _end_all(self, outcome: Outcome) -> None:
        for id in self._open_ids():
            self._end(id, outcome)


def _answered(members: Iterable[Intent], reply: Reply) -> list[Intent]:
    """A fund that the reply leaves out stays in doubt."""
    # A repeat that fails every fund looks just like one whose key the tenant has forgotten.
    some_succeeded = any(done for done, _ in reply.results.values())
    notes = []
    for each in members:
        done, message = reply.results.get(each.fund_id, (None, None))
        if done is None:
            continue
        said = "success" if done else "failed" if each.doubts == each.sends else "failed again"
        doubts = each.doubts - (0 if done else each.sends if some_succeeded else 1)
        notes.append(each._replace(said=said, doubts=doubts, message=message or None))
    return notes
