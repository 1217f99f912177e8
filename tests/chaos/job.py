"""A partial depletion of seeded funds, and the independent proof that it happened exactly once.

Partial, because a doubled full depletion would hide behind a zero balance.
"""

import random
import sys
from collections import Counter
from contextlib import contextmanager
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

from tests.exact import earned
from tests.harness import fund, wait_until

FAULTY = [sys.executable, "-P", str(Path(__file__).with_name("faulty.py"))]
QUANTITY = 7
POISON_PRICE = Decimal(666)

# While the gate has a row, a batch stops after its ledger writes, with its transaction open.
_GATE = """
    CREATE TABLE gate ();
    CREATE FUNCTION wait_at_gate() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        WHILE EXISTS (SELECT FROM gate) LOOP PERFORM pg_sleep(0.01); END LOOP; RETURN NULL;
    END $$;
    CREATE TRIGGER gate AFTER INSERT ON fund_transaction EXECUTE FUNCTION wait_at_gate();
"""
_AT_GATE = """
    SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'
"""


def seeded_funds(count, seed=6):
    rng = random.Random(seed)
    return [
        fund(
            f"f{n}",
            funded := rng.randrange(1_000, 9_999),
            rng.randrange(900, funded),
            Decimal(rng.randrange(10**5, 10**7)).scaleb(-2),
            account_id=f"a{n // 4}",
            currency=("USD", "JPY", "KWD")[n // 4 % 3],
        )
        for n in range(count)
    ]


def assert_exact(site, funds, left, recognized):
    """The funds have the balances in `left`, and what they lost earned just what was reported."""
    balances, expected = site.balances(), Counter()
    assert balances == left, f"wrong balances: {sorted(balances.items() ^ left.items())[:10]}"
    for each in funds:
        before, after = (
            earned(each.funded, balance, each.price, each.currency)
            for balance in (each.balance, left[each.id])
        )
        expected[each.currency] += after - before
    reported = {currency: Fraction(amount) for currency, amount in recognized.items()}
    assert reported == expected, f"{recognized} was reported, and {expected} earned"
    site.assert_sound()


class Job:
    def __init__(self, site, funds):
        self.site, self.funds, self.process_ids = site, funds, []
        self.ids = [each.id for each in funds]
        site.load(*funds)
        site.sql(_GATE)

    def submit(self):
        self.process_ids.append(self.site.submit(*self.ids, quantity=QUANTITY))
        return self.process_ids[-1]

    def pending(self):
        return self.site.process(self.process_ids[-1]).pending

    def arm(self, fault):
        (self.site.folder / fault).touch()

    def await_strike(self, fault):
        wait_until((self.site.folder / f"{fault}.struck").exists, fault)

    @contextmanager
    def caught_in_mid_transaction(self):
        """Submit, and yield the backends of the batches that have written but not committed."""
        self.site.sql("INSERT INTO gate DEFAULT VALUES")
        self.submit()
        backends = wait_until(lambda: self.site.sql(_AT_GATE), "a batch to reach the gate")
        assert self.pending() == len(self.funds)
        yield [row.pid for row in backends]
        self.site.runtime.engine.dispose()
        self.site.sql("DELETE FROM gate")

    def assert_exactly_once(self):
        recognized = Counter()
        for process_id in self.process_ids:
            recognized.update(self.site.finished(process_id).recognized)
            outcomes = [(result.fund_id, result.code) for result in self.site.results(process_id)]
            assert outcomes == [(id, "DEPLETED") for id in self.ids]
        left = {each.id: each.balance - QUANTITY * len(self.process_ids) for each in self.funds}
        assert_exact(self.site, self.funds, left, recognized)
