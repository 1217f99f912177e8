"""What a fund's transactions in the tenant prove of our call. These rules are pure.

Zuora's name for a depletion's type is not documented, so none is assumed. Neither is it assumed
that the transaction names our user: `stamp` is what one of ours has been seen to carry.
"""

from collections.abc import Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import NamedTuple

from models.money import ZERO
from tasks.tenant.intents import Intent
from tasks.tenant.link import bare

_MAX_UNCERTAIN = 12  # transactions whose every combination is tried


class Movement(NamedTuple):
    """A transaction. The rules are given those that are not booked, nor older than our read."""

    id: str
    amount: Decimal
    on: date | None
    created_at: datetime
    user: str
    source_type: str
    type: str

    @property
    def stamp(self) -> list[str]:
        return [self.user, self.source_type, self.type]


def our_depletion(
    intent: Intent, movements: Sequence[Movement], stamp: list[str] | None
) -> Movement | None:
    """The transaction that is proved to be ours, by its user or by the tenant's reply."""
    if signed := signed_by(intent.user_id, movements):
        return signed
    takings = _takings(movements)
    if intent.said != "success" or not takings:
        return None
    if [each.amount for each in takings] == [-intent.balance]:
        return takings[0]
    # Something else landed before our call. Ours took what was left, so it is the last of all.
    return _last(takings, stamp) if explain_emptiness(intent, movements, loosely=True) else None


def signed_by(user: str | None, movements: Sequence[Movement]) -> Movement | None:
    signed = [each for each in _takings(movements) if user and bare(each.user) == bare(user)]
    return max(signed, key=lambda each: each.created_at, default=None)


def could_be_ours(movements: Sequence[Movement], stamp: list[str] | None) -> bool:
    return any(stamp in (None, each.stamp) for each in _takings(movements))


def likely_ours(movements: Sequence[Movement], stamp: list[str] | None) -> Movement | None:
    """For a re-queue, where the tenant does not say who depleted: one that is just like ours."""
    takings = _takings(movements)
    last = _last(takings, stamp) if takings else None
    if last is None or stamp:
        return last if last and last.stamp == stamp else None
    return None if last.user or _is_rollover(last) else last


def explain_emptiness(intent: Intent, movements: Sequence[Movement], *, loosely: bool) -> bool:
    """Whether they take the balance that we read to 0, so that none can be lagging behind.

    One from the second of the fund's last change may or may not be in that balance. `loosely`
    tries both.
    """
    later = [each.amount for each in movements if each.created_at > intent.changed_at]
    if not intent.balance + sum(later):
        return True
    totals = {ZERO}
    for each in sorted(movements, key=lambda each: each.created_at)[-_MAX_UNCERTAIN:]:
        totals |= {total + each.amount for total in totals}
    return loosely and -intent.balance in totals


def _takings(movements: Sequence[Movement]) -> list[Movement]:
    return [each for each in movements if each.amount < 0 and each.source_type.upper() != "USAGE"]


def _last(takings: Sequence[Movement], stamp: list[str] | None) -> Movement | None:
    """None if several of one second could be it, and they differ."""
    latest = max(each.created_at for each in takings)
    last = [each for each in takings if each.created_at == latest]
    last = [each for each in last if each.stamp == stamp] or last
    last = [each for each in last if not _is_rollover(each)] or last
    return last[0] if len({(each.amount, each.on) for each in last}) == 1 else None


def _is_rollover(movement: Movement) -> bool:
    return "roll" in f"{movement.type} {movement.source_type}".lower()
