"""Which encoding a text file is in."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO

from models.errors import Invalid
from models.text import quoted
from worker.files.source import BLOCK_BYTES, Source

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, 932, 936, 949, 950, *range(1253, 1259), 874)]
_HEAD_BYTES = 4096
_MAX_SAMPLES = 500
_MIN_SAMPLE_BYTES = 256
_MIN_COHERENCE_LEAD = 0.15

_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_FOREIGN_CELL = re.compile(rb'(?<![^\r\n\t,;"])[^\r\n\t,;"\x80-\xff]*+[\x80-\xff][^\r\n\t,;"]*')
_ACCENTED = "[À-ÏÑ-ÖØ-Üß-ïñ-öø-üŒœ]{1,2}"  # not ð, ý or þ, which are likelier Turkish misread
# What Western text has beyond ASCII: an accented letter or two within a word, and signs that are
# not inside one. Another code page, read as cp1252, gives long runs and signs amid letters.
_WESTERN = re.compile(
    rf"(?<=[A-Za-z]){_ACCENTED}(?![À-ÿ])|(?<![À-ÿ]){_ACCENTED}(?=[A-Za-z])"
    r"|\b[àÀéµ]\b|[\xa0\u2013\u2014\u2019]|(?<![^\W\d])[€£¥§°«„“\u2018¿¡•·\xd7](?![À-ÿ])"
    r"|(?<![À-ÿ])[€®™©²³ºª°»“”…](?!\w)"
)


class UncertainCodePage(Invalid):
    """Only the file's ASCII characters are certain."""


def encoding_of(source: Source, given: str | None, warn: Callable[[str], None]) -> str:
    """An encoding in which the whole file is valid. A byte-order mark outranks `given`."""
    source.file.seek(0)
    head = source.file.read(_HEAD_BYTES)
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    stated = marked or (_checked(given) if given else _unmarked_utf16(head))
    if stated is None and len(_CONTROL.findall(head)) > max(2, len(head) // 25):
        raise Invalid(f"{source.name} is neither text nor XLSX. Save it as CSV or XLSX.")
    line = _first_bad_line(source.file, stated or "utf-8")
    if line is None:
        return stated or "utf-8"
    if stated is None:
        return _code_page(source, line, warn)
    raise Invalid(
        f"{source.name} is not valid {stated.removesuffix('-sig')} at line {line}. "
        f"Save it again as UTF-8{'' if marked else ', or name its encoding with --encoding'}."
    )


@contextmanager
def as_text(source: Source, encoding: str) -> Iterator[IO[str]]:
    """The file from its start, with line ends as they are. The source stays open."""
    source.file.seek(0)
    text = io.TextIOWrapper(source.file, encoding, newline="")
    try:
        yield text
    finally:
        if not text.closed:
            text.detach()


def _checked(encoding: str) -> str:
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise Invalid(
            f"--encoding {quoted(encoding)} is not a text encoding such as utf-8 or cp1252."
        ) from None
    return encoding


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) * 4 <= len(head):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _first_bad_line(file: IO[bytes], encoding: str) -> int | None:
    file.seek(0)
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    try:
        while block := file.read(BLOCK_BYTES):
            line += decoder.decode(block).count("\n")
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        return line + error.object[: error.start].count(b"\n")
    except UnicodeError:
        return line
    return None


def _code_page(source: Source, line: int, warn: Callable[[str], None]) -> str:
    samples = _foreign_cells(source.file)
    sample = b"\n".join(samples)
    as_utf8 = sample.decode("utf-8", "replace")
    damaged = as_utf8.count("\ufffd")
    if sum(not char.isascii() for char in as_utf8) - damaged >= damaged:
        raise UncertainCodePage(
            f"{source.name} looks like UTF-8 in part, but not at line {line}. "
            "Type that line again, or name the file's encoding with --encoding."
        )
    readings = {}
    for page in _CODE_PAGES:
        with suppress(UnicodeDecodeError):
            readings[page] = sample.decode(page)
    examples = {page: quoted(text.partition("\n")[0]) for page, text in readings.items()}
    likely = _likeliest(sample, readings)
    if likely is None or _first_bad_line(source.file, likely) is not None:
        choices = ", ".join(f"{page} gives {text}" for text, page in _distinct(examples))
        raise UncertainCodePage(
            f"{source.name} is not UTF-8 (line {line}) and its code page is uncertain. "
            f"Name it with --encoding: {choices or 'cp1252, for example'}."
        )
    warn(
        f"{source.name} is not UTF-8 and was read as {likely}, which gives {examples[likely]}. "
        "If that is wrong, name its code page with --encoding."
    )
    return likely


def _distinct(examples: dict[str, str]) -> list[tuple[str, str]]:
    first_pages: dict[str, str] = {}
    for page, text in examples.items():
        first_pages.setdefault(text, page)
    return list(first_pages.items())[:8]


def _foreign_cells(file: IO[bytes]) -> list[bytes]:
    """Cells that are not ASCII. In a file of IDs and figures they would drown in the rest."""
    file.seek(0)
    cells: dict[bytes, None] = {}
    while len(cells) < _MAX_SAMPLES and (block := file.read(BLOCK_BYTES)):
        block += file.readline(BLOCK_BYTES)
        if not block.isascii():
            cells.update(dict.fromkeys(_FOREIGN_CELL.findall(block)))
    return list(cells)[:_MAX_SAMPLES]


def _likeliest(sample: bytes, readings: dict[str, str]) -> str | None:
    if "cp1252" in readings and _WESTERN.sub("", readings["cp1252"]).isascii():
        return "cp1252"
    from charset_normalizer import from_bytes

    # The detector weighs letters against each language's only once it has some dozens of them.
    sample = b"\n".join([sample] * (1 + _MIN_SAMPLE_BYTES // len(sample)))
    matches = list(from_bytes(sample, cp_isolation=list(readings))) if readings else []
    if not matches:
        return None
    best, *others = matches
    if any(best.coherence - other.coherence < _MIN_COHERENCE_LEAD for other in others):
        return None
    return next((page for page, text in readings.items() if str(best).startswith(text)), None)
