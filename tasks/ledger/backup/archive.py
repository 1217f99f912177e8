"""A backup's format: rows only, so that it fits any version of PostgreSQL and runs no SQL.

Inside gzip, whose checksum covers all of it, a first line names the format. Then come pieces, each
after a line with its length: the manifest as JSON, and for each of its tables the rows in COPY's
text form, ended by an empty piece.
"""

import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from gzip import BadGzipFile, GzipFile
from typing import BinaryIO

import msgspec

from models.errors import Invalid

_FIRST_LINE = b"fundsweep backup 1\n"
_PIECE_BYTES = 2**18

CUT_OFF = "The backup is cut off or damaged, and nothing was restored. Use another copy."
_NO_BACKUP = "This is not a file that `fundsweep backup` wrote, or it is cut off."


class Manifest(msgspec.Struct, frozen=True):
    revision: str
    taken_at: datetime
    settings: dict[str, str]  # those that bear on the figures
    tables: dict[str, list[str]]  # with their columns
    sequences: dict[str, int]


class Writer:
    def __init__(self, file: BinaryIO, manifest: Manifest) -> None:
        self._zipped = GzipFile("", "wb", compresslevel=1, fileobj=file)
        self._zipped.write(_FIRST_LINE)
        self.add([msgspec.json.encode(manifest)])

    def add(self, parts: Iterable[bytes | bytearray | memoryview]) -> None:
        waiting = bytearray()
        for part in parts:
            waiting += part
            while len(waiting) >= _PIECE_BYTES:
                self._write(waiting[:_PIECE_BYTES])
                del waiting[:_PIECE_BYTES]
        if waiting:
            self._write(waiting)
        self._write(b"")

    def close(self) -> None:
        self._zipped.close()

    def _write(self, piece: bytes | bytearray) -> None:
        self._zipped.write(b"%d\n" % len(piece) + piece)


class Reader:
    """Raises Invalid as soon as it meets what is no backup, or no whole one."""

    def __init__(self, file: BinaryIO) -> None:
        self._zipped = GzipFile("", "rb", fileobj=file)
        with _refusing(_NO_BACKUP):
            if self._zipped.readline(len(_FIRST_LINE)) != _FIRST_LINE:
                raise Invalid(_NO_BACKUP)
            self.manifest = msgspec.json.decode(self._piece(), type=Manifest)
            self._piece()

    def next_table(self) -> Iterator[bytes]:
        return iter(self._piece, b"")

    def require_end(self) -> None:
        with _refusing(CUT_OFF):
            if self._zipped.read(1):  # reaching the end checks the sum
                raise Invalid(CUT_OFF)

    def _piece(self) -> bytes:
        with _refusing(CUT_OFF):
            size = int(self._zipped.readline(10))
            if not 0 <= size <= _PIECE_BYTES or len(piece := self._zipped.read(size)) < size:
                raise Invalid(CUT_OFF)
            return piece


@contextmanager
def _refusing(message: str) -> Iterator[None]:
    try:
        yield
    except (EOFError, BadGzipFile, zlib.error, ValueError, msgspec.DecodeError):
        raise Invalid(message) from None
