"""The real `fundsweep` command, with faults that a test arms by creating a file of that name."""

import os
import signal
from pathlib import Path

import psutil

from tasks import deliver
from tasks.actions import deplete, expire
from tasks.core import broker
from tasks.processes import submit
from tasks.tenant import booking, depleting
from worker.cli import main

POISON_PRICE = 666  # as in `job`, which must not import this module
MAIN_PID = os.getpid()


def _strikes(name):
    """True once for each arming, in whichever process comes first."""
    try:
        Path(name).rename(f"{name}.struck")
    except FileNotFoundError:
        return False
    return True


def _kill_if_armed(point):
    if _strikes(f"kill-child-{point}"):
        os.kill(os.getpid(), signal.SIGKILL)
    if _strikes(f"kill-all-{point}"):
        os.killpg(MAIN_PID, signal.SIGKILL)


def _freeze_if_armed(point):
    if _strikes(f"freeze-{point}"):
        for process in (psutil.Process(MAIN_PID), psutil.Process()):
            process.suspend()


def _around(module, name):
    def install(wrapper):
        real = getattr(module, name)
        setattr(module, name, lambda *args, **kwargs: wrapper(real, *args, **kwargs))

    return install


@_around(deplete, "finish")
def _write(real, *args):
    real(*args)
    _kill_if_armed("before-commit")
    _freeze_if_armed("before-commit")


@_around(deliver, "_run")
def _run(real, runtime, batches):
    _freeze_if_armed("after-claim")
    real(runtime, batches)
    _kill_if_armed("after-commit")
    Path(f"ran-{MAIN_PID}").touch()


@_around(deliver, "plan_batches")
def _plan(real, connection, step):
    real(connection, step)
    if step.first_position:
        _kill_if_armed("while-planning")


@_around(depleting.Depletion, "_send")
def _call(real, *args):
    _kill_if_armed("after-intent")
    return real(*args)


@_around(depleting.Depletion, "_note")
def _note_reply(real, *args):
    _kill_if_armed("after-reply")
    real(*args)


@_around(booking, "finish")
def _book(real, *args):
    real(*args)
    _kill_if_armed("while-booking")


@_around(submit, "fill_window")
def _send(real, *args):
    _kill_if_armed("before-publish")
    real(*args)


@_around(deplete, "decide_depletion")
def _decide(real, fund, *args):
    if fund.price == POISON_PRICE and Path("poison-raises").exists():
        raise RuntimeError("a poisonous fund")
    if fund.price == POISON_PRICE and Path("poison-kills").exists():
        os.kill(os.getpid(), signal.SIGKILL)
    return real(fund, *args)


@_around(broker.Broker, "publish")
def _publish(real, self, keys, *, bulk):
    real(self, sorted([*keys, *keys]) if Path("double").exists() else keys, bulk=bulk)


if __name__ == "__main__":
    expire.PLAN_CHUNK_FUNDS = 200
    if Path("patient").exists():
        deliver.GLANCE_SECONDS = 15
    main()
