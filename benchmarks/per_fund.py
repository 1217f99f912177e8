"""The usual design, to compare with: a Celery task and an ORM transaction for each fund.

It is written fairly. It has our schema, rules and Celery settings, pooled connections, prepared
statements, Celery's default prefetch, and no result backend.
"""

import subprocess
import sys
import time
from functools import cache
from subprocess import DEVNULL

from celery import Celery
from sqlalchemy import Engine, func, select
from sqlalchemy.orm import Session

from benchmarks.rig import CALLER, Ledger, wait
from models.money import ZERO, rounding_rules
from models.outcome import FundState, Terms, decide_depletion
from models.tables import ledger as tables
from models.tables.processes import Result
from tasks.core.database import open_engine, transaction
from tasks.processes.submit import create_process
from worker.settings import load_settings
from worker.wiring import celery_app

_TASK = "bench.deplete_fund"
_WARM_UP_FUNDS = 50


def per_fund_rate(ledger: Ledger, ids: list[str], workers: int) -> float:
    with transaction(ledger.runtime.engine) as connection:
        key = create_process(connection, ledger.runtime, CALLER, "deplete")
    app = celery_app(ledger.settings)

    def deplete(places: range) -> None:
        with app.producer_or_acquire() as producer:
            for place in places:
                app.send_task(_TASK, (key, place, ids[place]), producer=producer)
        wait(lambda: ledger.sql("SELECT count(*) FROM result") == [(places.stop,)])

    command = [sys.executable, "-m", __name__, str(workers)]
    environment = ledger.environment | {"C_FORCE_ROOT": "1"}
    with subprocess.Popen(command, env=environment, stdout=DEVNULL, stderr=DEVNULL) as worker:
        try:
            deplete(range(_WARM_UP_FUNDS))
            began = time.perf_counter()
            deplete(range(_WARM_UP_FUNDS, len(ids)))
            return (len(ids) - _WARM_UP_FUNDS) / (time.perf_counter() - began)
        finally:
            worker.terminate()


@cache
def _engine() -> Engine:
    engine = open_engine(str(load_settings().database_url), pre_ping=False)
    return engine.execution_options(isolation_level="READ COMMITTED")


def _deplete_fund(process_key: int, position: int, fund_id: str) -> None:
    with Session(_engine(), autoflush=False) as session, session.begin():
        if session.get(Result, (process_key, position)):
            return
        fund_key, prepaid = session.execute(
            select(tables.FundProfile.key, tables.PrepaidBalance)
            .join(
                tables.PrepaidBalance, tables.PrepaidBalance.key == tables.FundProfile.balance_key
            )
            .where(tables.FundProfile.id == fund_id)
            .with_for_update(of=tables.PrepaidBalance)
        ).one()
        fund = session.get_one(tables.Fund, fund_key)
        stored = (getattr(fund, name) for name in FundState._fields[3:13])
        state = FundState(fund.key, prepaid.key, prepaid.currency, *stored)
        code, _, change, recognized, day, *_ = decide_depletion(state, Terms(), rounding_rules())
        link = {"process_key": process_key, "position": position, "fund_key": fund.key}
        session.add(Result(**link, fund_id=fund_id, attempts=1, status="success", code=code))
        session.flush()

        period = (prepaid.key, fund.start_date, fund.end_date)
        summary = session.get_one(tables.PeriodSummary, period)
        daily = session.get(tables.DailyConsumption, (fund.key, day)) or tables.DailyConsumption(
            fund_key=fund.key, accounting_date=day, quantity=ZERO, amount=ZERO
        )
        for row in (fund, summary, prepaid):
            row.balance += change
        fund.expired -= change
        fund.consumption_amount += recognized
        fund.touched, fund.updated_at, fund.updated_by = True, func.now(), "bench"
        daily.quantity -= change
        daily.amount += recognized
        figures = {"amount": change, "balance": prepaid.balance, "recognized": recognized}
        posted = tables.Transaction(
            **link, **figures, type="DEPLETION", accounting_date=day, actor="bench"
        )
        session.add_all([daily, posted])


def _work(app: Celery, concurrency: int) -> None:
    app.conf.update(worker_disable_prefetch=False, worker_prefetch_multiplier=4)
    app.task(_deplete_fund, name=_TASK)
    alone = {"without_mingle": True, "without_gossip": True, "without_heartbeat": True}
    app.Worker(concurrency=concurrency, quiet=True, **alone).start()


if __name__ == "__main__":
    _work(celery_app(load_settings()), int(sys.argv[1]))
