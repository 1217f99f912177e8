import base64
import json
import threading

import pytest
import redis
from fakeredis import TcpFakeServer

from tasks.core.broker import Broker
from tests.harness import free_port
from worker.settings import Settings
from worker.wiring import celery_app


def broker_at(port):
    return Broker(celery_app(Settings.model_construct(broker_url=f"redis://127.0.0.1:{port}")))


@pytest.fixture
def port():
    with TcpFakeServer(("127.0.0.1", 0)) as server:
        server.daemon_threads, server.block_on_close = True, False
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server.server_address[1]
        server.shutdown()


def test_a_message_holds_only_a_batch_key(port):
    broker_at(port).publish([17], bulk=False)
    message = json.loads(redis.Redis("127.0.0.1", port).lpop("fundsweep:requests"))
    assert message["headers"]["task"] == "fundsweep.run_batch"
    assert json.loads(base64.b64decode(message["body"]))[:2] == [[17], {}]


def test_requests_and_bulk_runs_have_separate_queues(port):
    broker = broker_at(port)
    broker.publish([1, 2, 3], bulk=True)
    broker.publish([4], bulk=False)
    assert (broker.depth(bulk=True), broker.depth(bulk=False)) == (3, 1)


def test_a_broker_that_is_down_fails_no_caller():
    broker = broker_at(free_port())
    broker.publish([1], bulk=False)
    assert broker.depth(bulk=False) is None
