"""A tuned peer: PgQueuer on asyncpg, with the floor's one statement for each job of 100 funds.

It has uvloop, a prepared statement with our planner settings, and a connection for each job in
hand. Like the floor, it decides nothing and takes no locks first.
"""

import asyncio
import json
import subprocess
import sys
import time
from contextlib import ExitStack

import asyncpg
import uvloop
from pgqueuer import AsyncpgDriver, Job, Queries, QueueManager

from benchmarks.floor import EXPIRE
from benchmarks.funds import THROUGH
from benchmarks.rig import CALLER, Ledger, wait
from tasks.core.database import BY_INDEX, WRITER, transaction
from tasks.processes.submit import create_process

_EXPIRE_JOB = (
    EXPIRE.format(among="key = ANY(CAST($3 AS bigint[]))")
    .replace(":through", "$1")
    .replace(":process_key", "$2")
)
_JOBS = """
    SELECT array_agg(key) FROM (
        SELECT key, (row_number() OVER (ORDER BY balance_key, key) - 1) / 100 AS job
        FROM fund WHERE balance > 0 AND end_date <= CAST($1 AS date) + 1) AS due
    GROUP BY job ORDER BY job
"""
_JOBS_FETCHED = 10
_CONNECTIONS = 2


def peer_rate(ledger: Ledger, count: int, workers: int) -> float:
    url = str(ledger.settings.database_url).replace("+psycopg", "")
    with transaction(ledger.runtime.engine) as connection:
        key = create_process(connection, ledger.runtime, CALLER, "expire", through=THROUGH)
    with asyncio.Runner() as runner, ExitStack() as stack:
        producer = runner.run(asyncpg.connect(url))
        stack.callback(lambda: runner.run(producer.close()))
        queries = Queries(AsyncpgDriver(producer))
        runner.run(queries.install())
        for _ in range(workers):
            command = [sys.executable, "-m", __name__, url, str(key)]
            worker = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
            stack.callback(worker.terminate)
            assert worker.stdout is not None
            assert worker.stdout.readline() == b"ready\n"
        began = time.perf_counter()
        jobs = [json.dumps(keys).encode() for (keys,) in runner.run(producer.fetch(_JOBS, THROUGH))]
        runner.run(queries.enqueue(["expire"] * len(jobs), [*jobs], [0] * len(jobs)))
        wait(lambda: not ledger.sql("SELECT FROM pgqueuer LIMIT 1"))
        seconds = time.perf_counter() - began
    assert ledger.sql("SELECT count(*) FROM result") == [(count,)]
    return count / seconds


async def _work(url: str, process_key: int) -> None:
    async def tune(connection: asyncpg.Connection) -> None:
        settings = BY_INDEX.replace(" LOCAL", "")
        await connection.execute(f"{settings}; SET jit = off; SET fundsweep.writer = '{WRITER}'")

    async def keep_settings(connection: asyncpg.Connection) -> None:
        pass

    pool = await asyncpg.create_pool(
        url, min_size=_CONNECTIONS, max_size=_CONNECTIONS, init=tune, reset=keep_settings
    )
    manager = QueueManager(Queries(AsyncpgDriver(await asyncpg.connect(url))))

    @manager.entrypoint("expire")
    async def expire(job: Job) -> None:
        await pool.execute(_EXPIRE_JOB, THROUGH, process_key, json.loads(job.payload or b""))

    print("ready", flush=True)
    await manager.run(batch_size=_JOBS_FETCHED, max_concurrent_tasks=4 * _JOBS_FETCHED)


if __name__ == "__main__":
    uvloop.run(_work(sys.argv[1], int(sys.argv[2])))
