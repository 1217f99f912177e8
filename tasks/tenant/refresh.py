"""Taking a fresh read into the mirror, also after a restore.

A restored ledger has no record of the calls that came after its backup, and would take their
depletions for usage. So until its next sync, an emptied fund's transactions are searched for one
by our user. Such a fund is put in doubt, and the next process that takes it reads back and books.
"""

from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection

from models.fund_row import FundRow
from tasks.tenant import intents, mirror, proof
from tasks.tenant.client import id_lists
from tasks.tenant.funds import Rows
from tasks.tenant.intents import Seen
from tasks.tenant.lane import Lane
from tasks.tenant.proof import Movement
from tasks.tenant.transactions import movements


class Refresh(NamedTuple):
    lane: Lane
    rows: Rows  # a fund in `lost` is as it was before that
    lost: dict[str, Movement]  # our depletions that the ledger does not know of
    user: str | None = None

    def write(self, connection: Connection, *, count_unchanged: bool = False) -> None:
        lane, batch = self.lane, self.lane.batch
        mirror.update(connection, lane, self.rows, count_unchanged=count_unchanged)
        if not self.lost:
            return
        stored = mirror.in_reach(batch, mirror.stored_funds(connection, lane.entity, [*self.lost]))
        seen = [
            Seen(id, fund.key, fund.balance, self.lost[id].created_at)
            for id, fund in stored.items()
            if fund.balance and not fund.doubts
        ]
        if seen:
            read_at = min(each.changed_at for each in seen)
            call_key = intents.open_call(connection, batch.key, seen, self.user, read_at)
            intents.count_send(connection, call_key, 1)
            intents.close_call(connection, call_key)


def refresh(lane: Lane, rows: Rows) -> Refresh:
    """It may call the tenant, so it comes before the transaction that writes."""
    client = lane.client
    if not client.link.restored:
        return Refresh(lane, rows, {})
    empty = {id: row for id, row in rows.items() if isinstance(row, FundRow) and not row.balance}
    with lane.runtime.engine.connect() as connection:
        stored = mirror.stored_funds(connection, lane.entity, list(empty))
    emptied: dict[str, datetime] = {
        id: row.updated_at or client.link.synced_through or client.now()
        for id, row in empty.items()
        if id not in stored or (stored[id].balance and not stored[id].doubts)
    }
    user = client.grant().user
    lost: dict[str, Movement] = {}
    for ids in id_lists(list(emptied)):
        found: dict[str, list[Movement]] = {id: [] for id in ids}
        for page in movements(client, ids, min(emptied[id] for id in ids)):
            for id, each in page:
                booked_through = stored[id].depleted_at if id in stored else None
                if booked_through is None or each.created_at > booked_through:
                    found[id].append(each)
        lost |= {id: ours for id in ids if (ours := proof.signed_by(user, found[id]))}
    before = {id: empty[id]._replace(balance=-each.amount) for id, each in lost.items()}
    return Refresh(lane, rows | before, lost, user)
