"""Each fault strikes work in flight. With no operator's help, every fund then has one outcome."""

import os
import signal
import time
from datetime import date

import httpx
import psutil
import pytest

from tasks.access.clients import create_client
from tasks.actions.expire import start_expiry
from tasks.actions.requeue import requeue
from tasks.core.broker import Broker
from tasks.deliver import MAX_STRIKES
from tasks.processes.batch import MAX_ATTEMPTS
from tests.chaos.job import FAULTY, POISON_PRICE, QUANTITY, Job, seeded_funds
from tests.harness import ADMIN, wait_until

UNACKED = "fundsweep:unacked"


@pytest.fixture
def job(site):
    """Six batches: three are sent, and the first takes the other three into its transaction."""
    site.configure(window_batches=3, lease_seconds=2)
    site.start("scheduler")
    return Job(site, seeded_funds(600))


@pytest.mark.parametrize("point", ["before-commit", "after-commit"])
@pytest.mark.parametrize("victim", ["child", "all"])
def test_kill_9_of_a_worker(site, job, victim, point):
    job.arm(fault := f"kill-{victim}-{point}")
    worker = site.start_worker(concurrency=1, command=FAULTY)
    job.submit()
    job.await_strike(fault)
    if victim == "all":
        assert worker.wait(60) == -signal.SIGKILL
        assert job.pending() == (600 if point == "before-commit" else 200)
        assert site.redis.hlen(UNACKED) > 0
        site.start_worker()
    else:
        wait_until(lambda: "SIGKILL" in worker.log.read_text(), "the worker to miss its child")
    job.assert_exactly_once()


def test_kill_9_while_planning(site, job):
    job.arm("kill-all-while-planning")
    worker = site.start_worker(concurrency=1, command=FAULTY)
    process_id = start_expiry(site.runtime, ADMIN, date(2026, 1, 31))
    assert worker.wait(60) == -signal.SIGKILL
    assert (site.process(process_id).planning, site.process(process_id).total) == (True, 200)
    site.start_worker()
    assert site.finished(process_id).success == 600
    assert sorted(result.fund_id for result in site.results(process_id)) == sorted(job.ids)
    site.assert_sound()


def test_kill_9_of_the_api_between_commit_and_publish(site):
    job = Job(site, seeded_funds(100))
    client_id, secret = create_client(site.runtime, "billing")
    form = {"grant_type": "client_credentials", "client_id": client_id, "client_secret": secret}
    body = {"depleteOptions": [{"fundId": id, "depleteQuantity": QUANTITY} for id in job.ids]}

    def deplete(api):
        token = httpx.post(f"{api.url}/oauth/token", data=form).json()["access_token"]
        headers = {"Authorization": f"Bearer {token}", "Idempotency-Key": "month end"}
        url = f"{api.url}/v1/prepaid-balance-funds/deplete"
        return httpx.post(url, json=body, headers=headers, timeout=60)

    job.arm("kill-all-before-publish")
    with pytest.raises(httpx.TransportError):
        deplete(site.start_api(command=FAULTY))
    [(accepted,)] = site.sql("SELECT id FROM process")
    assert site.runtime.broker.depth(bulk=False) == 0

    site.start_worker(concurrency=1)
    reply = deplete(site.start_api())
    assert (reply.status_code, reply.json()["processId"]) == (200, accepted)
    job.process_ids.append(accepted)
    job.assert_exactly_once()


@pytest.mark.parametrize("fault", ["flushed", "restarted empty"])
def test_redis_loses_its_messages(site, job, fault):
    site.start_worker(concurrency=1)
    with job.caught_in_mid_transaction():
        assert site.runtime.broker.depth(bulk=True) > 0
        if fault == "flushed":
            site.redis.flushall()
        else:
            site.store.valkey.stop()
            job.submit()
            site.store.revive()
    job.assert_exactly_once()


def test_redis_is_frozen_and_submissions_are_still_accepted(site, job):
    worker = site.start_worker(concurrency=1)
    valkey = psutil.Process(site.store.valkey.pid())
    try:
        with job.caught_in_mid_transaction():
            valkey.suspend()
        job.submit()
        wait_until(lambda: "Couldn't ack" in worker.log.read_text(), "an acknowledgement to fail")
        assert job.pending() == 600
    finally:
        valkey.resume()
    job.assert_exactly_once()


def test_postgresql_stops_in_immediate_mode_and_restarts(site, job):
    site.make_durable()
    site.start_worker()
    with job.caught_in_mid_transaction():
        site.store.postgres.stop(signal.SIGQUIT)
        site.store.revive()
    job.assert_exactly_once()


def test_connections_are_terminated_again_and_again(site, job):
    site.start_worker()
    terminate = (
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE wait_event = 'PgSleep'"
    )
    with job.caught_in_mid_transaction():
        for _ in range(MAX_ATTEMPTS + 1):
            wait_until(lambda: site.sql(terminate), "a batch to come back to the gate")
    job.assert_exactly_once()


