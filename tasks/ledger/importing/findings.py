"""What the verdicts come to: the counts, the warnings, and the list of all that is left out."""

from collections.abc import Callable, Iterator, Mapping
from decimal import Decimal
from typing import NamedTuple

from sqlalchemy import Connection, text

from models.money import in_currencies
from models.text import count_of, quoted
from tasks.core.caller import Caller
from tasks.core.database import AnyRow, stream
from tasks.ledger.conflicts import CAUSES, explain, remedy
from tasks.ledger.importing.compare import ACCEPTED
from tasks.ledger.importing.doubt import DOUBTFUL
from tasks.ledger.importing.summary import (
    MAX_LISTED,
    ImportOptions,
    ImportSummary,
    Notes,
    most_listed,
)


class Omission(NamedTuple):
    """A row that was left out, or with no row, an open fund that the file lacks."""

    row: int | None
    fund_id: str | None
    cause: str
    message: str
    remedy: str | None
    dismissed: bool


OMISSION_HEADERS = ("row", "fundId", "cause", "message", "remedy", "dismissed")

# A deleted fund whose depletion stands is revenue that the source no longer bears out.
_IN_CONFLICT = """(
    j.verdict IN ('overtaken', 'moved', 'drawn', 'cut_off', 'misfiled', 'ambiguous', 'stale')
    OR j.verdict = 'deleted' AND j.has_expired AND NOT :correct)
"""
_REVIVED = "j.verdict = 'deleted' AND j.has_expired AND :correct"
_COUNT = text(f"""
    SELECT count(*) FILTER (WHERE verdict IN ('updated', 'corrected', 'replaced')) AS updated,
        count(*) FILTER (WHERE verdict IN ('unchanged', 'outdated')) AS unchanged,
        count(DISTINCT row) FILTER (WHERE {_IN_CONFLICT} AND NOT dismissed) AS conflicts,
        count(DISTINCT row) FILTER (WHERE verdict = 'invalid') AS invalid,
        count(DISTINCT fund_key) FILTER (
            WHERE {DOUBTFUL} AND (has_balance OR {_REVIVED}) AND NOT dismissed) AS held,
        count(*) FILTER (WHERE verdict = 'absent' AND NOT dismissed) AS missing,
        count(*) FILTER (WHERE verdict IN ('deleted', 'gone') AND NOT dismissed) AS deleted,
        count(*) FILTER (WHERE verdict IN ('corrected', 'replaced') OR {_REVIVED} AND NOT dismissed)
            AS corrected,
        count(*) FILTER (WHERE dismissed) AS dismissed,
        count(*) FILTER (WHERE verdict = 'replaced') AS replaced,
        count(*) FILTER (WHERE verdict IN {ACCEPTED} AND rerounded) AS rerounded
    FROM judged j
""")
# An ambiguous row has a verdict for each fund that it could mean.
LEFT_OUT = f"""
    SELECT DISTINCT row, id AS fund_id, verdict AS cause, detail, dismissed FROM judged
    WHERE verdict NOT IN {ACCEPTED} AND verdict <> 'outdated'
"""
_ABSENT = text(f"""
    SELECT b.currency, (array_agg(j.id ORDER BY j.id))[1:{MAX_LISTED}] AS ids,
        sum(coalesce(f.rounded_price, f.price) - f.consumption_amount - f.voided_amount) AS value
    FROM judged j JOIN fund f ON f.key = j.fund_key JOIN prepaid_balance b ON b.key = f.balance_key
    WHERE j.verdict = 'absent' AND NOT j.dismissed GROUP BY b.currency
""")
_ELSEWHERE = text("""
    SELECT p.entity, count(*), min(e.id) FROM entering e JOIN fund_profile p USING (id)
    WHERE p.entity <> e.entity AND EXISTS (SELECT FROM entity WHERE id <> ALL(:entities))
    GROUP BY p.entity ORDER BY 2 DESC LIMIT 5
""")

