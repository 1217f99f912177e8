"""The scheduler's second thread. It does the sending, so that no receiver can delay a tick."""

import threading
from datetime import date

import structlog
from sqlalchemy import text

from tasks.books.expiring import announce_expiring
from tasks.core.cache import slot
from tasks.core.database import unavailable_cause
from tasks.core.runtime import Runtime, WebhookSettings
from tasks.webhooks import outbox
from tasks.webhooks.request import attempt

_ATTEMPTS_PER_PASS = 200

_log = structlog.get_logger()

_NOW_AND_IMPORTS = text("SELECT now(), (SELECT max(key) FROM fund_import)")


class Courier:
    def __init__(self, runtime: Runtime, webhook: WebhookSettings) -> None:
        self._runtime, self._webhook = runtime, webhook
        self._thread: threading.Thread | None = None
        self._looked_at: tuple[date, int | None] | None = None

    def start_pass(self) -> None:
        """Unless the last one is still under way."""
        if not (self._thread and self._thread.is_alive()):
            self._thread = threading.Thread(target=self._try_pass, name="webhooks", daemon=True)
            self._thread.start()

    def run_pass(self) -> None:
        self._announce()
        engine = self._runtime.engine
        outbox.enqueue(engine)
        for _ in range(_ATTEMPTS_PER_PASS):
            if (delivery := outbox.claim(engine)) is None:
                return
            if (cause := attempt(self._webhook, delivery.event)) is None:
                outbox.delivered(engine, delivery)
                continue
            about = {"event_id": delivery.event.id, "type": delivery.event.type, "cause": cause}
            if wait := outbox.failed(engine, delivery):
                _log.warning("webhook not delivered", **about, retry_seconds=wait)
            else:
                _log.error("webhook given up", **about)

    def _announce(self) -> None:
        """Only a new day or an import can bring funds into view, so only those cause a look."""
        with self._runtime.engine.connect() as connection:
            now, last_import = connection.execute(_NOW_AND_IMPORTS).one()
        today = now.astimezone(self._runtime.timezone).date()
        if self._looked_at != (today, last_import):
            announce_expiring(self._runtime, today)
            self._looked_at = today, last_import

    def _try_pass(self) -> None:
        try:
            self.run_pass()
        except Exception as error:
            if cause := unavailable_cause(error):
                _log.warning("webhooks paused; the next tick resumes them", cause=cause)
            else:
                _log.exception("webhooks failed")


def send_webhooks(runtime: Runtime) -> None:
    """Returns at once."""
    if runtime.webhook:
        kept = slot(runtime.engine, "courier")
        kept.value = kept.value or Courier(runtime, runtime.webhook)
        kept.value.start_pass()
