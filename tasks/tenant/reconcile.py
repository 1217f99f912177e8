"""Comparing every fund of a mirror with the tenant, in flat memory and changing nothing."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from models.fund_row import HEADERS, FundRow, RowError
from models.money import plain
from tasks.core.caller import Caller
from tasks.core.database import AnyRow
from tasks.core.runtime import Runtime
from tasks.tenant import mirror
from tasks.tenant.client import BY_ID, FUNDS, AtHand, Client
from tasks.tenant.funds import Reader, Rows
from tasks.tenant.link import link_for

MAX_LISTED_DIFFERENCES = 1_000
_PATIENCE_SECONDS = 300  # for each page


class Difference(NamedTuple):
    fund_id: str
    cause: str  # differs, inDoubt, onlyInTenant, onlyHere or unreadable
    message: str
    field: str | None = None
    here: object = None
    tenant: object = None


@dataclass
class Reconciliation:
    entity: str
    compared: int = 0
    differing: int = 0  # funds
    differences: list[Difference] = field(default_factory=list)  # the first ones


def reconcile(
    runtime: Runtime, caller: Caller, progress: Callable[[int], None] = lambda compared: None
) -> Reconciliation:
    with runtime.engine.connect() as connection:
        link = link_for(connection, caller)
    patience, found = AtHand(_PATIENCE_SECONDS), Reconciliation(link.entity)
    client = Client(runtime, link, patience, "reconcile", bulk=True)
    for rows in _every_fund(Reader(runtime, client, trusts_currencies=False)):
        with runtime.engine.connect() as connection:
            stored = mirror.stored_funds(connection, link.entity, list(rows))
        for id, row in rows.items():
            differences = list(_compare(id, row, stored.get(id)))
            found.compared += row is not None or id in stored
            found.differing += bool(differences)
            found.differences += differences[: MAX_LISTED_DIFFERENCES - len(found.differences)]
        patience.renew()
        progress(found.compared)
    return found


def _every_fund(reader: Reader) -> Iterator[Rows]:
    cursor, last_id = None, ""
    while True:
        documents, cursor = reader.client.page(FUNDS, [BY_ID], cursor)
        yield (rows := reader.rows(documents))
        after, last_id = last_id, max([last_id, *filter(str.isprintable, rows)])
        yield from reader.lacking(after, cursor and last_id, rows)
        if cursor is None:
            return


def _compare(
    id: str, row: FundRow | RowError | None, stored: AnyRow | None
) -> Iterator[Difference]:
    if isinstance(row, RowError):
        message = f"It cannot be read: {mirror.unreadable(row)}. Correct it in the tenant."
        yield Difference(id, "unreadable", message)
    elif stored is None:
        if row is not None:
            yield Difference(id, "onlyInTenant", "The mirror lacks it. Run `tenant sync --full`.")
    elif stored.doubts and (stored.said == "success" or not mirror.intact(row)):
        message = "A call of ours may have depleted it. Re-queue or deplete it, which reads back."
        yield Difference(id, "inDoubt", message)
    elif row is None:
        if not stored.dismissed:
            remedy = (
                "See `conflicts`." if stored.dismissed is False else "Run `tenant sync --full`."
            )
            yield Difference(id, "onlyHere", f"The tenant no longer has it. {remedy}")
    else:
        for name in mirror.differences(row, stored):
            here, there = (_shown(getattr(each, name)) for each in (stored, row))
            message = f"Its {HEADERS[name]} is {there} in the tenant, and {here} here."
            yield Difference(id, "differs", message, HEADERS[name], here, there)


def _shown(value: object) -> object:
    return plain(value) if isinstance(value, Decimal) else value
