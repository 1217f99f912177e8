"""Keeping, for a while, a figure that takes a pass over many funds to work out."""

import threading
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, TypeVar

from sqlalchemy import Engine, text

# A smaller ledger is read afresh every time.
_MIN_FUNDS = 50_000
# A pass reads a few hundred thousand funds a second, so this spends about 2% of one core on it.
_FUNDS_PER_SECOND_KEPT = 5_000
_MAX_KEPT_SECONDS = 600
_MAX_SLOTS = 256

_T = TypeVar("_T")

_LEDGER_SIZE = text("SELECT coalesce(max(key), 0) FROM fund")


@dataclass
class Slot:
    """Its lock makes callers who arrive together share one pass."""

    lock: threading.Lock = field(default_factory=threading.Lock)
    value: Any = None
    stale_at: float = 0


@lru_cache(_MAX_SLOTS)
def slot(_engine: Engine, _name: Hashable) -> Slot:
    return Slot()


def cached(engine: Engine, name: Hashable, work_out: Callable[[], _T]) -> _T:
    """`name` must hold all that the figure depends on, the caller's scope included."""
    kept = slot(engine, name)
    with kept.lock:
        if time.monotonic() >= kept.stale_at:
            with engine.connect() as connection:
                funds = connection.execute(_LEDGER_SIZE).scalar_one()
            kept.value = work_out()
            if funds >= _MIN_FUNDS:
                seconds = min(funds / _FUNDS_PER_SECOND_KEPT, _MAX_KEPT_SECONDS)
                kept.stale_at = time.monotonic() + seconds
        value: _T = kept.value
        return value
