"""From settings to a Celery app and a runtime."""

import socket
import ssl
from zoneinfo import ZoneInfo

from celery import Celery

from models.money import rounding_rules
from tasks.core.broker import QUEUES, Broker
from tasks.core.database import STATEMENT_SECONDS, open_engine
from tasks.core.runtime import Runtime, WebhookSettings, ZuoraSettings
from worker.settings import Settings

# The system's own would take 15 minutes or more to give up on a silent broker. Not all have each.
_TCP_TIMERS = {"KEEPIDLE": 5, "KEEPALIVE": 5, "KEEPINTVL": 2, "KEEPCNT": 3, "USER_TIMEOUT": 10_000}


def celery_app(settings: Settings, kind: type[Celery] = Celery) -> Celery:
    # Named here, these two cannot be changed by another application's CELERY_ variables.
    app = kind("fundsweep", set_as_current=False, fixups=[], backend="disabled", loader="app")
    url = settings.broker_url or ""
    app.conf.update(
        # CELERY_BROKER_URL in the environment would override broker_url, but not these.
        broker_url=url,
        broker_read_url=url,
        broker_write_url=url,
        task_queues={name: {"routing_key": name} for name in QUEUES.values()},
        task_default_queue=QUEUES[False],
        # PostgreSQL owns the results, and a message is only a number.
        task_ignore_result=True,
        task_serializer="json",
        accept_content=["json"],
        task_acks_late=True,
        # It would requeue without limit. The lease brings the batch back, and counts.
        task_reject_on_worker_lost=False,
        # Take a message only for an idle child. A prefetch count would not do: it never gets back
        # the slot of an acknowledgement that failed, so a broker outage leaves the worker deaf.
        worker_disable_prefetch=True,
        worker_prefetch_multiplier=0,
        # Each limit must be able to strike before the next.
        task_soft_time_limit=3 * STATEMENT_SECONDS,
        task_time_limit=4 * STATEMENT_SECONDS,
        broker_transport_options={
            "visibility_timeout": 6 * STATEMENT_SECONDS,
            "global_keyprefix": "fundsweep:",  # the Redis may be someone else's too
            "priority_steps": [0],  # one list per queue
            # Without these, a broker that falls silent is waited for without end.
            "socket_timeout": 5,
            "socket_connect_timeout": 3,
            "socket_keepalive": True,
            "socket_keepalive_options": {
                getattr(socket, f"TCP_{name}"): value
                for name, value in _TCP_TIMERS.items()
                if hasattr(socket, f"TCP_{name}")
            },
            "health_check_interval": 5,
        },
        # A worker outlasts any outage, and its running batches do not depend on the broker.
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_enable_prefetch_count_reduction=False,
        # Liveness is in PostgreSQL, so workers need not talk to each other.
        worker_enable_remote_control=False,
        worker_send_task_events=False,
        worker_proc_alive_timeout=60,  # a spawned child must first import everything
        worker_hijack_root_logger=False,
        worker_redirect_stdouts=False,
    )
    if url.startswith("rediss://"):
        # Celery's own default checks no certificate. The URL's ssl_ options replace these, and
        # what those leave out is checked by the driver's default.
        app.conf.broker_use_ssl = {"ssl_cert_reqs": ssl.CERT_REQUIRED, "ssl_check_hostname": True}
    return app


def open_runtime(settings: Settings, *, pre_ping: bool = True) -> Runtime:
    """Connects on first use. Callers that retry a dropped connection can do without the ping."""
    assert settings.database_url is not None, "start the embedded servers first"
    return Runtime(
        engine=open_engine(
            settings.database_url,
            prepared_statements=settings.prepared_statements,
            pre_ping=pre_ping,
        ),
        broker=Broker(celery_app(settings)),
        timezone=ZoneInfo(settings.timezone),
        currency=settings.currency,
        rounding=rounding_rules(settings.rounding),
        lease_seconds=settings.lease_seconds,
        retry_seconds=settings.retry_seconds,
        window_batches=settings.window_batches,
        zuora=_zuora(settings),
        webhook=_webhook(settings),
        accounts=settings.accounts,
        public_url=settings.public_url,
    )


def _zuora(settings: Settings) -> ZuoraSettings | None:
    url, client, secret = settings.zuora_url, settings.zuora_client_id, settings.zuora_client_secret
    if not (url and client and secret):
        return None
    return ZuoraSettings(url, client, secret, settings.zuora_concurrency)


def _webhook(settings: Settings) -> WebhookSettings | None:
    url, secret = settings.webhook_url, settings.webhook_secret
    return WebhookSettings(url, secret) if url and secret else None
