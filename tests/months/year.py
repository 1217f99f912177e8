"""A finance team's year on a real ledger, with the model beside it at every step."""

from collections import Counter
from copy import deepcopy
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal
from random import Random

import pytest

from models.errors import BreaksRule
from tasks.actions.expire import start_expiry
from tasks.actions.hold import release_reversed
from tasks.actions.reverse import reverse
from tasks.actions.void import submit_void
from tasks.books.report import breakage
from tasks.ledger.conflicts import open_conflicts
from tasks.ledger.export import ExportFilter, export_funds
from tasks.ledger.importing.undo import undo_import
from tests.harness import ADMIN
from tests.months.model import Model, worth
from tests.months.source import Source, first_of

ALWAYS = date(2000, 1, 1), date(2100, 1, 1)
STORED = """
    SELECT p.id, b.account_id, b.currency, f.funded, f.balance, f.price, f.start_date, f.end_date,
        f.hold_reason IS NOT NULL
    FROM fund f JOIN fund_profile p USING (key) JOIN prepaid_balance b ON b.key = f.balance_key
    WHERE p.id IS NOT NULL
"""


class Year:
    def __init__(self, site, seed):
        self.site, self.runtime, self.random = site, site.runtime, Random(seed)
        self.source, self.model = Source(self.random), Model()
        self.exports, self.processes, self.seen = [], [], set()

    def play(self, months=12):
        mishaps = self.mishaps()
        for month in range(months):
            self.through = first_of(month + 1) - timedelta(1)
            self.seen |= self.source.live_through(month)
            self.exports.append(list(self.source.rows.values()))
            self.load(self.exports[-1], complete=self.random.random() < 0.5)
            for step in (self.expire, *self.random.sample(mishaps, 3)):
                step()
            self.site.assert_sound()
        self.settle()

    def mishaps(self):
        return [
            self.partial_file,
            self.stale_file,
            self.wrong_file,
            self.wrong_run,
            self.refund,
            self.follow_remedies,
        ]

    # What people do

    def load(self, rows, **options):
        expected = self.model.load(rows, **options)
        as_of = self.random.choice((None, self.through))
        summary = self.site.load(*(row.given() for row in rows), as_of=as_of, **options)
        for name in ("created", "updated", "unchanged", "conflicts"):
            assert getattr(summary, name) == expected[name], (name, summary)
        self.check()
        return summary.import_id

    def expire(self):
        due = self.model.due(self.through)
        process = self._run(start_expiry(self.runtime, ADMIN, self.through), due, "depleted")
        assert +Counter(process.recognized) == worth(fund.word for fund in due)
        return process.id if due else None

    def void(self, ids):
        funds = [self.model.funds[id] for id in ids]
        self._run(submit_void(self.runtime, ADMIN, ids, "refund", "Refunded"), funds, "voided")
        self.seen.add("voided")

    def reverse(self, process_id):
        funds = [f for f in self.model.funds.values() if f.taken and f.by == process_id]
        if not funds:
            with pytest.raises(BreaksRule):
                reverse(self.runtime, ADMIN, process_id, "A mistake")
            return
        reversal = reverse(self.runtime, ADMIN, process_id, "A mistake")
        self.site.drain()
        release_reversed(self.runtime, ADMIN, reversal)
        self._run(reversal, funds, None)
        self.seen.add("reversed")

    def follow_remedies(self):
        """Do what each conflict says, until none is open."""
        self.load(self.exports[-1], complete=True)
        self.seen |= {each.cause for each in self.conflicts()}
        if any("--correct" in each.remedy for each in self.conflicts()):
            # A fund that has since left the source is settled by the last file that had it.
            heard = {row.id: row for export in self.exports for row in export}
            gone = {each.fund_id for each in self.conflicts() if "--correct" in each.remedy}
            gone -= {row.id for row in self.exports[-1]}
            if gone:
                self.load([heard[id] for id in sorted(gone)], correct=True)
            self.load(self.exports[-1], correct=True, complete=True)
        if gone := [each.fund_id for each in self.conflicts() if "Void" in each.remedy]:
            self.void(gone)
        assert self.conflicts() == []

    # What goes wrong

    def partial_file(self):
        rows = self.random.sample(self.exports[-1], len(self.exports[-1]) // 2)
        self.load(rows, complete=True)
        self.expire()
        self.load(self.exports[-1])

    def stale_file(self):
        self.load(self.random.choice(self.exports), correct=self.random.random() < 0.5)

    def wrong_file(self):
        """Other prices, currencies and IDs. It is undone, after a run on it is reversed."""
        faults = (
            {"price": Decimal(1234)},
            {"currency": "EUR"},
            {"end": self.through + timedelta(99)},
            {},
        )
        rows = [replace(row, **self.random.choice(faults)) for row in self.exports[-1]]
        rows.append(replace(rows[-1], id="stray", deleted=False, end=self.through))
        self.expire()
        before, shown = deepcopy(self.model), self.shown()
        import_id = self.load(rows, correct=self.random.random() < 0.7)
        if process_id := self.random.random() < 0.5 and self.expire():
            self._undo_after_reversing(import_id, process_id)
        else:
            undo_import(self.runtime, ADMIN, import_id, "The wrong file")
            assert self.shown() == shown
        self.model = before
        self.check()
        self.seen.add("undone")

    def wrong_run(self):
        if self.processes:
            self.reverse(self.random.choice(self.processes))

    def refund(self):
        """Voided here first. The source follows in its next export."""
        open_ids = [id for id, fund in self.model.funds.items() if fund.balance]
        if open_ids:
            self.void([id := self.random.choice(open_ids)])
            if id in self.source.rows:
                self.source.refund(self.source.rows[id])

    def settle(self):
        """In the end, the books say what the source's last figures imply."""
        self.exports.append(list(self.source.rows.values()))
        self.follow_remedies()
        # A fund that expired here and then vanished raises no conflict: exports drop old funds.
        vanished = [f for id, f in self.model.funds.items() if id not in self.source.rows]
        for process_id in {fund.by for fund in vanished if fund.taken == "depleted"}:
            self.reverse(process_id)
        # Nor does a void that the source never heard of, since that is what voids are for.
        kept = [f for f in self.model.funds.values() if f.taken == "voided" and not f.doubt]
        for process_id in {fund.by for fund in kept}:
            self.reverse(process_id)
        self.follow_remedies()
        self.expire()
        live = (row for row in self.source.rows.values() if not row.deleted)
        lapsed = [row for row in live if row.end - timedelta(1) <= self.through]
        assert self.breakage() == worth(lapsed) != {}
        self.site.assert_sound()

    # What must hold

    def check(self):
        expected = {
            (id, w.account, w.currency, w.funded, fund.balance, w.price, w.start, w.end, fund.held)
            for id, fund in self.model.funds.items()
            for w in [fund.word]
        }
        assert set(map(tuple, self.site.sql(STORED))) == expected
        assert self.breakage() == self.model.breakage()
        doubts = {id: fund.doubt for id, fund in self.model.funds.items() if fund.in_conflict}
        assert {each.fund_id: each.cause for each in self.conflicts()} == doubts

    def conflicts(self):
        return list(open_conflicts(self.runtime, ADMIN))

    def breakage(self):
        totals = Counter()
        for row in breakage(self.runtime, ADMIN, *ALWAYS):
            totals[row.currency] += row.recognized
        return {currency: amount for currency, amount in totals.items() if amount}

    def shown(self):
        months = breakage(self.runtime, ADMIN, *ALWAYS)
        amounts = [(row.group, row.currency, row.recognized) for row in months if row.recognized]
        return list(export_funds(self.runtime, ADMIN, ExportFilter())), amounts

    def _undo_after_reversing(self, import_id, process_id):
        with pytest.raises(BreaksRule, match=f"process {process_id} has since depleted"):
            undo_import(self.runtime, ADMIN, import_id, "The wrong file")
        self.reverse(process_id)
        undo_import(self.runtime, ADMIN, import_id, "The wrong file")
        self.seen.add("undone after a run")

    def _run(self, process_id, funds, taken):
        self.site.drain()
        process = self.site.process(process_id)
        assert (process.success, process.failed) == (len(funds), 0)
        for fund in funds:
            fund.taken, fund.by = taken, process_id
        if taken and funds:
            self.processes.append(process_id)
        self.check()
        return process
