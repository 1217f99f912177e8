"""A claimed batch, and the two ways that its funds leave it: with a result, or set aside."""

import random
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal
from itertools import groupby
from typing import NamedTuple

import msgspec
from sqlalchemy import Connection, text

from models.money import ZERO
from models.outcome import SUCCESS_CODES, FundState, Outcome, status_of
from tasks.core.caller import in_scope
from tasks.core.database import array, direct
from tasks.ledger.posting import Entry, post
from tasks.processes.mirrors import outside_mirrors

# With the default back-off, a fund can stay locked for about two minutes before it fails.
MAX_ATTEMPTS = 12
_MAX_BACKOFF_FACTOR = 20

_JSON = msgspec.json.Encoder(decimal_format="number")


class Batch(NamedTuple):
    """The batch's row and its process's; see `models.tables.processes`."""

    key: int
    first_position: int
    size: int
    fund_ids: list[str] | None
    fund_keys: list[int] | None
    quantities: list[Decimal | None] | None
    amounts: list[Decimal | None] | None
    dates: list[date | None] | None
    reverses: list[int] | None
    plan_after: list[int] | None
    attempts: int
    strikes: int
    process_key: int
    process_id: str
    kind: str
    action: str
    entity: str | None
    orgs: list[str] | None
    through: date | None
    account_id: str | None
    reason: str | None
    rounding: str
    actor: str
    track_id: str | None
    today: date
    void_as: str | None
    overrides: list[str] | None
    mirror: bool  # its entity is one, so `tasks.tenant` runs it
    retry_seconds: float

    def transaction_type(self) -> str:
        kind = "VOID" if self.void_as else "DEPLETION"
        return f"{kind}_REVERSAL" if self.action == "reverse" else kind

    def backoff_seconds(self) -> float:
        """Doubles up to a cap. The jitter spreads out batches that failed together."""
        factor: int = min(2 ** min(self.attempts - 1, 10), _MAX_BACKOFF_FACTOR)
        return self.retry_seconds * factor * random.uniform(0.5, 1)


# What to select of `batch b` and `process p` for each field but the last, which is a setting.
_SOURCES = {
    "key": "b.key",
    "process_id": "p.id",
    "mirror": "(SELECT mirror FROM entity WHERE id = p.entity) IS TRUE",
    "today": "coalesce(p.today, CAST(p.created_at AS date))",  # release 1.0.0 stored none
}
BATCH_COLUMNS = ", ".join(_SOURCES.get(name, name) for name in Batch._fields[:-1])


class Decided(NamedTuple):
    """A batch with its funds' outcomes. An outcome of None is a fund that is locked."""

    batch: Batch
    outcomes: Sequence[Outcome | None] = ()
    fund_keys: Sequence[int | None] = ()


_FIND_FUNDS = text(f"""
    SELECT ARRAY(
        SELECT key FROM fund_profile p
        WHERE p.id = named.id AND {in_scope("p")} AND {outside_mirrors("p")})
    FROM batch, unnest(fund_ids) WITH ORDINALITY AS named (id, place)
    WHERE batch.key = :key ORDER BY place
""")

# What was asked of each fund is copied from the batch's own arrays; `place` counts from 1.
_FINISH = text("""
    WITH done AS (
        UPDATE batch b SET state = 'done', done_at = clock_timestamp(), success = d.success,
            failed = d.failed, skipped = d.skipped, codes = d.code_counts,
            recognized = d.recognized, voided = d.voided
        FROM json_to_recordset(CAST(:decided AS json)) AS d (
            key bigint, success bigint, failed bigint, skipped bigint, code_counts jsonb,
            recognized jsonb, attempts bigint, keys bigint[], statuses text[], codes text[],
            messages jsonb, voided jsonb)
        WHERE b.key = d.key
        RETURNING process_key, first_position, d.attempts, d.keys, d.statuses, d.codes, d.messages,
            fund_ids[:] AS fund_ids, quantities[:] AS quantities, amounts[:] AS amounts,
            dates[:] AS dates, reverses[:] AS reverses)
    INSERT INTO result (
        process_key, position, attempts, fund_key, status, code, message,
        fund_id, quantity, amount, deplete_date, reverses)
    SELECT process_key, first_position + r.place - 1, attempts, r.fund_key, r.status, r.code,
        messages ->> CAST(r.place AS text), r.fund_id, r.quantity, r.amount, r.day, r.reverses
    FROM done, unnest(
        done.keys, done.statuses, done.codes, done.fund_ids, done.quantities, done.amounts,
        done.dates, done.reverses
    ) WITH ORDINALITY AS r (
        fund_key, status, code, fund_id, quantity, amount, day, reverses, place)
    WHERE r.code IS NOT NULL
""")

_SET_ASIDE = text("""
    INSERT INTO batch (
        process_key, first_position, size, fund_ids, fund_keys, quantities, amounts, dates,
        reverses, attempts, due_at)
    SELECT process_key, first_position + low - 1, high - low + 1, fund_ids[low:high],
        fund_keys[low:high], quantities[low:high], amounts[low:high], dates[low:high],
        reverses[low:high], :attempts,
        CASE WHEN :seconds = 0 THEN due_at ELSE now() + make_interval(secs => :seconds) END
    FROM batch, unnest(CAST(:lows AS int[]), CAST(:highs AS int[])) AS part (low, high)
    WHERE key = :key
""")


