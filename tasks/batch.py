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
from tasks.database import array
from tasks.posting import Entry, post

# With the default back-off, a fund can stay locked for about two minutes before it fails.
MAX_ATTEMPTS = 12
_MAX_BACKOFF_FACTOR = 20

_TRANSACTION_TYPES = {"DEPLETED": "DEPLETION", "REVERSED": "DEPLETION_REVERSAL"}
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
    retry_seconds: float

    def backoff_seconds(self) -> float:
        """Doubles up to a cap. The jitter spreads out batches that failed together."""
        factor: int = min(2 ** min(self.attempts - 1, 10), _MAX_BACKOFF_FACTOR)
        return self.retry_seconds * factor * random.uniform(0.5, 1)


# What was asked of each fund is copied from the batch's own arrays; `place` counts from 1.
_FINISH = text("""
    WITH done AS (
        UPDATE batch SET state = 'done', done_at = clock_timestamp(), success = :success,
            failed = :failed, skipped = :skipped, codes = CAST(:code_counts AS jsonb),
            recognized = CAST(:recognized AS jsonb)
        WHERE key = :key
        RETURNING process_key, first_position, fund_ids[:] AS fund_ids,
            quantities[:] AS quantities, amounts[:] AS amounts, dates[:] AS dates,
            reverses[:] AS reverses)
    INSERT INTO result (
        process_key, position, attempts, fund_key, status, code, message,
        fund_id, quantity, amount, deplete_date, reverses)
    SELECT process_key, first_position + r.place - 1, :attempts, r.fund_key, r.status, r.code,
        CAST(:messages AS jsonb) ->> CAST(r.place AS text), r.fund_id, r.quantity, r.amount,
        r.day, r.reverses
    FROM done, unnest(
        CAST(:fund_keys AS bigint[]), CAST(:statuses AS text[]), CAST(:codes AS text[]),
        done.fund_ids, done.quantities, done.amounts, done.dates, done.reverses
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


def finish(
    connection: Connection,
    batch: Batch,
    outcomes: Sequence[Outcome | None] = (),
    fund_keys: Sequence[int | None] | None = None,
    funds: Mapping[int, FundState] | None = None,
) -> None:
    """Write the results, post the successes and mark the batch done.

    An outcome of None is a locked fund: it is set aside for later, until its attempts run out.
    """
    if None in outcomes and batch.attempts >= MAX_ATTEMPTS:
        outcomes = [outcome or Outcome("LOCKED") for outcome in outcomes]
    elif None in outcomes:
        _set_aside(
            connection, batch, _locked_runs(outcomes), batch.attempts, batch.backoff_seconds()
        )
    fund_keys = fund_keys or batch.fund_keys or ()
    entries, recognized = _entries(batch, outcomes, fund_keys, funds or {})
    _write_results(connection, batch, outcomes, fund_keys, recognized)
    post(connection, entries, batch.actor, process_key=batch.process_key)


def fail_all(connection: Connection, batch: Batch, code: str) -> None:
    finish(connection, batch, [Outcome(code)] * batch.size)


def split(connection: Connection, batch: Batch, attempts: int) -> None:
    """Hand each fund to a batch of its own, so that a poisonous one holds up no other."""
    _set_aside(connection, batch, [(place, place) for place in range(1, batch.size + 1)], attempts)
    finish(connection, batch)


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


def _entries(
    batch: Batch,
    outcomes: Sequence[Outcome | None],
    fund_keys: Sequence[int | None],
    funds: Mapping[int, FundState],
) -> tuple[list[Entry], dict[str, Decimal]]:
    entries: list[Entry] = []
    totals: dict[str, Decimal] = {}
    for place, (outcome, key) in enumerate(zip(outcomes, fund_keys, strict=False)):
        if outcome and outcome.code in SUCCESS_CODES:
            code, _, change, recognized, on = outcome
            assert key is not None and on is not None  # noqa: PT018 (a success has both)
            fund, position = funds[key], batch.first_position + place
            reverses = batch.reverses[place] if batch.reverses else None
            kind = _TRANSACTION_TYPES[code]
            entries.append(
                Entry(key, fund.balance_key, kind, change, recognized, on, position, reverses)
            )
            totals[fund.currency] = totals.get(fund.currency, ZERO) + recognized
    return entries, totals


def _write_results(
    connection: Connection,
    batch: Batch,
    outcomes: Sequence[Outcome | None],
    fund_keys: Sequence[int | None],
    recognized: Mapping[str, Decimal],
) -> None:
    codes = [outcome.code if outcome else None for outcome in outcomes]
    code_counts = Counter(filter(None, codes))
    statuses = {code: status_of(code, in_expiry=batch.action == "expire") for code in code_counts}
    counts = {"success": 0, "failed": 0, "skipped": 0}
    for code, count in code_counts.items():
        counts[statuses[code]] += count
    messages = {place: o.message for place, o in enumerate(outcomes, 1) if o and o.message}
    values = {
        "key": batch.key,
        "attempts": batch.attempts,
        "fund_keys": array(fund_keys),
        "statuses": array([code and statuses[code] for code in codes]),
        "codes": array(codes),
        "messages": _JSON.encode(messages).decode(),
        "code_counts": _JSON.encode(dict(code_counts)).decode(),
        "recognized": _JSON.encode(recognized).decode(),
    }
    connection.execute(_FINISH, {**values, **counts})
