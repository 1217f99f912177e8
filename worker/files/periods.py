"""What the funds' periods, taken together, suggest about how their dates were meant."""

from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import date

from models.dates import DAY, NEVER_FROM

_LONGEST_TERM_YEARS = 30  # a later end, such as 2099-12-31, is somebody's way to write "never"


class PeriodEvidence:
    def __init__(self) -> None:
        self._looks: Counter[str] = Counter()
        self._days_of_year: set[tuple[int, int]] = set()  # month and day

    def add(self, starts: Iterable[date | None], ends: Iterable[date | None]) -> None:
        for (start, end), count in Counter(zip(starts, ends, strict=True)).items():
            if start and end and end < NEVER_FROM:
                self._looks[_look(start, end)] += count
                self._days_of_year.update((day.month, day.day) for day in (start, end))

    def warnings(self, *, inclusive: bool) -> Iterator[str]:
        looks, total = self._looks, self._looks.total()
        short = looks["to a month end"] + looks["a day short"]
        if inclusive and looks["a day long"] * 2 > total:
            yield (
                f"With --end-date inclusive, {looks['a day long']:,} of {total:,} funds run one "
                "day past whole months. Their end dates look exclusive: if so, leave that flag out."
            )
        elif not inclusive and (looks["to a month end"] or short * 2 > total):
            yield (
                f"The end dates of {short:,} of {total:,} funds look inclusive, like January 1 to "
                "31, but an end date is the first day on which a fund is no longer valid. "
                "If the file gives the last valid day, use --end-date inclusive."
            )
        # An inclusive end is seldom a first of the month, and is often its own start.
        if not inclusive and (1, 1) < max(self._days_of_year, default=(1, 1)) <= (1, 12):
            yield (
                "Every start and end date is between January 1 and 12, as the firsts of months "
                "are once day and month have changed places. Check --date-order, or the "
                "spreadsheet that saved the file."
            )


def _look(start: date, end: date) -> str:
    if end - start <= DAY or end.year - start.year > _LONGEST_TERM_YEARS:
        return "other"
    if end.day == start.day:
        return "whole months"
    if (end + DAY).day == start.day:
        return "to a month end" if start.day == 1 else "a day short"
    return "a day long" if (end - DAY).day == start.day else "other"
