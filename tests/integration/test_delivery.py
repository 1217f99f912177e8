"""Batches on real workers: doubled, overlapping, locked out and queued behind others."""

import pytest

from tasks.actions.requeue import requeue
from tasks.deliver import _run, deliver
from tasks.processes.batch import MAX_ATTEMPTS
from tasks.processes.recover import recover
from tests.harness import ADMIN, fund, wait_until

LOCKS = {
    "its prepaid balance": "SELECT FROM prepaid_balance WHERE account_id = 'account-f7' FOR UPDATE",
    "its own row": "SELECT FROM fund JOIN fund_profile USING (key) WHERE id = 'f7' FOR UPDATE",
}


def loaded(site, count=100, accounts=None):
    ids = [f"f{n}" for n in range(count)]
    site.load(
        *(fund(id, account_id=f"account-f{n % (accounts or count)}") for n, id in enumerate(ids))
    )
    return ids


def test_a_redelivered_batch_posts_nothing(site):
    process_id = site.submit(*loaded(site), quantity=10)
    site.runtime.broker.publish([1] * 5, bulk=False)
    site.start_worker()
    site.finished(process_id)
    site.runtime.broker.publish([1, 1, 404], bulk=False)
    wait_until(lambda: not site.redis.exists("fundsweep:requests", "fundsweep:unacked"))
    assert set(site.balances().values()) == {90}
    site.assert_sound()


def test_overlapping_batches_in_opposite_order_neither_deadlock_nor_post_twice(site):
    # By default our lock timeout comes first, and would hide a deadlock.
    site.sql(f"ALTER DATABASE {site.database} SET deadlock_timeout = 50")
    ids = loaded(site)
    partial = [site.submit(*ids[:: (-1) ** n], quantity=1) for n in range(20)]
    full = [site.submit(*ids[:: (-1) ** n]) for n in range(4)]
    worker = site.start_worker(concurrency=4)
    site.start_scheduler()
    processes = [site.finished(each) for each in partial + full]
    assert sum(process.success for process in processes[20:]) == 100
    assert sum(process.recognized.get("USD", 0) for process in processes) == 100 * 100
    worker.terminate()
    worker.wait(60)  # its connections report their statistics as they close
    assert (
        site.scalar("SELECT deadlocks FROM pg_stat_database WHERE datname = current_database()")
        == 0
    )
    site.assert_sound()


@pytest.mark.parametrize("lock", LOCKS)
def test_a_locked_fund_waits_alone_and_completes_after_release(site, lock):
    site.configure(retry_seconds=0.5)
    ids = loaded(site)
    site.start_worker(concurrency=1)
    site.start_scheduler()
    with site.runtime.engine.begin() as other:
        other.exec_driver_sql(f"BEGIN; {LOCKS[lock]}")
        process_id = site.submit(*ids, quantity=10)
        wait_until(lambda: site.process(process_id).success == 99, "the other 99")
        assert site.results(process_id)[7].status == "pending"
    assert site.finished(process_id).success == 100
    assert [r.attempts > 1 for r in site.results(process_id)] == [n == 7 for n in range(100)]
    assert set(site.balances().values()) == {90}
    site.assert_sound()


def test_a_fund_that_stays_locked_fails_as_retryable(site, monkeypatch):
    monkeypatch.setattr("tasks.deliver._LOCK_SECONDS", 0.01)
    site.configure(retry_seconds=0.01)
    with site.runtime.engine.begin() as other:
        process_id = site.submit(*loaded(site, 10), quantity=10)
        other.exec_driver_sql(f"BEGIN; {LOCKS['its prepaid balance']}")
        wait_until(
            lambda: recover(site.runtime) or site.drain() or site.process(process_id).finished
        )
    [failure] = (result for result in site.results(process_id) if result.status == "failed")
    assert (failure.fund_id, failure.code, failure.attempts) == ("f7", "LOCKED", MAX_ATTEMPTS)
    requeue(site.runtime, ADMIN, process_id)
    site.drain()
    assert set(site.balances().values()) == {90}


def test_a_submission_while_the_broker_is_down_completes_once_it_is_back(site):
    ids = loaded(site)
    site.start_worker(concurrency=1)
    site.start_scheduler()
    site.store.valkey.stop()
    process_id = site.submit(*ids, quantity=10)
    assert site.process(process_id).status == "queued"
    site.store.revive()
    assert site.finished(process_id).success == 100
    assert {result.attempts for result in site.results(process_id)} == {1}


def test_a_backlog_keeps_only_a_window_in_the_broker_and_is_never_overdue(site):
    site.configure(window_batches=3)
    site.submit(*(f"f{n}" for n in range(1000)))
    site.sql("UPDATE batch SET overdue_at = now() - interval '1 hour' WHERE state = 'sent'")
    recover(site.runtime)
    assert site.runtime.broker.depth(bulk=True) == 3
    site.redis.flushall()
    recover(site.runtime)
    recover(site.runtime)
    assert site.runtime.broker.depth(bulk=True) == 3


def test_a_request_does_not_wait_for_a_bulk_run(site):
    site.configure(window_batches=1000)
    bulk = site.submit(*(f"f{n}" for n in range(10_000)))
    request = site.submit("urgent")
    site.start_worker(concurrency=1)
    answered = site.finished(request).ended_at
    site.finished(bulk)
    assert site.scalar("SELECT count(*) FROM batch WHERE done_at < :then", then=answered) <= 2


def test_a_batch_whose_worker_never_came_back_is_taken_over(site):
    process_id = site.submit(*loaded(site, 3), quantity=10)
    site.sql(
        "UPDATE batch SET state = 'running', attempts = 1, strikes = 1, overdue_at = 'infinity'"
    )
    deliver(site.runtime, 1)
    assert site.process(process_id).pending == 3
    site.sql("UPDATE batch SET overdue_at = now()")
    recover(site.runtime)
    site.drain()
    assert [(r.code, r.attempts) for r in site.results(process_id)] == [("DEPLETED", 2)] * 3


def test_a_late_worker_leaves_out_those_of_its_batches_that_were_taken_over(site, monkeypatch):
    site.configure(window_batches=1)
    process_id = site.submit(*loaded(site, 300), quantity=10)

    def late(runtime, batches):
        if len(batches) == 3:
            site.sql("UPDATE batch SET state = 'sent' WHERE key = 2")
            deliver(runtime, 2)
        _run(runtime, batches)

    monkeypatch.setattr("tasks.deliver._run", late)
    site.drain()
    attempts = [result.attempts for result in site.results(process_id)]
    assert attempts == [1] * 100 + [2] * 100 + [1] * 100
    assert set(site.balances().values()) == {90}
