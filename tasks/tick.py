"""The scheduler's one pass: recover lost work, start due sweeps and tidy up."""

import structlog

from tasks.actions.sweep import sweep
from tasks.core.database import database_now, unavailable_cause
from tasks.core.heartbeat import beat, forget_the_dead
from tasks.core.idempotency import forget_old_keys
from tasks.core.runtime import Runtime
from tasks.ledger.uploads import forget_old_upload
from tasks.processes.ended import log_ended
from tasks.processes.recover import recover
from tasks.webhooks.courier import send_webhooks

_log = structlog.get_logger()


def tick(runtime: Runtime) -> None:
    try:
        recover(runtime)
        log_ended(runtime)
        send_webhooks(runtime)
        with runtime.engine.connect() as connection:
            forget_old_keys(connection)
            forget_old_upload(connection)
            forget_the_dead(connection)
            beat(connection, "scheduler")
            now = database_now(connection)
        sweep(runtime, now)
    except Exception as error:
        if not (cause := unavailable_cause(error)):
            raise
        _log.warning("tick missed; the next one catches up", cause=cause)
