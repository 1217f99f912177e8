"""A supervised deployment, and the faults that a random mix draws from."""

import os
import signal
import time

import psutil


class Faults:
    """Each fault returns when it has ended. Dead processes come back, as under a supervisor."""

    def __init__(self, site, rng):
        self.site, self.rng = site, rng
        self.workers = [site.start_worker(concurrency=1) for _ in range(2)]
        self.scheduler = site.start_scheduler()

    def all(self):
        return [
            self.kill_a_worker_child,
            self.kill_a_worker,
            self.freeze_a_worker,
            self.kill_the_scheduler,
            self.flush_redis,
            self.restart_redis,
            self.freeze_redis,
            self.crash_postgresql,
            self.terminate_connections,
        ]

    def kill_a_worker_child(self):
        for child in psutil.Process(self.rng.choice(self.workers).pid).children():
            child.kill()

    def kill_a_worker(self):
        self.site.kill(self.workers.pop(self.rng.randrange(2)))
        self.workers.append(self.site.start("worker", "--concurrency", 1))

    def freeze_a_worker(self):
        group = self.rng.choice(self.workers).pid
        os.killpg(group, signal.SIGSTOP)
        self._last()
        os.killpg(group, signal.SIGCONT)

    def kill_the_scheduler(self):
        self.site.kill(self.scheduler)
        self.scheduler = self.site.start("scheduler")

    def flush_redis(self):
        self.site.redis.flushall()

    def restart_redis(self):
        self.site.store.valkey.stop()
        self._last()
        self.site.store.revive()

    def freeze_redis(self):
        valkey = psutil.Process(self.site.store.valkey.pid())
        valkey.suspend()
        self._last()
        valkey.resume()

    def crash_postgresql(self):
        self.site.store.postgres.stop(signal.SIGQUIT)
        self._last()
        self.site.store.revive()

    def terminate_connections(self):
        self.site.sql(
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity"
            " WHERE datname = current_database() AND pid <> pg_backend_pid()"
        )

    def _last(self):
        """Some faults end within a lease, and some outlast it."""
        time.sleep(self.rng.uniform(0.1, 1.5) * self.site.runtime.lease_seconds)
