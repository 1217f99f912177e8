"""One JSON object a line on standard error, for our logs and our libraries' alike."""

import logging
import re
from typing import Any

import structlog

_URL_PASSWORD = re.compile(r"(://[^/:@\s]*:)[^\s/]*@|(password=)[^\s&\"]+")


def without_secrets(text: str) -> str:
    return _URL_PASSWORD.sub(
        lambda found: f"{found[1]}***@" if found[1] else f"{found[2]}***", text
    )


def configure_logs(level: int = logging.INFO) -> None:
    shared: list[Any] = [
        structlog.contextvars.merge_contextvars,
        structlog.stdlib.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
    ]
    structlog.configure(
        processors=[*shared, structlog.stdlib.ProcessorFormatter.wrap_for_formatter],
        logger_factory=structlog.stdlib.LoggerFactory(),
        wrapper_class=structlog.make_filtering_bound_logger(level),
    )
    handler = logging.StreamHandler()
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=shared,
            processors=[
                structlog.stdlib.ProcessorFormatter.remove_processors_meta,
                structlog.processors.format_exc_info,
                structlog.processors.JSONRenderer(),
                lambda _logger, _method, line: without_secrets(str(line)),
            ],
        )
    )
    logging.basicConfig(level=level, handlers=[handler], force=True)
    logging.captureWarnings(True)
    # At INFO the first three write lines for every message and every migration check. The other
    # two set a level of their own, so their warnings would get past a command's ERROR.
    for name in ("celery", "kombu", "alembic", "psycopg", "sqlalchemy"):
        logging.getLogger(name).setLevel(max(level, logging.WARNING))
