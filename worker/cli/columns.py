"""Fitting a table to a window. IDs and figures stay whole, so that they can be copied and read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rich.console import Console
from rich.text import Text

_GAP = 2
_LONGEST_LABEL = 16
_NARROWEST_PROSE = 30
_NARROWEST_BESIDE_ONE = 20


@dataclass(frozen=True)
class Column:
    header: str
    cells: Sequence[Text]
    figures: bool  # which align right

    @property
    def width(self) -> int:
        return max(len(self.header), *(cell.cell_len for cell in self.cells), 0)


def lay_out(console: Console, columns: Sequence[Column]) -> Iterator[Text]:
    """The table's lines, by the first way that fits.

    A last column of prose wraps, or else goes under its row. If the others are still too wide, they
    move closer, or else continue in a second table, which repeats the columns that name the row.
    """
    *rest, last = columns
    if _width(columns) <= console.width or not rest:
        yield from _lines(console, columns)
        return
    prose = last.width > _LONGEST_LABEL and any(" " in cell.plain for cell in last.cells)
    room = console.width - _width(rest) - _GAP
    if prose and room >= (_NARROWEST_PROSE if rest[1:] else _NARROWEST_BESIDE_ONE):
        yield from _lines(console, columns, room=room)
        return
    fixed = rest if prose else columns
    if _width(fixed) > console.width >= _width(fixed, 1):
        yield from _lines(console, fixed, gap=1, under=last if prose else None)
        return
    first_part, *other_parts = parts = _parts(fixed, console.width)
    if any(_width(part) > console.width for part in parts):
        yield from _records(columns, console.width)
        return
    yield from _lines(console, first_part, under=last if prose else None)
    for part in other_parts:
        yield Text()
        yield from _lines(console, part)


def _wrapped(text: Text, width: int) -> list[Text]:
    """Broken only between words."""
    lines = [Text()]
    for word in text.split(" ", allow_blank=True):
        if lines[-1] and lines[-1].cell_len + word.cell_len > width:
            lines.append(Text())
        lines[-1].append_text(word).append(" ")
    for line in lines:
        line.rstrip()
    return lines


def _width(columns: Sequence[Column], gap: int = _GAP) -> int:
    return sum(column.width + gap for column in columns) - gap


def _parts(columns: Sequence[Column], width: int) -> list[list[Column]]:
    """The words before the first figure name a row, or the first of them if they are too wide."""
    named_by = next((place for place, each in enumerate(columns) if each.figures), 1) or 1
    while named_by > 1 and _width(columns[:named_by]) > width * 2 // 3:
        named_by -= 1
    names = list(columns[:named_by])
    parts = [names.copy()]
    for column in columns[named_by:]:
        # A column without a header, such as a currency, belongs to the one before it.
        if column.header and parts[-1] != names and _width([*parts[-1], column]) > width:
            parts.append(names.copy())
        parts[-1].append(column)
    return parts


def _lines(
    console: Console,
    columns: Sequence[Column],
    *,
    gap: int = _GAP,
    room: int | None = None,
    under: Column | None = None,
) -> Iterator[Text]:
    """`room` is what the last column must wrap to."""
    widths = [column.width for column in columns]
    widths[-1] = room or widths[-1]
    total = sum(widths) + gap * (len(widths) - 1)

    def line(cells: Sequence[Text]) -> Text:
        padded = [cell.copy() for cell in cells]
        for cell, column, width in zip(padded, columns, widths, strict=True):
            (cell.pad_left if column.figures else cell.pad_right)(max(0, width - cell.cell_len))
        joined = Text(" " * gap).join(padded)
        joined.rstrip()
        return joined

    if any(column.header for column in columns):
        yield line([Text(column.header, "bold") for column in columns])
        rule = "-" if console.options.ascii_only else "─"
        yield Text(rule * min(total, console.width), "dim")
    for place, (*first, last) in enumerate(zip(*(each.cells for each in columns), strict=True)):
        top, *more = _wrapped(last, room) if room else [last]
        yield line([*first, top])
        yield from (Text(" " * (total - widths[-1])) + each for each in more)
        if under and under.cells[place]:
            yield from (
                Text("  ") + each for each in _wrapped(under.cells[place], console.width - 2)
            )


def _records(columns: Sequence[Column], width: int) -> Iterator[Text]:
    """For a window too narrow for two columns: each row is a heading and a paragraph."""
    first, *rest = columns
    for place, heading in enumerate(first.cells):
        yield Text(heading.plain, "bold")
        cells = ((each.header, each.cells[place]) for each in rest)
        parts = (Text.assemble((name and f"{name} ", "dim"), cell) for name, cell in cells if cell)
        yield from (Text("  ") + line for line in _wrapped(Text("  ").join(parts), width - 2))
