"""A mirror on real workers: kills, the limit on calls, pauses and outages."""

import random
import time
from contextlib import suppress
from decimal import Decimal
from itertools import pairwise

import psutil
import pytest

from tasks.actions.requeue import requeue
from tasks.core.caller import Caller
from tasks.processes.batch import MAX_ATTEMPTS
from tasks.tenant.sync import get_sync, start_sync
from tests.chaos.job import FAULTY
from tests.harness import ADMIN, fund, wait_until
from tests.tenant.depleting import REPLIES
from tests.tenant.mirrors import mirrored, once
from tests.tenant.standin import OTHER_READINGS

KILLS = ("after-intent", "during-call", "after-reply", "while-booking")
USUAL, OTHER = pytest.param({}, id="usual"), pytest.param(OTHER_READINGS, id="other")


def stock(tenant, count):
    chance = random.Random(13)
    for number in range(count):
        funded = chance.randint(1, 3_000)
        tenant.add_fund(
            f"f{number:04}",
            funded,
            Decimal(chance.randint(1, funded * 100)) / 100,
            Decimal(chance.randint(1, 999_999)) / 100,
            kind=chance.choice(["UNIT", "CURRENCY"]),
            currency=("USD", "EUR", "JPY")[number // 5 % 3],
            account=f"account-{number // 5}",
        )


def kill_children(*workers):
    for worker in workers:
        for child in psutil.Process(worker.pid).children():
            with suppress(psutil.NoSuchProcess):
                child.kill()


def run_through_every_fault(site, readings, count, rounds):
    with mirrored(site, **readings) as mirror:
        tenant = mirror.tenant
        stock(tenant, count)
        site.start("scheduler")
        workers = [site.start_worker(concurrency=1, command=FAULTY) for _ in range(2)]
        kills, struck = list(KILLS * rounds), []

        def arm_the_next_kill(ids):
            with tenant.lock:
                if len(tenant.keys) % 3 or not kills or list(site.folder.glob("kill-*[!k]")):
                    return
                struck.append(point := kills.pop(0))
                if point == "during-call":
                    kill_children(*workers)
                else:
                    (site.folder / f"kill-child-{point}").touch()

        tenant.before_deplete = arm_the_next_kill
        # Refusals go last, so that the calls of a small run last for all the other replies.
        tenant.replies += [*REPLIES[4:], *REPLIES[:4]] * rounds
        process_id, depleted, requeues = mirror.expire(), [], 0
        while True:
            site.finished(process_id, 30 + count / 20)
            results = site.results(process_id)
            depleted += [each.fund_id for each in results if each.code == "DEPLETED"]
            failed = {each.code for each in results} - {"DEPLETED"}
            if not failed:
                break
            assert failed <= {"REFUSED", "UNCONFIRMED"}  # the latter for a refusal after a doubt
            assert (requeues := requeues + 1) <= 4 * rounds
            process_id = requeue(site.runtime, ADMIN, process_id)
        assert (list(tenant.replies), struck) == ([], list(KILLS * rounds))
        assert list(site.folder.glob("kill-*[!k]")) == []  # each is renamed as it strikes
        assert sorted(depleted) == sorted(tenant.depletions()) == tenant.ids
        mirror.assert_agrees()


def test_every_reply_and_kill_9_at_every_step_deplete_each_fund_once(site):
    run_through_every_fault(site, {}, count=400, rounds=1)


@pytest.mark.long
@pytest.mark.parametrize("readings", [USUAL, OTHER])
def test_5000_funds_go_through_every_reply_and_kill_9(site, readings):
    run_through_every_fault(site, readings, count=5_000, rounds=3)


@pytest.mark.long
def test_a_call_of_120_seconds_outlasts_the_lease_and_the_time_limits(mirror, tenant, site):
    tenant.add_fund("a")
    site.configure(lease_seconds=15)
    site.start("scheduler")
    site.start_worker(concurrency=1)
    tenant.before_deplete = lambda ids: tenant.closing.wait(120)
    assert site.finished(mirror.submit("a"), 200).success == 1
    assert len(tenant.sent) == 1
    mirror.assert_agrees()


def test_a_killed_sync_goes_on_from_its_last_commit(mirror, tenant, site):
    stock(tenant, 1_100)
    site.start("scheduler")
    worker, first_pages = site.start_worker(concurrency=1), []
    kill = once(lambda: kill_children(worker))

    def watch(path, parameters):
        if path.endswith("funds") and not {"cursor", "filter[]"} & parameters.keys():
            first_pages.append(parameters)
        if path.endswith("funds") and site.scalar("SELECT count(*) FROM fund"):
            kill(None)

    tenant.intercept = watch
    site.finished(process_id := start_sync(site.runtime, mirror.caller))
    wait_until(lambda: "SIGKILL" in worker.log.read_text(), "the worker to miss its child")
    assert get_sync(site.runtime, ADMIN, process_id).summary.created == 1_100
    assert len(first_pages) == 1
    mirror.assert_agrees()


def test_workers_share_one_limit_and_one_pause_and_sit_out_an_outage(mirror, tenant, site):
    stock(tenant, 12)
    mirror.sync()
    site.load(fund("local"), caller=(local := Caller("test", "local")))
    site.configure(zuora_concurrency=2, lease_seconds=15)
    site.start("scheduler")
    for _ in range(2):
        site.start_worker(concurrency=1)
    tenant.call_seconds = 0.02
    tenant.replies += [None, "429"]
    for process_id in [mirror.submit(id) for id in tenant.ids[:8]]:
        assert site.finished(process_id).success == 1
    assert tenant.most_in_flight == 2
    assert max(later - earlier for earlier, later in pairwise(tenant.arrivals)) >= 0.9

    # The outage begins with a reply that is lost, so a fund is in doubt all through it.
    tenant.replies.append("cut after commit")
    tenant.after_deplete = once(lambda: setattr(tenant, "down", True))
    waiting = [mirror.submit(id) for id in tenant.ids[8:]]
    wait_until(lambda: mirror.state().paused, "the pause")
    schedule_ends = time.monotonic() + MAX_ATTEMPTS * 20 * site.runtime.retry_seconds
    assert site.finished(site.submit("local", caller=local)).success == 1
    wait_until(lambda: tenant.arrivals[-1] > schedule_ends, "the retry schedule to run out")
    assert mirror.state().calls_in_doubt > 0
    tenant.down = False
    assert [site.finished(each).success for each in waiting] == [1] * 4
    assert not mirror.state().paused
    mirror.assert_agrees()
