"""The log's entries reach a receiver on loopback, which checks them with `standardwebhooks`."""

import base64
import logging
import threading
from datetime import UTC, date, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from standardwebhooks import Webhook

from tasks.actions.hold import hold
from tasks.books.expiring import announce_expiring
from tasks.core.caller import Caller
from tasks.core.log import events
from tasks.webhooks import outbox, request
from tasks.webhooks.courier import Courier
from tests.harness import ADMIN, fund, wait_until
from worker.metrics import exposition

SECRET = "whsec_" + base64.b64encode(bytes(range(32))).decode()
HIDDEN = "a-secret-path"


class Receiver(ThreadingHTTPServer):
    """Its port refuses connections until `listen`."""

    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler, bind_and_activate=False)
        self.server_bind()
        self.url = f"http://127.0.0.1:{self.server_port}/{HIDDEN}"
        self.status, self.heard, self.answering = 204, [], threading.Event()
        self.answering.set()
        self.thread = threading.Thread(target=self.serve_forever, args=[0.02])

    def listen(self):
        self.server_activate()
        self.thread.start()

    def ids(self):
        return [entry["id"] for entry in self.heard]


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        entry = Webhook(SECRET).verify(body, dict(self.headers))
        assert (entry["id"], self.path) == (self.headers["webhook-id"], f"/{HIDDEN}")
        self.server.authorization = self.headers["Authorization"]
        self.server.heard.append(entry)
        self.server.answering.wait(60)
        self.send_response(self.server.status)
        self.send_header("Location", self.server.url)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def receiver(site):
    with Receiver() as server:
        site.configure(webhook_url=server.url, webhook_secret=SECRET)
        yield server
        server.answering.set()
        if server.thread.is_alive():
            server.shutdown()


def send(site):
    Courier(site.runtime, site.runtime.webhook).run_pass()


def logged(site, *types):
    return list(events(site.runtime, ADMIN, types=types))


def metric(site, name, entity="default"):
    lines = exposition(site.runtime, Caller("reader", entity)).decode().splitlines()
    return next(float(each.split()[1]) for each in lines if each.startswith(f"fundsweep_{name} "))


def test_each_entry_arrives_signed_in_order_and_with_amounts_as_strings(site, receiver, caplog):
    caplog.set_level(logging.INFO)
    receiver.listen()
    site.load(*(fund(f"f{n}", 3, 1, 100) for n in range(150)))
    hold(site.runtime, ADMIN, ["f0"], 'Zoë\'s "dispute"')
    site.deplete(*(f"f{n}" for n in range(150)))
    send(site)
    send(site)
    assert receiver.ids() == [each.id for each in logged(site)]
    _, held, finished = receiver.heard
    assert held["data"]["reason"] == 'Zoë\'s "dispute"'
    assert (finished["type"], finished["entity"]) == ("process.finished", "default")
    assert finished["data"]["recognized"] == {"USD": "4966.17"}
    assert finished["data"]["counts"] == {"total": 150, "success": 149, "failed": 1, "skipped": 0}
    assert datetime.fromisoformat(finished["timestamp"]) <= datetime.now(UTC)
    assert HIDDEN not in caplog.text


def test_credentials_in_the_address_are_sent_as_basic_authentication(site, receiver):
    receiver.listen()
    site.configure(webhook_url=receiver.url.replace("//", "//us:p%40ss@"))
    site.load(fund("a"))
    send(site)
    assert receiver.authorization == "Basic " + base64.b64encode(b"us:p@ss").decode()


