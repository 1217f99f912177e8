"""Which column holds which field, however its header is spelled."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from models.errors import Invalid
from models.fund_row import HEADERS, RELATED_FIELDS
from models.text import quoted
from worker.files.cells import shown
from worker.files.table import Row, Table, filled

_MAX_LISTED_HEADERS = 40
# The more surely a prefix means the fund, the earlier: "Fund ID" beats a bare "ID".
_PREFIXES = ("prepaidbalancefund", "fund", "")
# With the columns that are no field of a fund, but bear on one.
TITLES = HEADERS | {
    "rollover_count": "Rollover Count",
    "rollover_periods": "Rollover Periods",
    "status": "Status",
}
_OTHER_NAMES = {
    "id": ["IDs"],
    "created_at": ["Created At"],
    "updated_at": ["Updated At"],
    "currency": ["Currency Code", "Currency ISO Code", "Ccy"],
    "uom": ["UOM"],
    "source_type": ["Source Type"],
    "status": ["State"],
    "org": ["Organization ID"],
    "account_number": ["Account No"],
    "expired": ["Expired Balance", "Expired Quantity", "Expired Units"],
}
_CHARGES = ("Rate Plan Charge", "Source", "Charge", "Product Rate Plan Charge")
# Related objects' columns that serve when the fund has none of its own, the surest first.
_STAND_INS = {
    "currency": ["Subscription: Currency", "Account: Currency"],
    "account_name": ["Account: Account Name", "Customer Name"],
    "account_number": ["Account: Account Number", "Customer Number"],
    "subscription_number": ["Subscription: Subscription Number", "Subscription: Name"],
    "rollover_due": [f"{charge}: Is Rollover" for charge in _CHARGES],
    "rollover_periods": [f"{charge}: Rollover Periods" for charge in _CHARGES],
}
# AQuA lets its caller name this column, and each replication tool has a name of its own.
_DELETED = re.compile(
    r"(?:(?:prepaidbalance)?funds?|pbf|f)?"
    r"(?:fivetran|sdc|abcdc|airbyte|hevo|zuora|aqua|my|record|row|date)?"
    r"(?:is|was)?(?:soft|hard|marked(?:as)?)?"
    r"(?:deleted|(?<=is)(?:delete|removed)|del(?:ete|etion)?(?=flag|ind)|deletion(?=date|time))"
    r"(?:flag|record|row|column|col|field|marker|status|ind|indicator|yn)?"
    r"(?:at|on|date|time|datetime|timestamp|(?:in|at|from)(?:zuora|source))?(?:utc|c)?"
)


class Header(NamedTuple):
    table: Table
    row: int  # from 1
    cells: Row
    fields: dict[str, list[int]]  # each field's surest columns


def squashed(text: str) -> str:
    return re.sub(r"[\W_]+", "", text.casefold())


def title_of(column: str) -> str:
    """How messages name a column. Further ones of a kind are called `deleted 2` and so on."""
    return TITLES[column.partition(" ")[0]]


def _spellings() -> dict[str, tuple[str, int]]:
    # Whole headers are matched, never their endings, so "Product: ID" cannot pass for "ID".
    known = {
        squashed(name): (field, rank)
        for field, names in _STAND_INS.items()
        for rank, name in enumerate(names, len(_PREFIXES))
    }
    for field, header in TITLES.items():
        for rank, prefix in enumerate(_PREFIXES):
            if not prefix or field not in RELATED_FIELDS:
                for name in (header, *_OTHER_NAMES.get(field, ())):
                    known.setdefault(prefix + squashed(name), (field, rank))
    return known


_SPELLINGS = _spellings()


@lru_cache(maxsize=1024)
def field_of(header: str) -> tuple[str, int] | None:
    """The field that a header names, and a rank that is lower the surer that is."""
    if _DELETED.fullmatch(name := squashed(header)):
        return "deleted", 0  # all alike, since any of them can mark a row
    if (found := _SPELLINGS.get(name)) is None:
        return None
    field, rank = found
    # The fund's own "Account ID" comes before the related object's "Account: ID".
    return field, 2 * rank + (rank == _PREFIXES.index("") and bool(re.search("[:.]", header)))


def fields_in(row: Row) -> dict[str, list[int]]:
    ranks: dict[str, int] = {}
    fields: dict[str, list[int]] = {}
    for column, cell in enumerate(row):
        if isinstance(cell, str) and (found := field_of(cell)):
            field, rank = found
            if rank < ranks.setdefault(field, rank):
                ranks[field], fields[field] = rank, []
            if rank == ranks[field]:
                fields.setdefault(field, []).append(column)
    return fields


def possible_headers(tables: Sequence[Table]) -> list[Header]:
    """The rows at the top of the tables that have cells, those that name most fields first."""
    headers = [
        Header(table, number, row, fields_in(row))
        for table in tables
        for number, row in enumerate(table.top, table.top_row)
        if any(map(shown, row))
    ]
    return sorted(headers, key=lambda each: -len(each.fields))


def column_of(name: str, header: Header, field: str) -> int:
    first, *others = header.fields[field]
    if others:
        raise Invalid(
            f"{name} has more than one {TITLES[field]} column: {quoted(header.cells[first])} and "
            f"{quoted(header.cells[others[0]])}. Rename or delete the one that is not the fund's."
        )
    return first


def headers_found(headers: Sequence[Header]) -> str:
    """A sentence that lists the row most like a header."""
    best = max(headers, key=lambda each: (len(each.fields), len(filled(each.cells))))
    names = filled(best.cells)
    more = ", …" if len(names) > _MAX_LISTED_HEADERS else ""
    listed = ", ".join(map(quoted, names[:_MAX_LISTED_HEADERS]))
    return f"The headers found, in row {best.row}: {listed}{more}."
