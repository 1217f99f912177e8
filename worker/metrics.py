"""Metrics for Prometheus. All are read from PostgreSQL, so every API process gives the same."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, time

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from models.outcome import MESSAGES, status_of
from tasks.actions.schedule import schedules
from tasks.books.backlog import backlog, lapsed_funds
from tasks.core.caller import Caller
from tasks.core.heartbeat import liveness
from tasks.core.runtime import Runtime
from tasks.processes.follow_up import FAILURE_CODES
from tasks.processes.progress import unresolved_failures
from tasks.processes.tally import tally
from tasks.tenant.state import tenant_states
from tasks.webhooks.outbox import arrears

# Every series is there from the start: `increase` cannot see a counter's first step otherwise.
_OUTCOMES = sorted(
    {(code, status_of(code, in_expiry=each)) for code in MESSAGES for each in (False, True)}
)


def exposition(runtime: Runtime, caller: Caller) -> bytes:
    """The caller's entity and orgs, in Prometheus's text format 0.0.4."""
    return generate_latest(_Scrape(runtime, caller))


@dataclass(frozen=True)
class _Scrape:
    runtime: Runtime
    caller: Caller

    def collect(self) -> Iterator[Metric]:
        parts = _work, _outcomes, _failures, _webhooks, _lapsed, _schedule, _tenant, _liveness
        for part in parts:
            yield from part(self.runtime, self.caller)


def _work(runtime: Runtime, caller: Caller) -> Iterator[Metric]:
    work = backlog(runtime, caller)
    yield _gauge("pending_funds", "Accepted funds that have no outcome yet.", work.pending)
    yield _gauge("retrying_funds", "Pending funds whose first attempt failed.", work.retrying)
    yield _gauge(
        "oldest_due_batch_age_seconds",
        "How long the oldest unfinished batch has been due; 0 if none is.",
        work.oldest_due_seconds,
    )


def _outcomes(runtime: Runtime, caller: Caller) -> Iterator[Metric]:
    so_far = tally(runtime, caller)
    outcomes = CounterMetricFamily(
        "fundsweep_outcomes", "Results, by code and status.", labels=["code", "status"]
    )
    for labels in _OUTCOMES:
        outcomes.add_metric(labels, so_far.outcomes[labels])
    yield outcomes
    yield CounterMetricFamily(
        "fundsweep_retries", "Attempts after the first, of funds with a result.", so_far.retries
    )


def _failures(runtime: Runtime, caller: Caller) -> Iterator[Metric]:
    by_code = Counter[str]()
    for process in unresolved_failures(runtime, caller):
        by_code.update(process.codes)
    meaning = "Recent failures that are not re-queued, dismissed or settled."
    failures = GaugeMetricFamily("fundsweep_open_failed_funds", meaning, labels=["code"])
    for code in FAILURE_CODES:
        failures.add_metric([code], by_code[code])
    yield failures


def _webhooks(runtime: Runtime, caller: Caller) -> Iterator[Metric]:
    pending, oldest_at, abandoned = arrears(runtime.engine, caller)
    yield _gauge("webhooks_pending", "Log entries that the receiver has yet to accept.", pending)
    yield _timestamp("oldest_webhook", "Since when the oldest of them has waited", oldest_at)
    yield CounterMetricFamily(
        "fundsweep_webhooks_abandoned", "Log entries whose last attempt failed.", abandoned
    )


def _lapsed(runtime: Runtime, caller: Caller) -> Iterator[Metric]:
    waiting, held, first_day, _ = lapsed_funds(runtime, caller)
    yield _gauge("lapsed_funds", "Lapsed funds that are neither depleted nor on hold.", waiting)
    yield _gauge("lapsed_held_funds", "Lapsed funds that a hold keeps from depletion.", held)
    yield _timestamp(
        "oldest_lapse",
        "When the oldest of fundsweep_lapsed_funds lapsed",
        datetime.combine(first_day, time(), runtime.timezone) if first_day else None,
    )


def _schedule(runtime: Runtime, caller: Caller) -> Iterator[Metric]:
    schedule = schedules(runtime, caller)[0]
    yield _gauge("schedule_enabled", "1 if scheduled expiry is on.", schedule.on)
    yield _timestamp("last_sweep", "When the last sweep looked for funds", schedule.last_sweep_at)
    yield _timestamp("next_sweep", "When the next sweep is due", schedule.next_sweep_at)


def _tenant(runtime: Runtime, caller: Caller) -> Iterator[Metric]:
    """All are 0 for an entity that is no mirror."""
    states = tenant_states(runtime, caller)

    def earliest(times: Iterator[datetime | None]) -> datetime | None:
        return min(filter(None, times), default=None)

    yield _gauge("tenant_connected", "1 if the entity mirrors a tenant.", bool(states))
    writes, failed = any(s.writes for s in states), any(s.sync_error for s in states)
    yield _gauge("tenant_writes_enabled", "1 if depleting in the tenant is allowed.", writes)
    yield _gauge("tenant_sync_failed", "1 if the latest sync stopped short.", failed)
    synced_at = earliest(each.synced_at for each in states)
    yield _timestamp("tenant_last_sync", "When the last whole sync ended", synced_at)
    yield _gauge(
        "tenant_calls_in_doubt",
        "Deplete calls that are sent, and neither booked nor disproved.",
        sum(each.calls_in_doubt for each in states),
    )
    doubted_at = earliest(each.in_doubt_since for each in states)
    yield _timestamp("tenant_oldest_doubt", "When the oldest of them was made", doubted_at)
    paused_at = earliest(each.paused_since for each in states)
    yield _gauge("tenant_paused", "1 while a rate limit or outage stops calls.", bool(paused_at))
    yield _timestamp("tenant_pause", "Since when calls have been paused", paused_at)


def _liveness(runtime: Runtime, _: Caller) -> Iterator[Metric]:
    workers, schedulers = liveness(runtime.engine, "worker"), liveness(runtime.engine, "scheduler")
    yield _gauge("workers_alive", "Workers that are connected to the broker.", workers.alive)
    yield _gauge("schedulers_alive", "Schedulers that are ticking.", schedulers.alive)
    yield _timestamp("last_tick", "When a scheduler last ticked", schedulers.last_seen_at)


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"fundsweep_{name}", meaning, value)


def _timestamp(name: str, meaning: str, when: datetime | None) -> Metric:
    seconds = when.timestamp() if when else 0
    return _gauge(f"{name}_timestamp_seconds", f"{meaning}; 0 if there is none.", seconds)
