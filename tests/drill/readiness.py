"""Asks `/readyz` throughout, as a load balancer would, and holds its answers against the facts."""

import time
from contextlib import contextmanager
from typing import NamedTuple

import httpx

from tests.drill.deployment import API_URL
from worker.api.readiness import ANSWER_SECONDS

_PAUSE_SECONDS = 0.25
# Probes share a trial, so one may be answered by a commit from just before the outage.
_GRACE_SECONDS = 1


class Probe(NamedTuple):
    asked: float
    answered: float
    status: int | None  # None if there was no answer in time


class Readiness:
    def __init__(self):
        self.probes, self._outages = [], []

    def watch(self, stopping):
        anew = httpx.Limits(max_keepalive_connections=0)
        timeout = httpx.Timeout(ANSWER_SECONDS + 2, connect=1)
        with httpx.Client(timeout=timeout, limits=anew, trust_env=False) as client:
            while not stopping.wait(_PAUSE_SECONDS):
                asked = time.time()
                try:
                    status = client.get(f"{API_URL}/readyz").status_code
                except httpx.TransportError:
                    status = None
                self.probes.append(Probe(asked, time.time(), status))

    @contextmanager
    def nothing_can_commit(self):
        began = time.time()
        yield
        self._outages.append((began + _GRACE_SECONDS, time.time()))

    def is_ready(self, since):
        """By its last three answers, so that it cannot pass while it flaps."""
        last = self.probes[-3:]
        return len(last) == 3 and all(p.asked > since and p.status == 200 for p in last)

    def assert_answered(self, since):
        """For a time in which the API itself could be reached."""
        silent = [each for each in self.probes if each.asked > since and each.status is None]
        assert not silent, f"/readyz gave no answer: {silent}"

    def assert_truthful(self):
        """Returns how many probes it refused while nothing could commit."""
        statuses = {each.status for each in self.probes}
        assert statuses <= {200, 503, None}, f"/readyz answered {statuses}"
        during = [
            each
            for each in self.probes
            if any(began < each.asked and each.answered < ended for began, ended in self._outages)
        ]
        lies = [each for each in during if each.status == 200]
        assert not lies, f"/readyz said 200 while nothing could commit: {lies}"
        return sum(each.status == 503 for each in during)
