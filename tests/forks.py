"""Real `fundsweep` processes without the second that Python takes to load our libraries.

A server loads them once, and forks a child for each command. The child has its own session,
environment, folder, standard streams and exit status. Whatever Python or a library reads while it
loads is the server's, so a command that differs in more than our own settings is started cold.
"""

import atexit
import gc
import json
import os
import pkgutil
import runpy
import select
import signal
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from functools import cache
from importlib import import_module

PYTHON = [sys.executable, "-P"]
_MESSAGE_BYTES = 2**16
# What the libraries load only on first use.
_LATE = """
    anyio._backends._asyncio celery.app.amqp celery.app.control celery.app.events celery.app.log
    celery.apps.worker celery.concurrency.prefork celery.worker.autoscale celery.worker.components
    celery.worker.consumer celery.worker.strategy kombu.transport.redis psycopg
    sqlalchemy.dialects.postgresql.psycopg uvicorn.lifespan.on uvicorn.loops.auto
    uvicorn.protocols.http.auto
"""
_starting = threading.Lock()


def inherited_environment():
    """Less our settings. Bytecode is kept, or every cold start would compile the product again."""
    dropped = ("FUNDSWEEP_", "PYTEST_CURRENT_TEST", "PYTHONDONTWRITEBYTECODE")
    return {name: value for name, value in os.environ.items() if not name.startswith(dropped)}


_ENVIRONMENT = inherited_environment()


def launch(command, environment, cwd, streams, cold=False):
    """Start `command` in a session of its own, on three file descriptors."""
    command = list(map(str, command))
    request = json.dumps([command[len(PYTHON) :], environment, str(cwd)]).encode()
    if cold or len(request) > _MESSAGE_BYTES or not _can_fork(command, environment):
        named = dict(zip(("stdin", "stdout", "stderr"), streams, strict=True))
        return subprocess.Popen(command, env=environment, cwd=cwd, start_new_session=True, **named)
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs, _starting:
        socket.send_fds(_server(), [request], [theirs.fileno(), *streams])
    return Forked(command, ours)


def _can_fork(command, environment):
    python, program = command[: len(PYTHON)], command[len(PYTHON) :]
    others = {k: v for k, v in environment.items() if not k.startswith("FUNDSWEEP_")}
    return (
        sys.platform == "linux"  # macOS's own libraries do not survive a fork
        and python == PYTHON
        and (program[:2] == ["-m", "worker"] or program[0].endswith(".py"))
        and others == _ENVIRONMENT
    )


class Forked:
    """The part of `subprocess.Popen` that watches and signals a process."""

    def __init__(self, args, reports):
        self.args, self.returncode, self._reports = args, None, reports
        self.pid = self._report()

    def poll(self):
        with suppress(subprocess.TimeoutExpired):
            return self.wait(0)

    def wait(self, timeout=None):
        if self.returncode is None:
            watch = select.poll()
            watch.register(self._reports, select.POLLIN)
            if not watch.poll(None if timeout is None else timeout * 1_000):
                raise subprocess.TimeoutExpired(self.args, timeout)
            with self._reports:
                self.returncode = self._report()
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def _report(self):
        report = self._reports.recv(16)
        assert report, f"the fork server lost {self.args}"
        return int(report)


@cache
def _server():
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        # Pipes, because a child keeps the stream objects, and must not take them for seekable.
        server = subprocess.Popen(
            [*PYTHON, __file__, str(theirs.fileno())],
            env=_ENVIRONMENT,
            pass_fds=[theirs.fileno()],
            start_new_session=True,
            **dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE),
        )
    assert ours.recv(16), server.communicate()[1].decode()
    atexit.register(lambda: (ours.close(), server.communicate(timeout=60)))
    return ours


def _load():
    for package in map(import_module, ("models", "tasks", "worker")):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not module.name.endswith(("__main__", "migrations.env")):
                import_module(module.name)
    for name in _LATE.split():
        import_module(name)
    # The command line looks at its terminal as it loads, so each child loads it for itself.
    for name in [name for name in sys.modules if name.startswith("worker.cli")]:
        del sys.modules[name]
    del sys.modules["worker"].cli
    gc.freeze()


def _serve(requests):
    """Ends when the tests do. It returns only in a child, with the program to run."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so that the watchers need no reaping
    requests.send(b"ready")
    while True:
        request, descriptors, *_ = socket.recv_fds(requests, _MESSAGE_BYTES, 4)
        if not request:
            os._exit(0)
        if os.fork() == 0:
            requests.close()
            return _fork_and_watch(*json.loads(request), *descriptors)
        for descriptor in descriptors:
            os.close(descriptor)


def _fork_and_watch(program, environment, cwd, reports, *streams):
    """Only a parent learns an exit status, so one stays behind to pass it on."""
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    if child := os.fork():
        try:
            for descriptor in streams:
                os.close(descriptor)
            os.write(reports, b"%d" % os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
        finally:
            os._exit(0)
    os.setsid()
    os.write(reports, b"%d" % os.getpid())  # only now can its group be signalled
    for place, descriptor in enumerate(streams):
        os.dup2(descriptor, place)
    for descriptor in (reports, *streams):
        os.close(descriptor)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(cwd)
    return program


if __name__ == "__main__":
    _load()
    sys.argv = _serve(socket.socket(fileno=int(sys.argv[1])))
    if sys.argv[0] == "-m":
        runpy.run_module(sys.argv.pop(1), run_name="__main__", alter_sys=True)
    else:
        runpy.run_path(sys.argv[0], run_name="__main__")
