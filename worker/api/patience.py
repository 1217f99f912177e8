"""Waiting for a locked account while holding neither a connection nor a thread."""

from collections.abc import Callable
from typing import TypeVar

from fastapi.concurrency import run_in_threadpool
from tenacity import AsyncRetrying, retry_if_exception, stop_after_delay, wait_random_exponential

from tasks.core.database import GLANCE_SECONDS, LOCK_SECONDS, is_lock_timeout, usual_lock_seconds

_T = TypeVar("_T")


async def patiently(verb: Callable[..., _T], *arguments: object) -> _T:
    """Run a verb of one transaction, which gives way at once to a lock and is then tried again."""

    def glance() -> _T:
        usual_lock_seconds.set(GLANCE_SECONDS)  # in this call's own copy of the context
        return verb(*arguments)

    tries = AsyncRetrying(
        retry=retry_if_exception(is_lock_timeout),
        stop=stop_after_delay(LOCK_SECONDS),
        wait=wait_random_exponential(multiplier=0.05, max=1),
        reraise=True,
    )
    answer: _T = await tries(run_in_threadpool, glance)
    return answer