@pytest.mark.parametrize("status", [307, 500])
def test_retries_keep_the_id_and_run_from_five_seconds_to_a_day(site, receiver, status):
    receiver.listen()
    receiver.status, waits = status, []
    site.load(fund("a"))
    send(site)
    assert metric(site, "webhooks_pending") == 1
    assert metric(site, "oldest_webhook_timestamp_seconds") > 0
    assert metric(site, "webhooks_pending", "another") == 0
    while wait := site.scalar("SELECT due_at - now() FROM webhook_delivery"):
        waits.append(wait)
        site.sql("UPDATE webhook_delivery SET due_at = now()")
        send(site)
    assert timedelta() < waits[0] <= timedelta(seconds=5)
    assert (
        timedelta(hours=23, minutes=59) < sum(waits, timedelta()) < timedelta(hours=24, minutes=5)
    )
    assert receiver.heard == receiver.heard[:1] * (len(outbox.RETRY_WAITS) + 1)
    assert (metric(site, "webhooks_pending"), metric(site, "webhooks_abandoned_total")) == (0, 1)


def test_a_receiver_that_never_answers_is_a_failed_attempt(site, receiver, monkeypatch):
    monkeypatch.setattr(request, "TIMEOUT_SECONDS", 0.2)
    receiver.listen()
    receiver.answering.clear()
    site.load(fund("a"))
    send(site)
    assert site.scalar("SELECT failures FROM webhook_delivery") == 1


def test_a_new_receiver_gets_the_last_day_and_not_all_history(site, receiver):
    receiver.listen()
    site.sql(
        "INSERT INTO event (id, type, actor, data, created_at)"
        " VALUES ('old', 'funds.held', 'test', '{}', now() - interval '25 hours')"
    )
    site.load(fund("a"))
    send(site)
    assert [each["type"] for each in receiver.heard] == ["import.finished"]


def test_what_is_about_to_lapse_is_announced_once_a_day_for_each_entity(site):
    site.configure(public_url="https://books.example/")
    site.load(
        fund("lapsed", end="2026-03-01"),
        fund("today", 3, 1, 100, end="2026-03-02"),
        fund("seventh", end="2026-03-08", currency="JPY"),
        fund("eighth", end="2026-03-09"),
        fund("thirtieth", end="2026-03-31"),
        fund("later", end="2026-04-01"),
        fund("used", balance=0, end="2026-03-02"),
    )
    site.load(fund("far", end="2027-01-01"), caller=Caller("test", "quiet"))
    for day in (1, 1, 2):
        announce_expiring(site.runtime, date(2026, 3, day))
    first, second = logged(site, "funds.expiring")
    assert (first.entity, second.data["date"]) == ("default", "2026-03-02")
    week, month = first.data["windows"]
    assert (week["days"], week["count"], week["totals"]) == (7, 2, {"JPY": "100", "USD": "33.33"})
    assert (month["days"], month["count"], month["totals"]["USD"]) == (30, 4, "233.33")
    assert week["link"].startswith("https://books.example/console/funds?")
    assert "from=2026-03-01&to=2026-03-07" in week["link"]


def test_none_is_lost_with_the_receiver_down_and_schedulers_killed(site, receiver):
    scheduler = site.start_scheduler()
    site.load(fund("a"), fund("soon", end=str(datetime.now(UTC).date() + timedelta(days=3))))
    wait_until(lambda: scheduler.log.read_text().count("webhook not delivered") >= 2)
    site.kill(scheduler)
    site.deplete("a")

    receiver.listen()
    receiver.answering.clear()
    in_mid_request = site.start_scheduler()
    wait_until(receiver.ids, "an attempt")
    ticked = metric(site, "last_tick_timestamp_seconds")
    wait_until(lambda: metric(site, "last_tick_timestamp_seconds") > ticked, "a tick meanwhile")
    site.kill(in_mid_request)
    unanswered = receiver.ids()[-1]
    receiver.heard.clear()
    receiver.answering.set()

    site.sql("UPDATE webhook_delivery SET due_at = due_at - interval '15 seconds'")  # time passes
    site.start_scheduler()
    wait_until(lambda: set(receiver.ids()) == {each.id for each in logged(site)}, "every entry")
    assert unanswered in receiver.ids()
    types = {each["type"] for each in receiver.heard}
    assert types == {"import.finished", "funds.expiring", "process.finished"}
    assert HIDDEN not in scheduler.log.read_text()
    assert SECRET not in scheduler.log.read_text()
