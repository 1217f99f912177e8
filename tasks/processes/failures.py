"""Which failures still need a person. The view `failure`, in migration 0007, has the rule."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

from sqlalchemy import Connection, Engine, text

from tasks.core.cache import cached
from tasks.core.database import array, snapshot

# Whether a failure is settled takes a look at its fund, so larger counts are kept for a while.
_MAX_COUNTED_AFRESH = 10_000

# Each fund of a child process stands for one follow-up, and batches are far fewer to count.
FOLLOWED_UP = """(
    SELECT CAST(coalesce(sum(
        CASE WHEN done_at IS NULL THEN size ELSE success + failed + skipped END), 0) AS bigint)
    FROM batch WHERE process_key = ANY(ARRAY(
        SELECT key FROM process WHERE parent_key = {parent} AND kind = '{kind}')))
"""
_HANDLED = text(f"""
    SELECT p.key, p.failed, p.finished, {FOLLOWED_UP.format(parent="p.key", kind="requeue")},
        (SELECT CAST(coalesce(sum(funds), 0) AS bigint) FROM dismissal WHERE process_key = p.key)
    FROM unnest(CAST(:keys AS bigint[])) AS asked (key), LATERAL (
        SELECT asked.key, CAST(sum(failed) AS bigint) AS failed,
            count(done_at) = count(*) AS finished
        FROM batch WHERE process_key = asked.key) AS p
    WHERE p.failed > 0
""")
_OPEN = text("""
    SELECT asked.key, code, funds FROM unnest(CAST(:keys AS bigint[])) AS asked (key), LATERAL (
        SELECT code, count(*) AS funds FROM failure
        WHERE process_key = asked.key AND state = 'open' GROUP BY code) AS by_code
""")

_ByCode = dict[int, dict[str, int]]


def open_failures(engine: Engine, process_keys: Sequence[int]) -> _ByCode:
    """For each of the processes that has any, how many have each code."""
    small, large = [], []
    with snapshot(engine) as connection:
        for row in connection.execute(_HANDLED, {"keys": array(process_keys)}).all():
            key, failed, finished, requeued, dismissed = row
            if failed in (requeued, dismissed):
                continue
            if failed <= _MAX_COUNTED_AFRESH:
                small.append(key)
            else:  # so named that a re-queue or a dismissal shows at once
                large.append((key, ("open failures", key, finished, requeued, dismissed)))
        found = _count(connection, small) if small else {}
    for key, name in large:
        found |= cached(engine, name, partial(_count_many, engine, key))
    return found


def _count(connection: Connection, keys: Sequence[int]) -> _ByCode:
    found: _ByCode = defaultdict(dict)
    for key, code, funds in connection.execute(_OPEN, {"keys": array(keys)}):
        found[key][code] = funds
    return dict(found)


def _count_many(engine: Engine, key: int) -> _ByCode:
    with snapshot(engine, statement_seconds=0) as connection:
        return _count(connection, [key])
