"""What the stand-in tenant holds, and what its other users do to it. It imports nothing of ours."""

import threading
import uuid
from bisect import insort
from collections import defaultdict
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import ROUND_HALF_UP, Decimal

API_USER = "8a90a1f0apiuser00000000000000001"
COLLEAGUE = "8a90a1f0colleague000000000000002"
SYSTEM = "8a90a1f0system000000000000000003"
OFFSET = timezone(timedelta(hours=-8))
LONG_AGO = datetime(2026, 1, 1, 9, tzinfo=OFFSET)


@dataclass(slots=True)
class Fund:
    id: str
    funded: Decimal
    balance: Decimal
    price: Decimal
    start: date
    end: date  # exclusive
    account: str
    kind: str | None = "UNIT"
    currency: str = "USD"  # the subscription's; every account is billed in GBP
    timing: str = "In Advance"
    source_type: str = "CHARGE"
    has_source: bool = True
    rolls_over: bool = False
    rollover_count: int = 0
    rollover_periods: int | None = None
    org: str | None = None
    deleted: bool = False
    updated: datetime = LONG_AGO

    @property
    def subscription(self):
        return f"sub-{self.account}-{self.currency}"


@dataclass(slots=True)
class Transaction:
    id: str
    fund_id: str
    amount: Decimal
    on: date
    source_type: str
    type: str
    user: str
    created: datetime
    by_api: bool  # which no reply shows


class Books:
    def __init__(self):
        self.lock = threading.RLock()
        self.funds, self.ids = {}, []
        self.currencies = {}  # by subscription
        self.transactions = defaultdict(list)  # by fund
        self.periods = []
        self.clock_ahead = timedelta()

    def now(self):
        return (datetime.now(UTC) + self.clock_ahead).astimezone(OFFSET).replace(microsecond=0)

    def add_fund(
        self, id, funded=100, balance=None, price=None, start="2026-01-01", end="2026-02-01", **rest
    ):
        """A January fund, priced at 1 a unit, in an account of its own, last changed long ago."""
        balance, price = (funded if each is None else each for each in (balance, price))
        figures = (Decimal(str(each)) for each in (funded, balance, price))
        days = (date.fromisoformat(str(each)) for each in (start, end))
        fund = Fund(id, *figures, *days, **{"account": f"account-{id}", **rest})
        with self.lock:
            if id not in self.funds:
                insort(self.ids, id)
            self.funds[id] = fund
            self.currencies[fund.subscription] = fund.currency
        return fund

    def sell(self, id, *figures, **terms):
        """Add a fund as of now, so that a sync of the changes finds it."""
        return self.add_fund(id, *figures, updated=self.now(), **terms)

    def change(self, id, **fields):
        with self.lock:
            fund = self.funds[id]
            for name, value in {"updated": self.now(), **fields}.items():
                setattr(fund, name, value)
            self.currencies[fund.subscription] = fund.currency

    def extend(self, id, end):
        self.change(id, end=date.fromisoformat(end))

    def delete(self, id):
        self.change(id, deleted=True)

    def use(self, id, quantity=None):
        """A negative quantity gives usage back."""
        self.take(id, quantity, "USAGE", "Drawdown", SYSTEM)

    def roll_over(self, id, quantity=None):
        self.take(id, quantity, "CHARGE", "PrepaymentRolledOver", SYSTEM)

    def deplete_by_hand(self, id, quantity=None, user=COLLEAGUE):
        self.take(id, quantity, "CHARGE", "Verfall", user)

    def take(self, id, quantity, source_type, type, user, by_api=False):
        with self.lock:
            fund = self.funds[id]
            amount = -(fund.balance if quantity is None else Decimal(str(quantity)))
            self.change(id, balance=fund.balance + amount)
            last_day = fund.end - timedelta(days=1)
            made = amount, last_day, source_type, type, user, self.now(), by_api
            self.transactions[id].append(Transaction(uuid.uuid4().hex, id, *made))

    def add_period(self, start, end, status="Closed"):
        period = {"name": f"From {start}", "startDate": start, "endDate": end, "status": status}
        self.periods.insert(len(self.periods) // 2, period)  # in no order

    def depletions(self):
        """The quantities that the API user has depleted, by fund."""
        with self.lock:
            taken = {
                id: [-each.amount for each in transactions if each.by_api]
                for id, transactions in self.transactions.items()
            }
        return {id: quantities for id, quantities in taken.items() if quantities}

    def breakage(self):
        """What those depletions were worth, for funds that they left empty, by currency."""
        totals = defaultdict(Decimal)
        for id, quantities in self.depletions().items():
            fund = self.funds[id]
            cent = Decimal(1) if fund.currency == "JPY" else Decimal("0.01")
            used = (fund.funded - sum(quantities)) * fund.price / fund.funded
            whole, used = (each.quantize(cent, ROUND_HALF_UP) for each in (fund.price, used))
            totals[fund.currency] += whole - used
        return dict(totals)