# The rows whose figures are taken: new funds' and those with an accepted verdict.
_TAKEN = f"""
    staged s LEFT JOIN judged j USING (row) LEFT JOIN fund f ON f.key = j.fund_key
    LEFT JOIN prepaid_balance b ON b.key = j.balance_key
    WHERE coalesce(j.verdict IN {ACCEPTED}, true)
"""
# Those that reverse what was done here. Only a row that was in conflict has a detail.
_TAKEN_BACK = """
    judged j JOIN staged s USING (row) JOIN fund f ON f.key = j.fund_key
    WHERE j.verdict IN ('corrected', 'replaced') AND NOT :mirror
"""
_APPLIED = "coalesce(j.refigured OR j.verdict = 'replaced', true)"
_CURRENCY = "coalesce(s.currency, b.currency, :currency) AS currency"
# Topic: a query for its rows, and the line for one.
_WARNINGS: dict[str, tuple[str, Callable[[AnyRow], str]]] = {
    "conflict": (
        f"SELECT DISTINCT row, id, verdict, detail FROM judged j WHERE {_IN_CONFLICT}"
        " AND NOT dismissed",
        lambda r: (
            f"Row {r.row} was left out: {explain(r.id, r.verdict, r.detail)} {CAUSES[r.verdict][1]}"
        ),
    ),
    "deleted": (
        f"SELECT row, id FROM judged j WHERE verdict = 'deleted' AND {DOUBTFUL}"
        f" AND NOT {_IN_CONFLICT} AND NOT dismissed",
        lambda r: f"Row {r.row}: {explain(r.id, 'deleted', None)} Void what is left of it.",
    ),
    "consumption": (
        f"SELECT row, s.consumption_amount AS claimed, s.amount, {_CURRENCY} FROM {_TAKEN}"
        " AND s.consumption_amount <> s.amount"
        " AND (f.touched AND s.consumption_amount = f.consumption_amount) IS NOT TRUE",
        lambda r: (
            f"Row {r.row}: its Consumption Amount is {r.claimed:f}, ours is "
            f"{in_currencies({r.currency: r.amount})[r.currency]:f} {r.currency}. "
            "Check the currency and rounding rule."
        ),
    ),
    "price": (
        f"SELECT row, s.price, {_CURRENCY} FROM {_TAKEN} AND s.price <> s.value AND {_APPLIED}",
        lambda r: (
            f"Row {r.row}: the Funding Price {r.price:f} is finer than {r.currency} is rounded "
            "to, so the fund's revenue will add up to the rounded price."
        ),
    ),
    "unfunded": (
        f"SELECT row, s.id FROM {_TAKEN} AND s.funded = 0 AND s.price > 0",
        lambda r: (
            f"Row {r.row}: {quoted(r.id)} has a price and a Funded Balance of 0, so that price "
            "stays deferred for good. If it was cancelled, give it a Funding Price of 0."
        ),
    ),
    "expired": (
        f"SELECT row, s.id, trim_scale(s.expired) AS expired FROM {_TAKEN}"
        f" AND s.expired > 0 AND {_APPLIED}",
        lambda r: (
            f"Row {r.row}: the source has already expired {r.expired:f} of {quoted(r.id)}. Here "
            "that counts as used, and not as breakage. To book it here, add it to the Balance."
        ),
    ),
    "echoed": (
        f"SELECT row, s.id FROM {_TAKEN} AND j.has_expired AND s.expired IS NULL"
        " AND j.verdict <> 'replaced' AND j.echoed_balance = 0"
        " AND (SELECT echoed_balance FROM fund_profile WHERE key = f.key) IS DISTINCT FROM 0",
        lambda r: (
            f"Row {r.row}: {quoted(r.id)} expired here, and now has no balance in the source "
            "either. If that is late usage and not expiry, import with --replace and its ID."
        ),
    ),
    "unvoided": (
        f"SELECT row, s.id FROM {_TAKEN_BACK} AND f.voided > 0 AND s.balance > 0",
        lambda r: (
            f"Row {r.row}: this takes back the void of {quoted(r.id)}. Void it again, or what is "
            "left will expire as revenue."
        ),
    ),
    "unexpired": (
        f"SELECT row, s.id FROM {_TAKEN_BACK} AND f.expired + f.voided > 0 AND j.detail <> ''"
        " AND s.balance = 0 AND s.price > 0 AND s.expired IS NULL",
        lambda r: (
            f"Row {r.row}: {quoted(r.id)} has no balance, so what expired or was voided here "
            "becomes usage. If it was not used, add it to the Balance and import again."
        ),
    ),
    "rollover": (
        f"SELECT row, s.id FROM {_TAKEN} AND s.rollover_due AND j.verdict = 'updated'"
        " AND j.has_expired AND NOT f.rollover_due",
        lambda r: (
            f"Row {r.row}: {quoted(r.id)} is due to roll over, but has expired here. If the "
            "customer keeps it, reverse that."
        ),
    ),
}


