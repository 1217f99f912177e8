"""Running the worker or the scheduler as a child that never outlives its parent."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from worker.settings import Settings

_TIED_TO_STDIN = "_FUNDSWEEP_CHILD"
_DRAIN_SECONDS = 10


class Child:
    def __init__(self, settings: Settings, *arguments: str, log: Path | None = None) -> None:
        """Start `fundsweep ARGUMENTS`. Without `log`, it writes to our standard error."""
        self._command = [sys.executable, "-P", "-m", "worker", *arguments]
        self._environment = os.environ | settings.environment() | {_TIED_TO_STDIN: "1"}
        self._log = log
        self._process = self._start()

    @property
    def pid(self) -> int:
        return self._process.pid

    def is_running(self) -> bool:
        return self._process.poll() is None

    def revive(self) -> None:
        if not self.is_running():
            self.stop()
            self._process = self._start()

    def stop(self) -> None:
        """Let it finish what it is doing, within a limit, and leave none of its children."""
        self._process.terminate()
        try:
            self._process.communicate(timeout=_DRAIN_SECONDS)
        except subprocess.TimeoutExpired:
            self.kill()

    def kill(self) -> None:
        with suppress(ProcessLookupError, PermissionError):  # macOS's word for a group of zombies
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()

    def _start(self) -> subprocess.Popen[bytes]:
        output = self._log.open("ab") if self._log else None
        try:
            return subprocess.Popen(
                self._command,
                env=self._environment,
                stdin=subprocess.PIPE,
                stdout=output or sys.stderr,
                stderr=output,
                start_new_session=True,  # we pass on a Ctrl-C ourselves, in the right order
            )
        finally:
            if output:
                output.close()


def end_with_parent() -> bool:
    """In a child: stop when the parent's end of standard input closes, as it does on any death.

    Returns whether this is a child.
    """

    def watch() -> None:
        while os.read(0, 1):
            pass
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_DRAIN_SECONDS)
        os.killpg(0, signal.SIGKILL)

    if is_child := bool(os.environ.pop(_TIED_TO_STDIN, None)):
        threading.Thread(target=watch, daemon=True).start()
    return is_child
