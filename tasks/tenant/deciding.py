"""Which funds of a batch may be sent, by the same rules as a local one, and in which calls."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sqlalchemy import Connection

from models.dates import DAY
from models.fund_row import FundRow, RowError
from models.money import rounding_rules
from models.outcome import Outcome, Terms, decide_depletion
from tasks.actions.deplete import hide_foreign_processes
from tasks.ledger.posting import read_funds
from tasks.processes.submit import MAX_BATCH_FUNDS
from tasks.tenant import intents, mirror
from tasks.tenant.client import OVERLAP
from tasks.tenant.funds import Rows
from tasks.tenant.intents import Seen
from tasks.tenant.lane import Lane
from tasks.tenant.link import Link

GONE = Outcome("NOT_FOUND", "The tenant has no fund with this ID.")
_WRITES_OFF = Outcome(
    "CANCELLED", "Writes to the tenant were turned off before this fund was sent."
)
_NOT_WHOLE = Outcome(
    "REFUSED", "A mirror's funds can only be depleted, in full, on their last day."
)


class Verdict(NamedTuple):
    """With neither, the fund is another process's for now."""

    outcome: Outcome | None = None
    seen: Seen | None = None  # if it may be sent
    kind: str | None = None


def decide_funds(connection: Connection, lane: Lane, link: Link, rows: Rows) -> dict[str, Verdict]:
    """On the mirror, which has just been brought to `rows`. It adopts the intents left on them."""
    batch, now = lane.batch, lane.client.now()
    stored = mirror.in_reach(batch, mirror.stored_funds(connection, link.entity, list(rows)))
    keys = [each.key for each in stored.values()]
    intents.adopt(connection, batch.key, keys)
    own, funds = intents.of_batch(connection, batch.key), read_funds(connection, keys)
    hide_foreign_processes(connection, batch, funds)
    rules = rounding_rules(batch.rounding)
    terms = (*(batch.quantities or ()), *(batch.amounts or ()), *(batch.dates or ()))
    whole = batch.action in ("deplete", "expire") and all(each is None for each in terms)

    def verdict(id: str, row: FundRow | RowError | None) -> Verdict:
        if row is None or (id not in stored and (batch.orgs or isinstance(row, FundRow))):
            return Verdict(GONE)
        if id in stored and stored[id].doubts is not None and id not in own:
            return Verdict()
        if isinstance(row, RowError):
            message = f"The fund cannot be read from the tenant: {mirror.unreadable(row)}."
            return Verdict(Outcome("ON_HOLD" if id in stored else "NOT_DEPLETABLE", message))
        fund = funds[stored[id].key]
        closed = link.has_closed(fund.end_date - DAY)
        passed = batch.overrides or ()
        outcome = decide_depletion(fund, Terms(), rules, batch.through, batch.today, passed, closed)
        if outcome.code != "DEPLETED":
            return Verdict(outcome)
        if not (whole and link.writes):
            return Verdict(_WRITES_OFF if whole else _NOT_WHOLE)
        changed_at = min(row.updated_at or now - OVERLAP, now.replace(microsecond=0))
        return Verdict(None, Seen(id, fund.key, fund.balance, changed_at), row.kind)

    return {id: verdict(id, row) for id, row in rows.items()}


def pack_calls(wanted: Sequence[tuple[Seen, str | None, int | None]]) -> Iterator[list[Seen]]:
    """Each fund comes with its kind and any limit on its call. One of unknown kind goes alone."""
    groups: dict[tuple[str | None, int], list[Seen]] = {}
    for seen, kind, most in wanted:
        groups.setdefault((kind, (most or MAX_BATCH_FUNDS) if kind else 1), []).append(seen)
    for (_, most), funds in groups.items():
        for start in range(0, len(funds), most):
            yield funds[start : start + most]
