"""Made-up funds around a period end: six months that have ended, and four to come."""

import random
from collections.abc import Iterator
from datetime import date
from decimal import Decimal

from models.dates import month_start
from models.fund_row import FundRow

_ACCOUNTS = 200
_MONTHS = range(-6, 4)
_CURRENCIES = ("USD", "USD", "USD", "EUR", "JPY")
# Product, unit and the price of 1,000.
_PRODUCTS = (("API calls", "call", 12), ("Storage", "GB", 90), ("Video minutes", "minute", 35))


def demo_fund_id(account: int, start: date) -> str:
    return f"F-{start:%y%m}-{account:04}"


def demo_funds(today: date) -> Iterator[FundRow]:
    """Account 1 always uses up its fund, and the next nine never do.

    Every tenth also has a fund for a year, so that some revenue stays deferred at a month's end.
    """
    rng = random.Random(1)
    for account in range(1, _ACCOUNTS + 1):
        currency, (product, uom, rate) = rng.choice(_CURRENCIES), rng.choice(_PRODUCTS)
        thousands = rng.choice((1, 2, 5, 10, 25))
        for offset in _MONTHS:
            unused = rng.uniform(0.01, 0.4) if offset < 0 else rng.uniform(0.5, 1)
            if account == 1 or (account > 10 and offset < 0 and rng.random() < 0.25):
                unused = 0
            start = month_start(today, offset)
            fund = FundRow(
                row=(account - 1) * len(_MONTHS) + _MONTHS.index(offset) + 1,
                id=demo_fund_id(account, start),
                account_id=f"A-{account:04}",
                funded=Decimal(thousands * 1_000),
                balance=Decimal(int(thousands * 1_000 * unused)),
                price=Decimal(thousands * rate * (150 if currency == "JPY" else 1)),
                start_date=start,
                end_date=month_start(today, offset + 1),
                currency=currency,
                uom=uom,
                product_name=product,
            )
            yield fund
        if account % 10 == 0:
            yield fund._replace(
                row=_ACCOUNTS * len(_MONTHS) + account,
                id=f"F-YEAR-{account:04}",
                start_date=month_start(today, _MONTHS.start),
                end_date=month_start(today, _MONTHS.start + 12),
            )
