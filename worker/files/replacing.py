"""Putting a file in place whole, or leaving what was there."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

from models.errors import Invalid


@contextmanager
def replacing(path: Path, mode: int = 0o666) -> Iterator[BinaryIO]:
    """`mode` is for a new file; one that is replaced keeps its own."""
    target = Path(os.path.realpath(path))  # a link keeps pointing at the file
    draft = target.parent / f".fundsweep-{secrets.token_hex(8)}.part"
    try:
        if target.exists() and not target.is_file():
            raise Invalid(f"{path} cannot be written: it is a folder or a device.")
        with open(draft, "xb", opener=partial(os.open, mode=mode)) as file:
            with suppress(FileNotFoundError):
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise Invalid(f"{path} cannot be written: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            draft.unlink()
