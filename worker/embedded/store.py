"""Sharing one set of servers among commands: the first in starts them, the last out stops them.

File locks do the counting, because the system releases those of a process that is killed.
"""

import fcntl
import hashlib
import os
import re
import shutil
import stat
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from models.errors import Unavailable
from worker.embedded.servers import Postgres, Valkey, postgres_binaries, valkey_binary

_MAX_SOCKET_FOLDER_CHARS = 85  # a socket's whole path may have 103 on macOS


class Store:
    def __init__(self, home: Path, *, throwaway: bool = False) -> None:
        self._home = home
        self._throwaway = throwaway
        self.folder = home / "embedded"
        self._sockets = _socket_folder(self.folder)
        self.postgres = Postgres(self.folder, self._sockets, postgres_binaries())
        self.valkey = Valkey(self.folder, self._sockets, valkey_binary())
        self._needed: list[Postgres | Valkey] = []

    @contextmanager
    def running(self, *, postgres: bool = True, valkey: bool = True) -> Iterator[None]:
        self._make_folders(self.folder)
        with self._guarded(), self._open("users") as users:
            try:
                fcntl.flock(users, fcntl.LOCK_SH)
                wanted = ((self.valkey, valkey), (self.postgres, postgres))
                self._needed = [server for server, needed in wanted if needed]
                self.revive()
                yield
            finally:
                fcntl.flock(users, fcntl.LOCK_UN)
                self.stop_if_unused()

    def revive(self) -> None:
        """Start whichever of the needed servers is not running."""
        with self._in_control():
            self._make_folders(self._sockets)
            for server in self._needed:
                server.start()

    def stop_if_unused(self) -> None:
        with self._in_control():
            if self._is_held("users"):
                return
            self.valkey.stop()
            self.postgres.stop()
            shutil.rmtree(self._sockets, ignore_errors=True)
            if self._throwaway:
                shutil.rmtree(self._home, ignore_errors=True)

    @contextmanager
    def serving(self) -> Iterator[None]:
        """Tell other commands that this one keeps a worker running."""
        with self._open("serving") as lock:
            fcntl.flock(lock, fcntl.LOCK_SH)
            yield

    def is_served(self) -> bool:
        with self._in_control():
            return self._is_held("serving")

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """Leave a small process behind that tidies up if this one is killed."""
        command = [sys.executable, "-P", "-m", "worker.embedded.guard", str(self._home)]
        guard = subprocess.Popen(
            [*command, str(self._throwaway)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        try:
            yield
        finally:
            guard.kill()
            guard.communicate()

    @contextmanager
    def _in_control(self) -> Iterator[None]:
        with self._open("control") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield

    def _is_held(self, name: str) -> bool:
        with self._open(name) as lock, suppress(BlockingIOError):
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return False
        return True

    def _open(self, name: str) -> IO[bytes]:
        return (self.folder / f"{name}.lock").open("ab")

    def _make_folders(self, folder: Path) -> None:
        """The servers trust whoever reaches their sockets, so the folder must be ours alone."""
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            found = folder.lstat()
        except OSError as error:
            raise Unavailable(f"FUNDSWEEP_HOME cannot hold the embedded store: {error}") from None
        if found.st_uid != os.geteuid() or found.st_mode & 0o077 or not stat.S_ISDIR(found.st_mode):
            raise Unavailable(f"{folder} must be a folder of this user's, with mode 700.")


def _socket_folder(folder: Path) -> Path:
    inside = folder / "sockets"
    if re.fullmatch(rf"[\w/.-]{{1,{_MAX_SOCKET_FOLDER_CHARS}}}", str(inside), re.ASCII):
        return inside
    # Not the TMPDIR of the moment: every command must arrive at the same short path.
    return Path("/tmp") / f"fundsweep-{hashlib.sha256(bytes(folder)).hexdigest()[:16]}"
