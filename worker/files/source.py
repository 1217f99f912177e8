"""From a path, a pipe or an archive to one plain file that can be read more than once."""

import gzip
import hashlib
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from models.errors import Invalid, OverLimit
from models.text import quoted

BLOCK_BYTES = 2**20
ARCHIVE_FAULTS = (
    zipfile.BadZipFile,
    gzip.BadGzipFile,
    zlib.error,
    EOFError,
    RuntimeError,
    UnicodeDecodeError,
)

_MAX_UNZIPPED_BYTES = 2 * 2**30
# Tables shrink some tens of times. Far more than that is not a table, whatever its size.
_MAX_UNZIP_RATIO = 300
_ALWAYS_UNZIPPED_BYTES = 64 * 2**20
_MAX_NESTING = 3

_GZIP = b"\x1f\x8b"
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"


class Source(NamedTuple):
    name: str  # how messages call it
    file: IO[bytes]
    is_workbook: bool


@contextmanager
def open_source(path: Path, digest: Callable[[str], None] | None = None) -> Iterator[Source]:
    """What `path` holds, told by its content. `-` is standard input."""
    name = "Standard input" if str(path) == "-" else str(path)
    with ExitStack() as stack:
        try:
            file = _seekable(path, stack)
            if digest:
                digest(_sha256(file))
            source = _unpacked(name, file, stack)
        except ARCHIVE_FAULTS as error:
            raise Invalid(f"{name} is a damaged or incomplete archive: {error}.") from error
        except OSError as error:
            raise Invalid(f"{name} cannot be read: {error.strerror or error}.") from error
        yield source


def size_of(file: IO[bytes]) -> int:
    size = file.seek(0, 2)
    file.seek(0)
    return size


def _sha256(file: IO[bytes]) -> str:
    file.seek(0)
    total = hashlib.sha256()
    while block := file.read(BLOCK_BYTES):
        total.update(block)
    return total.hexdigest()


def _seekable(path: Path, stack: ExitStack) -> IO[bytes]:
    piped = str(path) == "-"
    if piped and sys.stdin is None:
        raise Invalid("Standard input is closed. Name a file, or pipe one in.")
    file = sys.stdin.buffer if piped else stack.enter_context(path.open("rb"))
    if not piped and path.is_file():
        return file
    spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    shutil.copyfileobj(file, spool, BLOCK_BYTES)
    return spool


def _unpacked(name: str, file: IO[bytes], stack: ExitStack) -> Source:
    limit = min(_MAX_UNZIPPED_BYTES, max(_ALWAYS_UNZIPPED_BYTES, _MAX_UNZIP_RATIO * size_of(file)))
    for _ in range(_MAX_NESTING):
        file.seek(0)
        magic = file.read(4)
        file.seek(0)
        packed: IO[bytes] | gzip.GzipFile
        if magic.startswith(_GZIP):
            packed = gzip.GzipFile(fileobj=file, mode="rb")
        elif magic in _ZIP:
            archive = stack.enter_context(zipfile.ZipFile(file))
            _check_size(name, sum(each.file_size for each in archive.infolist()), limit)
            if "xl/workbook.xml" in archive.namelist():
                return Source(name, file, is_workbook=True)
            if {"content.xml", "xl/workbook.bin"}.intersection(archive.namelist()):
                raise Invalid(f"{name} is an ODS or XLSB workbook. Save it as XLSX or CSV.")
            packed = archive.open(_only_member(name, archive))
        elif magic == _OLD_OFFICE:
            raise Invalid(
                f"{name} is an XLS workbook or has a password. Save it as plain XLSX or CSV."
            )
        else:
            return Source(name, file, is_workbook=False)
        file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        with packed:
            while block := packed.read(BLOCK_BYTES):
                _check_size(name, file.tell() + len(block), limit)
                file.write(block)
    raise Invalid(f"{name} holds archives within archives. Unpack it first.")


def _check_size(name: str, size: int, limit: int) -> None:
    if size > limit:
        raise OverLimit(
            f"{name} is too large once unzipped: the limit is {_MAX_UNZIPPED_BYTES // 2**30} GiB, "
            f"or {_MAX_UNZIP_RATIO} times its zipped size."
        )


def _only_member(name: str, archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    members = [
        each
        for each in archive.infolist()
        # macOS adds a hidden twin of every file that it zips.
        if not each.is_dir() and not PurePosixPath(each.filename).name.startswith(".")
    ]
    if len(members) != 1:
        some = "".join(f", {quoted(each.filename)}" for each in members[:5])
        raise Invalid(
            f"{name} is a zip archive of {len(members)} files{some}. "
            "Give a CSV or XLSX file, or an archive of just one."
        )
    if members[0].flag_bits & 1:
        raise Invalid(f"{name} has a password. Unzip it first.")
    return members[0]
