"""Files for the browser to save."""

from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any

from starlette.responses import Response

from models.errors import NotFound
from worker.console.visit import Visit
from worker.downloads import Download, download_statement
from worker.files.writing import MEDIA_TYPES, Cell, encode_table
from worker.statements import Statement


def saved_table(
    visit: Visit, name: str, headers: Sequence[str], rows: Generator[Sequence[Cell], None, None]
) -> Response:
    """In the format that the address ends in."""
    if (format := visit.request.path_params["format"]) not in MEDIA_TYPES:
        raise NotFound(f"Tables come as {', '.join(MEDIA_TYPES)}.")
    return saved(visit, f"{name}.{format}", rows, lambda some: encode_table(headers, some, format))


def saved_statement(visit: Visit, statement: Statement) -> Response:
    visit.request.state.caller = visit.caller
    return download_statement(statement, visit.request.path_params["format"])


def saved(
    visit: Visit,
    name: str,
    rows: Generator[Any, None, None],
    encode: Callable[[Iterator[Any]], Iterator[bytes]] = iter,
) -> Response:
    """`name` goes into a header, so it must hold no text of a user's."""
    [media_type] = (kind for end, kind in MEDIA_TYPES.items() if name.endswith(f".{end}"))
    headers = {"Content-Type": media_type, "Content-Disposition": f'attachment; filename="{name}"'}
    visit.request.state.caller = visit.caller  # whose open downloads this one counts among
    return Download(rows, encode, headers)