def find_funds(connection: Connection, batch: Batch) -> tuple[list[int | None], set[int]]:
    """The funds' keys, and the places of IDs that several funds have.

    Named funds are looked up now, not at submission, within the submitter's scope.
    """
    if batch.fund_keys is not None or not batch.size:
        return list(batch.fund_keys or ()), set()
    rows = direct(connection, _FIND_FUNDS, key=batch.key, entity=batch.entity, orgs=batch.orgs)
    matches = [found for (found,) in rows]
    keys = [found[0] if len(found) == 1 else None for found in matches]
    return keys, {place for place, found in enumerate(matches) if len(found) > 1}


def finish(
    connection: Connection, group: Sequence[Decided], funds: Mapping[int, FundState] | None = None
) -> None:
    """Write the results, post the successes and mark the batches done. They share a process."""
    entries: list[Entry] = []
    records = []
    for decided in group:
        decided = _without_locked_funds(connection, decided)
        own_entries = _entries(decided, funds or {})
        entries += own_entries
        records.append(_record(decided) | _totals(own_entries, funds or {}))
    direct(connection, _FINISH, decided=_JSON.encode(records).decode())
    post(connection, entries, group[0].batch.actor, process_key=group[0].batch.process_key)


def fail_all(connection: Connection, batches: Sequence[Batch], code: str) -> None:
    """A fund that is given up on is recorded by its key, by which sweeps leave it alone."""
    group = []
    for batch in batches:
        keys = batch.fund_keys if code == "CANCELLED" else find_funds(connection, batch)[0]
        group.append(Decided(batch, [Outcome(code)] * batch.size, keys or ()))
    finish(connection, group)


def split(connection: Connection, batch: Batch, attempts: int) -> None:
    """Hand each fund to a batch of its own, so that a poisonous one holds up no other."""
    _set_aside(connection, batch, [(place, place) for place in range(1, batch.size + 1)], attempts)
    finish(connection, [Decided(batch)])


def _without_locked_funds(connection: Connection, decided: Decided) -> Decided:
    """A locked fund is set aside for later, until its attempts run out."""
    batch, outcomes, _ = decided
    if None in outcomes and batch.attempts >= MAX_ATTEMPTS:
        return decided._replace(outcomes=[outcome or Outcome("LOCKED") for outcome in outcomes])
    if None in outcomes:
        runs = _locked_runs(outcomes)
        _set_aside(connection, batch, runs, batch.attempts, batch.backoff_seconds())
    return decided


def _locked_runs(outcomes: Sequence[Outcome | None]) -> list[tuple[int, int]]:
    """Neighbours stay together, or a long import would turn a run into batches of one."""
    places = groupby(range(1, len(outcomes) + 1), lambda place: outcomes[place - 1] is None)
    runs = [list(run) for locked, run in places if locked]
    return [(run[0], run[-1]) for run in runs]


def _set_aside(
    connection: Connection,
    batch: Batch,
    parts: list[tuple[int, int]],
    attempts: int,
    seconds: float = 0.0,
) -> None:
    lows, highs = map(array, zip(*parts, strict=True))
    connection.execute(
        _SET_ASIDE,
        {"key": batch.key, "lows": lows, "highs": highs, "attempts": attempts, "seconds": seconds},
    )


def _entries(decided: Decided, funds: Mapping[int, FundState]) -> list[Entry]:
    batch, outcomes, fund_keys = decided
    entries, kind = [], batch.transaction_type()
    for place, (outcome, key) in enumerate(zip(outcomes, fund_keys, strict=False)):
        if outcome and outcome.code in SUCCESS_CODES:
            assert key is not None and outcome.on is not None  # noqa: PT018 (a success has both)
            entries.append(
                Entry(
                    key,
                    funds[key].balance_key,
                    kind,
                    outcome.change,
                    outcome.recognized,
                    outcome.on,
                    batch.first_position + place,
                    outcome.reverses,
                    outcome.value_change,
                    void_as=batch.void_as,
                )
            )
    return entries


def _totals(entries: Sequence[Entry], funds: Mapping[int, FundState]) -> dict[str, object]:
    recognized: dict[str, Decimal] = {}
    voided: dict[str, Decimal] = {}
    for entry in entries:
        currency = funds[entry.fund_key].currency
        if entry.void_as:
            voided[currency] = voided.get(currency, ZERO) - (entry.value_change or ZERO)
        else:
            recognized[currency] = recognized.get(currency, ZERO) + entry.recognized
    return {"recognized": recognized, "voided": voided or None}


def _record(decided: Decided) -> dict[str, object]:
    """One batch's row for `_FINISH`."""
    batch, outcomes, fund_keys = decided
    codes = [outcome.code if outcome else None for outcome in outcomes]
    code_counts = dict(Counter(filter(None, codes)))
    statuses = {code: status_of(code, in_expiry=batch.action == "expire") for code in code_counts}
    counts = {"success": 0, "failed": 0, "skipped": 0}
    for code, count in code_counts.items():
        counts[statuses[code]] += count
    return {
        **counts,
        "key": batch.key,
        "attempts": batch.attempts,
        "keys": array(fund_keys),
        "statuses": array([code and statuses[code] for code in codes]),
        "codes": array(codes),
        "messages": {place: o.message for place, o in enumerate(outcomes, 1) if o and o.message},
        "code_counts": code_counts,
    }
