"""A billing system that lives through a year, and the files that it exports."""

from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction

from models.fund_row import FundRow
from tests.exact import INCREMENTS, earned, rounded

YEAR = 2025


def first_of(month):
    """Months count from 0, and may go past the year."""
    return date(YEAR + month // 12, month % 12 + 1, 1)


@dataclass(frozen=True)
class Row:
    id: str
    account: str
    currency: str
    funded: Decimal
    balance: Decimal
    price: Decimal
    start: date
    end: date
    updated: datetime
    deleted: bool = False

    @property
    def remainder(self):
        """What its balance is worth."""
        price = rounded(Fraction(self.price), INCREMENTS[self.currency])
        return price - earned(self.funded, self.balance, self.price, self.currency)

    def given(self):
        figures = self.funded, self.balance, self.price, self.start, self.end
        more = {"currency": self.currency, "updated_at": self.updated, "deleted": self.deleted}
        return FundRow(
            1, self.id, self.account, *figures, account_name=self.account.title(), **more
        )


class Source:
    def __init__(self, random):
        self.random, self.rows, self.made = random, {}, 0
        self.clock = datetime(YEAR, 1, 1, tzinfo=UTC)

    def live_through(self, month):
        """Sell some funds and change others, lapsed ones too. Return the kinds of change."""
        for _ in range(4):
            self._sell(month)
        kinds = [self.use] * 3 + [self.top_up, self.extend, self.refund, self.delete, self.move]
        done = set()
        for change in self.random.choices(kinds, k=7):
            row = self.random.choice([each for each in self.rows.values() if not each.deleted])
            change(row)
            late = change == self.extend and row.end <= first_of(month)
            done.add("extend after expiry" if late else change.__name__)
        return done

    def use(self, row):
        # Never to nothing: of an expired fund, that could as well be the source's own expiry.
        if row.balance > 1:
            self._change(row, balance=row.balance - self.random.randrange(1, int(row.balance)))

    def top_up(self, row):
        more = self.random.randint(1, 50)
        figures = {"funded": row.funded + more, "balance": row.balance + more}
        self._change(row, price=row.price + self._price(), **figures)

    def extend(self, row):
        self._change(row, end=row.end + timedelta(self.random.randint(1, 70)))

    def refund(self, row):
        self._change(row, funded=Decimal(0), balance=Decimal(0), price=Decimal(0))

    def delete(self, row):
        """Some exports mark it, and others leave it out."""
        if self.random.random() < 0.5:
            self._change(row, deleted=True)
        else:
            del self.rows[row.id]

    def move(self, row):
        self._change(row, account=self._account())

    def _sell(self, month):
        self.made += 1
        funded = Decimal(self.random.choice((3, 7, 100, 999)))
        start = first_of(month) + timedelta(self.random.randrange(20))
        end = first_of(month + self.random.randint(1, 3))
        owner = f"F{self.made}", self._account(), self.random.choice(("USD", "USD", "JPY", "KWD"))
        self._change(Row(*owner, funded, funded, self._price(), start, end, self.clock))

    def _account(self):
        return f"account {self.random.randrange(6)}"

    def _price(self):
        return Decimal(self.random.randint(1, 10**7)).scaleb(-4)

    def _change(self, row, **changes):
        self.clock += timedelta(hours=1)
        self.rows[row.id] = replace(row, updated=self.clock, **changes)
