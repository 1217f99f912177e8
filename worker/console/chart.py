"""Laying out one currency's stacked bars. Only positions are floats; every label is exact."""

from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from functools import reduce
from typing import NamedTuple

from models.money import EXACT, ZERO, plain
from tasks.books.forecast import Month

# Fields of a Month, from the bottom of a bar to its top.
SERIES = {"recognized": "Recognised", "lapsed": "Lapsed", "forecast": "Forecast"}

_MAX_STEPS = 4
_SUFFIXES = ((12, "T"), (9, "B"), (6, "M"), (3, "k"))


class _Bar(NamedTuple):
    series: str
    amount: Decimal
    y: float
    height: float


class _Column(NamedTuple):
    month: Month
    x: float
    bars: list[_Bar]


class Chart:
    WIDTH, HEIGHT = 380, 190
    LEFT, TOP, BASE = 42, 10, 158  # the edges of the plot
    BAR = 18

    def __init__(self, currency: str, months: Sequence[Month]) -> None:
        self.currency = currency
        self.recognized = _sum(month.recognized for month in months)
        self.to_come = _sum(part for month in months for part in (month.lapsed, month.forecast))
        highest = max(_sum(_drawn(month).values()) for month in months) or Decimal(1)
        step = _round_step(highest)
        steps = next(count for count in range(1, _MAX_STEPS + 1) if step * count >= highest)
        self._top = step * steps
        self.ticks = [(_short(step * n), self._y(step * n)) for n in range(steps + 1)]
        slot = (self.WIDTH - self.LEFT) / len(months)
        self.columns = [
            _Column(month, round(self.LEFT + slot * (place + 0.5), 1), list(self._bars(month)))
            for place, month in enumerate(months)
        ]

    def _y(self, amount: Decimal) -> float:
        return round(self.BASE - (self.BASE - self.TOP) * float(amount / self._top), 1)

    def _bars(self, month: Month) -> Iterator[_Bar]:
        below = ZERO
        for series, amount in _drawn(month).items():
            top, bottom = self._y(below + amount), self._y(below)
            height = max(round(bottom - top, 1), 1)  # the smallest amount still shows
            yield _Bar(series, amount, round(bottom - height, 1), height)
            below += amount


def _drawn(month: Month) -> dict[str, Decimal]:
    """A change of rounding rule can leave a few cents below zero. The table shows those."""
    return {series: amount for series in SERIES if (amount := getattr(month, series)) > 0}


def _sum(amounts: Iterable[Decimal]) -> Decimal:
    return reduce(EXACT.add, amounts, ZERO)


def _round_step(highest: Decimal) -> Decimal:
    least = highest / _MAX_STEPS
    steps = (Decimal(digits).scaleb(least.adjusted()) for digits in ("1", "2", "2.5", "5", "10"))
    return next(step for step in steps if step >= least)


def _short(amount: Decimal) -> str:
    power, suffix = next((each for each in _SUFFIXES if amount >= 10 ** each[0]), (0, ""))
    return f"{plain(amount.scaleb(-power)):f}{suffix}"
