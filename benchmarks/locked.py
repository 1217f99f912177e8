"""Whether a locked account holds up the others."""

import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection

from benchmarks.client import api_client, print_spread, start_api
from benchmarks.rig import Rig
from benchmarks.scenarios import WORKERS

_SECONDS = 140  # beyond the two minutes after which as many retries end as begin
_PER_SECOND = 5
_PAUSE_SECONDS = 0.1

_ONE_ACCOUNT = """
    SELECT b.key, b.id, array_agg(p.id) FROM prepaid_balance b
    JOIN fund_profile p ON p.balance_key = b.key GROUP BY b.key ORDER BY b.key LIMIT 1
"""


def locked(rig: Rig) -> None:
    """Requests of 100 funds, while a locked account gets 5 depletes and 5 drawdowns a second."""
    with rig.ledger() as ledger:
        ids, _ = ledger.load(20_000)
        [(key, balance_id, its_funds)] = ledger.sql(_ONE_ACCOUNT)
        ids = [each for each in ids if each not in its_funds][:19_900]
        port, headers = start_api(ledger.with_workers(WORKERS))
        deplete, done = api_client(port, headers), threading.Event()
        asked = {
            "/v1/prepaid-balance-funds/deplete": {"fundIds": its_funds[:1]},
            f"/v1/prepaid-balances/{balance_id}/drawdowns": {"quantity": 1, "date": "2020-01-15"},
        }

        def ask(path: str) -> int:
            with closing(HTTPConnection("127.0.0.1", port)) as connection:
                connection.request("POST", path, json.dumps(asked[path]), headers)
                return connection.getresponse().status

        def keep_asking() -> set[int]:
            with ThreadPoolExecutor(256) as pool:  # each request waits for its answer
                replies = []
                while not done.wait(1 / _PER_SECOND):
                    replies += [pool.submit(ask, path) for path in asked]
            return {reply.result() for reply in replies}

        with ThreadPoolExecutor(1) as asker, ledger.runtime.engine.begin() as lock:
            lock.exec_driver_sql(f"BEGIN; SELECT FROM prepaid_balance WHERE key = {key} FOR UPDATE")
            statuses, until = asker.submit(keep_asking), time.monotonic() + _SECONDS
            taken: list[float] = []
            try:
                while (began := time.monotonic()) < until:
                    first = len(taken) * 100 % len(ids)
                    deplete(ids[first : first + 100])
                    taken.append((time.monotonic() - began) * 1000)
                    time.sleep(_PAUSE_SECONDS)
            finally:
                done.set()
        assert statuses.result() <= {200, 202, 503}, statuses.result()
        print_spread("beside a locked account", taken)