def note_invalid(connection: Connection, notes: Notes) -> None:
    query = "SELECT row, fault FROM staged WHERE fault IS NOT NULL"
    _note(connection, notes, "invalid", query, lambda r: f"Row {r.row}, {r.fault}.", {})


def findings(
    connection: Connection,
    caller: Caller,
    options: ImportOptions,
    values: Mapping[str, object],
    entering: int,
    notes: Notes,
) -> ImportSummary:
    """Before anything is written. `values` has the default currency and the rows' entities."""
    flags = {"correct": options.correct, "complete": options.complete, "mirror": options.mirror}
    values = {**values, **flags}
    counts = connection.execute(_COUNT, values).one()._asdict()
    replaced, rerounded = counts.pop("replaced"), counts.pop("rerounded")
    summary = ImportSummary(created=entering - replaced, **counts)
    for topic, (query, line) in _WARNINGS.items():
        _note(connection, notes, topic, query, line, values)
    summary.warnings = notes.lines()
    if rerounded:
        summary.warnings.append(
            f"The rounding rule has changed, so {count_of(rerounded, 'fund is', 'funds are')} "
            "rounded anew."
        )
    if summary.missing:
        summary.warnings.append(_absent(connection, summary.missing, complete=options.complete))
    if caller.client_id is None:  # an API client must not learn of another entity's funds
        summary.warnings += [
            f"{count_of(count, 'new ID is', 'new IDs are')} already stored in entity "
            f"{quoted(entity)}, such as {quoted(example)}. Check --entity."
            for entity, count, example in connection.execute(_ELSEWHERE, values)
        ]
    if not any(summary.counts.values()) and not summary.warnings:
        summary.warnings.append("There were no funds to import.")
    return summary


def omissions(
    connection: Connection, query: str, values: Mapping[str, object], *, mirror: bool = False
) -> Iterator[Omission]:
    """`query` has the columns of `LEFT_OUT`."""
    for r in stream(connection, text(f"{query} ORDER BY row, fund_id"), values):
        if r.cause == "gone":
            message = f"{quoted(r.fund_id)} is marked as deleted, so no fund was made."
            yield Omission(r.row, r.fund_id, "deleted", message, None, r.dismissed)
            continue
        message = f"{r.detail}." if r.cause == "invalid" else explain(r.fund_id, r.cause, r.detail)
        advice = remedy(r.cause, mirror=mirror)
        yield Omission(r.row, r.fund_id, r.cause, message, advice, r.dismissed)


def _note(
    connection: Connection,
    notes: Notes,
    topic: str,
    query: str,
    line: Callable[[AnyRow], str],
    values: Mapping[str, object],
) -> None:
    first = f"SELECT *, count(*) OVER () AS total FROM ({query}) q ORDER BY row"
    for row in connection.execute(text(f"{first} LIMIT {most_listed(topic)}"), values):
        notes.add(topic, line(row), row.total)


def _absent(connection: Connection, count: int, *, complete: bool) -> str:
    rows = connection.execute(_ABSENT).all()
    totals: dict[str, Decimal] = in_currencies({row.currency: row.value for row in rows})
    worth = "; ".join(f"{currency} {amount:,f}" for currency, amount in totals.items())
    ids = sorted(fund_id for row in rows for fund_id in row.ids)[:MAX_LISTED]
    more = f" and {count - len(ids):,} more" if count > len(ids) else ""
    advice = (
        "Void those that are gone for good, or import a file that has them."
        if complete
        else "They can still expire. If the file should have every fund, import with --complete."
    )
    return (
        f"The file lacks {count_of(count, 'open fund')}, worth {worth}: "
        f"{', '.join(map(quoted, ids))}{more}. {advice}"
    )
