"""The stand-in's deplete call: idempotency keys, and every reply that Zuora may give."""

import json
import threading
from copy import copy
from datetime import timedelta
from typing import NamedTuple

from tests.tenant.books import API_USER, SYSTEM

_KEY_LIFE = timedelta(hours=24)


class Reply(NamedTuple):
    status: int  # 0 cuts the connection
    body: object
    headers: tuple = ()


def refusal(status, code, message, *headers):
    return Reply(
        status, {"success": False, "reasons": [{"code": code, "message": message}]}, headers
    )


# Nothing is done, and the reply is kept under the key.
_KEPT = {
    **{str(s): refusal(s, "58730020", "Anfrage abgelehnt.") for s in (400, 403, 404, 422)},
    "lock": refusal(409, 58730050, "Gesperrt."),
    "lock as text": refusal(409, "58730050", "Gesperrt."),
    "changed": refusal(200, 58730030, "Ein Guthaben wurde geändert."),
    "500": refusal(500, "58730060", "Interner Fehler."),
}
# The call never gets past the gateway.
_TURNED_AWAY = {
    "429": refusal(429, 58730070, "Zu viele Anfragen.", ("Retry-After", "1")),
    "429 with reset": refusal(429, 58730070, "Zu viele Anfragen.", ("ratelimit-reset", "1")),
    "401": Reply(401, {"message": "Authentication error"}),
    "503": Reply(503, b"<html>Service Unavailable</html>"),
    "cut": Reply(0, None),
}
# The work is done, and the caller hears this instead. Only the 500 is kept under the key.
_LOST = {
    "500 after commit": _KEPT["500"],
    "cut after commit": Reply(0, None),
    "html after commit": Reply(200, b"<html>Please wait</html>"),
}
# The gateway gives up first. `commits_late` says whether the work is then done all the same.
_ABANDONED = {"504": Reply(504, b"Gateway Timeout"), "silence": Reply(0, None)}
REPLIES = (*_KEPT, *_TURNED_AWAY, *_LOST, *_ABANDONED)
_RUNNING = refusal(409, 58730030, "Die Anfrage läuft noch.")


class Depleting:
    """Part of `StandIn`."""

    def deplete(self, key, body):
        ids = json.loads(body).get("fundIds")
        if not key or set(json.loads(body)) != {"fundIds"} or not 0 < len(ids) <= 100:
            return self.violation("A deplete call needs a key and 1 to 100 fundIds, and no more")
        with self.lock:
            self.sent.append((key, ids))
            if key in self.keys and self.now() - self.keys[key][0] < _KEY_LIFE:
                return self._replay(key, body)
            if len({self.funds[id].kind for id in ids if id in self.funds}) > 1:
                return self.violation("Funds of both kinds in one call")
            fault = self.replies.popleft() if self.replies else self.reply_for.pop(ids[0], None)
            if fault in _TURNED_AWAY:
                return _TURNED_AWAY[fault]
            self.keys[key] = self.now(), body, None
        self.before_deplete(ids)
        if fault in _ABANDONED:
            threading.Timer(self.late_seconds, self._end_late, (key, ids)).start()
            if fault == "silence":
                self.closing.wait(self.late_seconds)
            return _ABANDONED[fault]
        reply = _KEPT.get(fault) or self._apply(ids)
        self._keep(key, _LOST[fault] if fault == "500 after commit" else reply)
        self.after_deplete(ids)
        return _LOST.get(fault, reply)

    def _replay(self, key, body):
        _, first_body, reply = self.keys[key]
        if body != first_body:
            return self.violation("A key came back with another body")
        if reply and self.replays_as_409 and "fundIds" in reply.body:
            return reply._replace(status=409)
        return reply or _RUNNING

    def _end_late(self, key, ids):
        self._keep(key, self._apply(ids) if self.commits_late else _KEPT["500"])

    def _keep(self, key, reply):
        with self.lock:
            self.keys[key] = *self.keys[key][:2], reply

    def _apply(self, ids):
        with self.lock:
            results = [self._deplete_one(id) for id in reversed(ids)]
        return Reply(200, {"fundIds": results} | ({"success": True} if self.says_success else {}))

    def _deplete_one(self, id):
        fund = self.funds.get(id)
        if not fund or fund.deleted or fund.balance <= 0 or id in self.failing:
            return {"fundId": id, "status": "failed", "message": "Nicht möglich."}
        before = copy(fund)
        self.take(id, None, "CHARGE", "Verfall", API_USER if self.names_our_user else SYSTEM, True)
        self.note_lag(before, self.transactions[id][-1])
        on = self.transactions[id][-1].on.isoformat()
        return {"fundId": id, "status": "success", "message": "Erledigt.", "depleteDate": on}