def test_an_outage_longer_than_the_whole_retry_schedule_uses_up_no_attempt(site, job):
    site.make_durable()
    site.configure(retry_seconds=0.01, lease_seconds=1)
    worker = site.start_worker()
    with job.caught_in_mid_transaction():
        site.store.postgres.stop(signal.SIGQUIT)
        # Longer than every back-off (2 s in all) and every lease that a fund may run out.
        outage_ends = time.monotonic() + MAX_STRIKES + 2
        wait_until(lambda: "left to the recovery tick" in worker.log.read_text())
        wait_until(lambda: time.monotonic() > outage_ends)
        site.store.revive()
        site.runtime.engine.dispose()
        site.sql("DELETE FROM gate")
    job.assert_exactly_once()
    assert max(result.attempts for result in site.results(job.process_ids[0])) < MAX_STRIKES


@pytest.mark.parametrize("point", ["before-commit", "after-claim"])
def test_a_frozen_worker_resumes_after_its_batch_was_taken_over(site, job, point):
    job.arm(f"freeze-{point}")
    frozen = site.start_worker(concurrency=1, command=FAULTY)
    process_id = job.submit()
    job.await_strike(f"freeze-{point}")
    assert job.pending() == 600
    site.start_worker(concurrency=1)
    site.finished(process_id)

    os.killpg(frozen.pid, signal.SIGCONT)

    wait_until((site.folder / f"ran-{frozen.pid}").exists, "the old worker to end its batch")
    job.assert_exactly_once()
    assert "batch failed" not in frozen.log.read_text()


@pytest.mark.parametrize("poison", ["poison-raises", "poison-kills"])
def test_a_poisonous_fund_fails_alone_and_can_be_requeued(site, poison):
    site.configure(lease_seconds=1, window_batches=1)
    funds = seeded_funds(300)  # one transaction, in which the culprit's batch is a follower
    funds[141] = funds[141]._replace(price=POISON_PRICE)
    job = Job(site, funds)
    job.arm(poison)
    site.start("scheduler")
    site.start_worker(command=FAULTY)

    process_id = job.submit()

    assert site.finished(process_id, seconds=120).success == 299
    assert site.results(process_id)[141].code == "INTERNAL_ERROR"
    (site.folder / poison).unlink()
    assert site.finished(requeue(site.runtime, ADMIN, process_id)).success == 1
    assert site.balances() == {each.id: each.balance - QUANTITY for each in funds}
    site.assert_sound()


def test_every_message_is_delivered_twice_under_two_schedulers(site, job, monkeypatch):
    def twice(broker, keys, *, bulk, publish=Broker.publish):
        publish(broker, sorted([*keys, *keys]), bulk=bulk)

    monkeypatch.setattr(Broker, "publish", twice)
    job.arm("double")
    site.start("scheduler", command=FAULTY)
    site.start_worker(concurrency=3, command=FAULTY)
    wait_until(lambda: site.alive("scheduler") == 2, "both schedulers")
    with job.caught_in_mid_transaction():
        job.submit()
        job.submit()
        assert site.runtime.broker.depth(bulk=True) >= 2 * 2 * site.runtime.window_batches
    job.assert_exactly_once()
    site.runtime.broker.publish(range(1, 19), bulk=True)  # and again, now that all are done
    wait_until(lambda: not site.runtime.broker.depth(bulk=True) + site.redis.hlen(UNACKED))
    job.assert_exactly_once()


@pytest.mark.parametrize("how", ["SIGTERM", "Ctrl-C"])
def test_a_stop_lets_the_running_batches_finish(site, job, how):
    site.configure(lease_seconds=15)
    worker = site.start_worker()
    with job.caught_in_mid_transaction():
        worker.terminate() if how == "SIGTERM" else os.killpg(worker.pid, signal.SIGINT)
        wait_until(lambda: "worker stopping" in worker.log.read_text(), "the worker to hear")
    assert worker.wait(60) == 0
    assert [line for line in worker.log.read_text().splitlines() if line[:1] != "{"] == []
    assert site.sql("SELECT key FROM batch WHERE state = 'running'") == []
    assert (job.pending() < 600, site.alive("worker")) == (True, 0)
    site.start_worker()
    job.assert_exactly_once()
    assert {result.attempts for result in site.results(job.process_ids[0])} == {1}


def test_depletions_of_one_fund_at_the_same_moment_take_turns(site, job):
    job.arm("patient")  # or the second gives up at once, and its retry reads the funds anew
    site.start_worker(concurrency=4, command=FAULTY)
    waiting = "SELECT FROM pg_stat_activity WHERE wait_event_type = 'Lock'"
    with job.caught_in_mid_transaction():
        job.submit()
        wait_until(lambda: site.sql(waiting), "a second batch to reach the same funds")
    job.assert_exactly_once()
