"""Random imports, depletions and reversals, against a model in exact fractions."""

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from itertools import count

from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from tasks.actions.hold import release
from tasks.actions.reverse import reverse
from tasks.core.caller import Caller
from tests.exact import earned
from tests.harness import fund

CURRENCIES = {"a": "USD", "b": "USD", "c": "JPY", "d": "KWD"}
IDS = st.sampled_from(sorted(CURRENCIES))
FIGURES = st.one_of(
    st.integers(0, 12).map(Decimal),
    st.integers(0, 10**6).map(lambda n: Decimal(n).scaleb(-3)),
    st.integers(0, 10**22 - 1).map(lambda n: Decimal(n).scaleb(-9)),
)
ROWS = st.tuples(FIGURES, FIGURES, FIGURES)


@dataclass
class Modelled:
    funded: Fraction
    balance: Fraction
    price: Fraction
    currency: str
    given: Fraction  # the balance in the source's last word
    echoed: Fraction | None = None  # ours, if the source has since said that too

    def balances(self):
        return self.given, self.balance, self.echoed

    def earned(self):
        return earned(self.funded, self.balance, self.price, self.currency)


class Ledger(RuleBasedStateMachine):
    def __init__(self, site, entity, seen):
        super().__init__()
        self.site, self.caller, self.seen = site, Caller("test", entity), seen
        self.funds, self.reversible = {}, []

    @initialize(rows=st.dictionaries(IDS, ROWS, min_size=3))
    def first_import(self, rows):
        self.import_rows(rows)

    @rule(rows=st.dictionaries(IDS, ROWS, min_size=1))
    def import_rows(self, rows):
        file, conflicts = [], []
        for id, (one, other, price) in rows.items():
            figures = max(one, other), min(one, other), price
            file.append(fund(id, *figures, account_id="x", currency=CURRENCIES[id]))
            old = self.funds.get(id)
            if old is None or old.balance == old.given:
                self.funds[id] = Modelled(
                    *map(Fraction, figures), CURRENCIES[id], Fraction(figures[1])
                )
            elif figures[::2] == (old.funded, old.price) and figures[1] in old.balances():
                old.echoed = Fraction(figures[1])
            else:
                conflicts.append(id)
        summary = self.site.load(*file, caller=self.caller)
        assert summary.conflicts == len(conflicts)
        for id in conflicts:
            if self.funds[id].balance:
                assert release(self.site.runtime, self.caller, [id]) == [id]
        self.seen |= {name for name in ("updated", "conflicts") if getattr(summary, name)}

    @rule(ids=st.lists(IDS, min_size=1, unique=True), part=st.none() | FIGURES)
    def deplete(self, ids, part):
        process_id = self.site.submit(*ids, quantity=part, caller=self.caller)
        self.site.drain()
        taken = {}
        for id, result in zip(ids, self.site.results(process_id), strict=True):
            model = self.funds.get(id)
            if model is None:
                assert result.code == "NOT_FOUND"
            elif not model.balance:
                assert result.code == "ZERO_BALANCE"
            elif part is not None and not 0 < part <= model.balance:
                assert result.code == "INVALID_AMOUNT"
            else:
                taken[id] = model.balance if part is None else Fraction(part)
                self.expect(result, model, -taken[id])
                self.seen.add("partial" if model.balance else "full")
        if taken:
            self.reversible.append((process_id, taken))

    @precondition(lambda self: self.reversible)
    @rule(place=st.integers(0, 9))
    def undo(self, place):
        process_id, taken = self.reversible.pop(place % len(self.reversible))
        undoing = reverse(self.site.runtime, self.caller, process_id, "A mistake")
        self.site.drain()
        for result, id in zip(self.site.results(undoing), taken, strict=True):
            self.expect(result, self.funds[id], taken[id])
        release(self.site.runtime, self.caller, list(taken))
        self.seen.add("reversed")

    def expect(self, result, model, change):
        before = model.earned()
        model.balance += change
        assert (result.change, result.recognized) == (change, model.earned() - before)

    @invariant()
    def agrees_with_the_model(self):
        stored = self.site.sql(
            "SELECT id, funded, balance, consumption_amount FROM fund JOIN fund_profile USING (key)"
            " WHERE entity = :entity ORDER BY id",
            entity=self.caller.entity,
        )
        assert stored == [
            (id, model.funded, model.balance, model.earned())
            for id, model in sorted(self.funds.items())
        ]

    def teardown(self):
        self.site.assert_sound()


def test_the_ledger_agrees_with_exact_fractions(site):
    entities, seen = (f"entity-{n}" for n in count()), set()
    run_state_machine_as_test(
        lambda: Ledger(site, next(entities), seen),
        settings=settings(max_examples=20, stateful_step_count=12, phases=[Phase.generate]),
    )
    assert seen == {"updated", "conflicts", "partial", "full", "reversed"}
