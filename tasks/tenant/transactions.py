"""Reading the transactions of some of the tenant's funds."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from models.money import figure_fault
from tasks.tenant.client import BY_ID, OVERLAP, TRANSACTIONS, Client, Document, any_of, since
from tasks.tenant.funds import day, moment, number
from tasks.tenant.proof import Movement
from tasks.tenant.wire import one_line


def movements(
    client: Client, fund_ids: Sequence[str], start: datetime
) -> Iterator[list[tuple[str, Movement]]]:
    """Page by page, each with its fund's ID. `fund_ids` must fit one filter."""
    query = [any_of("fundid", fund_ids), since("createddate", start - OVERLAP), BY_ID]
    for page in client.pages(TRANSACTIONS, query):
        read = ((str(each.get("fundId")), _movement(each, client.now())) for each in page)
        yield [(id, each) for id, each in read if each and id in fund_ids]


def _movement(document: Document, now: datetime) -> Movement | None:
    amount = number(document.get("amount"))
    if amount is None or figure_fault(amount):
        return None
    created_at = moment(document.get("createdDate")) or now
    names = ("id", "createdById", "transactionSourceType", "prepaidBalanceTransactionType")
    id, *stamp = (one_line(str(document.get(name) or "")) for name in names)
    id = id or f"{document.get('createdDate')} {amount}"
    return Movement(id, amount, day(document.get("transactionDate")), created_at, *stamp)
