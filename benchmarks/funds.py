"""A seeded fund export: random 32-character IDs, and a fund for each of four months."""

import csv
import random
from datetime import date
from pathlib import Path

from models.fund_row import HEADERS

THROUGH = date(2020, 4, 30)  # every generated fund has lapsed by then

_MONTHS = 4
_STAMP = "2020-01-01T09:30:00+00:00"


def write_export(
    path: Path, count: int, *, per_account: int = _MONTHS, seed: int = 1, year: int = THROUGH.year
) -> list[str]:
    """Write the 14 fields, and return some of the IDs. Half of the funds are partly used."""
    rng, sample = random.Random(seed), []
    user = account = _random_id(rng)
    with path.open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(list(HEADERS.values())[:14])
        for place in range(count):
            if place % per_account == 0:
                account = _random_id(rng)
            month, fund_id = place % _MONTHS + 1, _random_id(rng)
            funded, cents = rng.randrange(100, 10_000), rng.randrange(1_000, 1_000_000)
            balance = rng.randrange(1, funded) if rng.random() < 0.5 else funded
            figures = (funded, balance, f"{cents // 100}.{cents % 100:02}", "", 1)
            period = (date(year, month, 1), date(year, month + 1, 1))
            table.writerow((fund_id, account, *figures, *period, user, _STAMP, user, _STAMP, 50))
            if place < 200_000:
                sample.append(fund_id)
    return sample


def _random_id(rng: random.Random) -> str:
    return f"{rng.getrandbits(128):032x}"
