"""The rules for imports, runs and voids over again, sharing no code with the product."""

from collections import Counter
from dataclasses import dataclass, replace
from datetime import timedelta

from tests.months.source import Row


@dataclass
class Modelled:
    word: Row  # the source's last
    taken: str | None = None  # "depleted" or "voided"
    by: str | None = None  # that process
    doubt: str | None = None
    doubted_at: object = None  # the Updated Date of the row that raised it

    @property
    def balance(self):
        return 0 if self.taken else self.word.balance

    @property
    def held(self):
        return bool(self.doubt and self.balance)

    @property
    def in_conflict(self):
        if self.doubt == "deleted":
            return self.held or self.taken == "depleted"
        return self.held if self.doubt == "absent" else bool(self.doubt)

    def doubted_since(self, row):
        return self.doubt and self.doubted_at and row.updated < self.doubted_at

    def hear(self, doubt, row):
        """An older row settles nothing that a later one has raised."""
        if not self.doubted_since(row):
            self.doubt, self.doubted_at = doubt, row.updated


class Model:
    def __init__(self):
        self.funds = {}

    def load(self, rows, correct=False, complete=False):
        counts = Counter(self._take(row, correct) for row in rows)
        if complete:
            for id in self.funds.keys() - {row.id for row in rows}:
                if (fund := self.funds[id]).balance and not fund.doubt:
                    fund.doubt, fund.doubted_at = "absent", None
        return counts

    def _take(self, row, correct):
        fund = self.funds.get(row.id)
        if fund is None:
            if row.deleted:
                return "deleted"
            self.funds[row.id] = Modelled(row)
            return "created"
        same = replace(row, updated=None) == replace(fund.word, updated=None)
        if row.updated < fund.word.updated:
            return "unchanged" if same else "conflicts"
        if row.deleted:
            return self._delete(fund, row, correct)
        moved = (row.account, row.currency) != (fund.word.account, fund.word.currency)
        if moved and correct and not fund.doubted_since(row):
            self.funds[row.id] = Modelled(row)
            return "updated"
        if moved or (fund.taken and not same and not correct):
            fund.hear("moved" if moved else "overtaken", row)
            return "conflicts"
        fund.word, fund.taken = row, fund.taken if same else None
        fund.hear(None, row)
        return "unchanged" if same else "updated"

    def _delete(self, fund, row, correct):
        depleted = fund.taken == "depleted"
        if depleted or fund.balance:
            fund.hear("deleted", row)
        elif fund.doubt != "deleted":
            fund.hear(None, row)
        if depleted and correct:
            fund.taken = None
        return "conflicts" if depleted and not correct else "deleted"

    def due(self, through):
        lapsed = (f for f in self.funds.values() if f.word.end - timedelta(1) <= through)
        return [fund for fund in lapsed if fund.balance and not fund.held]

    def breakage(self):
        return worth(fund.word for fund in self.funds.values() if fund.taken == "depleted")


def worth(rows):
    totals = Counter()
    for row in rows:
        totals[row.currency] += row.remainder
    return {currency: amount for currency, amount in totals.items() if amount}
