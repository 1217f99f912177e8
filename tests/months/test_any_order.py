"""One fund, with files, runs and undos in any order: a doubt holds it, and has a way out."""

from contextlib import suppress
from datetime import UTC, date, datetime
from random import Random

import pytest

from models.errors import BreaksRule
from tasks.actions.expire import start_expiry
from tasks.actions.hold import release_reversed
from tasks.actions.reverse import reverse
from tasks.actions.void import submit_void
from tasks.books.report import breakage
from tasks.core.caller import Caller
from tasks.ledger.conflicts import open_conflicts
from tasks.ledger.importing.undo import undo_import
from tests.harness import fund

FIRST, LAST = fund("a", 100, 40), fund("a", 100, 25)
ROWS = (
    *(FIRST, fund("a", 100, 30), fund("a", 100, 0), fund("a", 0)),
    *(fund("a", 100, 40, account_id="b"), fund("a", 100, 20, account_id="c")),
    *(fund("a", 100, 40, deleted=True), fund("a", 100, 40, end="2026-06-01"), None),
)
STATE = """
    SELECT balance, hold_reason IS NOT NULL FROM fund JOIN fund_profile USING (key)
    WHERE id = 'a' AND entity = :entity
"""


class Story:
    def __init__(self, site, seed):
        self.site, self.random = site, Random(seed)
        self.caller = Caller("test", f"seed {seed}")
        self.who = site.runtime, self.caller
        self.dated, self.imports, self.processes = self.random.random() < 0.6, [], []

    def play(self):
        self.load(FIRST, 1)
        steps = [self.any_file] * 5 + [self.expire, self.undo] * 2 + [self.reverse, self.void]
        for step in self.random.choices(steps, k=8):
            step()
            [(balance, held)] = self.site.sql(STATE, entity=self.caller.entity)
            assert held == bool(balance and self.conflicts()), self.caller.entity
        right = self.random.choice((self.undo_all, self.correct))()
        self.expire()
        booked = sum(row.recognized for row in breakage(*self.who, date.min, date.max))
        assert (booked, self.conflicts()) == (right, []), self.caller.entity

    def load(self, row, day, **options):
        updated = datetime(2026, 2, day, tzinfo=UTC) if self.dated else None
        rows = [each._replace(updated_at=updated) for each in filter(None, [row])]
        rows.append(fund("other", end="2027-01-01"))
        return self.site.load(*rows, caller=self.caller, complete=True, **options).import_id

    def any_file(self):
        row, day = self.random.choice(ROWS), self.random.randint(1, 6)
        self.imports.append(self.load(row, day, correct=self.random.random() < 0.35))

    def undo(self):
        if self.imports:
            with suppress(BreaksRule):
                undo_import(*self.who, chosen := self.random.choice(self.imports), "Wrong")
                self.imports.remove(chosen)

    def expire(self):
        self.processes.append(start_expiry(*self.who, date(2026, 1, 31)))
        self.site.drain()

    def void(self):
        self.processes.append(submit_void(*self.who, ["a"], "refund", "Refunded"))
        self.site.drain()

    def reverse(self):
        for process_id in self.processes:
            with suppress(BreaksRule):
                reversal = reverse(*self.who, process_id, "Wrong")
                self.site.drain()
                release_reversed(*self.who, reversal)

    def undo_all(self):
        for import_id in reversed(self.imports):
            self.reverse()
            undo_import(*self.who, import_id, "Wrong")
        self.reverse()
        return FIRST.balance

    def correct(self):
        self.load(LAST, 9, correct=True)
        return LAST.balance

    def conflicts(self):
        return list(open_conflicts(*self.who))


@pytest.mark.parametrize(
    "seeds", [range(8), pytest.param(range(8, 300), marks=pytest.mark.long)], ids=["short", "long"]
)
def test_any_order_of_files_runs_and_undos_leads_back_to_the_right_figure(site, seeds):
    for seed in seeds:
        Story(site, seed).play()
    site.assert_sound()
