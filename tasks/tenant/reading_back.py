"""Reading back what the tenant did to the funds of a call, and the endings that follow."""

from collections.abc import Sequence

from sqlalchemy import text

from models.fund_row import FundRow
from models.outcome import Outcome
from tasks.core.database import array
from tasks.tenant import proof
from tasks.tenant.booking import Ending, unconfirmed
from tasks.tenant.client import id_lists
from tasks.tenant.deciding import GONE
from tasks.tenant.funds import Reader
from tasks.tenant.intents import Intent
from tasks.tenant.lane import Lane
from tasks.tenant.mirror import intact
from tasks.tenant.proof import Movement
from tasks.tenant.transactions import movements

_EMPTIED = Outcome(
    "ZERO_BALANCE", "Usage, a rollover or someone else emptied the fund in the tenant before us."
)
_NOT_SHOWN_OURS = Outcome(
    "ZERO_BALANCE",
    "The fund is empty in the tenant, and nothing shows that our call did it. It counts as used.",
)
_LIKE_OURS = (
    "The fund object is depleted. The tenant names nobody, but its transaction is like ours."
)

_BOOKED = text(
    "SELECT fund_key, id FROM tenant_depletion WHERE fund_key = ANY(CAST(:keys AS bigint[]))"
)


class ReadBack:
    """The transactions are read first. A fund that looks emptier than they say is read again."""

    def __init__(self, lane: Lane, asked: Sequence[Intent]) -> None:
        self._lane = lane
        doubted = {each.fund_id: each for each in asked if each.doubts}
        with lane.runtime.engine.connect() as connection:
            self._stamp = lane.link(connection).stamp
            keys = array([each.fund_key for each in doubted.values()])
            self._booked = {tuple(row) for row in connection.execute(_BOOKED, {"keys": keys})}
        self._movements: dict[str, dict[str, Movement]] = {each.fund_id: {} for each in asked}
        for some in id_lists(list(doubted)):
            self._read_transactions({id: doubted[id] for id in some})
        ours = {id: found for id, each in doubted.items() if (found := self._ours(each))}
        # Nothing more is needed of a fund that gave what we had read, or whose read is lagging.
        unclear = [
            each.fund_id
            for each in asked
            if ((found := ours.get(each.fund_id)) is None and each.said != "success")
            or (found is not None and -found.amount != each.balance)
        ]
        self._rows = Reader(lane.runtime, lane.client).by_id(unclear)
        self.proved = {id: Ending(None, found, self._rows.get(id)) for id, found in ours.items()}

    def is_untouched(self, intent: Intent) -> bool:
        """No reply has said anything of the fund, and it still has a balance."""
        return intent.said is None and intact(self._rows.get(intent.fund_id))

    def ending(self, intent: Intent, *, patient: bool) -> Ending | None:
        """For an unproved fund whose call is closed. None is to go on."""
        row = self._rows.get(intent.fund_id)
        refused = Outcome("REFUSED", intent.message)
        if not intent.doubts:
            emptied = isinstance(row, FundRow) and not row.balance
            return Ending(
                GONE if row is None else _EMPTIED if emptied else refused, None, row, True
            )
        if intent.said != "success" and not intact(row):
            if ending := self._of_emptied(intent):
                return ending
        elif intent.said is None:
            return None
        elif intent.said != "success" and intent.adopted:
            return Ending(refused, doubted=True)
        return None if patient else unconfirmed(refused if intent.said != "success" else None)

    def _of_emptied(self, intent: Intent) -> Ending | None:
        row, found = self._rows[intent.fund_id], list(self._movements[intent.fund_id].values())
        # Only a person's re-queue settles what the evidence leaves open.
        settling = intent.adopted and self._lane.batch.kind == "requeue"
        if row is None and settling:
            return Ending(GONE, None, None, True)
        if not proof.explain_emptiness(intent, found, loosely=settling):
            return None
        if intent.said == "failed" or not proof.could_be_ours(found, self._stamp):
            return Ending(_EMPTIED, None, row, True)
        if not settling:
            return unconfirmed(Outcome("REFUSED", "It is empty now, and may be another's doing."))
        if likely := proof.likely_ours(found, self._stamp):
            return Ending(Outcome("DEPLETED", _LIKE_OURS), likely, row)
        return Ending(_NOT_SHOWN_OURS, None, row, True)

    def _ours(self, intent: Intent) -> Movement | None:
        found = list(self._movements[intent.fund_id].values())
        return proof.our_depletion(intent, found, self._stamp)

    def _read_transactions(self, funds: dict[str, Intent]) -> None:
        start = min(each.read_at for each in funds.values())
        for page in movements(self._lane.client, list(funds), start):
            for id, found in page:
                intent = funds[id]
                is_booked = (intent.fund_key, found.id) in self._booked
                if found.created_at >= intent.changed_at and not is_booked:
                    self._movements[id][found.id] = found
            proofs = ((each, self._ours(each)) for each in funds.values())
            if all(ours and -ours.amount == each.balance for each, ours in proofs):
                return  # a full page is followed by another, even if that is empty
