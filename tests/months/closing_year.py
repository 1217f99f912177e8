"""The same year, with books that are closed, reopened, and relabelled afterwards."""

from collections import Counter
from datetime import timedelta
from itertools import pairwise

from tasks.actions.void import submit_void
from tasks.books.close import close_period, reopen_period
from tasks.books.closes import list_closes
from tasks.books.journal import DEFAULT_ACCOUNTS, journal
from tasks.books.report import breakage_detail
from tasks.books.rollforward import roll_forward
from tests.harness import ADMIN
from tests.months.model import worth
from tests.months.source import first_of
from tests.months.year import ALWAYS, Year

DAY = timedelta(1)


def summed(rows, amount, key=lambda row: row.currency):
    totals = Counter()
    for row in rows:
        totals[key(row)] += amount(row)
    return {name: total for name, total in totals.items() if total}


class ClosingYear(Year):
    def __init__(self, site, seed):
        super().__init__(site, seed)
        self.closed = []  # each period's days, and all that was shown of it at its close
        self.spelling = 0
        load = site.load
        site.load = lambda *rows, **options: load(*map(self._labelled, rows), **options)

    def play(self, months=12):
        super().play(months)
        self.close()

    def mishaps(self):
        return [*super().mishaps(), self.reopen, self.relabel]

    def _labelled(self, row):
        """A label is no figure, so the model need not hear of it."""
        product = f"product {(int(row.funded) + self.spelling) % 3}" if self.spelling else None
        name = f"{row.account_name} {self.spelling}"
        return row._replace(product_name=product, account_name=name)

    # What people do

    def load(self, rows, **options):
        # With other labels, a row that the model calls unchanged is updated.
        expected = self.model.load(rows, **options)
        as_of = self.random.choice((None, self.through))
        summary = self.site.load(*(row.given() for row in rows), as_of=as_of, **options)
        assert (summary.created, summary.conflicts) == (expected["created"], expected["conflicts"])
        self.check()
        return summary.import_id

    def expire(self):
        process_id = super().expire()
        if self.random.random() < 0.6:
            self.close()
        return process_id

    def void(self, ids):
        cause = self.random.choice(("refund", "escheat"))
        funds = [self.model.funds[id] for id in ids]
        process_id = submit_void(self.runtime, ADMIN, ids, cause, "Gone", self.through)
        self._run(process_id, funds, "voided")
        self.seen.add("voided")

    def close(self):
        """Mostly at the month's end, and sometimes before it."""
        through = self.through - self.random.choice((0, 0, 0, 9)) * DAY
        if through >= (first := self._first_open_day()):
            close_period(self.runtime, ADMIN, through, force=True)
            self.closed.append(((first, through), self.statements(first, through)))
            self.seen.add("closed")
            self.check()

    def reopen(self):
        if self.closed:
            (_, through), _ = self.closed.pop()
            reopen_period(self.runtime, ADMIN, "An auditor asked", through)
            self.seen.add("reopened")
            self.check()

    def relabel(self):
        self.spelling += 1
        self.load(self.exports[-1])
        if self.site.sql("SELECT FROM former_product") and self.site.sql("SELECT FROM former_name"):
            self.seen.add("relabelled")

    # What must hold

    def statements(self, *days):
        return {
            "report": list(breakage_detail(self.runtime, ADMIN, *days, "fund")),
            "total": list(roll_forward(self.runtime, ADMIN, *days)),
            "product": list(roll_forward(self.runtime, ADMIN, *days, "product")),
            "account": list(roll_forward(self.runtime, ADMIN, *days, "account")),
            "journal": journal(self.runtime, ADMIN, *days, everything=True),
        }

    def check(self):
        super().check()
        for days, shown in self.closed:
            assert self.statements(*days) == shown, days
        standing = [c for c in reversed(list_closes(self.runtime, ADMIN)) if not c.reopened_at]
        assert [close.totals for close in standing] == [shown["total"] for _, shown in self.closed]
        rest = self.statements(self._first_open_day(), ALWAYS[1])
        periods = [*(shown for _, shown in self.closed), rest]
        for shown in periods[-2:]:  # the earlier ones have not changed since they were checked
            self._check_adds_up(shown)
        for before, after in pairwise(periods):
            for by in ("total", "product", "account"):
                closings = summed(before[by], lambda row: row.closing, lambda row: row[:2])
                assert summed(after[by], lambda row: row.opening, lambda row: row[:2]) == closings
        still_open = [fund.word for fund in self.model.funds.values() if not fund.taken]
        assert summed(rest["total"], lambda row: row.closing) == worth(still_open)
        if self.site.sql("SELECT FROM fund_transaction WHERE moved_to IS NOT NULL LIMIT 1"):
            self.seen.add("posted late")

    def shown(self):
        """An undo puts back the funds, but a closed month keeps what was posted in it."""
        return super().shown()[0], self.breakage()

    def _check_adds_up(self, shown):
        reported = summed(shown["report"], lambda row: row.recognized)
        moved = summed(shown["total"], lambda row: row.closing - row.opening)
        for by in ("total", "product", "account"):
            for r in shown[by]:
                assert (
                    r.opening + r.funded - r.used - r.breakage - r.voided + r.adjusted == r.closing
                )
            assert summed(shown[by], lambda row: row.breakage) == reported
            assert summed(shown[by], lambda row: row.closing - row.opening) == moved

        def credited(role):
            lines = (line for line in shown["journal"] if line.account == DEFAULT_ACCOUNTS[role])
            return summed(lines, lambda line: line.credit - line.debit)

        assert summed(shown["journal"], lambda x: x.debit - x.credit, lambda x: x.journal) == {}
        assert (credited("deferred"), credited("breakage")) == (moved, reported)

    def _first_open_day(self):
        return self.closed[-1][0][1] + DAY if self.closed else first_of(0)
